"""Find the quarters in which bounds are expected to bind: a linear complementarity problem.

A push is what a bound adds to its free value. With `free` the margins of a path that ignores the
bounds, we need gaps = free + pushes @ responses with gaps >= 0, pushes >= 0 and gaps * pushes = 0.
Everything is in units of the steady-state margin, and ordered by quarter and then by bound.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.kernels.dense import SMALLEST_PIVOT, add_row, eliminate
from zlbest.kernels.jit import inner

TOLERANCE = 1e-10
GUESSES = 25


class Work(NamedTuple):
    """Scratch space. Row 0 of `pushes` and `gaps` is the answer; row 1 is a direction of change."""

    binding: np.ndarray  # a flag for each entry
    entries: np.ndarray  # the flagged entries, to which the columns of `pushes` belong
    pushes: np.ndarray
    gaps: np.ndarray
    matrix: np.ndarray


@inner
def impose(responses: np.ndarray, free: np.ndarray, work: Work, sides: int) -> int:
    """Close the gaps that are flagged, and give their number, or -1 if no pushes can.

    With two sides, also find how pushes and gaps change as every free margin rises.
    """
    entries, matrix, count = work.entries, work.matrix, 0
    for i in range(len(responses)):
        if work.binding[i]:
            entries[count] = i
            count += 1
    for a in range(count):
        for b in range(count):
            matrix[a, b] = responses[entries[b], entries[a]]
        matrix[a, count], matrix[a, count + 1] = -free[entries[a]], -1.0
    if not eliminate(matrix, count, count + sides, SMALLEST_PIVOT):
        return -1
    for side in range(sides):
        pushes, gaps = work.pushes[side], work.gaps[side]
        for i in range(len(gaps)):
            gaps[i] = 1.0 if side else free[i]
        for a in range(count):
            pushes[a] = matrix[a, count + side]
            add_row(pushes[a], responses[entries[a]], gaps)
        # Each entry now holds whichever of its gap and its push must not be negative.
        for a in range(count):
            if not side and not abs(gaps[entries[a]]) < 1e-7:
                return -1
            gaps[entries[a]] = pushes[a]
    return count


@inner
def _reset(work: Work, branch: float) -> None:
    for i in range(len(work.binding)):
        work.binding[i] = False
    work.binding[0] = branch < 0


@inner
def _guess_and_verify(responses: np.ndarray, free: np.ndarray, branch: float, work: Work) -> int:
    """Guerrieri and Iacoviello (2015): start slack, and switch every quarter that is wrong."""
    _reset(work, branch)
    for _ in range(GUESSES):
        count, wrong = impose(responses, free, work, 1), 0
        if count < 0:
            return -1
        for i in range(int(branch != 0), len(free)):
            if not work.gaps[0, i] > -TOLERANCE:
                if i >= len(responses):
                    return -1
                work.binding[i] = not work.binding[i]
                wrong += 1
        if not wrong:
            return count
    return -1


@inner
def _raise_bounds(responses: np.ndarray, free: np.ndarray, branch: float, work: Work) -> int:
    """Bring the bounds in from far away, switching one quarter at a time as it is reached.

    This ends at the solution whenever that is unique for all `free`, even if guesses cycle.
    """
    _reset(work, branch)
    last = -1
    for _ in range(4 * len(responses)):
        count = impose(responses, free, work, 2)
        # If the quarter just switched wants to switch back, the path of solutions has ended.
        if count < 0 or (last >= 0 and work.gaps[1, last] > 0):
            return -1
        distance, last = 0.0, -1
        for i in range(int(branch != 0), len(free)):
            level, slope = work.gaps[0, i], work.gaps[1, i]
            if not level > -TOLERANCE:
                reached = -level / slope if slope > 0 else math.inf
                if not reached <= distance:
                    distance, last = reached, i
        if last < 0:
            return count
        if last >= len(responses) or not distance < math.inf:
            return -1
        work.binding[last] = not work.binding[last]
    return -1


@inner
def find_pushes(responses: np.ndarray, free: np.ndarray, branch: float, work: Work) -> int:
    """The number of binding entries, or -1 if no solution was found.

    `responses` is (push, gap). Gaps beyond the last push must be slack on their own. A `branch`
    of 1 or -1 holds the first entry slack or binding, whatever the sign of its gap or push.
    """
    wrong = int(branch < 0 and len(free) > 0)
    for i in range(len(free)):
        wrong += not free[i] > 0
    if not wrong:
        return 0
    count = _guess_and_verify(responses, free, branch, work)
    return count if count >= 0 else _raise_bounds(responses, free, branch, work)
