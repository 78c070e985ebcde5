"""The step of a piecewise-linear solution: one kernel for every model, driven by tables.

A row of a table is an effect: on this quarter's unknowns and first margin, and then on the margins
expected in each quarter from this one on.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from zlbest.kernels.jit import BLOCK, block_function, inner
from zlbest.solvers.piecewise_linear.complementarity import Work, add_row, find_pushes
from zlbest.solvers.step import Step

_SIZES = 6


class Countdown(NamedTuple):
    """A known path of shocks. It starts when a draw exceeds the threshold and none is under way.

    Row c - 1 of `effects` applies when c quarters are left, counting the present one.
    """

    shock: int
    threshold: float
    effects: np.ndarray


@inner
def _repeats(given: np.ndarray, i: int) -> bool:
    same = i > 0
    for k in range(len(given)):
        same = same and given[k, i] == given[k, i - 1]
    return same


@block_function
def _evaluate(constants: Any, inputs: Any, outputs: Any) -> None:
    height, states, shocks = int(constants[0]), int(constants[1]), int(constants[2])
    clocks, news, margins = int(constants[3]), int(constants[4]), int(constants[5])
    width, length = states + clocks + shocks, 1 + states + shocks
    for c in range(clocks):
        length += int(constants[_SIZES + 3 * c + 2])
    first = _SIZES + 3 * clocks + states
    second = first + length * (height + margins)
    third = second + news * height
    stored = carray(constants, (third + news * margins,))
    rest = stored[first - states : first]
    table = stored[first:second].reshape((length, height + margins))
    impacts = stored[second:third].reshape((news, height))
    responses = stored[third:].reshape((news, margins))
    given, out = carray(inputs, (width + 2, BLOCK)), carray(outputs, (height + clocks, BLOCK))

    total = np.empty(height + margins)
    today, free = total[:height], total[height:]
    work = Work(
        np.empty(news, np.bool_),
        np.empty(news, np.int64),
        np.empty((2, news)),
        np.empty((2, margins)),
        np.empty(news * (news + 2)),
    )
    for i in range(BLOCK):
        # The unused columns of a block are all alike.
        if _repeats(given, i):
            for k in range(len(out)):
                out[k, i] = out[k, i - 1]
            continue
        for k in range(len(total)):
            total[k] = table[0, k]
        for k in range(states):
            add_row(given[k, i] - rest[k], table[1 + k], total)
        for k in range(shocks):
            add_row(given[states + clocks + k, i], table[1 + states + k], total)
        row = states + shocks
        for c in range(clocks):
            shock, threshold, quarters = stored[_SIZES + 3 * c : _SIZES + 3 * c + 3]
            left = 0
            if given[states + c, i] > 0.5:
                left = int(min(given[states + c, i] - 0.5, quarters))
            elif given[states + clocks + int(shock), i] > threshold:
                left = int(quarters)
            if left:
                add_row(1.0, table[row + left], total)
            out[height + c, i] = left
            row += int(quarters)
        count = -1
        if math.isfinite(today[0]):
            count = find_pushes(responses, free, given[width + 1, i], work)
        for a in range(count):
            add_row(work.pushes[0, a], impacts[work.entries[a]], today)
        for k in range(height):
            # Rounding must not leave a variable just beyond a bound of zero.
            value = 0.0 if count > 0 and abs(today[k]) < 1e-12 * abs(table[0, k]) else today[k]
            out[k, i] = value if count >= 0 else math.nan


def piecewise_step(
    rows: np.ndarray,
    linear: np.ndarray,
    countdowns: Sequence[Countdown],
    impacts: np.ndarray,
    responses: np.ndarray,
) -> Step:
    """`linear` has the steady state, then the effects of the states in `rows` and of the shocks.

    `impacts` and `responses` are the two parts of the effects of pushes. The countdowns follow the
    margin among the outputs, and the lagged variables among the states. Where no path leads back
    to the steady state the outputs are NaN, which every caller of a step checks.
    """
    height, shocks = impacts.shape[1], len(linear) - 1 - len(rows)
    parts = [
        [height, len(rows), shocks, len(countdowns), *responses.shape],
        *([item.shock, item.threshold, len(item.effects)] for item in countdowns),
        linear[0, rows],
        linear,
        *(item.effects for item in countdowns),
        impacts,
        responses,
    ]
    constants = np.concatenate([np.ravel(part) for part in parts], dtype=float)
    state_rows = np.append(rows, height + np.arange(len(countdowns)))
    return Step.of(
        _evaluate.address,
        constants,
        state_rows,
        shocks=shocks,
        unknowns=height - 1,
        extras=len(countdowns),
    )
