"""The shadow rate: what the policy rule prescribes before its bound is applied."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.compiler.codegen import array_function
from zlbest.model.compiler.program import Program
from zlbest.model.structure.ordering import order_equations
from zlbest.model.symbols import Bound, resolve_bounds, symbol
from zlbest.solvers.solution import Solution


@functools.lru_cache(maxsize=32)
def _function(model: Model) -> Callable[[list[Any]], list[np.ndarray]]:
    rate, structure = symbol(model.role("interest_rate", "the shadow rate")), order_equations(model)
    slack, steps = dict.fromkeys(model.bounds[:1], sp.S.One), []
    moved: set[sp.Symbol] = set()
    # The rest of the economy keeps its actual values: only definitions are carried through.
    for target, value in structure.closed + structure.reported:
        is_definition = target == rate or (target, value) in structure.reported
        if value.atoms(Bound) & set(slack) or (is_definition and value.free_symbols & moved):
            moved.add(target)
            steps.append((target, resolve_bounds(value, slack)))
    if rate not in moved:
        raise InputError(
            f"{model.name}: a shadow rate needs '{rate}' to follow from `x = max(...)`"
        )
    program = Program()
    arguments = [symbol(name, -1) for name in model.states]
    arguments += [symbol(name) for name in model.shocks + model.unknowns]
    return array_function(
        program, [*model.constants, *arguments], [program.assign({}, steps)[rate]]
    )


def shadow_rate(
    solution: Solution, lags: np.ndarray, shocks: np.ndarray, outputs: np.ndarray
) -> np.ndarray:
    """Each argument has the model's lagged variables, shocks or unknowns along its first axis."""
    return _function(solution.model)([*solution.point.constants, *lags, *shocks, *outputs])[0]
