"""The likelihood of a first-order solution from its stationary start, in whole matrix products.

It is `recursion.py` without the bound, unit roots or a record for the smoother, and several times
as fast. The observables and the states are A s(-1) + B e, so their joint covariance is
A P A' + B B', where P is that of s(-1). Eliminating each observable's row from it in turn gives
that observable's surprise, and leaves the next P.
"""

import math

import numpy as np

from zlbest.filters.kalman.system import SHOCK_ROUNDING, STATE_ROUNDING
from zlbest.filters.method import Likelihood
from zlbest.filters.observations import Observations
from zlbest.kernels.dense import add_row, dot
from zlbest.kernels.jit import inner, kernel
from zlbest.solvers.solution import Solution

_LOG_2PI = math.log(2 * math.pi)


def stationary_likelihood(solution: Solution, observations: Observations) -> Likelihood | None:
    """None if an observable may be determined by the others; the full recursion says which."""
    linear, seen = solution.linear, observations.under(solution)
    quarters, rows = len(seen.values), np.concatenate([observations.rows, linear.rows])
    increments, points = np.empty(quarters), np.ones((quarters, len(linear.margin)))
    table = np.empty((len(linear.steady) + 1, len(linear.margin)))
    table[-1] = linear.margin
    np.concatenate([linear.steady[:, None], linear.on_states, linear.on_shocks], 1, table[:-1])
    values, scales = np.ascontiguousarray(seen.values), np.ascontiguousarray(seen.scales)
    if not _filter(
        table[rows], linear.state_covariance, values, seen.sd, scales, increments, points
    ):
        return None
    increments[: observations.presample] = 0.0
    return Likelihood(increments, outputs=table @ points.T)


@inner
def _observe(
    joint: np.ndarray, notes: np.ndarray, values: np.ndarray, sd: np.ndarray, gains: np.ndarray
) -> float:
    """Eliminate the observables from `joint`, and give their log-likelihood; NaN if singular.

    The rows of `notes` are the means, the variances that cannot be told from none, the surprises
    times their inverse covariance, and the precisions.
    """
    count, total = len(values), 0.0
    means, rounding, weights, precisions = notes[0], notes[1], notes[2], notes[3]
    for o in range(count):
        weights[o] = precisions[o] = 0.0
        if not math.isnan(values[o]):
            surprise, variance = values[o] - means[o], joint[o, o] + sd[o] * sd[o]
            if not variance > rounding[o]:
                return math.nan
            weights[o], precisions[o] = surprise / variance, 1 / variance
            total += _LOG_2PI + math.log(variance) + surprise * weights[o]
            add_row(weights[o], joint[o], means)
            for later in range(o + 1, count):
                add_row(-joint[o, later] * precisions[o], joint[o], joint[later])
        root, with_states = math.sqrt(precisions[o]), joint[o, count:]
        for i in range(len(with_states)):
            gains[o, i] = root * with_states[i]
    for o in range(count - 1, -1, -1):
        for later in range(o + 1, count):
            weights[o] -= precisions[o] * joint[o, later] * weights[later]
    return -0.5 * total


@kernel
def _filter(
    table: np.ndarray,
    start: np.ndarray,
    values: np.ndarray,
    sd: np.ndarray,
    scales: np.ndarray,
    increments: np.ndarray,
    points: np.ndarray,
) -> bool:
    """`table` is [steady state, A, B]. Fill the last two; a point is the mean of (1, s(-1), e)."""
    height, count, states, shocks = len(table), len(sd), len(start), scales.shape[1]
    # The last rows of these two are the mean of s(-1), and what it implies.
    with_past, joint = np.zeros((height + 1, states)), np.zeros((height + 1, height))
    slopes, across = np.zeros((height, states)), np.zeros((states, height))
    with_shocks, news = np.zeros((height, shocks)), np.zeros((height, height))
    spread, learnt = np.zeros((states, states)), np.zeros((states, states))
    gains, notes = np.zeros((count, states)), np.zeros((4, height))
    for i in range(height):
        for j in range(states):
            slopes[i, j] = across[j, i] = table[i, 1 + j]
            notes[1, i] += STATE_ROUNDING * abs(start[j, j]) * slopes[i, j] * slopes[i, j]
        notes[1, i] += SHOCK_ROUNDING * dot(table[i, 1 + states :], table[i, 1 + states :])
    for i in range(states):
        add_row(1.0, start[i], spread[i])
    for t in range(len(values)):
        rescaled = t == 0
        for j in range(shocks if t else 0):
            rescaled |= scales[t, j] != scales[t - 1, j]
        for i in range(height if rescaled else 0):
            for j in range(shocks):
                with_shocks[i, j] = table[i, 1 + states + j] * scales[t, j] * scales[t, j]
            for j in range(height):
                news[i, j] = dot(with_shocks[i], table[j, 1 + states :])
        if states:
            np.dot(slopes, spread, with_past[:height])
            np.dot(with_past, across, joint)
        for i in range(height):
            notes[0, i] = joint[height, i] + (table[i, 0] if i < count else 0.0)
        for o in range(count):
            for j in range(height):
                joint[o, j] = (joint[o, j] if states else 0.0) + news[o, j]
        increments[t] = _observe(joint, notes, values[t], sd, gains)
        if math.isnan(increments[t]):
            return False
        if states:
            np.dot(gains.T, gains, learnt)
        _carry(joint, news, learnt, spread)
        _revise(notes, with_past, with_shocks, points[t, 1:])
    return True


@inner
def _carry(joint: np.ndarray, news: np.ndarray, learnt: np.ndarray, spread: np.ndarray) -> None:
    """The next P, made exactly symmetric."""
    count = len(news) - len(spread)
    for i in range(len(spread)):
        inherited, fresh = joint[count + i, count:], news[count + i, count:]
        for j in range(i + 1):
            spread[i, j] = spread[j, i] = inherited[j] + fresh[j] - learnt[i, j]


@inner
def _revise(
    notes: np.ndarray, with_past: np.ndarray, with_shocks: np.ndarray, point: np.ndarray
) -> None:
    """Put the revised means of s(-1) and e in `point`, and carry that of s to the next quarter."""
    height, states = len(with_shocks), with_past.shape[1]
    point[states:] = 0.0
    for j in range(states):
        point[j], with_past[height, j] = with_past[height, j], notes[0, height - states + j]
    for o in range(height - states):
        add_row(notes[2, o], with_past[o], point[:states])
        add_row(notes[2, o], with_shocks[o], point[states:])
