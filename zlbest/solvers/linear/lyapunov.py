"""The long run of s = motion s(-1) + impact e: its unit roots, and the covariance of the rest."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

UNIT_ROOT = 1e-6  # a root this near the unit circle is on it, as in Dynare
_REFINEMENTS = 2
_ROUNDING = 16 * np.finfo(float).eps


class LongRun(NamedTuple):
    trends: np.ndarray  # an orthonormal basis of the directions that never die out
    covariance: np.ndarray  # of the part of s that is orthogonal to them
    residual: float  # the largest of Lyapunov's equation, in units of a correlation


def long_run(motion: np.ndarray, impact: np.ndarray) -> LongRun:
    """Split by the ordered Schur form, and solve in it (Bartels and Stewart 1972).

    The states should be in comparable units.
    """
    size = len(motion)
    if not size:
        return LongRun(np.zeros((0, 0)), np.zeros((0, 0)), 0.0)
    upper, count, _, _, basis, _, failed = lapack.dgees(_lasts, motion, sort_t=1)
    trends, stable, upper = basis[:, :count], basis[:, count:], upper[count:, count:]
    if failed or count == size:
        return LongRun(trends, np.zeros((size, size)), math.inf if failed else 0.0)
    if count:
        motion, impact = stable @ upper @ stable.T, stable @ (stable.T @ impact)

    # With B = (T - I)/(T + I), which is as triangular as T, X = T X T' + Q is B X + X B' = -2 Q~.
    identity = np.eye(size - count)
    inverse = np.linalg.inv(upper + identity)
    cayley, into = identity - 2 * inverse, inverse @ stable.T
    news = impact @ impact.T
    covariance, missing = np.zeros((size, size)), news
    for _ in range(1 + _REFINEMENTS):
        solved, scale, _ = lapack.dtrsyl(cayley, cayley, -2 * into @ missing @ into.T, tranb="T")
        change = stable @ solved @ stable.T / scale
        covariance += (change + change.T) / 2
        missing = motion @ covariance @ motion.T + news - covariance
        # A state that no shock moves has only rounding for a variance.
        variances = np.abs(covariance.diagonal())
        sd = np.sqrt(variances + 1e-8 * variances.max() + 1e-300)
        residual = float(np.abs(missing / sd / sd[:, None]).max())
        # Where states nearly cancel, the residual is itself rounding, and a correction adds error.
        noise = _ROUNDING * np.abs(motion) @ np.abs(covariance) @ np.abs(motion.T)
        if residual < 1e-10 or (np.abs(missing) <= noise + 1e-10 * sd * sd[:, None]).all():
            break
    return LongRun(trends, covariance, residual)


def _lasts(real: float, imaginary: float) -> bool:
    return math.hypot(real, imaginary) > 1 - UNIT_ROOT
