"""Draw standard normals z given that `low <= factor @ z <= high`, for lower-triangular `factor`.

Each z is drawn in turn from a truncated normal whose mean is tilted towards what the later limits
need. With the minimax tilting of Botev (2017) the weights of such draws hardly vary, however far
out the limits are.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

_CANDIDATES = 8  # of which the weights choose one; that divides the proposal's bias by as many
_NEWTON_STEPS, _TILTED = 30, 1e-3  # any tilt is valid, so a rough one only costs efficiency


def _lower_tail(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
    """Reflect intervals into the tail where logs are accurate: the sign, the ends, the log mass."""
    sign = np.where(low > -high, -1.0, 1.0)
    low, high = np.where(sign < 0, -high, low), np.where(sign < 0, -low, high)
    top = log_ndtr(high)
    return sign, low, high, top + np.log(-np.expm1(np.minimum(log_ndtr(low) - top, -1e-300)))


def _moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a standard normal between limits."""
    sign, low, high, mass = _lower_tail(low, high)
    below, above = (np.exp(-(x**2) / 2 - mass) / np.sqrt(2 * np.pi) for x in (low, high))
    mean = np.clip(below - above, low, high)
    variance = 1 + np.where(np.isinf(low), 0, low) * below - high * above - mean**2
    return sign * mean, np.clip(variance, 1e-9, 1)


def _tilt(unit: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """By (path, entry). At the saddle point, each shift is the mean of its own truncated normal."""
    shift, identity = np.zeros(low.shape), np.eye(len(unit))
    others, due = unit @ unit.T - identity, np.arange(len(low))
    for _ in range(_NEWTON_STEPS):
        moved = shift[due] @ others
        mean, variance = _moments(low[due] - moved, high[due] - moved)
        slopes = identity + (1 - variance)[:, :, None] * others
        change = np.linalg.solve(slopes, (mean - shift[due])[:, :, None])[:, :, 0]
        shift[due] += change
        if not len(due := due[np.abs(change).max(axis=1) > _TILTED]):
            break
    return np.asarray(shift @ (unit - identity))


def draw_between(
    factor: np.ndarray, low: np.ndarray, high: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One draw for each row of limits, and the log of an unbiased estimate of its probability.

    The diagonal of `factor` is positive, and each pair of limits has a finite one.
    """
    sizes = factor.diagonal()
    unit, low, high = factor / sizes[:, None], low / sizes, high / sizes
    tilt, count = _tilt(unit, low, high), len(low)
    draws, logs = np.zeros((_CANDIDATES, *low.shape)), np.zeros((_CANDIDATES, count))
    for k, centre in enumerate(tilt.T):
        moved = draws[..., :k] @ unit[k, :k] + centre
        sign, first, last, mass = _lower_tail(low[:, k] - moved, high[:, k] - moved)
        below = np.logaddexp(log_ndtr(first), mass - generator.exponential(size=mass.shape))
        draws[..., k] = centre + sign * np.clip(ndtri_exp(np.minimum(below, -1e-17)), first, last)
        logs += mass + centre**2 / 2 - centre * draws[..., k]
    picks = (logs + generator.gumbel(size=logs.shape)).argmax(axis=0)
    return draws[picks, np.arange(count)], logsumexp(logs, axis=0) - np.log(_CANDIDATES)
