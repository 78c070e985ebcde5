"""The `shocks` block. Its entries become the parameters `stderr_NAME` and `corr_A_B`."""

import math
from collections.abc import Callable, Container
from typing import Any

import sympy as sp

from zlbest.model.dynare.expressions import Scope
from zlbest.model.dynare.scanner import Statement
from zlbest.model.limits import MAX_PARAMETERS
from zlbest.model.model import Interval, Model
from zlbest.model.source import Place
from zlbest.model.symbols import Select, steady, symbol

Steps = list[tuple[sp.Symbol, sp.Expr]]

# A row of the factor has about four times the terms of the one before, so longer ones are named.
_LONGEST_ROW = 3


class Covariance:
    """The means, standard deviations and correlations of shocks, and the measurement errors.

    `taken` holds the names that the file uses itself.
    """

    def __init__(self, shocks: list[str], variables: list[str], taken: Container[str]) -> None:
        self.shocks, self.variables, self.taken = shocks, variables, taken
        self.sds: dict[str, str] = {}
        self.means: dict[str, str] = {}
        self.pairs: dict[tuple[int, int], str] = {}
        self.covariances: dict[sp.Symbol, sp.Expr] = {}
        self.correlations: dict[sp.Symbol, sp.Expr] = {}  # those that earlier blocks gave
        self.places: dict[int, Place] = {}
        self.factors: Steps = []  # entries of the Cholesky factor that are parameters themselves

    @classmethod
    def named_as_in(cls, model: Model) -> "Covariance":
        """One that gives each entry the name that it has in `model`."""
        found = cls(list(model.shocks), list(model.variables), ())
        found.sds, found.pairs = dict(model.shock_sds), dict(model.correlations)
        return found

    def _unused(self, name: str) -> str:
        while name in self.taken or name in self.pairs.values():
            name += "_"
        return name

    def _sd(self, name: str) -> str:
        # The filters look a measurement error up by this very name.
        wanted = f"stderr_{name}"
        return self.sds.setdefault(name, self._unused(wanted) if name in self.shocks else wanted)

    def sd(self, name: str, statement: Statement) -> str:
        if name not in self.shocks + self.variables:
            raise statement.error(f"'{name}' is neither a shock nor a variable")
        return self._sd(name)

    def mean(self, name: str) -> str:
        return self.means.setdefault(name, self._unused(f"mean_{name}"))

    def correlation(self, first: str, second: str, statement: Statement) -> str:
        if first != second and {first, second} <= set(self.variables):
            raise statement.error(
                "correlated measurement errors are not supported; add them to the model as shocks"
            )
        if first == second or not {first, second} <= set(self.shocks):
            raise statement.error("only two different shocks can be correlated")
        i, j = sorted((self.shocks.index(first), self.shocks.index(second)))
        self.places[j] = statement.place
        return self.pairs.setdefault(
            (j, i), self._unused(f"corr_{self.shocks[i]}_{self.shocks[j]}")
        )

    def keep_covariances(
        self, name: str, sd: Callable[[str], sp.Expr], renewed: Container[set[str]]
    ) -> tuple[Steps, list[str]]:
        """Before the variance of `name` changes: as in Dynare, its covariances are to stay.

        Give the assignments that hold them, and the correlations that will move. `sd` gives the
        standard deviation that the file has assigned to a shock, and `renewed` holds the pairs
        that the same block sets again.
        """
        steps, moved = [], []
        for at, label in self.pairs.items():
            pair, target = [self.shocks[k] for k in at], symbol(label)
            if name in pair and set(pair) not in renewed and target in self.correlations:
                value = self.correlations.pop(target) * sd(pair[0]) * sd(pair[1])
                steps += self._covariance(target, pair, value)
                moved.append(label)
        return steps, moved

    def reset(self) -> Steps:
        """The assignments of `shocks(overwrite)`."""
        self.covariances.clear()
        self.correlations.clear()
        return [(symbol(name), sp.S.Zero) for name in (*self.sds.values(), *self.pairs.values())]

    def entries(self, body: list[Statement]) -> list[tuple[list[str], str, Statement, Any]]:
        """The names, kind, statement and expression of each entry of a block."""
        entries, pending = [], None
        for statement in body:
            tree = statement.parse("shock_line")
            parts: list[Any] = tree.children
            if (tree.data == "shock_sd") != (pending is not None):
                raise statement.error("`var NAME;` and `stderr` must come as a pair")
            if tree.data == "shock_name":
                pending = str(parts[0])
                continue
            names = [pending] if pending else [*map(str, parts[:-1])]
            entries.append((names, str(tree.data), statement, parts[-1]))
            pending = None
        if pending is not None:
            raise body[-1].error("`var NAME;` and `stderr` must come as a pair")
        return entries

    def assign(self, names: list[str], kind: str, scope: Scope, tree: Any) -> Steps:
        """The parameter assignment that one entry makes, unless it is a covariance."""
        value = scope.build(tree)
        if len(names) == 1:
            if value.is_negative:
                raise scope.statement.error("a variance or a `stderr` cannot be negative")
            target = symbol(self.sd(names[0], scope.statement))
            return [(target, value if kind == "shock_sd" else sp.sqrt(value))]
        target = symbol(self.correlation(names[0], names[1], scope.statement))
        if kind == "shock_correlation":
            self.covariances.pop(target, None)
            return [(target, value)]
        self.correlations.pop(target, None)
        return self._covariance(target, names, value)

    def _covariance(self, target: sp.Symbol, names: list[str], value: sp.Expr) -> Steps:
        # It is held as it is now, because a later block may change the variances or a parameter.
        held = symbol(f"covariance {target.name}")
        sds = sp.Mul(*(symbol(self._sd(name)) for name in names))
        self.covariances[target] = Select(held**2, held / sds, 0)
        return [(held, value)]

    def parameters(self, observables: list[str]) -> dict[str, Interval]:
        sds = [self._sd(name) for name in (*self.shocks, *observables, *self.sds)]
        ranges = dict.fromkeys(sds, Interval(0.0, math.inf, "[0, inf)"))
        ranges |= dict.fromkeys(self.means.values(), Interval(-math.inf, math.inf, "(-inf, inf)"))
        return ranges | dict.fromkeys(self.pairs.values(), Interval(-1.0, 1.0, "(-1, 1)"))

    def loadings(self) -> dict[sp.Symbol, sp.Expr]:
        """Each shock in terms of independent standard normal ones, by Cholesky's factorisation."""
        rows: list[dict[int, sp.Expr]] = []
        loadings: dict[sp.Symbol, sp.Expr] = {}
        for i, name in enumerate(self.shocks):
            row: dict[int, sp.Expr] = {}
            for j in range(i if i in self.places else 0):
                given = symbol(self.pairs[i, j]) if (i, j) in self.pairs else 0
                rest = given - sp.Add(*(row[k] * x for k, x in rows[j].items() if k in row))
                if rest != 0:
                    row[j] = rest / rows[j][j]
                    if len(row) > _LONGEST_ROW or len(rows[j]) > _LONGEST_ROW + 1:
                        row = {k: self._factor(i, k, x) for k, x in row.items()}
            own = sp.sqrt(1 - sp.Add(*(x * x for x in row.values())))
            rows.append(row | {i: self._factor(i, i, own) if len(row) > _LONGEST_ROW else own})
            mean = symbol(self.means[name]) if name in self.means else sp.S.Zero
            mixed = sp.Add(*(x * symbol(self.shocks[k]) for k, x in rows[i].items()))
            loadings |= {symbol(name): mean + symbol(self._sd(name)) * mixed, steady(name): mean}
        return loadings

    def _factor(self, i: int, j: int, value: sp.Expr) -> sp.Expr:
        if value.is_Symbol:
            return value
        if len(self.factors) >= MAX_PARAMETERS:
            raise self.places[i].error(
                f"'{self.shocks[i]}' is correlated with too many shocks; write them as sums of "
                "independent ones"
            )
        self.factors.append((symbol(self._unused(f"factor_{i + 1}_{j + 1}")), value))
        return self.factors[-1][0]
