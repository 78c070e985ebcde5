"""Write a complementarity with one unknown, so that each of its sides has a closed form.

min(multiplier, slack) = 0 holds just when slack = max(v, 0) and multiplier = k max(-v, 0) for some
number v, whatever the positive k (Robinson's normal map). A solver that approximates v keeps the
multiplier at exactly zero off the bound, and the slack at exactly zero on it.
"""

import functools
from typing import NamedTuple

import sympy as sp

from zlbest.model.model import Equation, Model
from zlbest.model.structure.ordering import Structure, arrange, order_equations
from zlbest.model.symbols import Bound, has_lead, symbol


class Complementarity(NamedTuple):
    bound: Bound  # as the model has it
    margin: sp.Symbol  # v
    rate: sp.Symbol  # k, a constant

    @property
    def slack(self) -> Bound:
        return Bound(1, self.margin, 0)


@functools.lru_cache(maxsize=32)
def with_normal_maps(model: Model) -> tuple[Structure, tuple[Complementarity, ...]]:
    """The ordered equations, with a normal map for each bound that has no closed form."""
    plain, equations, found = order_equations(model), list(model.equations), []
    variables = [symbol(name) for name in model.unknowns]
    for row, equation in enumerate(model.equations):
        bounds, residual = equation.residual.atoms(Bound), equation.residual
        if equation not in plain.conditions or has_lead(residual) or len(bounds) != 1:
            continue
        (bound,), mark = bounds, sp.Dummy()
        slope = residual.xreplace({bound: mark}).diff(mark)
        if not slope.is_Number or sum(e.residual.has(bound) for e in model.equations) > 1:
            continue
        pair = Complementarity(bound, symbol(f"margin {row}"), symbol(f"rate {row}"))
        (sign, free, limit), rest = bound.args, residual.xreplace({bound: sp.S.Zero}) / slope
        sides = (
            (free + rest, sign * pair.rate * (pair.margin - pair.slack)),
            (limit + rest, -sign * pair.slack),
        )
        first, second = (
            Equation(side - value, frozenset(side.free_symbols), equation.label)
            for side, value in sides
        )
        equations[row] = first
        equations.append(second)
        found.append(pair)
    if not found:
        return plain, ()
    # A lagged multiplier carries itself forward at 1 / beta, so an error in another rule from which
    # it followed would grow. Its own rule keeps it stable.
    margins, states = tuple(pair.margin for pair in found), tuple(map(symbol, model.states))
    return arrange(equations, variables, margins, states), tuple(found)
