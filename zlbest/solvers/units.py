"""Express the residual of an equilibrium condition as a relative error in consumption."""

import sympy as sp

from zlbest.model import Model
from zlbest.model.model import Equation
from zlbest.model.symbols import has_lead, ordered_symbols, resolve_bounds, symbol


def unit_variable(model: Model, equation: Equation) -> sp.Symbol:
    """Consumption, if a forward-looking equation has it; else the first variable that it has."""
    used = equation.residual.free_symbols
    named = [model.find_role("consumption"), "c", "C"]
    forward = has_lead(equation.residual)
    candidates = [symbol(name) for name in named if name in model.variables and forward]
    current = [symbol(name) for name in model.unknowns]
    candidates += [item for item in current if item in equation.left] + current
    candidates += [item for item in ordered_symbols(equation.residual) if has_lead(item)]
    return next(item for item in candidates if item in used)


def unit_slope(model: Model, equation: Equation, positive: frozenset[str]) -> sp.Expr:
    """The change in the residual when that variable alone rises by one part in one.

    A variable that is a logarithm or a deviation rises by one; a level rises by its own value.
    """
    variable = unit_variable(model, equation)
    exponents = (node for e in model.equations for node in e.residual.atoms(sp.exp))
    is_log = (
        model.linear
        or variable.name not in positive
        or any(node.has(variable) and not node.has(sp.log(variable)) for node in exponents)
    )
    return resolve_bounds(equation.residual).diff(variable) * (1 if is_log else variable)
