"""Run an economy along a course, under interventions."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from zlbest._names import unused
from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.announcements import announce
from zlbest.experiments.interventions import Intervention
from zlbest.experiments.sources import Course
from zlbest.model import Model
from zlbest.solvers.approximation import Extendable
from zlbest.solvers.dispatch import extend_solution
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths

Interventions: TypeAlias = Intervention | Sequence[Intervention]
Side: TypeAlias = list[Intervention]
TOLERATED_LOST = 0.05  # of paths: with more, one side of a 90% band would be missing
_MAX_VALUES, _EXTENSIONS = 2e8, 3
_NEGLIGIBLE, _TOLERATED_OUTSIDE = 0.01, 0.05  # shares of quarters outside the fitted region
_HALVINGS = 5  # they place a shock within 3% of its size of the last one with a solution


class Fit(NamedTuple):
    """How one parameter draw met a forecast's conditions."""

    log_evidence: float  # their log probability, or density if some are exact
    distance: float  # from the plain forecast, in standard deviations
    effective_paths: float
    exact: int = 0  # how many of the conditions are single values
    conditions: int = 1


class Run(NamedTuple):
    solution: Solution
    inputs: np.ndarray  # states, shocks and regime, by (row, quarter, path)
    outputs: np.ndarray
    cut: np.ndarray  # where the shocks were scaled back, by (quarter, path)
    fit: Fit | None = None

    def take(self, paths: np.ndarray) -> "Run":
        inputs, outputs, cut = (x[..., paths] for x in (self.inputs, self.outputs, self.cut))
        return self._replace(inputs=inputs, outputs=outputs, cut=cut)


Advance: TypeAlias = Callable[[Solution, Course, Side], Run]


def listed(interventions: Interventions) -> Side:
    items = list(interventions) if isinstance(interventions, Sequence) else [interventions]
    for item in items:
        if not isinstance(item, Intervention):
            raise InputError(f"{item!r} is not an intervention")
    return items


def paths_each(model: Model, paths: int, quarters: int | None, draws: int) -> int:
    """The paths of one parameter draw, if the experiment's size is possible."""
    if paths < 1 or (quarters is not None and quarters < 1):
        raise InputError("an experiment needs at least one path and one quarter")
    if (size := paths * (quarters or 20) * 8 * len(model.unknowns)) > _MAX_VALUES:
        raise InputError(f"this experiment would need {8 * size / 1e9:,.1f} GB; use fewer paths")
    return max(paths // draws, min(paths, 100))


def _changed(solution: Solution, course: Course, side: Side) -> Course:
    for item in side:
        course = item.on_course(solution, course)
    return course


def trace(
    solution: Solution, course: Course, side: Side, quarters: int | None = None, cut: bool = False
) -> Run:
    """The first `quarters`. A path is NaN once it has no solution, unless `cut` can save it."""
    drawn, course = course, _changed(solution, course, side)
    step, states, calm = solution.step, course.states, None
    count, paths = len(course.shocks[:quarters]), course.shocks.shape[2]
    inputs = np.empty((step.branch_row, count, paths))
    run = Run(
        solution, inputs, np.empty((step.outputs, count, paths)), np.zeros((count, paths), bool)
    )

    def move(t: int, states: np.ndarray, shocks: np.ndarray, at: slice | np.ndarray) -> np.ndarray:
        regimes = course.regimes[t, at]
        for item in side:
            shocks = item.on_quarter(solution, t, states, shocks, regimes)
        run.inputs[:, t, at] = np.vstack([states, shocks, regimes])
        run.outputs[:, t, at] = outputs = run_paths(step, states, shocks[None], regimes)[:, 0]
        return np.asarray(np.isfinite(outputs).all(axis=0))

    for t in range(count):
        solved = move(t, states, course.shocks[t], slice(None))
        lost = np.flatnonzero(~solved & np.isfinite(states).all(axis=0))
        if cut and solution.approximation.has_gaps and len(lost):
            if calm is None:
                calm = _changed(solution, replace(drawn, shocks=0 * drawn.shocks), side).shocks
            far = np.vstack([states, course.shocks[t]])[:, lost]
            near = np.vstack([states, calm[t]])[:, lost]
            if t == 0 and solved.any():  # the state was drawn too, and may itself be at fault
                stuck = ~move(t, near[: step.states], near[step.states :], lost)
                near[: step.states, stuck] = states[:, solved].mean(axis=1, keepdims=True)
            share = np.zeros(len(lost))
            for k in range(1, _HALVINGS + 2):
                trial = 0.5**k * (k <= _HALVINGS)
                point = near + (share + trial) * (far - near)
                share += trial * move(t, point[: step.states], point[step.states :], lost)
            run.cut[t, lost] = True
        states = run.outputs[step.state_rows, t]
    return run


def advance(solution: Solution, course: Course, side: Side, cut: bool = False) -> Run:
    """The whole course.

    With `cut`, a drawn shock that leads to a state with no solution is scaled back to the largest
    that has one. The path then stays in its tail of the distribution, which it would leave if it
    were dropped or drawn again. What interventions add to the shocks is never scaled.
    """
    run = trace(solution, course, side, None, cut)
    if not np.isfinite(run.outputs[:, -1]).all(axis=0).any():
        solution.require_finite(run.outputs)
    return run


def _run_narrowly(
    solution: Solution, course: Course, sides: list[Side], advance: Advance
) -> list[Run] | None:
    """Runs under the rules fitted on the ergodic set alone, if they stay inside it.

    Covering remote filtered states costs accuracy there, most of all in a deflation regime.
    """
    rules = solution.approximation
    if not isinstance(rules, Extendable) or rules.unextended is None:
        return None
    narrow = replace(solution, approximation=rules.unextended)
    try:
        runs = [advance(narrow, course, side) for side in sides]
        narrow.require_finite(np.array([run.outputs[:, -1] for run in runs]))
    except SolutionError:
        return None
    return runs if all(narrow.outside(run.outputs).mean() <= _NEGLIGIBLE for run in runs) else None


def _arrived(item: Intervention, old: Solution, new: Solution, course: Course) -> Course:
    if course.bound_moved and new.kinked and new.linear is not old.linear:
        raise InputError(
            f"{type(item).__name__} solves the model again with the bound of its file, but in this "
            "history the bound has moved; set the bound's parameter to its last level, and give "
            "the earlier levels as the moves"
        )
    after = item.on_arrival(old, new, course)
    return after if after.states is course.states else replace(after, law=None)


def run_sides(
    solution: Solution, course: Course, sides: list[Side], ex_post: bool, advance: Advance = advance
) -> list[Run]:
    """A global solution is extended to the states that the experiment visits, on either side."""
    solutions, courses = [solution] * len(sides), [course] * len(sides)
    for k, side in enumerate(sides):
        for item in side:
            old, solutions[k] = solutions[k], item.on_solution(solutions[k])
            courses[k] = _arrived(item, old, solutions[k], courses[k])
        solutions[k], courses[k] = announce(solutions[k], courses[k], side)
    # Ex post, only the rules that the filter used reproduce history.
    narrowable = not ex_post and all(own is solution for own in solutions)
    if narrowable and (narrow := _run_narrowly(solution, course, sides, advance)):
        return narrow
    runs = [advance(*own) for own in zip(solutions, courses, sides, strict=True)]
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
                runs[k] = advance(own, courses[k], sides[k])
    return runs


def survivors(runs: list[list[Run]], name: str) -> list[list[Run]]:
    """Leave out the paths that have no solution on either side, under any parameter draw."""
    solved = [
        np.all([np.isfinite(r.outputs).all(axis=(0, 1)) for r in pair], axis=0) for pair in runs
    ]
    total = sum(map(len, solved))
    if not (lost := total - int(np.sum(solved))):
        return runs
    notice = f"{lost:,} of {total:,} paths reach a state with no solution"
    if lost > TOLERATED_LOST * total:
        raise SolutionError(
            f"{name}: the experiment left the region where the solution is defined: {notice}",
            "explosive",
        )
    warn(f"{name}: {notice}; those are left out", stacklevel=3)
    # Draws keep equal weight, so one with fewer paths repeats some; a draw with none is dropped.
    most = max(own.sum() for own in solved)
    picks = [np.resize(np.flatnonzero(own), most) for own in solved]
    return [
        [run.take(kept) for run in pair]
        for pair, kept, own in zip(runs, picks, solved, strict=True)
        if own.any()
    ]


def warn_if_outside(runs: list[list[Run]]) -> None:
    shares = [[run.solution.outside(run.outputs).mean() for run in pair] for pair in runs]
    if (share := np.mean(shares, axis=0).max()) > _TOLERATED_OUTSIDE:
        runs[0][0].solution.warn_about(f"{share:.0%} of the experiment's quarters")


def labelled(runs: list[Run], quarters: pd.Index) -> xr.Dataset:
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
