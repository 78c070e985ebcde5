"""The highest point of a likelihood or posterior density, in the parameters' own units."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy

from zlbest.errors import SolutionError

_ROUNDS = 6  # of the quasi-Newton search, each begun afresh from the last one's end
_GAIN = 1e-6  # in logs; a round that gains less ends the search
_STEP = 0.02  # of the differences, in conditional standard deviations
_INSIDE = 1e-8  # how far within its bounds a start is put, as a share of their distance


class Maximum(NamedTuple):
    """`sd` is from the curvature there, and NaN where that is not negative definite."""

    values: dict[str, float]
    height: float
    sd: dict[str, float]
    converged: bool


def maximise(
    density: Callable[[dict[str, float]], float],
    start: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
) -> Maximum:
    """Climb the log `density` from `start`. It is minus infinity where the model has no solution.

    The search is over the real line, but with no Jacobian, so the peak is the density's own.
    """
    names, first = list(start), np.array([*start.values()])
    low, high = np.array([bounds[name] for name in names]).T
    both, scale = np.isfinite(low) & np.isfinite(high), np.maximum(np.abs(first), 0.1)

    def natural(u: np.ndarray) -> np.ndarray:
        one_sided = np.where(np.isfinite(low), low + np.exp(u), high - np.exp(u))
        bounded = np.where(both, low + (high - low) / (1 + np.exp(-u)), one_sided)
        return np.where(np.isfinite(low) | np.isfinite(high), bounded, scale * u)

    def height(x: np.ndarray) -> float:
        is_inside = ((low <= x) & (x <= high)).all()
        return density(dict(zip(names, x.tolist(), strict=True))) if is_inside else -math.inf

    with np.errstate(all="ignore"):
        margin = _INSIDE * np.where(both, high - low, scale)
        above, below = (np.log(np.maximum(gap, margin)) for gap in (first - low, high - first))
        u = np.select(
            [both, np.isfinite(low), np.isfinite(high)],
            [above - below, above, below],
            first / scale,
        )
        if not math.isfinite(best := height(natural(u))):
            raise SolutionError(
                "the model has no likelihood at the starting values", "no likelihood"
            )
        floor, converged = best - 1e4 - abs(best), False  # a finite wall lets line searches retreat
        for _ in range(_ROUNDS):
            found = scipy.optimize.minimize(
                lambda z: -max(height(natural(z)), floor),
                u,
                method="BFGS",
                options={"gtol": 1e-4, "eps": 1e-7},
            )
            gain, u, best = -found.fun - best, found.x, -found.fun
            if converged := bool(gain < _GAIN):
                break
        peak = natural(u)
        sd = _standard_deviations(height, peak, best)
    return Maximum(
        dict(zip(names, peak.tolist(), strict=True)),
        best,
        dict(zip(names, sd.tolist(), strict=True)),
        converged,
    )


def _standard_deviations(
    height: Callable[[np.ndarray], float], peak: np.ndarray, best: float
) -> np.ndarray:
    """A parameter on its bound has none, and the others' are those with it held there."""

    def bend(step: np.ndarray) -> float:
        return 2 * best - height(peak + step) - height(peak - step)

    trial = np.diag(1e-4 * np.maximum(np.abs(peak), 1e-3))
    bends = np.array([*map(bend, trial)])
    free = np.flatnonzero(np.isfinite(bends) & (bends > 0))
    steps = trial[free] * np.minimum(_STEP / np.sqrt(bends[free]), 100)[:, None]
    own = [*map(bend, steps)]
    curvature = np.diag(own)
    for i, j in zip(*np.triu_indices(len(free), 1), strict=True):
        curvature[i, j] = curvature[j, i] = (bend(steps[i] + steps[j]) - own[i] - own[j]) / 2
    sd = np.full(len(peak), np.nan)
    if len(free) and np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature).min() > 0:
        sd[free] = np.sqrt(np.linalg.inv(curvature).diagonal()) * steps.sum(axis=1)
    return sd
