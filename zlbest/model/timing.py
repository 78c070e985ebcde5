"""Rewrite long leads and lags with auxiliary variables, so that solvers see only t-1, t and t+1."""

import re
from dataclasses import replace

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.limits import MAX_VARIABLES, too_many_variables
from zlbest.model.model import Equation
from zlbest.model.symbols import (
    Bound,
    Expectation,
    bounds_in,
    dating,
    has_lead,
    ordered_symbols,
    resolve_bounds,
    shift,
    symbol,
)

_DEEPEST = 40  # a longer chain of leads is built from its near end, to spare the stack


class Shortener:
    """Collects the auxiliary variables, and their equations, that a model needs."""

    def __init__(self, variables: list[str], shocks: list[str], count: int = 0) -> None:
        """`count` auxiliary variables are among the `variables` already."""
        self.names = {*variables, *shocks}
        self.shocks = set(shocks)
        self.definitions: dict[sp.Expr, str] = {}
        self.values: dict[str, sp.Expr] = {}
        self._count = count
        self.equations: list[Equation] = []

    def shorten(self, equation: Equation) -> Equation:
        def expected(offset: sp.Integer, value: sp.Expr) -> sp.Expr:
            formed = shift(value, -int(offset), self.names)
            return symbol(self._auxiliary(formed, equation), int(offset))

        residual = self._bounded_leads(equation.residual.replace(Expectation, expected), equation)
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

    def _bounded_leads(self, residual: sp.Expr, origin: Equation) -> sp.Expr:
        """Take the leads out of each max and min, where its meaning is plain.

        In x = max(0, y(+1)) the bound is on the expectation, as x is set today. In a term such as
        m(+1) * max(0, y(+1)) it is on next quarter's outcome.
        """
        bounds = [item for item in bounds_in([residual]) if has_lead(item)]
        if not bounds:
            return residual
        slope = residual.xreplace({bounds[0]: (mark := sp.Dummy())}).diff(mark)
        if not has_lead(residual.xreplace({bounds[0]: mark})) and not slope.has(mark):
            sides = [
                symbol(self._auxiliary(side, origin)) if has_lead(side) else side
                for side in bounds[0].args[1:]
            ]
            return residual.xreplace({bounds[0]: Bound(bounds[0].args[0], *sides)})
        for bound in bounds:
            offsets = [at for name, at in map(dating, bound.free_symbols) if name in self.names]
            if min(offsets) > 0 and residual.has(bound):
                earlier = self._auxiliary(shift(bound, -1, self.names), origin)
                residual = residual.xreplace({bound: symbol(earlier, 1)})
        return residual

    def _auxiliary(self, value: sp.Expr, origin: Equation) -> str:
        if value not in self.definitions:
            self._count += 1
            self.define(f"auxiliary {self._count}", value, origin.label)
        return self.definitions[value]

    def define(self, name: str, value: sp.Expr, label: str) -> None:
        """Add the variable `name`, which equals `value`."""
        self.definitions[value], self.values[name] = name, value
        self.names.add(name)
        if (count := len(self.names) - len(self.shocks)) > MAX_VARIABLES:
            raise InputError(too_many_variables(count))
        equation = Equation(symbol(name) - value, frozenset([symbol(name)]), label)
        self.equations.append(self.shorten(equation))

    def _leads(self, expression: sp.Expr, origin: Equation) -> sp.Expr:
        """E_t[a(t+1) b(t+2)] = E_t[a(t+1) E_t+1 b(t+2)], so all of a nonlinear b is replaced."""
        if not _far(expression):
            return expression
        if expression.is_Add:
            return sp.Add(*(self._leads(term, origin) for term in expression.args))
        factors = sp.Mul.make_args(expression)
        near = sp.Mul(*(factor for factor in factors if not _far(factor)))
        far = sp.Mul(*(factor for factor in factors if _far(factor)))
        longest = max(dating(item)[1] for item in far.free_symbols)
        for ahead in range(longest - 1, 1, -1) if longest > _DEEPEST else ():
            self._auxiliary(shift(far, -ahead, self.names), origin)
        return near * symbol(self._auxiliary(shift(far, -1, self.names), origin), 1)


def _far(expression: sp.Expr) -> bool:
    return any(dating(item)[1] > 1 for item in expression.free_symbols)


def resting_values(definitions: dict[str, sp.Expr]) -> list[tuple[sp.Symbol, sp.Expr]]:
    """Steady-state values of auxiliary variables, in terms that a calibration can evaluate."""
    guesses = []
    for name, value in definitions.items():
        plain = {s: symbol(re.sub("^steady ", "", dating(s)[0])) for s in value.free_symbols}
        guesses.append((symbol(name), resolve_bounds(value.xreplace(plain))))
    return guesses
