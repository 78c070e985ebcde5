"""Deterministic steady states: the model's own, and the one at which its bound binds."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.compiler.program import Program
from zlbest.model.symbols import resolve_bounds, steady
from zlbest.solvers.steady.roots import ROUNDING, Trial, find_root

_DYNARE_TOLERANCE = np.finfo(float).eps ** (1 / 3)  # the residual that it lets a given value leave
_ON_BOUND = 1e-12  # a margin below this share of its terms is zero
_STAND_INS = (1.0, 0.5)  # for starting values of zero at which an equation is undefined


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

    function, n = model.at_rest(outputs), len(model.unknowns)
    where = np.array([i * len(columns) + j for i, j in entries], np.int64)

    def expand(constants: np.ndarray, values: np.ndarray, slack: np.ndarray) -> Expansion:
        result = function(_point(constants, values, len(model.shocks), slack))
        slopes = np.zeros((len(rows), len(columns)))
        slopes.ravel()[where] = result[len(rows) :]
        return Expansion(
            result[:n], slopes[:n, :-n], slopes[:n, -n:], result[n : len(rows)], slopes[n:, :-n]
        )

    return expand


def _trial(values: np.ndarray, expansion: Expansion, is_own: bool) -> Trial:
    n = len(values)
    dated = expansion.jacobian[:, : 3 * n].reshape(n, 3, n)
    with np.errstate(invalid="ignore"):
        slopes, sizes = dated.sum(axis=1), np.abs(dated).sum(axis=1)
        if is_own:
            slopes += expansion.steady_jacobian
            sizes += np.abs(expansion.steady_jacobian)
    return Trial(values, expansion.residuals, slopes, sizes)


def _find(
    model: Model,
    parameters: np.ndarray,
    guess: np.ndarray,
    slack: np.ndarray,
    own: np.ndarray | None,
) -> SteadyState:
    """Solve with each bound held on one branch. `own` is the model's own steady state, if known."""
    expand, latest = _expander(model), list[SteadyState]()

    def at(values: np.ndarray) -> SteadyState:
        if not latest or latest[0].values is not values:
            constants = np.concatenate([parameters, values if own is None else own])
            latest[:] = [SteadyState(constants, values, slack, expand(constants, values, slack))]
        return latest[0]

    def system(values: np.ndarray) -> Trial:
        return _trial(values, at(values).expansion, own is None)

    if _is_rounding(at(guess)):
        return _with_exact_margins(at(guess))
    found = start = system(guess)
    with np.errstate(all="ignore"):
        if start.is_exact or (own is None and _stands_as_given(model, start)):
            return _with_exact_margins(at(guess))
        if not np.isfinite(start.residuals).all() and not model.steady_state_given:
            others = (system(np.where(guess == 0, value, guess)) for value in _STAND_INS)
            found = next((other for other in others if other.is_defined), start)
        found = find_root(system, found)
        if _has_run_off(found, guess):
            found = start
        elif found.is_acceptable:
            return _with_exact_margins(at(found.values))
    undefined = ~np.isfinite(start.residuals)
    if undefined.any():
        label = model.equations[int(undefined.argmax())].label
        cause = (
            f"{label} has no real value at the starting values; check the parameters and initval"
        )
    else:
        cause = _worst_residual(model, found.residuals)
    raise SolutionError(f"{model.name}: no steady state was found: {cause}", "no steady state")


def _is_rounding(point: SteadyState) -> bool:
    """A quick test that suffices for `Trial.is_exact`, and that most closed forms pass."""
    expansion, sizes = point.expansion, np.abs(point.values) + (point.values == 0)
    terms = np.abs(expansion.jacobian[:, : 3 * len(sizes)]) @ np.concatenate([sizes] * 3)
    return bool((np.abs(expansion.residuals) <= ROUNDING * terms).all() and terms.max() < np.inf)


def _has_run_off(found: Trial, guess: np.ndarray) -> bool:
    """Far enough along a unit root, rounding hides the drift that rules out a steady state."""
    far = np.abs(found.values).max() * np.finfo(float).eps ** 0.5 > max(np.abs(guess).max(), 1.0)
    return bool(far and found.is_defined and not found.is_isolated)


def _worst_residual(model: Model, residuals: np.ndarray) -> str:
    worst = int(np.abs(residuals).argmax())
    return f"{model.equations[worst].label} is off by {residuals[worst]:.3g}"


def _stands_as_given(model: Model, start: Trial) -> bool:
    """Whether the file's inexact steady state is kept, as Dynare would keep it.

    A search from rounded values is better where there is one steady state. Where there is a line
    of them, only the file can say which is meant, and `steady(nocheck)` says so outright.
    """
    if not (model.steady_state_given and start.is_defined):
        return False
    if model.unchecked_steady_state:
        return True
    is_near = np.abs(start.residuals).max() < _DYNARE_TOLERANCE
    return bool(is_near and not start.is_isolated)


def _with_exact_margins(point: SteadyState) -> SteadyState:
    """Rounding must not decide on which side of a bound a steady state lies that is on it."""
    expansion, n = point.expansion, len(point.values)
    if len(expansion.margins):
        sizes = np.abs(point.values) + (point.values == 0)
        terms = np.abs(expansion.margin_jacobian[:, : 3 * n]) @ np.concatenate([sizes] * 3)
        expansion.margins[np.abs(expansion.margins) < _ON_BOUND * terms] = 0.0
    return point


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


def any_steady_state(model: Model, parameters: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The values of a steady state in which bounds may bind; those of `guess`, if it is one."""
    slack, constants = np.ones(len(model.bounds)), np.concatenate([parameters, guess])
    branches = np.where(_expander(model)(constants, guess, slack).margins < 0, -1.0, 1.0)
    if np.abs(_expander(model)(constants, guess, branches).residuals).max() < _DYNARE_TOLERANCE:
        slack = branches
    for _ in range(1 + 2 * len(slack)):
        try:
            found = _find(model, parameters, guess, slack, None)
        except SolutionError:
            if (slack == branches).all():
                raise
            slack = branches
            continue
        if not (wrong := found.expansion.margins * slack < 0).any():
            return found.values
        slack = np.where(wrong, -slack, slack)
    cause = "none was found on either side of the bounds"
    raise SolutionError(f"{model.name}: no steady state: {cause}", "no steady state")


def steady_state_notice(model: Model, own: SteadyState, changes: Mapping[str, float]) -> str:
    """What to tell of a steady state that the file gives, if that is not quite one."""
    given = {target.name for target, _ in model.steady_state_model} & set(model.variables)
    given -= set(model.surveys)
    if not given or (own.slack < 0).any():
        return ""
    with np.errstate(all="ignore"):
        if not _trial(own.values, own.expansion, True).is_acceptable:
            return (
                "the steady state that the file gives is kept, as in Dynare, though it is not "
                f"exact: {_worst_residual(model, own.expansion.residuals)}"
            )
    moved = ~np.isclose(own.values, model.calibrate(changes)[1], rtol=1e-6, atol=1e-8)
    wrong = [name for name, off in zip(model.variables, moved, strict=False) if off]
    if wrong := [name for name in wrong if name in given]:
        return (
            f"steady_state_model has the wrong {', '.join(wrong)}: it does not solve the "
            "equations, so the steady state was found by a search from there"
        )
    return ""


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
