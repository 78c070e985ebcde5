"""The `shocks` block. Its entries become the parameters `stderr_NAME` and `corr_A_B`."""

import math
import re
from typing import Any

import sympy as sp

from zlbest.model.expressions import Scope
from zlbest.model.model import Interval
from zlbest.model.scanner import Statement
from zlbest.model.symbols import symbol


class Covariance:
    """Standard deviations of shocks and measurement errors, and correlations between shocks."""

    def __init__(self, shocks: list[str], variables: list[str]) -> None:
        self.shocks, self.variables = shocks, variables
        self.measured: list[str] = []
        self.pairs: dict[tuple[int, int], str] = {}
        self.covariances: list[tuple[sp.Symbol, sp.Expr]] = []
        self.pending: str | None = None

    def sd(self, name: str, statement: Statement) -> str:
        if name not in self.shocks + self.variables:
            raise statement.error(f"'{name}' is neither a shock nor a variable")
        if name in self.variables:
            self.measured.append(name)
        return f"stderr_{name}"

    def correlation(self, first: str, second: str, statement: Statement) -> str:
        if first == second or not {first, second} <= set(self.shocks):
            raise statement.error("only two different shocks can be correlated")
        i, j = sorted((self.shocks.index(first), self.shocks.index(second)))
        return self.pairs.setdefault((j, i), f"corr_{self.shocks[i]}_{self.shocks[j]}")

    def read(self, statement: Statement, scope: Scope) -> list[tuple[sp.Symbol, sp.Expr]]:
        """The parameter assignments that one line of the block makes."""
        if re.match(r"(periods|values)\b", statement.text):
            raise statement.error("deterministic shocks (`periods`, `values`) are not supported")
        tree = statement.parse("shock_line")
        parts: list[Any] = tree.children
        if tree.data == "shock_name":
            self.pending = self.sd(str(parts[0]), statement)
            return []
        names, value = [str(part) for part in parts[:-1]], scope.build(parts[-1])
        target, self.pending = self.pending, None
        if tree.data == "shock_variance":
            target, value = self.sd(names[0], statement), sp.sqrt(value)
        elif tree.data != "shock_sd":
            target = self.correlation(names[0], names[1], statement)
        if target is None:
            raise statement.error("`stderr` must follow `var NAME;`")
        if tree.data == "shock_covariance":
            sds = sp.Mul(*(symbol(f"stderr_{name}") for name in names))
            self.covariances.append((symbol(target), value / sds))
            return self.covariances
        # A covariance may come before its variances, so it is converted again after each line.
        return [(symbol(target), value), *self.covariances]

    def parameters(self, observables: list[str]) -> dict[str, Interval]:
        sds = (f"stderr_{name}" for name in self.shocks + observables + self.measured)
        ranges = dict.fromkeys(sds, Interval(0.0, math.inf, "[0, inf)"))
        return ranges | dict.fromkeys(self.pairs.values(), Interval(-1.0, 1.0, "(-1, 1)"))

    def loadings(self) -> dict[sp.Symbol, sp.Expr]:
        """Each shock in terms of independent standard normal ones, by Cholesky's factorisation."""
        count = len(self.shocks)
        factor = sp.zeros(count, count)
        for i in range(count):
            for j in range(i):
                given = symbol(self.pairs[i, j]) if (i, j) in self.pairs else 0
                factor[i, j] = (given - factor[i, :].dot(factor[j, :])) / factor[j, j]
            factor[i, i] = sp.sqrt(1 - factor[i, :].dot(factor[i, :]))
        units = [symbol(name) for name in self.shocks]
        return {
            unit: symbol(f"stderr_{unit.name}") * factor[i, :].dot(units)
            for i, unit in enumerate(units)
        }
