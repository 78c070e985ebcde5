"""One quarter's Kalman update, under one affine piece of the solution.

The unknown is z = (last quarter's states, this quarter's shocks), and a piece gives each output as
an intercept and slopes on z. Observations are taken one at a time, with the exact diffuse start of
Durbin and Koopman (2012, sections 5.2 and 6.4).
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.kernels.dense import add_row, dot
from zlbest.kernels.jit import inner
from zlbest.kernels.tails import log_upper_tail

SKIPPED, ORDINARY, DIFFUSE = 0, 1, 2  # what became of an observation

_LOG_2PI = math.log(2 * math.pi)
_TRENDING = 1e-8  # a smaller relative loading on a unit root is rounding; see solvers/linear.py
_CERTAIN = 1e-10  # a censoring that removes less of the variance than this tells nothing


class Belief(NamedTuple):
    """z is normal, plus an unbounded multiple of each row of `diffuse`."""

    mean: np.ndarray
    covariance: np.ndarray
    diffuse: np.ndarray


class Measurement(NamedTuple):
    """What is known of a quarter's outputs. The last of `rows` is the margin."""

    rows: np.ndarray
    values: np.ndarray  # NaN where there is none
    variances: np.ndarray
    censored: bool  # the margin is known to be at most 0
    rounding: np.ndarray  # for each entry of z, the variance that cannot be told from none
    reach: float  # the size of the diffuse directions at the start


class Notes(NamedTuple):
    """What the smoother needs of each observation. `site` is a value and an error variance of the
    margin that would have the same effect as its censoring."""

    kinds: np.ndarray
    weights: np.ndarray  # surprise over variance
    gains: np.ndarray
    second_gains: np.ndarray  # of a diffuse observation
    site: np.ndarray


@inner
def assign(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner
def _condition(belief: Belief, moved: np.ndarray, weight: float, precision: float) -> None:
    """`moved` is the covariance of z with the observation, and becomes the gain."""
    add_row(weight, moved, belief.mean)
    for i in range(len(moved)):
        add_row(-precision * moved[i], moved, belief.covariance[i])
    for i in range(len(moved)):
        moved[i] *= precision


@inner
def _diffuse_variance(belief: Belief, slopes: np.ndarray, reach: float) -> float:
    total = 0.0
    for direction in belief.diffuse:
        total += dot(slopes, direction) ** 2
    return total if total and total > (_TRENDING * reach) ** 2 * dot(slopes, slopes) else 0.0


@inner
def _pin_down(
    belief: Belief, slopes: np.ndarray, spread: float, variance: float, notes: Notes, o: int
) -> None:
    """Update the covariances for an observation whose diffuse variance is `spread`."""
    gain, second = notes.gains[o], notes.second_gains[o]
    assign(gain, second)
    gain[:] = 0.0
    for direction in belief.diffuse:
        add_row(dot(slopes, direction) / spread, direction, gain)
    for i in range(len(gain)):
        add_row(variance * gain[i] - second[i], gain, belief.covariance[i])
        add_row(-gain[i], second, belief.covariance[i])
    for direction in belief.diffuse:
        add_row(-dot(slopes, direction), gain, direction)
    for i in range(len(gain)):
        second[i] = (second[i] - variance * gain[i]) / spread


@inner
def _censor(belief: Belief, margin: float, variance: float, notes: Notes, o: int) -> float:
    """Take the mean and variance of a normal margin cut off at 0; give the log chance of that."""
    sd = math.sqrt(variance)
    limit = -margin / sd
    log_chance = log_upper_tail(-limit)
    hazard = math.exp(-0.5 * (limit * limit + _LOG_2PI) - log_chance)
    removed = min(hazard * (hazard + limit), 1.0)
    if removed > _CERTAIN:
        notes.kinds[o], notes.weights[o] = ORDINARY, -hazard / sd
        notes.site[0] = margin - sd * hazard / removed
        notes.site[1] = variance * (1 - removed) / removed
        _condition(belief, notes.gains[o], -hazard / sd, removed / variance)
    return log_chance


@inner
def update(
    piece: np.ndarray, evidence: Measurement, prior: Belief, belief: Belief, notes: Notes
) -> tuple[float, float]:
    """Fill `belief`. Give the log-likelihood, NaN if singular, and the squared surprises in it."""
    size, last = len(prior.mean), len(evidence.rows) - 1
    assign(prior.mean, belief.mean)
    for i in range(size):
        assign(prior.covariance[i], belief.covariance[i])
    for i in range(len(prior.diffuse)):
        assign(prior.diffuse[i], belief.diffuse[i])
    total, misfit, notes.site[0] = 0.0, 0.0, math.nan
    for o in range(last + 1):
        notes.kinds[o], censors = SKIPPED, o == last and evidence.censored
        if math.isnan(evidence.values[o]) and not censors:
            continue
        row, moved = piece[evidence.rows[o]], notes.gains[o]
        slopes, rounding = row[1 : 1 + size], 0.0
        moved[:] = 0.0
        for i in range(size):
            if slopes[i]:
                add_row(slopes[i], belief.covariance[i], moved)
                rounding += slopes[i] ** 2 * evidence.rounding[i]
        expected, variance = row[0] + dot(slopes, belief.mean), dot(slopes, moved)
        spread = _diffuse_variance(belief, slopes, evidence.reach)
        if censors:
            log_chance = 0.0 if expected <= 0 else math.nan
            if spread:
                log_chance = math.log(0.5)
            elif variance > rounding:
                log_chance = _censor(belief, expected, variance, notes, o)
            return total + log_chance, misfit - 2 * log_chance
        surprise, variance = evidence.values[o] - expected, variance + evidence.variances[o]
        if spread:
            notes.kinds[o], notes.weights[o] = DIFFUSE, surprise / spread
            _pin_down(belief, slopes, spread, variance, notes, o)
            add_row(surprise, moved, belief.mean)
            total -= 0.5 * (_LOG_2PI + math.log(spread))
        elif variance > rounding:
            notes.kinds[o], notes.weights[o] = ORDINARY, surprise / variance
            _condition(belief, moved, surprise / variance, 1 / variance)
            total -= 0.5 * (_LOG_2PI + math.log(variance) + surprise**2 / variance)
            misfit += surprise**2 / variance
        elif o < last:
            return math.nan, math.nan
    return total, misfit
