"""Move each particle's shocks until the step gives the observations that have no error."""

import math

import numpy as np

from zlbest.filters.particle.state import Scratch, Task, advance
from zlbest.kernels.dense import eliminate
from zlbest.kernels.jit import BLOCK, inner

# In sds of the shocks. After a last move under _CLOSE, Newton's error is about its square.
_DIFFERENCE, _CLOSE, _LONGEST_MOVE, _ITERATIONS = 1e-6, 1e-4, 4.0, 20


@inner
def meet_exactly(task: Task, t: int, factors: np.ndarray, room: Scratch, logs: np.ndarray) -> None:
    """Newton's method along the last columns of each particle's factor.

    The block's inputs hold standardised shocks. The log of the Jacobian's determinant is taken off
    `logs`, which becomes minus infinity where no solution is found.
    """
    step, observed, trial, count, left = task.step, task.observed, room.trial, 0, 0
    rows, chosen = room.rows, room.chosen
    for o in range(len(observed.rows)):
        if observed.exact[t, o]:
            room.pinned[count] = o
            count += 1
    for i in range(BLOCK):
        if logs[i] > -math.inf:
            room.unsolved[left] = i
            left += 1
    free, together = step.shocks - count, BLOCK // (count + 1)
    for _ in range(_ITERATIONS):
        waiting, left = left, 0
        for first in range(0, waiting, together):
            group = room.unsolved[first : min(first + together, waiting)]
            _lay_out(task, factors, chosen, rows, group, count, trial)
            advance(task, t, trial)
            for place, i in enumerate(group):
                at, factor = place * (count + 1), factors[chosen[i]]
                for a in range(count):
                    values = trial[step.inputs + observed.rows[room.pinned[a]], at:]
                    for b in range(count):
                        room.system[a, b] = (values[b + 1] - values[0]) / _length(factor, free + b)
                    room.system[a, count] = observed.values[t, room.pinned[a]] - values[0]
                determinant, distance = eliminate(room.system, count, count + 1, 0.0), 0.0
                for j in range(step.shocks):
                    trial[j, 0] = 0.0  # this column has been read, or is laid out afresh
                    for b in range(count):
                        trial[j, 0] += factor[j, free + b] * room.system[b, count]
                    distance += trial[j, 0] ** 2
                distance = math.sqrt(distance)
                for j in range(step.shocks):
                    rows[step.shock_row + j, i] += trial[j, 0] * min(1.0, _LONGEST_MOVE / distance)
                if not (determinant and distance < math.inf):
                    logs[i] = -math.inf
                elif distance < _CLOSE:
                    logs[i] -= math.log(determinant)
                else:
                    room.unsolved[left] = i
                    left += 1
    for i in room.unsolved[:left]:
        logs[i] = -math.inf


@inner
def _length(factor: np.ndarray, column: int) -> float:
    """The multiple of a column that moves no shock by more than _DIFFERENCE."""
    largest = 0.0
    for j in range(len(factor)):
        largest = max(largest, abs(factor[j, column]))
    return _DIFFERENCE / largest


@inner
def _lay_out(
    task: Task,
    factors: np.ndarray,
    chosen: np.ndarray,
    rows: np.ndarray,
    group: np.ndarray,
    count: int,
    trial: np.ndarray,
) -> None:
    step, used = task.step, len(group) * (count + 1)
    for k in range(step.inputs):
        for place, i in enumerate(group):
            for at in range(place * (count + 1), (place + 1) * (count + 1)):
                trial[k, at] = rows[k, i]
    for place, i in enumerate(group):
        factor, free = factors[chosen[i]], step.shocks - count
        for b in range(count):
            at, length = place * (count + 1) + 1 + b, _length(factor, free + b)
            for j in range(step.shocks):
                trial[step.shock_row + j, at] += length * factor[j, free + b]
    for k in range(step.inputs):
        for at in range(used, BLOCK):
            trial[k, at] = trial[k, used - 1]
