"""Deterministic steady states: the model's own, and the one at which its bound binds."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import sympy as sp

from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.compiler.program import Program
from zlbest.model.symbols import resolve_bounds, steady

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Expansion:
    """The equations at a point of rest, with their derivatives."""

    residuals: np.ndarray
    jacobian: np.ndarray  # columns follow Model.arguments
    steady_jacobian: np.ndarray  # with respect to STEADY_STATE() terms
    margins: np.ndarray
    margin_jacobian: np.ndarray


@dataclass(frozen=True)
class SteadyState:
    """`constants` is what kernels receive; it always holds the model's own steady state."""

    constants: np.ndarray
    values: np.ndarray
    slack: np.ndarray  # 1 or -1 for each bound
    expansion: Expansion

    @property
    def point(self) -> np.ndarray:
        """The argument of a function made by `Model.at_rest`."""
        shocks = self.expansion.jacobian.shape[1] - 3 * len(self.values)
        return _point(self.constants, self.values, shocks, self.slack)


def _point(constants: np.ndarray, values: np.ndarray, shocks: int, slack: np.ndarray) -> np.ndarray:
    return np.concatenate([constants, values, values, values, np.zeros(shocks), slack])


@functools.lru_cache(maxsize=32)
def _expander(model: Model) -> Callable[[np.ndarray, np.ndarray, np.ndarray], Expansion]:
    columns = [*model.arguments, *map(steady, model.unknowns)]
    margins = [resolve_bounds(bound.margin) for bound in model.bounds]
    rows = [equation.residual for equation in model.equations] + margins
    entries = [
        (i, j)
        for i, used in enumerate(row.free_symbols for row in rows)
        for j, item in enumerate(columns)
        if item in used
    ]

    def outputs(program: Program, residuals: list[sp.Expr]) -> list[sp.Expr]:
        levels = residuals + margins
        return levels + [program.derivative(levels[i], columns[j]) for i, j in entries]

    function, n, where = model.at_rest(outputs), len(model.unknowns), tuple(np.array(entries).T)

    def expand(constants: np.ndarray, values: np.ndarray, slack: np.ndarray) -> Expansion:
        result = function(_point(constants, values, len(model.shocks), slack))
        slopes = np.zeros((len(rows), len(columns)))
        slopes[where] = result[len(rows) :]
        return Expansion(
            result[:n], slopes[:n, :-n], slopes[:n, -n:], result[n : len(rows)], slopes[n:, :-n]
        )

    return expand


def _find(
    model: Model,
    parameters: np.ndarray,
    guess: np.ndarray,
    slack: np.ndarray,
    own: np.ndarray | None,
) -> SteadyState:
    """Solve with each bound held on one branch. `own` is the model's own steady state, if known."""
    n = len(guess)

    def at(values: np.ndarray) -> SteadyState:
        constants = np.concatenate([parameters, values if own is None else own])
        return SteadyState(constants, values, slack, _expander(model)(constants, values, slack))

    def system(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expansion = at(values).expansion
        slopes = expansion.jacobian[:, : 3 * n].reshape(n, 3, n).sum(axis=1)
        slopes += expansion.steady_jacobian * (own is None)
        return np.nan_to_num(expansion.residuals, nan=1e10), np.nan_to_num(slopes)

    found = start = at(guess)
    for method in ("hybr", "lm", None):
        if np.abs(found.expansion.residuals).max() < _TOLERANCE:
            return found
        if method is not None:
            found = at(scipy.optimize.root(system, guess, jac=True, method=method, tol=1e-14).x)
    undefined = ~np.isfinite(start.expansion.residuals)
    if undefined.any():
        label = model.equations[int(undefined.argmax())].label
        cause = (
            f"{label} has no real value at the starting values; check the parameters and initval"
        )
    else:
        worst = int(np.abs(found.expansion.residuals).argmax())
        cause = f"{model.equations[worst].label} is off by {found.expansion.residuals[worst]:.3g}"
    raise SolutionError(f"{model.name}: no steady state was found: {cause}", "no steady state")


def own_steady_state(model: Model, changes: Mapping[str, float]) -> SteadyState:
    """The steady state that the file describes, in which every bound is slack."""
    parameters, guess = model.calibrate(changes)
    slack = np.ones(len(model.bounds))
    found = _find(model, parameters, guess, slack, None)
    if (found.expansion.margins < 0).any():
        raise SolutionError(
            f"{model.name}: no targeted equilibrium: its steady state lies beyond a bound",
            "no steady state",
        )
    return found


def bound_steady_state(model: Model, own: SteadyState) -> SteadyState:
    """The deflation steady state, in which the model's one bound binds."""
    if len(model.bounds) != 1:
        count = len(model.bounds)
        raise InputError(f"{model.name}: a deflation regime needs one max or min, not {count}")
    parameters = own.constants[: len(model.parameter_names)]
    found = _find(model, parameters, own.values, -own.slack, own.values)
    if not found.expansion.margins[0] < 0:
        raise SolutionError(
            f"{model.name}: there is no deflation steady state: the rule would lift the rate off "
            "the bound (is the response to inflation above one?)",
            "no steady state",
        )
    return found


@functools.lru_cache(maxsize=32)
def positive_variables(model: Model) -> frozenset[str]:
    """The variables that are positive in the steady state of the file's own calibration."""
    try:
        values = own_steady_state(model, {}).values
    except (InputError, SolutionError):
        return frozenset()
    return frozenset(name for name, x in zip(model.unknowns, values, strict=True) if x > 1e-8)
