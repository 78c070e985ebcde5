"""The first-order solution by doubling, for the thousands of draws of an estimation.

It is several times as fast as the Schur form, once it is compiled. It gives no verdict: an answer
is returned only with proof that it is accurate, stationary and unique, and every other case is
left to the Schur form.

With s the states and f the forward-looking variables, the equations are

    s = E s(-1) + Y f(+1),    f = X s(-1) + F f(+1).

Joining two such spans gives the same form for a span twice as long (Anderson 1978). If the solution
is determinate, E and F vanish, and X tends to the slopes of f on the states.
"""

import math

import numpy as np

from zlbest.kernels.dense import eliminate
from zlbest.kernels.jit import inner, kernel
from zlbest.solvers.linear.first_order import Linear, first_margin
from zlbest.solvers.linear.lyapunov import UNIT_ROOT
from zlbest.solvers.steady.state import SteadyState

_DOUBLINGS = 22  # 2^22 quarters wipe out a root that is 1e-5 inside the unit circle
_VANISHED = 1e-8  # what is left out is the square of this, which is rounding
# A residual, in sds. Of draws well into the tails of sw2007's prior, 7% leave more or cancel.
_RESIDUAL = 1e-12


def by_doubling(name: str, point: SteadyState, rows: np.ndarray) -> Linear | None:
    """The solution, or None. Its roots are upper bounds, and its units are standard deviations."""
    jacobian, n, k = point.expansion.jacobian, len(point.values), len(rows)
    on_states, on_shocks = np.empty((n, k)), np.empty((n, jacobian.shape[1] - 3 * n))
    covariance, units = np.empty((k, k)), np.empty(n)
    root = _solve(np.ascontiguousarray(jacobian), rows, on_states, on_shocks, covariance, units)
    if not root < 1 - UNIT_ROOT:
        return None
    margin = first_margin(point, rows, on_states, on_shocks)
    linear = Linear(name, point.values, rows, on_states, on_shocks, root, margin, units, root)
    vars(linear)["stationary_covariance"] = covariance  # the proof has already found it
    return linear


@inner
def _largest(matrix: np.ndarray) -> float:
    """The largest sum of absolute values in a row, which no root exceeds; infinite for a NaN."""
    largest = 0.0
    for i in range(len(matrix)):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += abs(matrix[i, j])
        largest = max(largest, total) if total == total else math.inf
    return largest


@inner
def _add(source: np.ndarray, target: np.ndarray, keep: float) -> None:
    """target = keep * target + source."""
    for i in range(len(target)):
        for j in range(target.shape[1]):
            target[i, j] = keep * target[i, j] + source[i, j]


@inner
def _take(system: np.ndarray, rows: np.ndarray, first: int, part: np.ndarray) -> None:
    for i in range(len(rows)):
        for j in range(part.shape[1]):
            part[i, j] = system[rows[i], first + j]


@inner
def _today(
    jacobian: np.ndarray, rows: np.ndarray, forward: np.ndarray, x: np.ndarray, system: np.ndarray
) -> bool:
    """Each variable on the states, the shocks and f(+1) - x s, after the first columns of `system`.

    False if the equations do not determine them.
    """
    n, k = len(jacobian), len(rows)
    shocks = jacobian.shape[1] - 3 * n
    for i in range(n):
        for j in range(n):
            system[i, j] = jacobian[i, n + j]
        for j in range(k):
            system[i, n + j] = -jacobian[i, rows[j]]
        for j in range(shocks):
            system[i, n + k + j] = -jacobian[i, 3 * n + j]
        for a in range(len(forward)):
            lead = jacobian[i, 2 * n + forward[a]]
            system[i, n + k + shocks + a] = -lead
            for j in range(k if lead else 0):
                system[i, rows[j]] += lead * x[a, j]
        largest = 1e-300
        for j in range(n):
            largest = max(largest, abs(system[i, j]))
        for j in range(system.shape[1]):
            system[i, j] /= largest
    return eliminate(system, n, system.shape[1], 0.0) > 0


@kernel
def _double(e: np.ndarray, y: np.ndarray, x: np.ndarray, f: np.ndarray) -> bool:
    """Double the span in place, until its two ends no longer bear on each other."""
    m, k = x.shape
    work, w = np.zeros((m, 2 * m)), np.zeros((m, m))
    fw, wf, xe, mk = np.zeros((m, m)), np.zeros((m, m)), np.zeros((m, k)), np.zeros((m, k))
    ey, km, other = np.zeros((k, m)), np.zeros((k, m)), np.zeros((k, k))
    for _ in range(_DOUBLINGS):
        np.dot(x, y, w)
        for i in range(m):
            for j in range(m):
                work[i, j], work[i, m + j] = (i == j) - w[i, j], i == j
        if not eliminate(work, m, 2 * m, 0.0) > 0:
            return False
        for i in range(m):
            for j in range(m):
                w[i, j] = work[i, m + j]  # W = inv(I - X Y)
        np.dot(x, e, xe)
        np.dot(f, w, fw)
        np.dot(e, y, km)
        np.dot(km, w, ey)
        _add(np.dot(fw, xe, mk), x, 1.0)  # X + F W X E
        _add(np.dot(ey, f, km), y, 1.0)  # Y + E Y W F
        _add(np.dot(fw, f, wf), f, 0.0)  # F W F
        np.dot(e, e, other)
        _add(np.dot(ey, xe, e), other, 1.0)  # E E + E Y W X E
        _add(other, e, 0.0)
        if _largest(e) * _largest(f) < _VANISHED * _VANISHED:
            return True
    return False


@kernel
def _accumulate(power: np.ndarray, total: np.ndarray) -> float:
    """Replace Q in `total` by the sum of A^t Q A'^t. Give a bound on the roots of A, or 1."""
    half, square = np.zeros(power.shape), np.zeros(power.shape)
    for step in range(_DOUBLINGS):
        size = _largest(power)
        if size < _VANISHED:
            return math.exp(math.log(size) / (1 << step))
        np.dot(power, total, half)
        _add(np.dot(half, power.T, square), total, 1.0)
        _add(np.dot(power, power, square), power, 0.0)
    return 1.0


@kernel
def _solve(
    jacobian: np.ndarray,
    rows: np.ndarray,
    on_states: np.ndarray,
    on_shocks: np.ndarray,
    covariance: np.ndarray,
    units: np.ndarray,
) -> float:
    """Fill the last four. Give a bound on the stable roots, or 1 if anything is in doubt."""
    (n, k), shocks = on_states.shape, on_shocks.shape[1]
    forward, m = np.zeros(n, np.int64), 0
    for j in range(n):
        for i in range(n):
            if jacobian[i, 2 * n + j] != 0:
                forward[m], m = j, m + 1
                break
    forward, last = forward[:m], n + k + shocks
    system, impact = np.zeros((n, last + m)), np.zeros((k, shocks))
    e, y, x, f = np.zeros((k, k)), np.zeros((k, m)), np.zeros((m, k)), np.zeros((m, m))
    if not (k and m and shocks and _today(jacobian, rows, forward, x, system)):
        return 1.0
    _take(system, rows, n, e)
    _take(system, rows, last, y)
    _take(system, forward, n, x)
    _take(system, forward, last, f)
    if not (_double(e, y, x, f) and _today(jacobian, rows, forward, x, system)):
        return 1.0

    # The roots that were left out are the inverses of those of this f. None may be stable.
    _take(system, forward, last, f)
    if not _accumulate(f, np.zeros((m, m))) < 1 / (1 + UNIT_ROOT):
        return 1.0
    _take(system, rows, n, e)
    _take(system, rows, n + k, impact)
    root = _accumulate(e, np.dot(impact, impact.T, covariance))
    for i in range(n):
        for j in range(k):
            on_states[i, j] = system[i, n + j]
        for j in range(shocks):
            on_shocks[i, j] = system[i, n + k + j]
    for i in range(k):
        for j in range(i):
            covariance[i, j] = covariance[j, i]

    spread = np.dot(on_states, covariance, np.zeros((n, k)))
    for i in range(n):
        variance = terms = 0.0
        for j in range(k):
            variance += spread[i, j] * on_states[i, j]
            terms += covariance[j, j] * on_states[i, j] ** 2
        for j in range(shocks):
            variance += on_shocks[i, j] ** 2
        # Where the states nearly cancel, a variance has lost digits. A constant has no terms.
        if not variance >= _VANISHED * terms:
            return 1.0
        units[i] = math.sqrt(variance)
    for j in range(k):  # The check below cannot see the slopes on a state that never moves.
        if not abs(units[rows[j]] ** 2 - covariance[j, j]) < _RESIDUAL * covariance[j, j]:
            return 1.0
    # The equations hold if expectations, x, are what the rules imply.
    for a in range(m):
        error = 0.0
        for j in range(k):
            error += abs(x[a, j] - on_states[forward[a], j]) * units[rows[j]]
        if not error <= _RESIDUAL * units[forward[a]]:
            return 1.0
    for i in range(n):
        units[i] = units[i] or 1.0
    return root
