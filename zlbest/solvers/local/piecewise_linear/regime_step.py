"""The step of a model with OccBin regimes: guess the regimes to come, solve backwards, and verify.

A regime is a number whose bit c is set where constraint c binds. A rule gives each unknown's
deviation from the steady state as slopes on the states and shocks, and then an intercept.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from zlbest.kernels.dense import SMALLEST_PIVOT, add_row, eliminate
from zlbest.kernels.jit import BLOCK, block_function, call_block, inner, kernel
from zlbest.solvers.local.piecewise_linear.step import repeats
from zlbest.solvers.pieces import LABEL, WAIT, Pieces, count_quarter, relabel
from zlbest.solvers.step import Step

_GUESSES = 30  # as in Dynare; after these, only one quarter is released at a time
_STEP, _PIECE, _PATH = 0, 1, 2  # what a call returns
_HEAD = 9


class Regimes(NamedTuple):
    """Every regime's linearised equations, and the conditions that choose among them."""

    address: int  # of the conditions: `watched` unknowns -> each constraint's bind, then relax
    constants: np.ndarray  # the model's
    rows: np.ndarray  # the unknowns that are states
    watched: np.ndarray
    least: np.ndarray  # what each condition's excess must reach
    steady: np.ndarray
    slack: np.ndarray  # the rule when nothing is expected to bind
    equations: np.ndarray  # by regime: slopes on today, lagged states, shocks; residual; on leads
    tail: np.ndarray  # the slack forecast, by (watched, state, quarters ahead)
    gradients: np.ndarray  # of the first constraint's two conditions, on the unknowns


class _Work(NamedTuple):
    guess: np.ndarray  # the regime by quarter
    solved: np.ndarray  # the regimes behind `rules`, backwards from the last binding quarter
    rules: np.ndarray  # the slack one, then one for each entry of `solved`
    system: np.ndarray
    values: np.ndarray  # today's deviations, then those of a later quarter
    given: np.ndarray  # states, shocks and a one; today's, then a later quarter's
    path: np.ndarray  # the watched unknowns, by (block, unknown, quarter)
    excess: np.ndarray  # by (block, condition, quarter)


@kernel
def _unpack(constants: Any) -> Regimes:
    n, states, shocks = int(constants[1]), int(constants[2]), int(constants[3])
    count, watched, horizon = int(constants[4]), int(constants[5]), int(constants[6])
    width, stored = states + shocks + 1, carray(constants, (int(constants[8]),))
    a = _HEAD + int(constants[7])
    b = a + states + watched
    c = b + 2 * count + n
    d = c + n * width
    e = d + 2**count * n * (2 * n + width)
    return Regimes(
        int(constants[0]),
        stored[_HEAD:a],
        stored[a : a + states].view(np.int64),
        stored[a + states : b].view(np.int64),
        stored[b : c - n],
        stored[c - n : c],
        stored[c:d].reshape((n, width)),
        stored[d:e].reshape((2**count, n, 2 * n + width)),
        stored[e : len(stored) - 2 * n].reshape((watched, states, horizon)),
        stored[len(stored) - 2 * n :].reshape((2, n)),
    )


@inner
def _solve_backwards(model: Regimes, work: _Work, last: int) -> bool:
    """The rules up to quarter `last`. Those that an earlier guess shares are kept."""
    (n, width), system = model.slack.shape, work.system
    for back in range(last + 1):
        if work.solved[back] == work.guess[last - back]:
            continue
        work.solved[back : back + 2] = -1
        equations, later = model.equations[work.guess[last - back]], work.rules[back]
        for i in range(n):
            for j in range(n + width):
                system[i, j] = equations[i, j]
            for j in range(n):
                lead = equations[i, n + width + j]
                if lead != 0:
                    system[i, n + width - 1] += lead * later[j, width - 1]
                    for k in range(len(model.rows)):
                        system[i, model.rows[k]] += lead * later[j, k]
        if not eliminate(system, n, n + width, SMALLEST_PIVOT):
            return False
        for i in range(n):
            for k in range(width):
                work.rules[back + 1, i, k] = -system[i, n + k]
        work.solved[back] = work.guess[last - back]
    return True


@inner
def _foresee(model: Regimes, work: _Work, last: int) -> None:
    """The path under the guess, and the conditions along it."""
    later, states = work.given[1], len(model.rows)
    for t in range(max(last, 0) + 1):
        rule, given, values = (
            work.rules[last + 1 - t],
            work.given[min(t, 1)],
            work.values[min(t, 1)],
        )
        for i in range(len(values)):
            total = 0.0
            for k in range(len(given)):
                total += rule[i, k] * given[k]
            values[i] = total
        for k in range(states):
            later[k] = values[model.rows[k]]
        for k in range(len(model.watched)):
            row = model.watched[k]
            work.path[t // BLOCK, k, t % BLOCK] = model.steady[row] + values[row]
    for block in range(len(work.path)):
        ahead = block * BLOCK - max(last, 0) - 1
        skip = min(max(-ahead, 0), BLOCK)
        for k in range(len(model.watched)):
            rest = work.path[block, k, skip:]
            for i in range(len(rest)):
                rest[i] = model.steady[model.watched[k]]
            for j in range(states):
                add_row(later[j], model.tail[k, j, max(ahead, 0) :], rest)
        call_block(model.address, model.constants, work.path[block], work.excess[block])


@inner
def _search(model: Regimes, work: _Work, branch: float) -> int:
    """From the present guess to one that confirms itself: its last binding quarter, or -2."""
    guess = work.guess
    for attempt in range(_GUESSES + 2 * len(guess)):
        last = len(guess) - 1
        while last >= 0 and guess[last] == 0:
            last -= 1
        if last == len(guess) - 1 or not _solve_backwards(model, work, last):
            return -2
        _foresee(model, work, last)
        wrong = undefined = 0
        for c in range(len(model.least) // 2):
            released = 0
            for t in range(len(guess) - 1, -1 if c or branch == 0 else 0, -1):
                binds = (guess[t] >> c) & 1
                excess = work.excess[t // BLOCK, 2 * c + binds, t % BLOCK]
                undefined += math.isnan(excess)
                if excess >= model.least[2 * c + binds]:
                    wrong += 1
                    released += binds
                    if not binds or attempt < _GUESSES or released == 1:
                        guess[t] ^= 1 << c
        if not wrong:
            return -2 if undefined else last
    return -2


@inner
def _write_piece(
    model: Regimes, work: _Work, last: int, given: np.ndarray, out: np.ndarray
) -> None:
    """Turn the outputs in the first column into the table of `Pieces`."""
    (n, width), binds = model.slack.shape, work.guess[0] & 1
    for k in range(1, out.shape[1]):
        out[n, k] = 0.0
        for i in range(n):
            out[i, k] = work.rules[max(last + 1, 0), i, k - 1] if k < width else 0.0
            out[n, k] += (2 * binds - 1) * model.gradients[binds, i] * out[i, k]
    for i in range(n + 1):
        for k in range(1, width):
            out[i, 0] -= out[i, k] * given[k - 1, 0]
    summary, label = out[n + 1], 0
    for k in range(len(summary)):
        summary[k] = -1.0 if k == WAIT else 0.0
    for t in range(last + 1):
        label = relabel(label, work.guess[t])
        if work.guess[t] & 1:
            count_quarter(summary, t)
    summary[LABEL] = label if last > -2 else math.nan


@kernel
def _run(model: Regimes, given: np.ndarray, out: np.ndarray, mode: int) -> None:
    """On a path, columns are quarters, and each starts from the last one's states and guess."""
    (n, width), (watched, states, horizon) = model.slack.shape, model.tail.shape
    work = _Work(
        np.zeros(horizon, np.int64),
        np.full(horizon + 1, -1, np.int64),
        np.empty((horizon + 1, n, width)),
        np.empty((n, n + width)),
        np.zeros((2, n)),
        np.zeros((2, width)),
        np.empty((horizon // BLOCK, watched, BLOCK)),
        np.empty((horizon // BLOCK, len(model.least), BLOCK)),
    )
    for i in range(n):
        for k in range(width):
            work.rules[0, i, k] = model.slack[i, k]
    work.given[0, -1] = work.given[1, -1] = 1.0
    last = -2
    for i in range(given.shape[1]):
        if mode == _STEP and repeats(given, i):
            for k in range(n + 1):
                out[k, i] = out[k, i - 1]
            continue
        goes_on, branch, total = mode == _PATH and i > 0, given[width, i], 0.0
        for k in range(width - 1):
            value = out[model.rows[k], i - 1] if goes_on and k < states else given[k, i]
            work.given[0, k] = value - model.steady[model.rows[k]] if k < states else value
            total += value
        last = -2
        for is_fresh in range(int(not goes_on), 2 * math.isfinite(total)):
            for t in range(horizon):
                work.guess[t] = 0 if is_fresh or t + 1 == horizon else work.guess[t + 1]
            work.guess[0] |= branch < 0
            last = _search(model, work, branch)
            if last > -2:
                break
        for k in range(n):
            out[k, i] = model.steady[k] + work.values[0, k] if last > -2 else math.nan
        # The margin is the distance from a change of regime, and has the regime's sign.
        margin = work.excess[0, 1, 0] if work.guess[0] & 1 else -work.excess[0, 0, 0]
        if margin == 0 and not work.guess[0] & 1:
            margin = 1e-300
        out[n, i] = margin if last > -2 else math.nan
    if mode == _PIECE:
        _write_piece(model, work, last, given, out)


@block_function
def _evaluate(constants: Any, inputs: Any, outputs: Any) -> None:
    model = _unpack(constants)
    n, width = model.slack.shape
    given, out = carray(inputs, (width + 1, BLOCK)), carray(outputs, (n + 1, BLOCK))
    _run(model, given, out, _STEP)


@block_function
def _piece(constants: Any, inputs: Any, outputs: Any) -> None:
    model = _unpack(constants)
    n, width = model.slack.shape
    given, out = carray(inputs, (width + 1, 1)), carray(outputs, (n + 2, max(width, WAIT + 1)))
    _run(model, given, out, _PIECE)


def regime_step(model: Regimes) -> tuple[Step, Pieces]:
    """The compiled step, which is NaN where no guess confirms itself, and its affine pieces."""
    (n, width), (watched, states, horizon) = model.slack.shape, model.tail.shape
    parts = [model.constants, model.rows.view(float), model.watched.view(float), *model[4:]]
    body = np.concatenate([part.ravel() for part in parts])
    sizes = [n, states, width - states - 1, len(model.least) // 2, watched, horizon]
    # An address has 48 bits, so a float holds it exactly.
    head = [model.address, *sizes, len(model.constants), _HEAD + len(body)]
    constants = np.concatenate([head, body])
    step = Step.of(_evaluate.address, constants, model.rows, shocks=sizes[2], unknowns=n, extras=0)
    return step, Pieces.of(_piece.address, step)


def follow_regimes(model: Regimes, states: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Outputs by (row, quarter) under surprises by (quarter, shock)."""
    given = np.zeros((model.slack.shape[1] + 1, len(shocks)))
    given[: len(states), 0], given[len(states) : -2] = states, shocks.T
    out = np.empty((len(model.steady) + 1, len(shocks)))
    _run(model, given, out, _PATH)
    return out
