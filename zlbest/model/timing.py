"""Rewrite long leads and lags with auxiliary variables, so that solvers see only t-1, t and t+1."""

from dataclasses import replace

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.limits import MAX_VARIABLES, too_many_variables
from zlbest.model.model import Equation
from zlbest.model.symbols import Expectation, dating, ordered_symbols, shift, symbol


class Shortener:
    """Collects the auxiliary variables, and their equations, that a model needs."""

    def __init__(self, variables: list[str], shocks: list[str]) -> None:
        self.names = {*variables, *shocks}
        self.shocks = set(shocks)
        self.definitions: dict[sp.Expr, str] = {}
        self.equations: list[Equation] = []

    def shorten(self, equation: Equation) -> Equation:
        def expected(offset: sp.Integer, value: sp.Expr) -> sp.Expr:
            formed = shift(value, -int(offset), self.names)
            return symbol(self._auxiliary(formed, equation), int(offset))

        residual = equation.residual.replace(Expectation, expected)
        for item in ordered_symbols(residual):
            name, offset = dating(item)
            if name in self.shocks and offset:
                copy = self._auxiliary(symbol(name), equation)
                residual = residual.xreplace({item: symbol(copy, offset)})
        residual = self._leads(residual, equation)
        for item in ordered_symbols(residual):
            name, offset = dating(item)
            if offset < -1:
                for _ in range(-1 - offset):
                    name = self._auxiliary(symbol(name, -1), equation)
                residual = residual.xreplace({item: symbol(name, -1)})
        return replace(equation, residual=residual)

    def _auxiliary(self, value: sp.Expr, origin: Equation) -> str:
        if value not in self.definitions:
            name = self.definitions[value] = f"auxiliary {len(self.definitions) + 1}"
            self.names.add(name)
            if (count := len(self.names) - len(self.shocks)) > MAX_VARIABLES:
                raise InputError(too_many_variables(count))
            equation = Equation(symbol(name) - value, frozenset([symbol(name)]), origin.label)
            self.equations.append(self.shorten(equation))
        return self.definitions[value]

    def _leads(self, expression: sp.Expr, origin: Equation) -> sp.Expr:
        """E_t[a(t+1) b(t+2)] = E_t[a(t+1) E_t+1 b(t+2)], so all of a nonlinear b is replaced."""
        if not _far(expression):
            return expression
        if expression.is_Add:
            return sp.Add(*(self._leads(term, origin) for term in expression.args))
        factors = sp.Mul.make_args(expression)
        near = sp.Mul(*(factor for factor in factors if not _far(factor)))
        far = sp.Mul(*(factor for factor in factors if _far(factor)))
        return near * symbol(self._auxiliary(shift(far, -1, self.names), origin), 1)


def _far(expression: sp.Expr) -> bool:
    return any(dating(item)[1] > 1 for item in expression.free_symbols)
