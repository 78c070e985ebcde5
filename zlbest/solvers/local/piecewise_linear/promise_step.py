"""The piecewise-linear step when the rate may have been promised to stay at its bound.

After the lagged variables come two states: the promise, and the clock of `Announce`. The promise
is 0 off the bound, and otherwise the quarters for which the rate is sure to be there, counting
the present one. The outputs end with those two, and then the spell that the rule alone gives.

A piece for a given spell takes the spell's length in place of the branch. Its table has further
rows before the last, and the spell is the true one where they are not negative: first, minus
today's gap from the bound were the rate free; then each quarter's push; then the gap at lift-off.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from zlbest.kernels.dense import SMALLEST_PIVOT, add_row, eliminate
from zlbest.kernels.jit import BLOCK, block_function, inner, kernel
from zlbest.kernels.tails import upper_tail
from zlbest.solvers.local.piecewise_linear.complementarity import (
    GUESSES,
    TOLERANCE,
    Work,
    find_pushes,
    impose,
)
from zlbest.solvers.local.piecewise_linear.step import CANCELLED, repeats
from zlbest.solvers.pieces import (
    LABEL,
    LONGEST_SPELL,
    WAIT,
    Pieces,
    Promises,
    count_quarter,
    relabel,
)
from zlbest.solvers.step import Step

_SIZES = 12
_EXTRAS = 3
_STEP, _PIECE, _SPELL = range(3)


class _Problem(NamedTuple):
    """The tables of `step.py`, and one column's path with no bound: today, then the margins."""

    table: np.ndarray
    impacts: np.ndarray
    responses: np.ndarray
    bounds: int
    total: np.ndarray
    work: Work
    system: np.ndarray  # scratch for the pushes' slopes


@inner
def _hold(problem: _Problem, quarters: int, ends: bool) -> int:
    """As `find_pushes`, with the first bound binding for `quarters`, then slack if it `ends`.

    If the spell should have gone on, the rest of it stays slack too, so that the piece is the one
    that holds where the spell does end.
    """
    responses, work, bounds = problem.responses, problem.work, problem.bounds
    free = problem.total[problem.impacts.shape[1] :]
    for i in range(len(work.binding)):
        work.binding[i] = i < quarters * bounds and i % bounds == 0
    for _ in range(GUESSES):
        count, wrong = impose(responses, free, work, 1), 0
        if count < 0:
            return -1
        fixed = quarters + int(ends)
        while ends and quarters and fixed * bounds < len(responses):
            if work.gaps[0, (fixed - 1) * bounds] >= 0 or work.binding[fixed * bounds]:
                break
            fixed += 1
        for i in range(len(free)):
            if not work.gaps[0, i] > -TOLERANCE and (i % bounds or i // bounds >= fixed):
                if i >= len(responses):
                    return -1
                work.binding[i] = not work.binding[i]
                wrong += 1
        if not wrong:
            return count
    return -1


@inner
def _describe(problem: _Problem, count: int, summary: np.ndarray) -> int:
    """Fill the last row of a piece, and give the quarters in a row at the first bound."""
    label, length = 0, 0
    for k in range(len(summary)):
        summary[k] = -1.0 if k == WAIT else 0.0
    for entry in problem.work.entries[: max(count, 0)]:
        label = relabel(label, entry)
        if entry % problem.bounds == 0:
            count_quarter(summary, entry // problem.bounds)
            length += entry == length * problem.bounds
    summary[LABEL] = label if count >= 0 else math.nan
    return length


@inner
def _push_slopes(problem: _Problem, count: int, inputs: int) -> None:
    system, entries, height = problem.system, problem.work.entries, problem.impacts.shape[1]
    for a in range(count):
        for b in range(count):
            system[a, b] = problem.responses[entries[b], entries[a]]
        for k in range(inputs):
            system[a, count + k] = -problem.table[1 + k, height + entries[a]]
    eliminate(system, count, count + inputs, SMALLEST_PIVOT)


@inner
def _slopes(problem: _Problem, count: int, column: int, slopes: np.ndarray) -> None:
    """Those of one of today's values or, past them, of a gap."""
    table, height = problem.table, problem.impacts.shape[1]
    for k in range(len(slopes)):
        slopes[k] = table[1 + k, column]
    for a in range(count):
        at = problem.work.entries[a]
        size = (
            problem.impacts[at, column]
            if column < height
            else problem.responses[at, column - height]
        )
        add_row(size, problem.system[a, count:], slopes)
    for k in range(len(slopes)):
        if abs(slopes[k]) < CANCELLED * abs(table[1 + k, column]):
            slopes[k] = 0.0


@inner
def _write(value: float, slopes: np.ndarray, lags: int, point: np.ndarray, row: np.ndarray) -> None:
    """A row of a piece, from its value at `point` and its slopes on the lags and the shocks."""
    row[0], row[1 + lags], row[2 + lags] = value, 0.0, 0.0
    for k in range(len(slopes)):
        at = k if k < lags else k + 2
        row[1 + at] = slopes[k]
        row[0] -= slopes[k] * point[at]


@inner
def _announced(draw: float, chance: float, longest: int) -> int:
    """The quarters that a draw promises, or -1. Its two tails hold the announcements, in order."""
    tail = upper_tail(abs(draw))
    if not tail < chance / 2:
        return -1
    return min(int((longest + 1) * (tail / chance if draw < 0 else 1 - tail / chance)), longest)


@kernel
def _run(constants: Any, inputs: Any, outputs: Any, kind: int) -> None:
    height, lags, shocks = int(constants[0]), int(constants[1]), int(constants[2])
    news, margins, bounds = int(constants[3]), int(constants[4]), int(constants[5])
    known, counter, drawn = int(constants[6]), int(constants[7]), int(constants[8])
    chance, longest = constants[9], int(constants[10])
    width, length, first = lags + 2 + shocks, 1 + lags + shocks + known, _SIZES + lags
    second = first + length * (height + margins)
    third = second + news * height
    stored = carray(constants, (third + news * margins,))
    table = stored[first:second].reshape((length, height + margins))
    impacts = stored[second:third].reshape((news, height))
    responses = stored[third:].reshape((news, margins))
    given = carray(inputs, (width + 2, BLOCK if kind == _STEP else 1))
    rows = height + _EXTRAS + (kind != _STEP) + (kind == _SPELL) * (LONGEST_SPELL + 2)
    out = carray(outputs, (rows, BLOCK if kind == _STEP else max(1 + width, WAIT + 1)))

    total, summary = np.empty(height + margins), np.empty(out.shape[1])
    slopes, point = np.empty(lags + shocks), carray(inputs, (width,))
    work = Work(
        np.empty(news, np.bool_),
        np.empty(news, np.int64),
        np.empty((2, news)),
        np.empty((2, margins)),
        np.empty((news, news + 2)),
    )
    system = np.empty((news, news + width))
    problem = _Problem(table, impacts, responses, bounds, total, work, system)
    count, spell = -1, 0
    for i in range(given.shape[1]):
        if repeats(given, i):
            for k in range(rows):
                out[k, i] = out[k, i - 1]
            continue
        for k in range(len(total)):
            total[k] = table[0, k]
        for k in range(lags):
            add_row(given[k, i] - stored[_SIZES + k], table[1 + k], total)
        for k in range(shocks):
            add_row(given[lags + 2 + k, i], table[1 + lags + k], total)
        left = int(min(given[lags + 1, i] - 0.5, known)) if given[lags + 1, i] > 0.5 else 0
        if left:
            add_row(1.0, table[lags + shocks + left], total)
        was_bound, branch = given[lags, i] > 0.5, given[width + 1, i]
        promised = int(min(given[lags, i] - 0.5, LONGEST_SPELL)) if was_bound else 0
        count = own = -1
        if math.isfinite(total[0]) and kind == _SPELL:
            spell = own = int(branch)
            slopes[:] = 0.0
            entering = 1.0
            if spell and not was_bound:
                count = _hold(problem, 0, True)
            if count >= 0:
                _push_slopes(problem, count, len(slopes))
                _slopes(problem, count, height, slopes)
                entering = -work.gaps[0, 0]
                for k in range(len(slopes)):
                    slopes[k] = -slopes[k]
            _write(entering, slopes, lags, point, out[height + _EXTRAS])
            count = _hold(problem, spell, True)
        elif math.isfinite(total[0]):
            count = find_pushes(responses, total[height:], branch, work)
            own = _describe(problem, count, summary)
            latest = _announced(given[lags + 2 + drawn, i], chance, longest)
            if latest >= 0 and (was_bound or own):
                promised = latest
            if promised > own and not branch > 0:
                # With no path of its own, the rule would not have left the bound any sooner.
                own = own if count >= 0 else news
                count = _hold(problem, promised, False)
        spell = _describe(problem, count, summary)
        for a in range(count):
            add_row(work.pushes[0, a], impacts[work.entries[a]], total[:height])
        total[counter] = spell
        if spell and kind != _SPELL:  # a promise binds even where the rule is slack
            total[height - 1] = min(total[height - 1], 0.0)
        for k in range(height):
            value = 0.0 if count > 0 and abs(total[k]) < CANCELLED * abs(table[0, k]) else total[k]
            out[k, i] = value if count >= 0 else math.nan
        out[height, i] = max(promised, 1) if spell else 0
        out[height + 1, i], out[height + 2, i] = left, min(own, spell)
    if kind == _STEP:
        return
    for k in range(len(summary)):
        out[-1, k] = summary[k]
    if count < 0:
        return
    _push_slopes(problem, count, len(slopes))
    for row in range(height + _EXTRAS):
        if row < height and not (row == height - 1 and spell and out[row, 0] == 0):
            _slopes(problem, count, row, slopes)
        else:
            slopes[:] = 0.0
        _write(out[row, 0], slopes, lags, point, out[row])
    if kind == _SPELL:
        limits = out[height + _EXTRAS + 1 :]
        for a in range(count):
            quarter, bound = divmod(work.entries[a], bounds)
            if quarter < spell and not bound:
                pushes = system[a, count : count + len(slopes)]
                _write(work.pushes[0, a], pushes, lags, point, limits[quarter])
        _slopes(problem, count, height + spell * bounds, slopes)
        _write(work.gaps[0, spell * bounds], slopes, lags, point, limits[spell])


@block_function
def _evaluate(constants: Any, inputs: Any, outputs: Any) -> None:
    _run(constants, inputs, outputs, int(constants[_SIZES - 1]))


def pieces_of(step: Step, given_spell: bool = False) -> Pieces:
    """The affine pieces of a step that `promise_step` made. One function serves all three uses,
    so that it is compiled once."""
    constants, pieces = step.constants.copy(), Pieces.of(step.address, step)
    constants[_SIZES - 1] = _SPELL if given_spell else _PIECE
    return pieces._replace(
        constants=constants, rows=pieces.rows + given_spell * (LONGEST_SPELL + 2)
    )


def promise_step(
    rows: np.ndarray,
    linear: np.ndarray,
    announced: np.ndarray,
    impacts: np.ndarray,
    responses: np.ndarray,
    bounds: int,
    law: Promises,
) -> Step:
    """The arguments are those of `piecewise_step`, with the effects of its last countdown."""
    height, shocks = impacts.shape[1], len(linear) - 1 - len(rows)
    parts = [
        [height, len(rows), shocks, *responses.shape, bounds, len(announced)],
        [law.row, law.shock, law.chance, law.longest, _STEP],
        linear[0, rows],
        linear,
        announced,
        impacts,
        responses,
    ]
    constants = np.concatenate([np.ravel(part) for part in parts], dtype=float)
    state_rows = np.append(rows, [height, height + 1])
    return Step.of(
        _evaluate.address, constants, state_rows, shocks=shocks, unknowns=height - 1, extras=_EXTRAS
    )
