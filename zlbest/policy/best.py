"""The coefficients of a simple rule that give the least loss under the risk of the bound."""

import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, warn
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model, load_model
from zlbest.model.planner.problem import names_in
from zlbest.policy.loss import Z95, Criterion, sampling_error
from zlbest.policy.search import minimise
from zlbest.progress import Progress, silent
from zlbest.results import Result
from zlbest.solvers.dispatch import solve, solve_with
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution

Ranges = Mapping[str, Sequence[float]]

# A loss is flat at its minimum: this share of a coefficient moves it by less than a solver's error.
_TOLERANCE = 0.02
_STEP = 0.05  # of a coefficient's range, for the curvature


@dataclass(frozen=True, eq=False, repr=False)
class BestRule(Result):
    """The result of `best_rule`.

    Attributes
    ----------
    parameters
        The best value of each coefficient.
    parameter_errors
        95% bounds on those, from the simulation and the search. One is NaN for a coefficient at
        the end of its range, and infinite where the loss does not curve upwards.
    loss
        The mean loss in a quarter under that rule.
    error
        A 95% bound on its error, from the simulation and the solver.
    solution
        The model solved under that rule.
    trials
        The coefficients that were tried, and their `loss`; NaN where no equilibrium was found.
    """

    parameters: pd.Series
    parameter_errors: pd.Series
    loss: float
    error: float
    solution: Solution
    trials: pd.DataFrame = field(repr=False)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.3g}" for name, value in self.parameters.items())
        return f"<Best rule of {self.solution.model.name}: {values}; loss {self.loss:.4g}>"


def best_rule(
    model: str | os.PathLike[str] | Model,
    optimise: Ranges,
    *,
    loss: str | None = None,
    conditional: bool = False,
    discount: str | float | None = None,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    quarters: int = 200_000,
    seed: int = 0,
    progress: Progress = silent,
) -> BestRule:
    """Search for the coefficients with the least expected loss, on common random numbers.

    The search is local. It starts from the model's values, which must have an equilibrium.

    Parameters
    ----------
    model
        A .mod file, a bundled name or a loaded model.
    optimise
        The lowest and highest value of each coefficient, such as `{"phi": (1, 5)}`.
    loss
        The loss in one quarter, as in `optimal_policy`.
    conditional
        Discount the losses from the steady state on, in place of taking their long-run mean.
    discount
        The discount factor for that, as in `optimal_policy`.
    method
        The solution method; by default the model's own.
    parameters
        Values that replace the file's.
    quarters
        The length of each simulation.
    seed
        The seed of the random numbers.
    progress
        Called with the stage, the parts done, and None.

    Returns
    -------
    BestRule
        The coefficients and the loss, with their errors.
    """
    model = load_model(model)
    criterion = Criterion.of(model, loss, discount, conditional, quarters, seed)
    ranges = checked_ranges(model, optimise)
    first = solve(model, method=method, parameters=within(model, parameters or {}, ranges))
    criterion = criterion.starting_from(model, first.changes)
    solution, tried = search(first, ranges, criterion, progress)
    best = pd.Series({name: solution.parameters[name] for name in ranges})
    by_path = criterion.by_path(criterion.sample(solution))
    least = float(by_path.mean())
    error = math.hypot(sampling_error(by_path), criterion.solver_error(solution, least))

    def near(values: np.ndarray) -> np.ndarray:
        return criterion.by_path(
            criterion.sample(_at(first, dict(zip(ranges, values, strict=True))))
        )

    with held_warnings():
        errors = _errors(near, best.to_numpy(), np.array([*ranges.values()]), by_path)
    return BestRule(best, pd.Series(errors, best.index), least, error, solution, tried)


def checked_ranges(model: Model, optimise: Ranges) -> dict[str, tuple[float, float]]:
    ranges = {}
    if not (isinstance(optimise, Mapping) and optimise):
        raise InputError("give each coefficient to optimise with its range, as {'phi': (1, 5)}")
    for name, ends in optimise.items():
        model.check_settable(name)
        try:
            low, high = ranges[name] = float(ends[0]), float(ends[1])
        except (TypeError, ValueError, IndexError):
            low = high = math.nan
        if not (-math.inf < low < high < math.inf and len(ends) == 2):
            raise InputError(f"the range of {name} must be two finite numbers, the lower first")
    return ranges


def moves_equations(model: Model, name: str) -> bool:
    """Whether a parameter is in the equations, or in the value of one that is."""
    following = {name}
    for target, value in (*model.calibration, *model.steady_state_model):
        if names_in([value]) & following:
            following.add(target.name)
    used = names_in(equation.residual for equation in model.equations)
    return name in model.parameter_names and bool(following & used)


def within(model: Model, parameters: Mapping[str, float], ranges: Ranges) -> dict[str, float]:
    """`parameters`, with each coefficient moved into its range."""
    values = dict(zip(model.parameter_names, model.calibrate(parameters)[0], strict=True))
    held = {name: float(min(max(values[name], low), high)) for name, (low, high) in ranges.items()}
    return {**parameters, **held}


def _at(first: Solution, values: Mapping[str, float]) -> Solution:
    changes = {**first.changes, **values}
    return solve_with(first.model, "targeted", first.method, changes, Settings())


def search(
    first: Solution,
    ranges: Mapping[str, tuple[float, float]],
    criterion: Criterion,
    progress: Progress,
) -> tuple[Solution, pd.DataFrame]:
    """The solution under the best coefficients, and those that were tried."""
    tried: list[tuple[dict[str, float], float]] = []

    def loss(values: dict[str, float]) -> float:
        progress("searching", len(tried), None)
        tried.append((values, math.nan))
        tried[-1] = values, criterion.mean(_at(first, values))
        return tried[-1][1]

    start = {name: first.parameters[name] for name in ranges}
    best, _ = minimise(loss, start, ranges, _TOLERANCE, first.model.name)
    for name, (low, high) in ranges.items():
        if min(best[name] - low, high - best[name]) < _TOLERANCE * (high - low) / 2:
            warn(
                f"{first.model.name}: the best {name}, {best[name]:.3g}, is at the end of its range"
            )
    table = pd.DataFrame([values for values, _ in tried])
    table.insert(len(ranges), "loss", [value for _, value in tried], allow_duplicates=True)
    return _at(first, best), table


def _errors(
    by_path: Callable[[np.ndarray], np.ndarray],
    best: np.ndarray,
    ranges: np.ndarray,
    centre: np.ndarray,
) -> np.ndarray:
    """Each path's slope, over the mean curvature, is how far that path would move the optimum."""
    width = ranges[:, 1] - ranges[:, 0]
    room = np.minimum(best - ranges[:, 0], ranges[:, 1] - best)
    inside = np.flatnonzero(room >= _TOLERANCE * width / 2)
    sizes, errors = np.minimum(_STEP * width, room)[inside], np.full(len(best), np.nan)
    if not len(inside):
        return errors
    steps, errors[inside] = np.eye(len(best))[inside] * sizes[:, None], np.inf
    try:
        up, down = (np.array([by_path(best + sign * x) for x in steps]) for sign in (1, -1))
        curvature = np.diag(bends := (up + down - 2 * centre).mean(axis=1))
        for i, j in itertools.combinations(range(len(inside)), 2):
            both = by_path(best + steps[i] + steps[j]) + by_path(best - steps[i] - steps[j])
            cross = ((both - 2 * centre).mean() - bends[i] - bends[j]) / 2
            curvature[i, j] = curvature[j, i] = cross
    except (InputError, SolutionError):
        return errors
    if np.linalg.eigvalsh(curvature).min() > 0:
        moves = sizes[:, None] * np.linalg.solve(curvature, (up - down) / 2)
        spread = Z95 * moves.std(axis=1, ddof=1) / math.sqrt(moves.shape[1])
        errors[inside] = spread + np.abs(moves.mean(axis=1))
    return errors
