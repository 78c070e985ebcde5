"""Cut a normal belief down to where rows of a piece are not negative, and keep its two moments.

Each cut leaves a site: a value and an error variance for its row, whose observation would have
moved the belief in the same way. The smoother uses those.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.filters.kalman.update import Belief
from zlbest.kernels.dense import add_row, dot
from zlbest.kernels.jit import inner
from zlbest.kernels.tails import hazard, log_upper_tail

_SURE, _HOPELESS = 6.0, -35.0  # in sds; the chance beyond is 1e-9, and about to underflow
_LEAST_VARIANCE = 1e-14  # rounding, for rows are in units of the steady state's margin
_IDLE = 1e-9  # a cut that removes less of a variance is no cut
_REACH = 5.5  # in sds; the nodes below integrate a normal density over that range to 1e-6
NODES = np.array(np.polynomial.legendre.leggauss(20))


class Cutting(NamedTuple):
    """A belief, the rows that may cut it, and their sites, which are NaN until they do."""

    belief: Belief
    rows: np.ndarray
    sites: np.ndarray
    moved: np.ndarray  # scratch: the covariance of z with the latest row
    nodes: np.ndarray


@inner
def _moments(cutting: Cutting, k: int) -> tuple[float, float]:
    belief, moved, slopes = cutting.belief, cutting.moved, cutting.rows[k, 1:]
    moved[:] = 0.0
    for i in range(len(moved)):
        if slopes[i]:
            add_row(slopes[i], belief.covariance[i], moved)
    variance = max(dot(slopes, moved), _LEAST_VARIANCE)
    return cutting.rows[k, 0] + dot(slopes, belief.mean), math.sqrt(variance)


@inner
def _match(cutting: Cutting, k: int, mean: float, variance: float) -> None:
    """Give row k this mean and variance, and leave the law of z given that row as it is."""
    belief, moved = cutting.belief, cutting.moved
    before, sd = _moments(cutting, k)
    removed = min(1 - variance / sd**2, 1 - _IDLE)
    if removed > _IDLE:
        cutting.sites[k, 0] = before + (mean - before) / removed
        cutting.sites[k, 1] = sd**2 * (1 - removed) / removed
        add_row((mean - before) / sd**2, moved, belief.mean)
        for i in range(len(moved)):
            add_row(-removed * moved[i] / sd**2, moved, belief.covariance[i])


@inner
def cut(cutting: Cutting, k: int) -> float:
    """By one row. Give the log chance that it was not negative, which is 0 if nothing changed."""
    mean, sd = _moments(cutting, k)
    limit = mean / sd
    if not _HOPELESS < limit < _SURE:
        return 0.0 if limit > 0 else -math.inf
    shift = hazard(-limit)
    _match(cutting, k, mean + sd * shift, sd**2 * (1 - shift * (shift + limit)))
    return log_upper_tail(-limit)


@inner
def _between(low: float, high: float) -> tuple[float, float, float]:
    """A standard normal's log chance of an interval, and its mean and mean square there."""
    side = 1.0
    if low + high < 0:
        low, high, side = -high, -low, -1.0
    tail = log_upper_tail(low)
    beyond = min(math.exp(log_upper_tail(high) - tail), 1 - _IDLE)
    first, second = hazard(low) / (1 - beyond), beyond * hazard(high) / (1 - beyond)
    return tail + math.log(1 - beyond), side * (first - second), 1 + low * first - high * second


@inner
def cut_both(cutting: Cutting, j: int, k: int) -> float:
    """By two rows, which may face each other across a narrow slab, as the two ends of a spell do.

    One cut after the other would then be far off. Standardised, the rows are `along` r plus and
    minus `across` s, for independent r and s. Given r, s lies in an interval; r is integrated.
    """
    (mean_j, sd_j), (mean_k, sd_k) = _moments(cutting, j), _moments(cutting, k)
    correlation = dot(cutting.rows[j, 1:], cutting.moved) / (sd_j * sd_k)
    if mean_j / sd_j > mean_k / sd_k:  # the one that cuts more comes first
        j, k, mean_j, mean_k, sd_j, sd_k = k, j, mean_k, mean_j, sd_k, sd_j
    low, high = -mean_j / sd_j, mean_k / sd_k
    if not (correlation < 0 and high < _SURE + max(low, 0.0) and -low > _HOPELESS):
        return cut(cutting, j) + cut(cutting, k)
    along = math.sqrt(max(1 + correlation, _IDLE) / 2)
    across, centre = math.sqrt(1 - along**2), along * max(low, 0.0)
    first = max((low - high) / (2 * along), centre - _REACH)
    width = centre + math.sqrt(max(first - centre, 0.0) ** 2 + _REACH**2) - first
    scale = 0.5 * max(low, 0.0) ** 2
    mass = one = one_squared = other = other_squared = 0.0
    for n in range(cutting.nodes.shape[1]):
        r = first + 0.5 * width * (1 + cutting.nodes[0, n])
        common = along * r
        log_chance, s, square = _between((low - common) / across, (high + common) / across)
        weight = cutting.nodes[1, n] * math.exp(log_chance - 0.5 * r * r + scale)
        mass += weight
        one += weight * (common + across * s)
        other += weight * (common - across * s)
        one_squared += weight * (common**2 + 2 * common * across * s + across**2 * square)
        other_squared += weight * (common**2 - 2 * common * across * s + across**2 * square)
    if not mass * width > 0:
        return -math.inf
    one, other = one / mass, other / mass
    _match(cutting, j, mean_j + sd_j * one, sd_j**2 * (one_squared / mass - one**2))
    _match(cutting, k, mean_k + sd_k * other, sd_k**2 * (other_squared / mass - other**2))
    return math.log(0.5 * width * mass / math.sqrt(2 * math.pi)) - scale
