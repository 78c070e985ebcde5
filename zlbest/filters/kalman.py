"""The Kalman filter for first-order solutions, from a stationary start."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from zlbest.errors import InputError, SolutionError
from zlbest.filters.method import BAND, Filter, Histories, Likelihood, Track
from zlbest.filters.observations import Observations
from zlbest.kernels.jit import kernel
from zlbest.kernels.random import stream_key
from zlbest.solvers.method import Method
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import run_paths
from zlbest.solvers.table import METHODS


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
    if not METHODS[solution.method].linear:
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
        observations.compared(solution) - linear.steady[observations.rows],
        np.ascontiguousarray(linear.state_covariance),
        out,
    )
    if done < quarters:
        raise SolutionError(
            f"{solution.model.name}: in {observations.quarters[done]} the model determines one "
            "observable from the others; add a shock or a measurement error",
            "singular",
        )
    out.increments[: observations.presample] = 0.0
    return out


class Kalman(Filter):
    """Exact for a first-order solution."""

    method = "first-order"
    exact_data = True

    def offers(self, method: Method) -> bool:
        return method.linear

    def likelihood(
        self, solution: Solution, observations: Observations, particles: int, key: int
    ) -> Likelihood:
        return Likelihood(kalman_pass(solution, observations).increments)

    def track(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        key: int,
        allowed: np.ndarray,
    ) -> Track:
        run, linear, step = kalman_pass(solution, observations), solution.linear, solution.step
        table = linear.table()
        loadings = np.vstack([table[:, 1:], np.eye(step.regime_row)[step.shock_rows]])
        means = loadings @ run.means.T
        means[: len(table)] += np.append(linear.steady, linear.margin[0])[:, None]
        sd = np.sqrt(
            np.maximum(np.einsum("vi,tij,vj->vt", loadings, run.covariances, loadings), 1e-300)
        )
        shown = [*range(len(solution.model.variables)), *range(len(table), len(loadings))]
        return Track(
            Likelihood(run.increments),
            outputs=means[: len(table)],
            shocks=means[len(table) :],
            band=means[shown] + ndtri(BAND)[:, None, None] * sd[shown],
            bound_probability=ndtr(-means[step.margin_row] / sd[step.margin_row]),
            regime_probability=allowed,
            ess=np.full(len(allowed), np.inf),
            covariances=loadings[linear.rows] @ run.covariances @ loadings[linear.rows].T,
        )

    def histories(
        self,
        solution: Solution,
        observations: Observations,
        particles: int,
        seed: int,
        allowed: np.ndarray,
        draws: int,
    ) -> Histories:
        return _histories(solution, observations, draws, np.random.default_rng(stream_key(seed)))


KALMAN = Kalman()


def _histories(
    solution: Solution, observations: Observations, draws: int, generator: np.random.Generator
) -> Histories:
    """Exact draws, in opposite pairs round the mean.

    The data are linear in the first state and all shocks, so one normal conditioning does it.
    """
    kalman_pass(solution, observations)  # raises what would make the conditioning fail
    step, start, quarters = solution.step, solution.start, len(observations.quarters)
    count = step.states
    size = count + quarters * step.shocks

    def inputs_of(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        states = start.means.T + start.factor @ units[:count]
        return states, units[count:].reshape(quarters, step.shocks, -1)

    present = ~np.isnan(observations.values.T)
    paths = run_paths(step, *inputs_of(np.eye(size, size + 1)), np.array(0))[observations.rows][
        present
    ]
    slopes, sd = (
        paths[:, :-1] - paths[:, -1:],
        (observations.sd(solution)[:, None] * present)[present],
    )
    half = generator.standard_normal((size + len(sd), (draws + 1) // 2))
    prior, noise = np.split(np.hstack([half, -half])[:, :draws], [size])
    gaps = (
        (observations.values.T[present] - paths[:, -1])[:, None]
        - slopes @ prior
        - sd[:, None] * noise
    )
    states, shocks = inputs_of(
        prior + slopes.T @ np.linalg.solve(slopes @ slopes.T + np.diag(sd**2), gaps)
    )
    return Histories(states, shocks, np.zeros((quarters, draws), np.int64), float(draws))
