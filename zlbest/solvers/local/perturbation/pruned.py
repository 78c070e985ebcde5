"""The exact moments and mean responses of a pruned second-order solution.

Each unknown is its first-order part, plus `on_states` times the states' second-order part, plus
half of `risk` and of a quadratic form in v, the first-order lagged states and the shocks. As v is
normal, the two parts are uncorrelated (Andreasen, Fernandez-Villaverde and Rubio-Ramirez 2018).
"""

import numpy as np
import scipy.linalg

from zlbest.solvers.linear.first_order import Linear

_DOUBLINGS = 40  # they sum 2^40 quarters, far more than any root that counts as stable needs


def _inputs(linear: Linear) -> np.ndarray:
    """The covariance of v."""
    return scipy.linalg.block_diag(linear.stationary_covariance, np.eye(linear.on_shocks.shape[1]))


def _fading(linear: Linear) -> np.ndarray:
    """The states' motion, without the directions of unit roots."""
    stable = np.eye(len(linear.rows)) - linear.diffuse @ linear.diffuse.T
    return stable @ linear.on_states[linear.rows] @ stable


def mean_shift(linear: Linear, curvature: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """The unknowns' means less their steady state."""
    push = (risk + np.tensordot(curvature, _inputs(linear), 2)) / 2
    motion = _fading(linear)
    return push + linear.on_states @ np.linalg.solve(
        np.eye(len(motion)) - motion, push[linear.rows]
    )


def extra_responses(
    linear: Linear, curvature: np.ndarray, impulse: np.ndarray, quarters: int
) -> np.ndarray:
    """What the second order adds to the mean effect of `impulse`, by (unknown, quarter).

    Products of the impulse with the other shocks and states average out.
    """
    states, found = len(linear.rows), np.empty((len(linear.steady), quarters))
    onward = np.hstack([linear.on_states, linear.on_shocks])[linear.rows]
    v, second = np.append(np.zeros(states), impulse), np.zeros(states)
    for quarter in range(quarters):
        found[:, quarter] = linear.on_states @ second + curvature @ v @ v / 2
        v, second = np.append(onward @ v, 0 * impulse), found[linear.rows, quarter]
    return found


def extra_covariances(
    linear: Linear, curvature: np.ndarray, lags: int
) -> tuple[np.ndarray, np.ndarray]:
    """What the second order adds to the covariance, and to autocovariances by (unknown, lag)."""
    rows, states, slopes = linear.rows, len(linear.rows), linear.on_states
    motion, inputs = _fading(linear), _inputs(linear)
    onward = np.hstack([slopes, linear.on_shocks])[rows] @ inputs
    bends = curvature[:, :states, :states].reshape(len(curvature), -1) / 2
    # Covariances with the products of pairs of first-order states: first of each quadratic form,
    # then of the states' second-order part, then of each unknown.
    direct = onward @ curvature @ onward.T
    of_states, power = direct[rows], motion
    for _ in range(_DOUBLINGS):
        of_states = of_states + np.tensordot(power, power @ of_states @ power.T, 1)
        if np.abs(power := power @ power).max(initial=0.0) < 1e-16:
            break
    inherited = np.tensordot(slopes, of_states, 1)
    cross, weighted = inherited.reshape(len(slopes), -1) @ bends.T, curvature @ inputs
    news = cross + cross.T + np.tensordot(weighted, weighted.swapaxes(1, 2), ((1, 2), (1, 2))) / 2
    second = (
        scipy.linalg.solve_discrete_lyapunov(motion, news[np.ix_(rows, rows)]) if states else motion
    )
    covariance = slopes @ second @ slopes.T + news
    with_states, with_products = covariance[rows], motion @ inherited @ motion.T + direct
    lagged = np.empty((len(slopes), lags))
    for lag in range(lags):
        ahead = slopes @ with_states + bends @ with_products.reshape(len(slopes), -1).T
        lagged[:, lag] = ahead.diagonal()
        with_states, with_products = ahead[rows], motion @ with_products @ motion.T
    return covariance, lagged
