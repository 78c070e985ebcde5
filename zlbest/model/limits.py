"""How large a model may be. Each limit is far above real use; docs/models.md lists them."""

import sympy as sp

MAX_VARIABLES = 1000  # with those that long leads and lags add
MAX_SHOCKS = 500
MAX_PARAMETERS = 5000
MAX_OFFSET = 300
MAX_NESTING = 60
MAX_OPERATIONS = 50_000  # in one expression, with its `#` variables written out
LONGEST_LOCAL = 500  # a `#` variable of more terms is not written out, unless it has a lead

MAX_PERIODS = 100_000  # of a simulation
MAX_ROUNDS = 5000  # of all the MATLAB loops in a .mod file; a longer loop is not worked out
MAX_SIDE_BYTES = 10_000_000  # of the files that a model reads beside its own

MAX_LINES = 200_000
MAX_CHARACTERS = 5_000_000
MAX_MACRO_STEPS = 1_000_000
MAX_MACRO_ITEMS = 100_000
MAX_MACRO_DEPTH = 40


def memory(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"


def too_many_variables(count: int) -> str:
    # The generalised Schur form works on six square matrices of twice that size.
    return (
        f"the model has at least {count:,} variables, counting those that long leads and lags "
        f"add, and would need about {memory(6 * 8 * (2 * count) ** 2)}; the limit is "
        f"{MAX_VARIABLES:,} variables"
    )


class Gauge:
    """Measures expressions as trees, in time proportional to their distinct parts.

    SymPy walks the whole tree, so a part that is used twice at each of 40 levels would hang it.
    """

    def __init__(self) -> None:
        self._known: dict[sp.Basic, tuple[int, int]] = {}

    def size(self, expression: sp.Basic) -> int:
        """Its number of terms."""
        return self._measure(expression)[0]

    def excess(self, expression: sp.Basic) -> str | None:
        """Why the expression is too large, if it is."""
        size, depth = self._measure(expression)
        if depth > MAX_NESTING:
            return f"is nested more than {MAX_NESTING} deep"
        if size > MAX_OPERATIONS:
            return f"has more than {MAX_OPERATIONS:,} terms when written out"
        return None

    def _measure(self, node: sp.Basic) -> tuple[int, int]:
        if not node.args:
            return 1, 0
        if node not in self._known:
            sizes, depths = zip(*map(self._measure, node.args), strict=True)
            self._known[node] = 1 + sum(sizes), 1 + max(depths)
        return self._known[node]
