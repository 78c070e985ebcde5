"""The Kalman filter for first-order solutions, from a stationary start."""

import math
from typing import NamedTuple

import numpy as np

from zlbest.errors import InputError, SolutionError
from zlbest.filters.observations import Observations
from zlbest.kernels.jit import kernel
from zlbest.solvers.solution import Solution


class KalmanPass(NamedTuple):
    """Filtered moments of (last quarter's states less their mean, this quarter's shocks)."""

    increments: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


@kernel
def _filter(
    motion: np.ndarray,
    loadings: np.ndarray,
    variances: np.ndarray,
    values: np.ndarray,
    initial: np.ndarray,
    out: KalmanPass,
) -> int:
    """Take observations one at a time (Durbin and Koopman 2012); give the quarters completed."""
    states, size = motion.shape
    gain, carried = np.empty(size), np.empty((states, size))
    for t in range(len(values)):
        mean, covariance = out.means[t], out.covariances[t]
        for i in range(states, size):
            covariance[i, i] = 1.0
        for i in range(states):
            for j in range(size if t else 0):
                mean[i] += motion[i, j] * out.means[t - 1, j]
                total = 0.0
                for k in range(size):
                    total += motion[i, k] * out.covariances[t - 1, k, j]
                carried[i, j] = total
            for j in range(i + 1):
                total = 0.0 if t else initial[i, j]
                for k in range(size if t else 0):
                    total += carried[i, k] * motion[j, k]
                covariance[i, j] = covariance[j, i] = total
        for o in range(values.shape[1]):
            if math.isnan(values[t, o]):
                continue
            surprise, variance, size_of_news = values[t, o], variances[o], 0.0
            for i in range(size):
                gain[i] = 0.0
                for j in range(size):
                    gain[i] += covariance[i, j] * loadings[o, j]
                surprise -= loadings[o, i] * mean[i]
                variance += loadings[o, i] * gain[i]
                size_of_news += loadings[o, i] ** 2 if i >= states else 0.0
            if not variance > 1e-12 * size_of_news:
                return t
            out.increments[t] -= 0.5 * (math.log(2 * math.pi * variance) + surprise**2 / variance)
            for i in range(size):
                mean[i] += gain[i] * surprise / variance
                for j in range(size):
                    covariance[i, j] -= gain[i] * gain[j] / variance
    return len(values)


def kalman_pass(solution: Solution, observations: Observations) -> KalmanPass:
    if solution.method != "first-order":
        raise InputError(f"the Kalman filter needs a first-order solution, not {solution.method}")
    linear, quarters = solution.linear, len(observations.values)
    slopes = np.hstack([linear.on_states, linear.on_shocks])
    size = slopes.shape[1]
    out = KalmanPass(
        np.zeros(quarters), np.zeros((quarters, size)), np.zeros((quarters, size, size))
    )
    done = _filter(
        slopes[linear.rows],
        slopes[observations.rows],
        observations.sd(solution) ** 2,
        observations.values - linear.steady[observations.rows],
        np.ascontiguousarray(linear.state_covariance),
        out,
    )
    if done < quarters:
        raise SolutionError(
            f"{solution.model.name}: in {observations.quarters[done]} the model determines one "
            "observable from the others; add a shock or a measurement error",
            "singular",
        )
    return out
