"""Run an economy twice on the same random numbers: with and without interventions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from zlbest._names import unused
from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.announcements import announce
from zlbest.experiments.interventions import Intervention
from zlbest.experiments.sources import Course, Source, make_course, points_of, solution_of
from zlbest.kernels.random import stream_key
from zlbest.model import Model
from zlbest.results import Result
from zlbest.solvers.approximation import Extendable
from zlbest.solvers.dispatch import extend_solution
from zlbest.solvers.solution import EulerError, Solution
from zlbest.solvers.step import run_paths

Interventions: TypeAlias = Intervention | Sequence[Intervention]
_MAX_VALUES, _EXTENSIONS = 2e8, 3
_NEGLIGIBLE, _TOLERATED_OUTSIDE = 0.01, 0.05  # shares of quarters outside the fitted region
_TOLERATED_LOST = 0.05  # of paths: with more, one side of a 90% band would be missing


class Run(NamedTuple):
    solution: Solution
    inputs: np.ndarray  # states, shocks and regime, by (row, quarter, path)
    outputs: np.ndarray


def _run_narrowly(
    solution: Solution, course: Course, sides: list[list[Intervention]]
) -> list[Run] | None:
    """Runs under the rules fitted on the ergodic set alone, if they stay inside it.

    Covering remote filtered states costs accuracy there, most of all in a deflation regime.
    """
    rules = solution.approximation
    if not isinstance(rules, Extendable) or rules.unextended is None:
        return None
    narrow = replace(solution, approximation=rules.unextended)
    try:
        runs = [_advance(narrow, course, side) for side in sides]
        narrow.require_finite(np.array([run.outputs[:, -1] for run in runs]))
    except SolutionError:
        return None
    return runs if all(narrow.outside(run.outputs).mean() <= _NEGLIGIBLE for run in runs) else None


def _run_both(
    solution: Solution, course: Course, sides: list[list[Intervention]], ex_post: bool
) -> list[Run]:
    """A global solution is extended to the states that the experiment visits, on either side."""
    solutions, courses = [solution] * len(sides), [course] * len(sides)
    for k, side in enumerate(sides):
        for item in side:
            old, solutions[k] = solutions[k], item.on_solution(solutions[k])
            courses[k] = item.on_arrival(old, solutions[k], courses[k])
        solutions[k], courses[k] = announce(solutions[k], courses[k], side)
    # Ex post, only the rules that the filter used reproduce history.
    narrowable = not ex_post and all(own is solution for own in solutions)
    if narrowable and (narrow := _run_narrowly(solution, course, sides)):
        return narrow
    runs = [_advance(*own) for own in zip(solutions, courses, sides, strict=True)]
    for own in dict.fromkeys(solutions):
        users = [k for k, other in enumerate(solutions) if other is own]
        for _ in range(_EXTENSIONS if isinstance(own.approximation, Extendable) else 0):
            visited = np.concatenate([runs[k].outputs for k in users], axis=2)
            visited = visited[..., np.isfinite(visited).all(axis=(0, 1))]
            if own.outside(visited).mean() <= _NEGLIGIBLE:
                break
            try:
                own = extend_solution(own, visited, keep=True)
            except SolutionError:
                break  # the caller warns that the experiment left the fitted region
            for k in users:
                runs[k] = _advance(own, courses[k], sides[k])
    return runs


def _listed(interventions: Interventions) -> list[Intervention]:
    listed = list(interventions) if isinstance(interventions, Sequence) else [interventions]
    for item in listed:
        if not isinstance(item, Intervention):
            raise InputError(f"{item!r} is not an intervention")
    return listed


def _advance(solution: Solution, course: Course, interventions: list[Intervention]) -> Run:
    for item in interventions:
        course = item.on_course(solution, course)
    step, states, inputs, outputs = solution.step, course.states, [], []
    for t, (shocks, regimes) in enumerate(zip(course.shocks, course.regimes, strict=True)):
        for item in interventions:
            shocks = item.on_quarter(solution, t, states, shocks, regimes)
        inputs.append(np.vstack([states, shocks, regimes]))
        outputs.append(run_paths(step, states, shocks[None], regimes)[:, 0])
        if not np.isfinite(outputs[-1]).all(axis=0).any():
            solution.require_finite(outputs[-1])
        states = outputs[-1][step.state_rows]
    return Run(solution, np.stack(inputs, axis=1), np.stack(outputs, axis=1))


def _survivors(runs: list[list[Run]], name: str) -> list[list[Run]]:
    """Leave out the paths that have no solution on either side, under any parameter draw."""
    solved = [
        np.all([np.isfinite(r.outputs).all(axis=(0, 1)) for r in pair], axis=0) for pair in runs
    ]
    total = sum(map(len, solved))
    if not (lost := total - int(np.sum(solved))):
        return runs
    notice = f"{lost:,} of {total:,} paths reach a state with no solution"
    if lost > _TOLERATED_LOST * total:
        raise SolutionError(
            f"{name}: the experiment left the region where the solution is defined: {notice}",
            "explosive",
        )
    warn(f"{name}: {notice}; those are left out", stacklevel=3)
    # Draws keep equal weight, so one with fewer paths repeats some; a draw with none is dropped.
    most = max(own.sum() for own in solved)
    picks = [np.resize(np.flatnonzero(own), most) for own in solved]
    return [
        [Run(run.solution, run.inputs[..., kept], run.outputs[..., kept]) for run in pair]
        for pair, kept, own in zip(runs, picks, solved, strict=True)
        if own.any()
    ]


def _labelled(runs: list[Run], quarters: pd.Index) -> xr.Dataset:
    model, step = runs[0].solution.model, runs[0].solution.step
    outputs, inputs = (
        np.stack([getattr(run, part) for run in runs], axis=1) for part in ("outputs", "inputs")
    )
    columns = dict(zip(model.variables, outputs, strict=False))
    columns |= dict(zip(model.shocks, inputs[step.shock_rows], strict=True))
    regime, binds, draw, quarter, path = (
        unused(name, columns) for name in ("regime", "at_bound", "draw", "quarter", "path")
    )
    columns |= {regime: inputs[step.regime_row].astype(np.int8), binds: step.binds(outputs)}
    labels = (
        [str(quarter) for quarter in quarters] if isinstance(quarters, pd.PeriodIndex) else quarters
    )
    return xr.Dataset(
        {k: ((draw, quarter, path), v) for k, v in columns.items()}, {quarter: labels}
    )


def at_bound(paths: xr.Dataset, model: Model) -> np.ndarray:
    """Where an experiment's paths are at the bound, by (draw, quarter, path)."""
    return paths[unused("at_bound", model.variables + model.shocks)].to_numpy()


def bands(values: np.ndarray, index: pd.Index, band: float) -> pd.DataFrame:
    """Median and central band of values by (draw, quarter, path), over draws and paths."""
    if not 0 < band < 1:
        raise InputError(f"a band must be between 0 and 1, not {band}")
    quantiles = np.quantile(values, [0.5, (1 - band) / 2, (1 + band) / 2], axis=(0, 2))
    return pd.DataFrame(quantiles.T, index, ["median", "lower", "upper"])


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Result):
    """An economy with and without interventions, as returned by `counterfactual`.

    A draw is a set of parameter values. With one draw, bands show the spread across paths. With
    many they are credible bands: ex ante for the median path, ex post for the one true history.

    Attributes
    ----------
    quarters
        The quarters of the experiment.
    scenario, baseline
        Every variable and shock by (draw, quarter, path), as xarray datasets.
    """

    model: Model
    quarters: pd.Index
    ex_post: bool
    scenario: xr.Dataset
    baseline: xr.Dataset
    first_run: Run = field(repr=False)

    def __repr__(self) -> str:
        return (
            f"<Experiment on {self.model.name}, quarters {self.quarters[0]} to {self.quarters[-1]}>"
        )

    def _summary(self, draws: np.ndarray | list[np.ndarray], band: float) -> pd.DataFrame:
        """Each draw's values are by (quarter, path); draws may differ in their number of paths."""
        if len(draws) > 1 and not self.ex_post:
            draws = [np.median(own, axis=1, keepdims=True) for own in draws]
        return bands(np.hstack(list(draws))[None], self.quarters, band)

    def _pair(self, variable: str) -> tuple[np.ndarray, np.ndarray]:
        shared = [str(name) for name in self.scenario.data_vars if name in self.baseline]
        self.model.check_name(variable, "variable", shared)
        return self.scenario[variable].to_numpy() * 1.0, self.baseline[variable].to_numpy() * 1.0

    def effect(self, variable: str, *, percent: bool = False, band: float = 0.9) -> pd.DataFrame:
        """Scenario less baseline.

        Parameters
        ----------
        variable
            The name of a variable or shock.
        percent
            Whether to give 100 times the log ratio, in place of the difference in the variable's
            units.
        band
            The probability that the central band holds.

        Returns
        -------
        pandas.DataFrame
            By quarter: `median`, `lower` and `upper`.
        """
        scenario, baseline = self._pair(variable)
        if not percent:
            return self._summary(scenario - baseline, band)
        if not is_level(self, variable):
            raise InputError(f"{variable} is not always positive, so it has no percent change")
        kept = _positive_paths(scenario, baseline)
        if lost := np.count_nonzero(~kept):
            notice = f"{lost:,} of {kept.size:,} paths take {variable} to zero or below"
            notice = f"{self.model.name}: {notice}; those are left out of its percent change"
            warn(notice, stacklevel=2)
        changes = [
            100 * np.log(new[:, own] / old[:, own])
            for new, old, own in zip(scenario, baseline, kept, strict=True)
            if own.any()
        ]
        return self._summary(changes, band)

    def multiplier(self, *, band: float = 0.9) -> pd.DataFrame:
        """The cumulative change in output over that in spending, both in levels.

        Parameters
        ----------
        band
            The probability that the central band holds.

        Returns
        -------
        pandas.DataFrame
            By horizon in quarters: `median`, `lower` and `upper`.
        """
        trend = self.model.find_role("trend_growth")
        levels = np.exp(np.cumsum(self._pair(trend), axis=2) / 100) if trend else 1.0
        output, spending = (
            np.subtract(
                *(np.array(self._pair(self.model.role(role, "a multiplier"))) * levels)
            ).cumsum(axis=1)
            for role in ("output", "spending")
        )
        if (spending == 0).any():
            raise InputError(
                "spending is the same with and without the intervention: no multiplier"
            )
        horizons = pd.RangeIndex(1, len(self.quarters) + 1, name="horizon")
        return self._summary(output / spending, band).set_axis(horizons)

    @property
    def euler_error(self) -> EulerError:
        """At the states that the scenario visits (under the first parameter draw)."""
        inputs = self.first_run.inputs.reshape(len(self.first_run.inputs), -1)
        picks = np.random.default_rng(0).permutation(inputs.shape[1])[:512]
        return self.first_run.solution.error_at(inputs[:, picks])


def _positive_paths(scenario: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    return np.asarray((np.minimum(scenario, baseline) > 0).all(axis=1))


def is_level(experiment: Experiment, variable: str) -> bool:
    """Whether it has percent changes. A linear model can take a level below zero on a few paths."""
    return bool(_positive_paths(*experiment._pair(variable)).mean() >= 1 - _TOLERATED_LOST)


def counterfactual(
    source: Source,
    scenario: Interventions = (),
    baseline: Interventions = (),
    *,
    start: str | pd.Period | None = None,
    quarters: int | None = None,
    ex_post: bool = False,
    paths: int = 4000,
    mean_state: bool = False,
    seed: int = 0,
) -> Experiment:
    """Run the economy under a scenario and under a baseline, on the same random numbers.

    Parameters
    ----------
    source
        A `Solution`, to start from its ergodic set; a `Filtered` or `Smoothed` history; a
        `Posterior`; or a list from `posterior_histories`.
    scenario
        An intervention, or a list of them.
    baseline
        The same for the economy to compare with; by default none.
    start
        The first quarter, such as "2009Q1". It needs a history that holds the quarter before.
    quarters
        The length: by default 20, or ex post the rest of the sample.
    ex_post
        Whether to use the shocks extracted from the data, in place of drawing future ones.
    paths
        The number of simulated futures, shared among the parameter draws.
    mean_state
        Whether all paths start from the mean state, in place of draws from its distribution.
    seed
        The seed of the random numbers.

    Returns
    -------
    Experiment
        Both economies, and the effects.
    """
    points = points_of(source, seed)
    model = solution_of(points[0]).model
    if paths < 1 or (quarters is not None and quarters < 1):
        raise InputError("an experiment needs at least one path and one quarter")
    if (size := paths * (quarters or 20) * 8 * len(model.unknowns)) > _MAX_VALUES:
        raise InputError(f"this experiment would need {8 * size / 1e9:,.1f} GB; use fewer paths")
    each, runs = max(paths // len(points), min(paths, 100)), []
    for k, point in enumerate(points):
        course = make_course(point, start, quarters, ex_post, each, mean_state, stream_key(seed, k))
        sides = [_listed(scenario), _listed(baseline)]
        runs.append(_run_both(solution_of(point), course, sides, ex_post))
    runs = _survivors(runs, model.name)
    shares = [[run.solution.outside(run.outputs).mean() for run in pair] for pair in runs]
    if (share := np.mean(shares, axis=0).max()) > _TOLERATED_OUTSIDE:
        runs[0][0].solution.warn_about(f"{share:.0%} of the experiment's quarters")
    changed, unchanged = (
        _labelled(list(side), course.quarters) for side in zip(*runs, strict=True)
    )
    return Experiment(model, course.quarters, ex_post, changed, unchanged, runs[0][0])
