"""The symbolic vocabulary of a model: dated variables, bounds and branch selection."""

import functools
import re

import sympy as sp

_DATED = re.compile(r"(.+)\(([+-]\d+)\)")


@functools.lru_cache(maxsize=100_000)  # SymPy keeps 1,000, which a large model exceeds
def symbol(name: str, offset: int = 0) -> sp.Symbol:
    """A parameter, shock or variable; `offset` is -1 for a lag and +1 for a lead."""
    return sp.Symbol(f"{name}({offset:+d})" if offset else name, real=True)


def steady(name: str) -> sp.Symbol:
    """The value of a variable in the model's own steady state."""
    return symbol(f"steady {name}")


def dating(item: sp.Symbol) -> tuple[str, int]:
    """The name and offset of a symbol."""
    match = _DATED.fullmatch(item.name)
    return (match[1], int(match[2])) if match else (item.name, 0)


def ordered_symbols(expression: sp.Expr) -> list[sp.Symbol]:
    """Free symbols by name, so that generated code is the same in every process."""
    return sorted(expression.free_symbols, key=lambda item: item.name)


def has_lead(expression: sp.Expr) -> bool:
    return any(dating(item)[1] > 0 for item in expression.free_symbols)


def shift(expression: sp.Expr, by: int, names: set[str]) -> sp.Expr:
    """Move the variables called `names` by `by` quarters."""
    dated = {item: dating(item) for item in expression.free_symbols}
    return expression.xreplace(
        {item: symbol(name, at + by) for item, (name, at) in dated.items() if name in names}
    )


class Select(sp.Function):
    """Select(test, a, b) is a where test > 0, and b elsewhere."""

    is_real = True

    @classmethod
    def eval(cls, test: sp.Expr, yes: sp.Expr, no: sp.Expr) -> sp.Expr | None:
        if test.is_Number and test is not sp.nan:
            return yes if test > 0 else no
        return yes if yes == no else None

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        test, yes, no = self.args
        return Select(test, yes.diff(variable), no.diff(variable))


class Bound(sp.Function):
    """Bound(sign, free, limit): max(free, limit) if sign is 1, and min(free, limit) if it is -1."""

    is_real = True

    @property
    def margin(self) -> sp.Expr:
        """Positive where the bound is slack."""
        sign, free, limit = self.args
        return sign * (free - limit)

    def branch(self, slack: sp.Expr | None = None) -> sp.Expr:
        """The free value where `slack` (by default the margin) is positive, else the limit."""
        return Select(self.margin if slack is None else slack, *self.args[1:])


class Expectation(sp.Function):
    """Expectation(offset, x) is the expectation of x, formed at t + offset."""

    is_real = True


def bounds_in(expressions: list[sp.Expr]) -> list[Bound]:
    """The distinct bounds, in order of appearance."""
    nodes = (node for item in expressions for node in sp.preorder_traversal(item))
    return list(dict.fromkeys(node for node in nodes if isinstance(node, Bound)))


def resolve_bounds(expression: sp.Expr, slack: dict[Bound, sp.Expr] | None = None) -> sp.Expr:
    """Replace each bound by a selection, on its entry in `slack` or else on its own margin."""
    if not expression.has(Bound):
        return expression
    inside = expression.func(*(resolve_bounds(item, slack) for item in expression.args))
    return inside.branch((slack or {}).get(expression)) if isinstance(inside, Bound) else inside
