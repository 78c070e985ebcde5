"""The forward and backward passes over a sample, with the search for each quarter's spell."""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.kalman.update import (
    DIFFUSE,
    SKIPPED,
    Belief,
    Measurement,
    Notes,
    assign,
    update,
)
from zlbest.kernels.dense import add_row, dot
from zlbest.kernels.jit import call_block, inner, kernel
from zlbest.solvers.pieces import LABEL

# How a quarter ended. From SINGULAR on, the pass stops there.
SETTLED, ON_KINK, SINGULAR, NO_PATH, UNSETTLED = range(5)

TRIALS = 40  # spells tried in a quarter; on sw2007's prior draws, a search takes at most 15
_SHARES = (1.0, 0.5, 0.75, 0.25, 0.875, 0.125)  # of the way to an update, tried in this order


class Transition(NamedTuple):
    """The solution: its `Pieces`, or with an address of 0 the one piece `table`."""

    address: int
    constants: np.ndarray  # by (stage, ...)
    stage: np.ndarray  # by quarter
    table: np.ndarray
    rest: np.ndarray  # z in the steady state
    state_rows: np.ndarray
    rows: np.ndarray  # the observables, then the margin
    rounding: np.ndarray  # see `Measurement`


class Sample(NamedTuple):
    """All by quarter. Given `points`, each quarter takes the piece at its point, with no search."""

    values: np.ndarray  # of the observables, then of the margin
    variances: np.ndarray
    branch: np.ndarray
    shock_means: np.ndarray
    scales: np.ndarray
    points: np.ndarray


class Origin(NamedTuple):
    """The law of the states before the sample."""

    mean: np.ndarray
    covariance: np.ndarray
    diffuse: np.ndarray  # by (root, state)
    restart: np.ndarray  # if not empty, means and variances that replace those after one quarter
    forgets: bool  # each quarter's estimate of the states is then taken as certain


class KalmanRecord(NamedTuple):
    """By quarter. From `pieces` on, a length of 1 keeps the latest quarter alone."""

    increments: np.ndarray
    status: np.ndarray
    outputs: np.ndarray  # filtered means
    spells: np.ndarray  # the last row of each piece
    pieces: np.ndarray
    means: np.ndarray  # the fields of `Belief`
    covariances: np.ndarray
    diffuse: np.ndarray
    kinds: np.ndarray  # the fields of `Notes`
    weights: np.ndarray
    gains: np.ndarray
    second_gains: np.ndarray
    sites: np.ndarray


class Search(NamedTuple):
    """The spells tried in a quarter, each with the point where it was found."""

    address: int
    constants: np.ndarray
    inputs: np.ndarray  # of the step, with the quarter's branch
    labels: np.ndarray
    misfits: np.ndarray
    points: np.ndarray


@inner
def _look(search: Search, point: np.ndarray, piece: np.ndarray) -> float:
    for i in range(len(point)):
        search.inputs[i] = point[i]
    call_block(search.address, search.constants, search.inputs, piece)
    return piece[-1, LABEL]


@inner
def _place(search: Search, label: float, tried: int) -> int:
    for k in range(tried):
        if search.labels[k] == label:
            return k
    return -1


@inner
def _next_spell(search: Search, trial: int, goal: np.ndarray, piece: np.ndarray) -> int:
    """Look for an untried spell at `goal`, then on the way there, and put it in `piece`.

    Give `trial` + 1 for that. Failing it, give the trial whose spell holds at `goal`, or -1.
    """
    here, there, found = search.points[trial], search.points[trial + 1], -1
    for share in _SHARES:
        for i in range(len(goal)):
            there[i] = here[i] + share * (goal[i] - here[i])
        label = _look(search, there, piece)
        known = _place(search, label, trial + 1)
        if share == 1:
            found = known
        if found == trial:
            break
        if known < 0 and not math.isnan(label):
            return trial + 1
    return found


@inner
def find_spell(
    search: Search,
    rest: np.ndarray,
    evidence: Measurement,
    prior: Belief,
    belief: Belief,
    notes: Notes,
    piece: np.ndarray,
) -> tuple[float, int]:
    """Find a spell that the update under it confirms (Giovannini, Pfeiffer and Ratto 2021)."""
    assign(prior.mean, search.points[0])
    if math.isnan(_look(search, prior.mean, piece)):
        assign(rest, search.points[0])
        if math.isnan(_look(search, rest, piece)):
            return math.nan, NO_PATH
    for trial in range(TRIALS):
        search.labels[trial] = piece[-1, LABEL]
        increment, search.misfits[trial] = update(piece, evidence, prior, belief, notes)
        if math.isnan(increment):  # perhaps only because this spell pins an observable
            assign(rest, search.points[trial + 1])
            label = _look(search, rest, piece)
            if math.isnan(label) or _place(search, label, trial + 1) >= 0:
                return math.nan, SINGULAR
            continue
        found = _next_spell(search, trial, belief.mean, piece)
        if found < 0:
            return math.nan, NO_PATH
        if found == trial:
            return increment, SETTLED
        if found < trial:
            if math.isnan(search.misfits[found]):
                return math.nan, SINGULAR
            # Two spells point to each other, so the best fit is on the kink between them. Neither
            # piece can fit worse than it does, so the one that fits worse is the nearer.
            worse = found if search.misfits[found] > search.misfits[trial] else trial
            _look(search, search.points[worse], piece)
            return update(piece, evidence, prior, belief, notes)[0], ON_KINK
    return math.nan, UNSETTLED


@inner
def _apply(piece: np.ndarray, point: np.ndarray, outputs: np.ndarray) -> None:
    for i in range(len(outputs)):
        outputs[i] = piece[i, 0] + dot(piece[i, 1:], point)


@kernel
def forward(rules: Transition, sample: Sample, origin: Origin, record: KalmanRecord) -> None:
    """Filter, until the sample ends or a quarter fails."""
    states, size, roots = len(origin.mean), len(rules.rest), len(origin.diffuse)
    prior = Belief(np.zeros(size), np.zeros((size, size)), np.zeros((roots, size)))
    motion, carried = np.empty((states, size)), np.empty((states, size))
    spread, inputs = origin.covariance.copy(), np.zeros(size + 2)
    tried, points = np.empty((2, TRIALS)), np.empty((TRIALS + 1, size))
    assign(origin.mean, prior.mean[:states])
    reach = 0.0
    for r in range(roots):
        assign(origin.diffuse[r], prior.diffuse[r, :states])
        reach = math.sqrt(reach**2 + dot(origin.diffuse[r], origin.diffuse[r]))
    for t in range(len(sample.values)):
        restarts = t == 1 and len(origin.restart) > 0
        for i in range(states):
            for j in range(states):
                prior.covariance[i, j] = 0.0 if restarts else 0.5 * (spread[i, j] + spread[j, i])
            if restarts:
                prior.mean[i], prior.covariance[i, i] = origin.restart[0, i], origin.restart[1, i]
        for i in range(states, size):
            prior.mean[i] = sample.shock_means[t, i - states]
            prior.covariance[i, i] = sample.scales[t, i - states] ** 2

        k, searches = t % len(record.pieces), len(sample.points) == 0
        piece, inputs[-1] = record.pieces[k], sample.branch[t]
        belief = Belief(record.means[k], record.covariances[k], record.diffuse[k])
        notes = Notes(
            record.kinds[k],
            record.weights[k],
            record.gains[k],
            record.second_gains[k],
            record.sites[k],
        )
        censored = sample.branch[t] < 0 and math.isnan(sample.variances[t, -1])
        evidence = Measurement(
            rules.rows, sample.values[t], sample.variances[t], censored, rules.rounding, reach
        )
        constants = rules.constants[rules.stage[t]]
        search = Search(rules.address, constants, inputs, tried[0], tried[1], points)
        if rules.address and searches:
            increment, status = find_spell(
                search, rules.rest, evidence, prior, belief, notes, piece
            )
        elif rules.address and math.isnan(_look(search, sample.points[t], piece)):
            increment, status = math.nan, NO_PATH
        else:
            for i in range(len(piece) if not rules.address and k == t else 0):
                assign(rules.table[i], piece[i])
            increment = update(piece, evidence, prior, belief, notes)[0]
            status = SINGULAR if math.isnan(increment) else SETTLED
        record.increments[t], record.status[t] = increment, status
        if status >= SINGULAR:
            return

        _apply(piece, belief.mean, record.outputs[t])
        assign(piece[-1], record.spells[t])
        for i in range(states):
            prior.mean[i] = record.outputs[t, rules.state_rows[i]]
            assign(piece[rules.state_rows[i], 1:], motion[i])
            for r in range(roots):
                prior.diffuse[r, i] = dot(motion[i], belief.diffuse[r])
        if states and not origin.forgets:
            np.dot(motion, belief.covariance, carried)
            np.dot(carried, motion.T, spread)


@kernel
def backward(
    rules: Transition,
    sample: Sample,
    origin: Origin,
    record: KalmanRecord,
    points: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """The means of z and of the outputs given all the data, under the pieces of a forward pass.

    This is the fast state smoother of Durbin and Koopman (2012, sections 4.6.2 and 5.3).
    """
    states, size, quarters = len(origin.mean), len(rules.rest), len(sample.values)
    pull, later = np.zeros((2, size)), np.zeros((2, size))  # r0 and r1
    for t in range(quarters - 1, -1, -1):
        piece, pull, later = record.pieces[t], later, pull
        for side in range(2):
            pull[side] = 0.0
            for i in range(states):
                add_row(later[side, i], piece[rules.state_rows[i], 1:], pull[side])
        for o in range(len(rules.rows) - 1, -1, -1):
            if record.kinds[t, o] == SKIPPED:
                continue
            slopes, gain = piece[rules.rows[o], 1:], record.gains[t, o]
            first, second = -dot(gain, pull[0]), -dot(gain, pull[1])
            if record.kinds[t, o] == DIFFUSE:
                second += record.weights[t, o] - dot(record.second_gains[t, o], pull[0])
            else:
                first += record.weights[t, o]
            add_row(first, slopes, pull[0])
            add_row(second, slopes, pull[1])
        for i in range(size - states):
            moved = sample.scales[t, i] ** 2 * pull[0, states + i]
            points[t, states + i] = sample.shock_means[t, i] + moved
    for i in range(states):
        points[0, i] = origin.mean[i] + dot(pull[0], origin.covariance[i])
    for direction in origin.diffuse:
        add_row(dot(pull[1], direction), direction, points[0, :states])
    for t in range(quarters):
        for i in range(states if t else 0):
            points[t, i] = outputs[t - 1, rules.state_rows[i]]
        _apply(record.pieces[t], points[t], outputs[t])
