"""Mean utility per quarter, the cost of a bound, and the parameter value that is best."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, warn
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.interventions import NoBound
from zlbest.experiments.spells import PATHS, ergodic_stretches, path_length
from zlbest.experiments.sweeps import Solver, sweep
from zlbest.model import Model
from zlbest.progress import Progress, silent
from zlbest.results import Result
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

Criterion = str | Mapping[str, float] | None
"""A variable that is period utility, or weights on variances; by default what the file declares."""

_GROUPS = 16  # of paths, left out in turn for the standard error of an optimum
_NOTABLE_ERROR = 0.1  # as a share of the loss from fluctuations
_TOLERATED_OUTSIDE = 0.01


@dataclass(frozen=True, eq=False)
class Welfare:
    """Mean utility per quarter and its standard error. `parts` add up to `mean`."""

    mean: float
    error: float
    parts: pd.Series = field(repr=False)
    frequency: float  # the share of quarters at the first bound
    by_path: np.ndarray = field(repr=False)


class _Terms(NamedTuple):
    """Utility is the constant plus the mean of `level`, plus the weighted variances."""

    constant: float
    level: str | None
    weights: dict[str, float]


def _terms(solution: Solution, criterion: Criterion) -> _Terms:
    model, values = solution.model, solution.parameters

    def read(name: str) -> float:
        model.check_name(name, "parameter", model.parameter_names)
        if not math.isfinite(values[name]):
            cause = f"the welfare weight '{name}' has no finite value"
            raise SolutionError(f"{model.name}: {cause}", "undefined measure")
        return values[name]

    constant = 0.0
    if criterion is None:
        tagged = {n: own for n, own in model.attributes.items() if "welfare_weight" in own}
        criterion = {n: read(own["welfare_weight"]) for n, own in tagged.items()}
        if criterion and (steady := model.find_role("steady_utility")):
            constant = read(steady)
        if not (criterion := criterion or model.find_role("utility")):
            raise InputError(
                f"{model.name}: welfare needs a variable marked (role='utility'), variables marked "
                "(welfare_weight='PARAMETER'), or a criterion"
            )
    if isinstance(criterion, str):
        model.check_name(criterion, "variable", model.variables)
        if METHODS[solution.method].linearised:
            raise InputError(
                f"{model.name}: a {solution.method} solution linearises '{criterion}', so its mean "
                "omits the cost of fluctuations; use another method, or weights on variances"
            )
        return _Terms(float(solution.steady_state[criterion]), criterion, {})
    numbers = isinstance(criterion, Mapping) and all(
        isinstance(weight, Real) and math.isfinite(weight) for weight in criterion.values()
    )
    if not (numbers and criterion):
        raise InputError("a criterion is a variable's name, or finite weights by variable")
    for name in criterion:
        model.check_name(name, "variable", model.variables)
    return _Terms(constant, None, dict(criterion))


def mean_welfare(
    solution: Solution, criterion: Criterion = None, *, quarters: int = 500_000, seed: int = 0
) -> Welfare:
    """Mean utility per quarter in the ergodic distribution, by simulation.

    The same seed gives the same shocks at any parameter values, so differences are more precise
    than levels.

    Parameters
    ----------
    solution
        The solved model.
    criterion
        The variable that is period utility, or weights on the variances of variables, negative for
        a loss. By default it is what the model file declares.
    quarters
        The length of the simulation.
    seed
        The seed of the random numbers.

    Returns
    -------
    Welfare
        The `mean` in the utility function's units, its standard `error`, and the `parts` that add
        up to it.
    """
    terms, length, model = _terms(solution, criterion), path_length(quarters), solution.model
    names = [terms.level] if terms.level else list(terms.weights)
    rows = [model.variables.index(name) for name in names]
    first, second = np.zeros((2, len(rows), PATHS))
    stretches, done, binding, outside = ergodic_stretches(solution, length, seed), 0, 0, 0.0
    next(stretches)
    while done < length:
        outputs = next(stretches)[0][:, 1:]
        gaps = outputs[rows] - solution.point.values[rows, None, None]
        first += gaps.sum(axis=1) / length
        second += (gaps**2).sum(axis=1) / length
        binding += int((solution.step.binds(outputs)).sum())
        outside += solution.outside(outputs[:, ::16]).mean() * outputs.shape[1] / length
        done += outputs.shape[1]
    if outside > _TOLERATED_OUTSIDE:
        solution.warn_about(f"{outside:.0%} of the simulated quarters")

    if terms.level:
        labels, parts = ["fluctuations"], first
    else:
        centre = first.mean(axis=1, keepdims=True)
        variances = second - 2 * centre * first + centre**2
        labels = [f"variance of {name}" for name in names]
        parts = np.array([*terms.weights.values()])[:, None] * variances
    moving = parts.sum(axis=0)
    if (error := _error(moving)) > _NOTABLE_ERROR * abs(moving.mean()) + 1e-14:
        warn(
            f"{model.name}: fluctuations change welfare by {moving.mean():.3g}, with a standard "
            f"error of {error:.2g}; the simulation is short, or rare events dominate it",
            stacklevel=2,
        )
    table = pd.Series([terms.constant, *parts.mean(axis=1)], ["steady state", *labels])
    frequency = binding / (length * PATHS)
    return Welfare(float(table.sum()), error, table, frequency, terms.constant + moving)


def _error(by_path: np.ndarray) -> float:
    return float(by_path.std(ddof=1) / math.sqrt(len(by_path)))


@dataclass(frozen=True)
class BoundCost:
    """The utility that the bound takes: `mean` over all quarters, and per quarter at the bound."""

    mean: float
    mean_error: float
    per_quarter: float
    per_quarter_error: float
    frequency: float


def cost_of_bound(
    solution: Solution, criterion: Criterion = None, *, quarters: int = 500_000, seed: int = 0
) -> BoundCost:
    """Welfare without the first bound less welfare with it, under the same shocks.

    Parameters
    ----------
    solution
        The solved model.
    criterion
        The variable that is period utility, or weights on the variances of variables, negative for
        a loss. By default it is what the model file declares.
    quarters
        The length of the simulation.
    seed
        The seed of the random numbers.

    Returns
    -------
    BoundCost
        The `mean` over all quarters, and that divided by the frequency of the bound, `per_quarter`,
        with `mean_error` and `per_quarter_error`. The last takes the frequency as known.
    """
    if solution.model.bounds and not solution.kinked:
        raise InputError(f"a {solution.method} solution ignores the bound, so it has no cost there")
    free, bounded = (
        mean_welfare(own, criterion, quarters=quarters, seed=seed)
        for own in (NoBound().on_solution(solution), solution)
    )
    if not (share := bounded.frequency):
        raise SolutionError(f"the bound never bound in {quarters:,} quarters", "no spell")
    cost, error = free.mean - bounded.mean, _error(free.by_path - bounded.by_path)
    return BoundCost(cost, error, cost / share, error / share, share)


@dataclass(frozen=True, eq=False)
class Optimum(Result):
    """The result of `maximise_welfare`.

    Attributes
    ----------
    parameter
        The name of the parameter.
    value
        Its best value.
    error
        That value's standard error, from the simulation alone.
    welfare
        Welfare at that value.
    curve
        A row for each value tried: welfare, its error, the bound's frequency, and `failure` and
        `message` as in `sweep`.
    """

    parameter: str
    value: float
    error: float
    welfare: float
    curve: pd.DataFrame = field(repr=False)


@dataclass(frozen=True)
class _Measure:
    criterion: Criterion
    quarters: int
    seed: int

    def __call__(self, solution: Solution) -> dict[str, float]:
        found = mean_welfare(solution, self.criterion, quarters=self.quarters, seed=self.seed)
        groups = found.by_path.reshape(_GROUPS, -1).mean(axis=1)
        rest = (groups.sum() - groups) / (_GROUPS - 1)
        own = {"welfare": found.mean, "error": found.error, "frequency": found.frequency}
        return own | {f"without {k}": value for k, value in enumerate(rest)}


def maximise_welfare(
    model: str | os.PathLike[str] | Model | Solver,
    parameter: str,
    values: Iterable[float],
    criterion: Criterion = None,
    *,
    equilibrium: str = "targeted",
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    quarters: int = 500_000,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Optimum:
    """Measure welfare at several values, and find the top of a parabola through the best three.

    Parameters
    ----------
    model
        A .mod file, a bundled name or a loaded model; or a function from parameter values to a
        solution.
    parameter
        The name of the parameter.
    values
        The values to try.
    criterion
        The variable that is period utility, or weights on the variances of variables, negative for
        a loss. By default it is what the model file declares.
    equilibrium
        "targeted", "deflation" or "sunspot".
    method
        The solution method; by default the model's own.
    parameters
        Values that replace the file's, and stay fixed.
    quarters
        The length of each simulation.
    seed
        The seed of the random numbers.
    workers
        The number of local processes; by default one a core.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    progress
        Called with the stage, the parts done and their total.

    Returns
    -------
    Optimum
        The best value, with its standard error.

    Raises
    ------
    SolutionError
        If the best value lacks a neighbour with a solution on either side.
    """
    try:
        grid = sorted({float(value) for value in values})
    except (TypeError, ValueError):
        grid = []
    if len(grid) < 3:
        raise InputError(f"an optimum needs at least three different numbers for {parameter}")
    with held_warnings():
        table = sweep(
            model,
            {parameter: grid},
            _Measure(criterion, quarters, seed),
            equilibrium=equilibrium,
            method=method,
            parameters=parameters,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if "welfare" not in table:
        cause = f"no value of {parameter} has a solution; at {grid[0]:g}"
        raise SolutionError(f"{cause}: {table['message'].iloc[0]}", table["failure"].iloc[0])
    near = table.loc[best_three(table["welfare"]).index]
    # Warnings far from the top do not concern the answer.
    for at, message in near["message"].items():
        if message:
            warn(f"at {parameter} = {at:g}: {message}", stacklevel=2)
    value, top = parabola_top(near["welfare"])
    without = near.filter(like="without ")
    others = np.array([parabola_top(without[name])[0] for name in without])
    error = float(others.std() * math.sqrt(_GROUPS - 1))  # the jackknife
    return Optimum(parameter, value, error, top, table.drop(columns=without.columns))


def best_three(curve: pd.Series) -> pd.Series:
    """The highest point of a curve, and its two neighbours."""
    best = int(np.nanargmax(curve.to_numpy()))
    near = curve.iloc[max(best - 1, 0) : best + 2]
    if near.count() < 3:
        where = "at the end of those tried" if len(near) < 3 else "next to one with no solution"
        raise SolutionError(
            f"the best value of {curve.index.name}, {curve.index[best]:g}, is {where}, so it need "
            "not be a maximum",
            "no maximum",
        )
    return near


def parabola_top(points: pd.Series) -> tuple[float, float]:
    """Where the parabola through three points turns, and its height there."""
    (x0, x1, x2), (y0, y1, y2) = points.index, points.to_numpy()
    slope = (y1 - y0) / (x1 - x0)
    bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0)
    if not bend < 0:
        cause = f"welfare does not curve downwards around {points.index.name} = {x1:g}"
        raise SolutionError(f"{cause}; try wider steps or more quarters", "no maximum")
    x = (x0 + x1) / 2 - slope / (2 * bend)
    return float(x), float(y0 + (x - x0) * (slope + bend * (x - x1)))
