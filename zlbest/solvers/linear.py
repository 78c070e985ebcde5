"""First-order perturbation around a steady state."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_discrete_lyapunov

from zlbest.errors import SolutionError
from zlbest.model import Model
from zlbest.solvers.polynomial_step import polynomial_step
from zlbest.solvers.steady_state import SteadyState
from zlbest.solvers.step import Start, Step

_UNIT_ROOT = 1e-6


@dataclass(frozen=True)
class Linear:
    """x = steady + on_states (x(-1) - steady)[rows] + on_shocks e."""

    name: str
    steady: np.ndarray
    rows: np.ndarray
    on_states: np.ndarray
    on_shocks: np.ndarray
    largest_root: float
    margin: np.ndarray  # of the first bound: its steady value, then slopes on states and shocks

    @cached_property
    def state_covariance(self) -> np.ndarray:
        if self.largest_root > 1 - _UNIT_ROOT:
            raise SolutionError(
                f"{self.name}: the solution has a unit root, so it has no stationary distribution",
                "unit root",
            )
        impact = self.on_shocks[self.rows]
        if not len(self.rows):
            return np.zeros((0, 0))
        return solve_discrete_lyapunov(self.on_states[self.rows], impact @ impact.T)

    @property
    def sd(self) -> np.ndarray:
        inherited = ((self.on_states @ self.state_covariance) * self.on_states).sum(axis=1)
        return np.sqrt(np.maximum(inherited + (self.on_shocks**2).sum(axis=1), 0.0))

    @property
    def memory(self) -> int:
        """Quarters after which 1% of an initial deviation is left, within 20 and 400."""
        root = min(max(self.largest_root, 0.1), 1 - _UNIT_ROOT)
        return min(max(math.ceil(math.log(0.01) / math.log(root)), 20), 400)

    def start(self, burn_in: int = 0) -> Start:
        values, vectors = np.linalg.eigh(self.state_covariance)
        # The symmetric root moves smoothly with the parameters, as the eigenvectors do not.
        factor = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        return Start(np.ones(1), self.steady[None, self.rows].copy(), factor, burn_in)

    def table(self) -> np.ndarray:
        """Each variable and then the margin, as an intercept and slopes on states and shocks."""
        rows = np.column_stack([self.steady, self.on_states, self.on_shocks])
        table = np.vstack([rows, self.margin])
        table[:, 0] -= table[:, 1 : 1 + len(self.rows)] @ self.steady[self.rows]
        return table

    def step(self) -> Step:
        return polynomial_step(self.table(), None, self.rows, len(self.steady))


def state_rows(model: Model) -> np.ndarray:
    return np.array([model.unknowns.index(name) for name in model.states], np.int64)


def first_order(model: Model, point: SteadyState) -> Linear:
    """Solve by the generalised Schur form (Klein 2000), and check that it is determinate."""
    n, rows = len(point.values), state_rows(model)
    k, jacobian = len(rows), point.expansion.jacobian
    if not np.isfinite(jacobian).all():
        label = model.equations[int(np.isfinite(jacobian).all(axis=1).argmin())].label
        raise SolutionError(f"{model.name}: {label} has no derivative at the steady state")
    jacobian = jacobian / np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-300)
    lag, now, lead = jacobian[:, rows], jacobian[:, n : 2 * n], jacobian[:, 2 * n : 3 * n]

    # With w = (states(-1), x): future E w(+1) = present w.
    future, present = np.zeros((2, k + n, k + n))
    future[:n, k:], present[:n, :k], present[:n, k:] = lead, -lag, -now
    future[n + np.arange(k), np.arange(k)] = present[n + np.arange(k), k + rows] = 1.0

    def is_stable(real: float, imaginary: float, scale: float) -> bool:
        return math.hypot(real, imaginary) < (1 + _UNIT_ROOT) * abs(scale)

    *_, stable, real, imaginary, scale, _, z, _, info = lapack.dgges(
        is_stable, present, future, jobvsl=0, sort_t=1
    )
    size = np.hypot(real, imaginary)
    if info != 0 or (np.maximum(size, np.abs(scale)) < 1e-11).any():
        cause = "the linearised equations do not determine every variable"
        raise SolutionError(f"{model.name}: {cause}", "singular")
    if stable != k:
        reason = "indeterminate" if stable > k else "explosive"
        raise SolutionError(
            f"{model.name}: the first-order solution is {reason}: {stable} stable roots for {k} "
            "states (the Blanchard-Kahn condition fails)",
            reason,
        )
    if k and np.linalg.svd(z[:k, :k], compute_uv=False)[-1] < 1e-10:
        raise SolutionError(f"{model.name}: the Blanchard-Kahn rank condition fails", "explosive")
    on_states = np.linalg.solve(z[:k, :k].T, z[k:, :k].T).T
    impact = now.copy()
    impact[:, rows] += lead @ on_states
    on_shocks = np.linalg.solve(impact, -jacobian[:, 3 * n :])
    for slopes in (on_states, on_shocks):
        slopes[np.abs(slopes) < 1e-14 * np.abs(slopes).max(initial=0.0)] = 0.0
    root = float(np.max(size[:k] / np.abs(scale[:k]), initial=0.0))
    margin = np.eye(1, 1 + k + on_shocks.shape[1])[0]
    if model.bounds:
        on_lag, on_now, on_lead, on_own = np.split(
            point.expansion.margin_jacobian[0], [n, 2 * n, 3 * n]
        )
        on_now = on_now.copy()
        on_now[rows] += on_lead @ on_states
        through = [on_lag[rows] + on_now @ on_states, on_own + on_now @ on_shocks]
        margin = np.concatenate([point.expansion.margins[:1], *through])
    return Linear(model.name, point.values, rows, on_states, on_shocks, root, margin)
