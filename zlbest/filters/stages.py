"""The observed rate's bound: where it is, and the rules under each level that it takes."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from zlbest.errors import InputError
from zlbest.filters.conventions import offset
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.pieces import LENGTH, Piecewise
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths

# A pinned variable moves by rounding alone, which is far below this share of its usual movement.
_PINNED = 1e-7


class Seen(NamedTuple):
    """The data as a filter must take them, under one solution."""

    values: np.ndarray  # by (quarter, observable); NaN where missing or censored
    sd: np.ndarray  # of the measurement errors; may be 0
    branch: np.ndarray  # by quarter: the first bound is known to bind (-1), to be slack (1), or 0
    scales: np.ndarray  # the shocks' sds by (quarter, shock), in units of the model's
    stages: tuple[Approximation, ...]  # one for each level of the bound; first the solution's own
    stage: np.ndarray  # the one in force, by quarter


class Floor(NamedTuple):
    """An observable that the first bound pins. `side` is 1 for a lower bound, -1 for an upper."""

    column: int
    level: float
    side: float


def find_floor(solution: Solution, rows: np.ndarray) -> Floor | None:
    """The first of the unknowns in `rows` that stays put while the first bound binds."""
    rules = solution.approximation
    if not rules.kinked:
        return None
    if isinstance(rules, Piecewise):
        for column, row in enumerate(rows):
            if np.isfinite(level := rules.floor(int(row))):
                return Floor(column, level, float(np.sign(solution.linear.steady[row] - level)))
        return None
    step, start = solution.step, solution.start
    normal = 0.1 * np.random.default_rng(0).standard_normal((step.regime_row, 8))
    states = start.means[-1][:, None] + start.factor @ normal[: step.states]
    regime = np.array(len(start.means) - 1)
    slack, held = (
        run_paths(step, states, normal[None, step.shock_rows], regime, branch)[:, 0]
        for branch in (1, -1)
    )
    for column, row in enumerate(rows):
        if np.ptp(held[row]) < _PINNED * np.ptp(slack[row]):
            side = np.sign(np.cov(slack[row], slack[step.margin_row])[0, 1])
            return Floor(column, float(held[row, 0]), float(side))
    return None


def moving_bound(
    solution: Solution, row: int, floor: Floor, quarters: pd.Index, moves: Mapping[str, float]
) -> tuple[tuple[Approximation, ...], np.ndarray, np.ndarray]:
    """The rules for each level of unknown `row`'s bound; then the stage and level by quarter."""
    levels = np.full(len(quarters), floor.level)
    for first, level in sorted((offset(quarters, when), level) for when, level in moves.items()):
        levels[max(first, 0) :] = level
    distinct = list(dict.fromkeys([floor.level, *levels.tolist()]))
    others = (_with_floor(solution, row, floor.level, level) for level in distinct[1:])
    stage = np.array([distinct.index(level) for level in levels.tolist()])
    return (solution.approximation, *others), stage, levels


def _with_floor(solution: Solution, row: int, present: float, level: float) -> Approximation:
    """A global solution is found again, with the parameter of the bound set by the secant rule."""
    if isinstance(solution.approximation, Piecewise):
        return solution.approximation.with_floor(row, level)
    model = solution.model
    name = model.role("lower_bound", "a bound that moves, under a global method,")
    tried = [(solution.parameters[name], present)]
    value = tried[0][0] + level - present
    for _ in range(6):
        changes = {**solution.changes, name: value}
        moved = solve_with(model, solution.equilibrium, solution.method, changes, solution.settings)
        found = find_floor(moved, np.array([row]))
        if found is None or found.level == tried[-1][1]:
            break
        if abs(found.level - level) <= _PINNED * abs(level - present):
            return moved.approximation
        before, tried = tried[-1], [*tried, (value, found.level)]
        value += (level - found.level) * (value - before[0]) / (found.level - before[1])
    raise InputError(f"{model.name}: no value of '{name}' puts the bound at {level:g}")


def run_stages(
    seen: Seen, initial: np.ndarray, shocks: np.ndarray, regimes: np.ndarray
) -> np.ndarray:
    """As `run_paths`, with each quarter under the rules of its own stage."""
    edges = [0, *(np.flatnonzero(np.diff(seen.stage)) + 1), len(seen.stage)]
    regimes, parts = np.broadcast_to(regimes, shocks.shape[::2]), []
    for first, last in pairwise(edges):
        step = seen.stages[seen.stage[first]].step
        parts.append(run_paths(step, initial, shocks[first:last], regimes[first:last]))
        initial = parts[-1][step.state_rows, -1]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def expected_spells(seen: Seen, inputs: np.ndarray) -> np.ndarray | None:
    """The quarters at the bound that people expect, at step inputs by (row, quarter, draw).

    Only piecewise-linear rules foresee a definite spell; for others this is None.
    """
    lengths = np.empty(inputs.shape[1:])
    for t, stage in enumerate(seen.stage):
        if not isinstance(rules := seen.stages[stage], Piecewise):
            return None
        states, shocks, _ = rules.step.split(inputs[:, t])
        pieces = rules.pieces
        lengths[t] = [pieces.at(*pair)[-1, LENGTH] for pair in zip(states.T, shocks.T, strict=True)]
    return lengths
