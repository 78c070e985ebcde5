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
            self._partials[name, argument] = self.define(slope)
        return self._partials[name, argument]


def _slope(expression: sp.Expr, argument: sp.Symbol) -> sp.Expr:
    """Most terms are linear in `argument` or lack it, and those need none of SymPy's calculus."""
    terms = [term for term in sp.Add.make_args(expression) if argument in term.free_symbols]
    rests = [sp.Mul(*(x for x in sp.Mul.make_args(term) if x != argument)) for term in terms]
    if not any(argument in rest.free_symbols for rest in rests):
        slope = sp.Add(*rests)
    else:
        slope = sp.Add(*terms).diff(argument)
    # SymPy writes d(x^a) as a x^a / x, which is NaN at zero; powsimp joins the powers.
    return slope if slope.is_Atom else sp.powsimp(slope, combine="exp", deep=False)
