"""Solve a model at many parameter values, and calibrate a parameter to a target."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import loky
import pandas as pd

from zlbest._warnings import held_warnings, ignoring, warn
from zlbest.errors import InputError, SolutionError
from zlbest.estimation.runtime.workers import open_pool
from zlbest.experiments.spells import simulate_spells
from zlbest.model import Model, load_model
from zlbest.progress import Progress, silent
from zlbest.results import Result
from zlbest.solvers.choice import choose_method
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

Solver = Callable[[dict[str, float]], Solution]
"""Stands in for a model where more is to be done than a call of `solve`."""
Measure = Callable[[Solution], Mapping[str, float] | pd.Series]
_Subject = str | os.PathLike[str] | Model | Solver

_STATUS = ("failure", "message")
_MOST_TRIALS = 60
_EDGE = 1e-3  # how closely the end of the equilibria is located, as a share of the interval


@dataclass(frozen=True)
class _Solve:
    model: Model
    equilibrium: str
    method: str | None
    fixed: Mapping[str, float]
    order: int

    def __call__(self, values: dict[str, float]) -> Solution:
        changes = {**self.fixed, **values}
        return solve(
            self.model, self.equilibrium, method=self.method, parameters=changes, order=self.order
        )


def solver_for(
    subject: _Subject,
    names: Iterable[str],
    equilibrium: str,
    method: str | None,
    fixed: Mapping[str, float] | None,
    order: int = 4,
) -> Solver:
    if callable(subject):
        if equilibrium != "targeted" or method is not None or fixed:
            raise InputError("a function that solves chooses its own equilibrium, method and rest")
        return subject
    model = load_model(subject)
    choose_method(model, equilibrium, method)
    for name in (*names, *(fixed or {})):
        model.check_name(name, "parameter", model.parameter_names)
        if name in model.derived:
            raise InputError(f"{model.name}: '{name}' is computed in steady_state_model")
    if both := sorted(set(names) & set(fixed or {})):
        raise InputError(f"'{both[0]}' cannot be both varied and fixed")
    return _Solve(model, equilibrium, method, dict(fixed or {}), order)


def _bound_statistics(solution: Solution) -> dict[str, float]:
    bound = solution.unchecked_moments.bound
    return {"frequency": bound.frequency, "mean_duration": bound.mean_duration}


class _Outcome(NamedTuple):
    measures: dict[str, float]
    failure: str
    message: str


@dataclass(frozen=True)
class _SweepPoint:
    solver: Solver
    measure: Measure

    def __call__(self, values: dict[str, float]) -> _Outcome:
        with held_warnings() as caught:
            try:
                try:
                    solution = self.solver(values)
                except InputError as failure:
                    return _Outcome({}, "out of range", str(failure))
                found = self.measure(solution)
            except SolutionError as failure:
                return _Outcome({}, failure.reason, str(failure))
        if not isinstance(found, Mapping | pd.Series):
            raise InputError("a measure must return numbers by name, as a dictionary or a Series")
        measures = {str(name): float(value) for name, value in found.items()}
        for name, value in measures.items():
            if name in _STATUS:
                raise InputError(f"a measure cannot be named '{name}'")
            if math.isnan(value):
                return _Outcome({}, "undefined measure", f"'{name}' is not a number")
        return _Outcome(measures, "", "; ".join(dict.fromkeys(caught)))


def sweep(
    model: _Subject,
    values: Mapping[str, Iterable[float]] | pd.DataFrame,
    measure: Measure = _bound_statistics,
    *,
    equilibrium: str = "targeted",
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Solve the model at many parameter values, and measure each solution.

    Parameters
    ----------
    model
        A .mod file, a bundled name or a loaded model; or a function from parameter values to a
        solution.
    values
        Lists of values by name, which give every combination, or a table with a row for each point.
    measure
        A function from a solution to numbers by name; by default the bound's frequency and mean
        duration.
    equilibrium
        "targeted", "deflation" or "sunspot".
    method
        The solution method; by default the model's own.
    parameters
        Values that replace the file's, and stay fixed.
    workers
        The number of local processes; by default one a core.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    progress
        Called with the stage, the parts done and their total.

    Returns
    -------
    pandas.DataFrame
        A row for each point. Where there is no solution the measures are missing, `failure` gives
        the reason and `message` the details. Elsewhere `message` holds any warnings.
    """
    names, rows = _points(values)
    solver = solver_for(model, names, equilibrium, method, parameters)
    # The wrapper lets lambdas and functions of a notebook travel to the workers.
    task = loky.wrap_non_picklable_objects(_SweepPoint(solver, measure), keep_wrapper=False)
    points = [dict(zip(names, row, strict=True)) for row in rows]
    outcomes: list[_Outcome] = []
    with open_pool(workers, scheduler) as pool:
        # A cluster takes everything at once, since its size is unknown.
        size = len(points) if scheduler else 8 * (workers or loky.cpu_count())
        for first in range(0, len(points), size):
            progress("sweeping", first, len(points))
            outcomes += pool.map(task, points[first : first + size])
    progress("sweeping", len(points), len(points))
    if all(outcome.failure == "out of range" for outcome in outcomes):
        raise InputError(outcomes[0].message)
    if notes := [
        outcome.message for outcome in outcomes if outcome.message and not outcome.failure
    ]:
        notice = f"{len(notes)} of {len(points)} points gave warnings, the first: {notes[0]}"
        warn(notice, stacklevel=2)
    return pd.DataFrame(
        [outcome.measures for outcome in outcomes],
        pd.DataFrame(rows, columns=names).set_index(names).index,
    ).assign(failure=[o.failure for o in outcomes], message=[o.message for o in outcomes])


def _points(values: Any) -> tuple[list[str], list[tuple[float, ...]]]:
    try:
        names = list(values.keys())
        columns = [[float(value) for value in values[name]] for name in names]
    except (AttributeError, TypeError, ValueError):
        raise InputError("a sweep needs a list of numbers for each parameter's name") from None
    if not names or not all(columns):
        raise InputError("a sweep needs at least one parameter, and a value for each")
    if not all(math.isfinite(value) for column in columns for value in column):
        raise InputError("a sweep's values must be finite")
    combine: Any = zip if isinstance(values, pd.DataFrame) else itertools.product
    return names, list(combine(*columns))


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The result of `calibrate`.

    Attributes
    ----------
    parameter
        The name of the parameter.
    value
        The value that was found.
    achieved
        The statistic at that value.
    solution
        The solution at that value.
    trials
        Every value tried, with its statistic.
    """

    parameter: str
    value: float
    achieved: float
    solution: Solution
    trials: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Calibration: {self.parameter} = {self.value:.6g} gives {self.achieved:.6g}>"


def calibrate(
    model: _Subject,
    parameter: str,
    between: tuple[float, float],
    target: float,
    statistic: str | Callable[[Solution], float] = "frequency",
    *,
    tolerance: float | None = None,
    equilibrium: str = "targeted",
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    quarters: int = 500_000,
    seed: int = 0,
) -> Calibration:
    """Find the value of a parameter at which a statistic meets its target.

    Parameters
    ----------
    model
        A .mod file, a bundled name or a loaded model; or a function from parameter values to a
        solution.
    parameter
        The name of the parameter.
    between
        The interval to search. Part of it may have no equilibrium.
    target
        The wanted value of the statistic.
    statistic
        The first bound's "frequency" (0 to 1) or "mean_duration" (quarters), or a function of the
        solution.
    tolerance
        How near the statistic must come; by default 0.2% of the target.
    equilibrium
        "targeted", "deflation" or "sunspot".
    method
        The solution method; by default the model's own.
    parameters
        Values that replace the file's, and stay fixed.
    quarters
        The length of the simulation, which has the same shocks at every trial.
    seed
        The seed of the random numbers.

    Returns
    -------
    Calibration
        The value, and the solution there.

    Raises
    ------
    SolutionError
        If the target is not met. The message gives the nearest value reached.
    """
    low, high = _interval(between)
    if not math.isfinite(target):
        raise InputError(f"the target must be a finite number, not {target}")
    tolerance = 0.002 * abs(target) if tolerance is None else tolerance
    if not 0 < tolerance < math.inf:
        raise InputError("the tolerance must be positive; a target of 0 needs one to be given")
    solver = solver_for(model, [parameter], equilibrium, method, parameters)
    measure = _statistic(statistic, target, quarters, seed)
    gaps: dict[float, float] = {}
    failures: dict[float, SolutionError] = {}

    while (value := _next_trial(gaps, list(failures), low, high)) is not None:
        with held_warnings() as caught, ignoring(RuntimeWarning):
            try:
                solution = solver({parameter: value})
                achieved = float(measure(solution))
                if not math.isfinite(achieved):
                    raise SolutionError(f"the statistic is {achieved}", "undefined measure")
            except SolutionError as failure:
                failures[value] = failure
                continue
        gaps[value] = achieved - target
        if abs(gaps[value]) <= tolerance:
            for notice in caught:  # those of the other trials do not concern the answer
                warn(notice, stacklevel=2)
            rows = {x: (target + gap, "") for x, gap in gaps.items()}
            rows |= {x: (math.nan, failure.reason) for x, failure in failures.items()}
            trials = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "failure"])
            trials = trials.sort_index().rename_axis(parameter)
            return Calibration(parameter, value, achieved, solution, trials)

    where = f"{parameter} from {low:g} to {high:g}"
    if not gaps:
        cause = f"none of {len(failures)} values of {where} has a solution; at {low:g}"
        raise SolutionError(f"{cause}: {failures[low]}", failures[low].reason)
    best = min(gaps, key=lambda x: abs(gaps[x]))
    message = (
        f"no value of {where} was found to give {target:g} within {tolerance:g}: the nearest is "
        f"{target + gaps[best]:.4g}, at {best:.6g}"
    )
    if failures:
        edge = min(failures, key=lambda x: abs(x - best))
        message += f"; at {edge:.6g}: {failures[edge]}"
    elif min(gaps.values()) < 0 < max(gaps.values()):
        message += ", where the statistic jumps over the target; allow more quarters or tolerance"
    raise SolutionError(message, "target not met")


def _interval(between: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, between)
    except (TypeError, ValueError):
        raise InputError(f"the interval must be two numbers, not {between}") from None
    if not -math.inf < low < high < math.inf:
        raise InputError(f"the interval must be finite, with its lower end first; not {between}")
    return low, high


def _statistic(
    statistic: str | Callable[[Solution], float], target: float, quarters: int, seed: int
) -> Callable[[Solution], float]:
    if callable(statistic):
        return statistic
    if statistic not in ("frequency", "mean_duration"):
        choices = "'frequency', 'mean_duration' or a function"
        raise InputError(f"the statistic must be {choices}; not '{statistic}'")
    if statistic == "frequency" and not 0 < target < 1:
        raise InputError(f"a frequency is a share between 0 and 1, not {target:g}")
    if statistic == "mean_duration" and target < 1:
        raise InputError(f"a mean duration is at least 1 quarter, not {target:g}")
    return lambda found: getattr(simulate_spells(found, quarters=quarters, seed=seed), statistic)


def _next_trial(
    gaps: dict[float, float], failed: list[float], low: float, high: float
) -> float | None:
    """Where to solve next, given the misses so far in the order made; None to give up."""
    tried, width = sorted([*gaps, *failed]), high - low
    if len(tried) < 2:
        return high if tried else low
    if len(tried) >= _MOST_TRIALS:
        return None
    pairs = list(itertools.pairwise(tried))
    for a, b in pairs:
        if a in gaps and b in gaps and gaps[a] * gaps[b] < 0:
            if b - a < 1e-7 * width:
                return None
            # The secant through the last two trials, unless it leaves the bracket or stalls.
            *earlier, (x0, y0), (x1, y1) = gaps.items()
            stalled = earlier and abs(y1) > 0.5 * min(abs(y0), abs(earlier[-1][1]))
            guess = x1 - y1 * (x1 - x0) / (y1 - y0) if y1 != y0 else a
            return guess if a < guess < b and not stalled else (a + b) / 2
    # The target may lie between the last equilibrium found and the first failure.
    edges = [(a, b) for a, b in pairs if (a in gaps) != (b in gaps) and b - a > _EDGE * width]
    if edges:
        a, b = min(edges, key=lambda pair: min(abs(gaps.get(x, math.inf)) for x in pair))
        return (a + b) / 2
    # Equilibria, or a turn of the statistic, may hide in a wide gap.
    a, b = max(pairs, key=lambda pair: pair[1] - pair[0])
    return (a + b) / 2 if b - a > (0.3 if gaps else 0.15) * width else None
