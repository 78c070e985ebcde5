"""The guided proposal's view of one quarter: a normal approximation for each regime and branch.

On one branch the step is smooth, so the shocks given the observations are nearly normal. The
slopes are taken once, at the mean particle and its most likely shocks.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.particle.state import Block, Task, advance
from zlbest.kernels.jit import inner
from zlbest.kernels.rows import fill
from zlbest.solvers.step import Step

_DIFFERENCE, _ITERATIONS, _LONGEST_MOVE = 1e-4, 8, 6.0


class Guide(NamedTuple):
    """Component c is regime c // branches on branch c % branches (0 is slack).

    With r = (observed - predicted at `mode`) / sd + `slopes` mode, the shocks are
    `gain` r + `factor` v for a standard normal v, and the branch holds where v[0] is above a cut.
    """

    branches: int
    active: np.ndarray
    mode: np.ndarray
    slopes: np.ndarray  # component, observable, shock
    gain: np.ndarray  # component, shock, observable
    factor: np.ndarray
    inverse: np.ndarray  # of the factor
    log_volume: np.ndarray
    margin_slopes: np.ndarray
    margin_sd: np.ndarray
    mirror: np.ndarray  # the normal of the reflection in `_align`
    move: np.ndarray  # the Gauss-Newton step

    @classmethod
    def empty(cls, regimes: int, branches: int, shocks: int, observables: int) -> "Guide":
        count, square = regimes * branches, (shocks, shocks)
        shapes = [(shocks,), (observables, shocks), (shocks, observables), square, square]
        arrays = (np.zeros((count, *shape)) for shape in [*shapes, (), (shocks,), ()])
        return cls(branches, np.zeros(count, bool), *[*arrays, np.zeros(shocks), np.zeros(shocks)])


@inner
def select_component(step: Step, branches: int, c: int, inputs: np.ndarray) -> None:
    fill(inputs[step.regime_row], float(c // branches))
    fill(inputs[step.branch_row], 1.0 - 2.0 * (c % branches))


@inner
def _factorise(guide: Guide, c: int) -> None:
    """With H the slopes and U'U = I + H'H, set inverse = U, factor = U^-1 and the gain."""
    slopes, upper, factor = guide.slopes[c], guide.inverse[c], guide.factor[c]
    observables, shocks = slopes.shape
    guide.log_volume[c] = 0.0
    for j in range(shocks):
        for k in range(shocks):
            upper[j, k] = factor[j, k] = 0.0
        for k in range(j, shocks):
            total = 1.0 if j == k else 0.0
            for o in range(observables):
                total += slopes[o, j] * slopes[o, k]
            for n in range(j):
                total -= upper[n, j] * upper[n, k]
            upper[j, k] = math.sqrt(total) if j == k else total / upper[j, j]
        guide.log_volume[c] -= math.log(upper[j, j])
    for k in range(shocks):
        for j in range(k, -1, -1):
            total = 1.0 if j == k else 0.0
            for n in range(j + 1, k + 1):
                total -= upper[j, n] * factor[n, k]
            factor[j, k] = total / upper[j, j]
    for o in range(observables):
        for j in range(shocks):
            guide.gain[c, j, o] = 0.0
        for n in range(shocks):
            total = 0.0
            for k in range(n + 1):
                total += factor[k, n] * slopes[o, k]
            for j in range(n + 1):
                guide.gain[c, j, o] += factor[j, n] * total


@inner
def _align(guide: Guide, c: int) -> None:
    """Reflect v (Householder) so that v[0] alone moves the margin, towards the branch's side."""
    factor, inverse, mirror = guide.factor[c], guide.inverse[c], guide.mirror
    shocks, length, norm = len(mirror), 0.0, 0.0
    for k in range(shocks):
        mirror[k] = 0.0
        for j in range(shocks):
            mirror[k] += guide.margin_slopes[c, j] * factor[j, k]
        length += mirror[k] ** 2
    guide.margin_sd[c] = math.sqrt(length) + 1e-300
    mirror[0] -= math.sqrt(length)
    for k in range(shocks):
        norm += mirror[k] ** 2
    if norm > 1e-20 * length:
        for j in range(shocks):
            along_row = along_column = 0.0
            for k in range(shocks):
                along_row += factor[j, k] * mirror[k]
                along_column += mirror[k] * inverse[k, j]
            for k in range(shocks):
                factor[j, k] -= 2.0 * along_row * mirror[k] / norm
                inverse[k, j] -= 2.0 * along_column * mirror[k] / norm


@inner
def linearise(task: Task, t: int, guide: Guide, c: int, block: Block) -> None:
    """Find a component's mode by Gauss-Newton steps, from the state already in the block."""
    step, observed, inputs, outputs = task.step, task.observed, block.rows, block.outputs
    mode, move = guide.mode[c], guide.move
    select_component(step, guide.branches, c, inputs)
    for j in range(step.shocks):
        mode[j] = 0.0
    sign, distance = 1.0 - 2.0 * (c % guide.branches), 0.0
    for _ in range(_ITERATIONS):
        for j in range(step.shocks):
            fill(inputs[step.shock_row + j], mode[j])
            inputs[step.shock_row + j, j + 1] += _DIFFERENCE
        advance(task, t, inputs)
        margin = outputs[step.margin_row]
        for j in range(step.shocks):
            guide.margin_slopes[c, j] = sign * (margin[j + 1] - margin[0]) / _DIFFERENCE
            for o, row in enumerate(observed.rows):
                slope = (outputs[row, j + 1] - outputs[row, 0]) / _DIFFERENCE
                guide.slopes[c, o, j] = slope * observed.precisions[t, o]
            move[j] = -mode[j]
        _factorise(guide, c)
        for o, row in enumerate(observed.rows):
            gap = (observed.values[t, o] - outputs[row, 0]) * observed.precisions[t, o]
            for j in range(step.shocks):
                gap += guide.slopes[c, o, j] * mode[j]
            for j in range(step.shocks):
                move[j] += guide.gain[c, j, o] * gap
        distance = 0.0
        for j in range(step.shocks):
            distance += move[j] ** 2
        for j in range(step.shocks):
            mode[j] += move[j] * min(1.0, _LONGEST_MOVE / math.sqrt(distance + 1e-300))
        if not distance > 0.01:
            break
    _align(guide, c)
    guide.active[c] = distance + guide.margin_sd[c] < math.inf
