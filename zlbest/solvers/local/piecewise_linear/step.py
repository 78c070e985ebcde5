"""The step of a piecewise-linear solution: one kernel for every model, driven by tables.

A row of a table is an effect: on this quarter's unknowns and first margin, and then on the margins
expected in each quarter from this one on.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from zlbest.kernels.dense import SMALLEST_PIVOT, add_row, eliminate
from zlbest.kernels.jit import BLOCK, block_function, inner, kernel
from zlbest.solvers.local.piecewise_linear.complementarity import Work, find_pushes
from zlbest.solvers.pieces import LABEL, WAIT, Pieces, count_quarter, relabel
from zlbest.solvers.step import Step

_SIZES = 7
CANCELLED = 1e-12  # a sum below this share of its first term is zero


class Countdown(NamedTuple):
    """A known path of shocks. It starts when a draw exceeds the threshold and none is under way.

    Row c - 1 of `effects` applies when c quarters are left, counting the present one.
    """

    shock: int
    threshold: float
    effects: np.ndarray


@inner
def repeats(given: np.ndarray, i: int) -> bool:
    """Whether column i equals the one before it, as the unused columns of a block do."""
    same = i > 0
    for k in range(len(given)):
        same = same and given[k, i] == given[k, i - 1]
    return same


@kernel
def _fill_slopes(
    table: np.ndarray,
    impacts: np.ndarray,
    responses: np.ndarray,
    entries: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """The slopes of today's values, by (value, input), while the gaps in `entries` stay closed."""
    count, (height, inputs) = len(entries), slopes.shape
    system = np.empty((count, count + inputs))
    for a in range(count):
        for b in range(count):
            system[a, b] = responses[entries[b], entries[a]]
        for k in range(inputs):
            system[a, count + k] = -table[1 + k, height + entries[a]]
    eliminate(system, count, count + inputs, SMALLEST_PIVOT)
    for row in range(height):
        for k in range(inputs):
            value = free = table[1 + k, row]
            for a in range(count):
                value += impacts[entries[a], row] * system[a, count + k]
            slopes[row, k] = 0.0 if abs(value) < CANCELLED * abs(free) else value


@kernel
def _run(constants: Any, inputs: Any, outputs: Any, columns: int) -> None:
    """The outputs of a block, or the affine piece of a single column."""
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
    given = carray(inputs, (width + 2, columns))
    out = carray(outputs, (height + clocks, BLOCK if columns > 1 else max(1 + width, WAIT + 1)))

    total = np.empty(height + margins)
    today, free = total[:height], total[height:]
    work = Work(
        np.empty(news, np.bool_),
        np.empty(news, np.int64),
        np.empty((2, news)),
        np.empty((2, margins)),
        np.empty((news, news + 2)),
    )
    count = -1
    for i in range(columns):
        if repeats(given, i):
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
            value = 0.0 if count > 0 and abs(today[k]) < CANCELLED * abs(table[0, k]) else today[k]
            out[k, i] = value if count >= 0 else math.nan
    if columns > 1:
        return
    summary = carray(outputs, (len(out) + 1, out.shape[1]))[-1]
    entries, slopes = work.entries[: max(count, 0)], np.empty((height, states + shocks))
    _fill_slopes(table, impacts, responses, entries, slopes)
    for row in range(len(out)):
        for k in range(1, out.shape[1]):
            out[row, k] = 0.0
    for row in range(height):
        for k in range(states + shocks):
            at = k if k < states else k + clocks
            out[row, 1 + at] = slopes[row, k]
            out[row, 0] -= slopes[row, k] * given[at, 0]
    for k in range(len(summary)):
        summary[k] = -1.0 if k == WAIT else 0.0
    label, bounds = 0, int(constants[6])
    for entry in entries:
        label = relabel(label, entry)
        if entry % bounds == 0:
            count_quarter(summary, entry // bounds)
    summary[LABEL] = label if count >= 0 else math.nan


@block_function
def _evaluate(constants: Any, inputs: Any, outputs: Any) -> None:
    _run(constants, inputs, outputs, BLOCK)


@block_function
def _piece(constants: Any, inputs: Any, outputs: Any) -> None:
    _run(constants, inputs, outputs, 1)


def pieces_of(step: Step) -> Pieces:
    """The affine pieces of a step that `piecewise_step` made."""
    return Pieces.of(_piece.address, step)


def piecewise_step(
    rows: np.ndarray,
    linear: np.ndarray,
    countdowns: Sequence[Countdown],
    impacts: np.ndarray,
    responses: np.ndarray,
    bounds: int = 1,
    rest: np.ndarray | None = None,
) -> Step:
    """`linear` has the steady state, then the effects of the states in `rows` and of the shocks.

    If its first row is not the steady state, `rest` gives the states at which that row holds.
    `impacts` and `responses` are the two parts of the effects of pushes. The countdowns follow the
    margin among the outputs, and the lagged variables among the states. Where no path leads back
    to the steady state the outputs are NaN, which every caller of a step checks.
    """
    height, shocks = impacts.shape[1], len(linear) - 1 - len(rows)
    parts = [
        [height, len(rows), shocks, len(countdowns), *responses.shape, bounds],
        *([item.shock, item.threshold, len(item.effects)] for item in countdowns),
        linear[0, rows] if rest is None else rest,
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
