"""Express the residual of an equilibrium condition as a relative error in consumption."""

import functools
import itertools

import sympy as sp

from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.model import Equation
from zlbest.model.symbols import Bound, has_lead, ordered_symbols, resolve_bounds, steady, symbol
from zlbest.solvers.steady.state import own_steady_state


def _consumption(model: Model) -> str | None:
    named = [model.find_role("consumption"), "c", "C"]
    return next((name for name in named if name in model.variables), None)


def _candidates(model: Model, equation: Equation) -> list[sp.Symbol]:
    name = _consumption(model)
    candidates = [symbol(name)] if name and has_lead(equation.residual) else []
    used, places = equation.residual.free_symbols, _places(model)
    current = sorted(used & places.keys(), key=places.__getitem__)
    candidates += [item for item in current if item in equation.left] + current
    candidates += [item for item in ordered_symbols(equation.residual) if has_lead(item)]
    return [item for item in candidates if item in used]


@functools.lru_cache(maxsize=32)
def _places(model: Model) -> dict[sp.Symbol, int]:
    return {symbol(name): k for k, name in enumerate(model.unknowns)}


def unit_variable(model: Model, equation: Equation) -> sp.Symbol:
    """Consumption, if a forward-looking equation has it; else the first variable that it has."""
    return _candidates(model, equation)[0]


def _through_definitions(model: Model, equation: Equation, variable: sp.Symbol) -> sp.Expr:
    """The slope through variables defined from `variable`, such as marginal utility or the wage."""
    slope, residual = sp.S.Zero, resolve_bounds(equation.residual)
    for other in model.equations:
        if len(other.left) == 1 and not has_lead(other.residual) and other.residual.has(variable):
            (defined,), smooth = other.left, resolve_bounds(other.residual)
            if defined != variable and smooth.diff(defined) == 1:
                slope -= residual.diff(defined) * _at_rest(model, smooth.diff(variable))
    return slope


def _at_rest(model: Model, expression: sp.Expr) -> sp.Expr:
    return expression.xreplace(_resting(model))


@functools.lru_cache(maxsize=32)
def _resting(model: Model) -> dict[sp.Symbol, sp.Expr]:
    dated = {symbol(n, offset): steady(n) for n in model.unknowns for offset in (-1, 0, 1)}
    return dated | dict.fromkeys(map(symbol, model.shocks), sp.S.Zero)


@functools.lru_cache(maxsize=32)
def _exponentials(model: Model) -> list[sp.Expr]:
    return [node for e in model.equations for node in e.residual.atoms(sp.exp)]


@functools.lru_cache(maxsize=32)
def _file_constants(model: Model) -> dict[sp.Symbol, sp.Expr]:
    try:
        values = own_steady_state(model, {}).constants.tolist()
    except (InputError, SolutionError):
        return {}
    return dict(zip(model.constants, map(sp.Float, values), strict=True))


def _vanishes(model: Model, slope: sp.Expr) -> bool:
    value = _at_rest(model, slope).xreplace(_file_constants(model))
    return bool(value.is_Number and value is not sp.nan and abs(value) < 1e-10)


def _measure(model: Model, equation: Equation) -> tuple[sp.Symbol, sp.Expr]:
    """A variable and the slope on it. One that vanishes at rest would make any error look huge."""
    residual, first = resolve_bounds(equation.residual), unit_variable(model, equation)
    choices = [(first, residual.diff(first))]
    if (name := _consumption(model)) and has_lead(residual):
        own = residual.diff(symbol(name))
        choices[:0] = [(symbol(name), own + _through_definitions(model, equation, symbol(name)))]
        choices[:0] = [(symbol(name), own)]
    others = ((item, residual.diff(item)) for item in _candidates(model, equation))
    usable = (pair for pair in itertools.chain(choices, others) if not _vanishes(model, pair[1]))
    return next(usable, choices[-1])


def unit_slope(model: Model, equation: Equation, positive: frozenset[str]) -> sp.Expr:
    """The change in the residual when that variable alone rises by one part in one.

    A variable that is a logarithm or a deviation rises by one; a level rises by its own value.
    """
    variable, slope = _measure(model, equation)
    exponents = _exponentials(model)
    is_log = (
        model.linear
        or variable.name not in positive
        or any(node.has(variable) and not node.has(sp.log(variable)) for node in exponents)
    )
    # A bounded level, such as investment, may be zero.
    level = _at_rest(model, variable) if equation.residual.has(Bound) else variable
    if equation.residual.has(Bound):
        # Each variable of min(multiplier, slack) = 0 counts on one side of the kink only.
        sides = (dict.fromkeys(model.bounds, sp.Integer(side)) for side in (1, -1))
        slack, binding = (resolve_bounds(equation.residual, s).diff(variable) for s in sides)
        if (slack == 0) != (binding == 0):
            slope = slack + binding
    return slope * (1 if is_log else level)
