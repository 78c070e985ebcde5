"""Straight-line programs: named intermediate results, and exact derivatives through them."""

from collections.abc import Iterable

import sympy as sp

from zlbest.model.symbols import ordered_symbols, symbol


class Program:
    """Definitions of symbols in terms of inputs and of earlier definitions."""

    def __init__(self) -> None:
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self._names: dict[sp.Expr, sp.Symbol] = {}
        self._derivatives: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}
        self._partials: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}

    def define(self, expression: sp.Expr) -> sp.Expr:
        """A symbol that stands for `expression`; numbers and symbols stand for themselves."""
        expression = sp.S.One * expression
        if expression.is_Atom:
            return expression
        if expression not in self._names:
            name = self._names[expression] = symbol(f"#{len(self._names):05d}")
            self.definitions[name] = expression
        return self._names[expression]

    def assign(
        self, values: dict[sp.Symbol, sp.Expr], steps: Iterable[tuple[sp.Symbol, sp.Expr]]
    ) -> dict[sp.Symbol, sp.Expr]:
        """`values` after carrying out the assignments in `steps`, in order."""
        values = dict(values)
        for target, expression in steps:
            values[target] = self.define(expression.xreplace(values))
        return values

    def derivative(self, expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """The total derivative with respect to an input, by the chain rule in forward mode."""
        name = self.define(expression)
        if name not in self.definitions:
            return sp.S.One if name == variable else sp.S.Zero
        if (name, variable) not in self._derivatives:
            terms = []
            for argument in ordered_symbols(self.definitions[name]):
                if (inner := self.derivative(argument, variable)) != 0:
                    terms.append(self._partial(name, argument) * inner)
            self._derivatives[name, variable] = self.define(sp.Add(*terms))
        return self._derivatives[name, variable]

    def _partial(self, name: sp.Symbol, argument: sp.Symbol) -> sp.Expr:
        if (name, argument) not in self._partials:
            slope = _slope(self.definitions[name], argument)
            if slope.has(sp.Pow):  # x x^(a - 1) is NaN at zero, so the powers are joined
                slope = sp.powsimp(slope, combine="exp", deep=False)
            self._partials[name, argument] = self.define(slope)
        return self._partials[name, argument]


def _slope(expression: sp.Expr, argument: sp.Symbol) -> sp.Expr:
    """The common rules, by hand: SymPy's `diff` asks so much about signs that it is far slower."""
    if expression == argument or argument not in expression.free_symbols:
        return sp.Integer(int(expression == argument))
    parts = expression.args
    if expression.is_Add:
        return sp.Add(*(_slope(term, argument) for term in parts))
    if expression.is_Mul:
        slopes = [(k, _slope(factor, argument)) for k, factor in enumerate(parts)]
        return sp.Add(*(sp.Mul(*parts[:k], x, *parts[k + 1 :]) for k, x in slopes if x != 0))
    if isinstance(expression, sp.exp):
        return expression * _slope(parts[0], argument)
    if expression.is_Pow and argument not in parts[1].free_symbols:
        return parts[1] * parts[0] ** (parts[1] - 1) * _slope(parts[0], argument)
    return expression.diff(argument)
