"""First-order perturbation around a steady state."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.linalg import lapack

from zlbest.errors import SolutionError
from zlbest.model import Model
from zlbest.solvers.linear.lyapunov import UNIT_ROOT, LongRun, long_run
from zlbest.solvers.linear.polynomial_step import polynomial_step
from zlbest.solvers.steady.balancing import balance, solve_regular
from zlbest.solvers.steady.state import SteadyState
from zlbest.solvers.step import Start, Step

_TINY = 1e-6  # as a share of the largest slope in its equation, in the file's own units
# These apply in balanced units, in which every equation's slopes sum to about one.
_ROUNDING = 1e-14  # a slope below this share of the largest is taken for zero
_SINGULAR = 1e-12  # the reciprocal condition number at which under four digits are left
_TRENDING = 1e-8  # the least loading on a unit root; a double root is known to about this
_LARGEST_RESIDUAL = 1e-5  # of Lyapunov's equation: five digits of each variance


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
    units: np.ndarray  # the sizes in which the variables are comparable
    fading_root: float  # the largest that is not a unit root

    @cached_property
    def _long_run(self) -> LongRun:
        """In balanced units."""
        units = self.units[self.rows, None]
        motion, impact = self.on_states[self.rows] * units.T, self.on_shocks[self.rows]
        found = long_run(motion / units, impact / units)
        if not found.residual < _LARGEST_RESIDUAL:
            raise SolutionError(
                f"{self.name}: the covariance of the states is lost in rounding (its equation is "
                f"off by {found.residual:.1e} of a variance); look for states that nearly cancel",
                "inaccurate",
            )
        return found

    @property
    def has_unit_root(self) -> bool:
        return self.largest_root > 1 - UNIT_ROOT

    @cached_property
    def diffuse(self) -> np.ndarray:
        """An orthonormal basis, by (state, root), of the directions that never die out."""
        if not self.has_unit_root:
            return np.zeros((len(self.rows), 0))
        return np.linalg.qr(self.units[self.rows, None] * self._long_run.trends)[0]

    @cached_property
    def stationary_covariance(self) -> np.ndarray:
        """That of the states, leaving out what moves along `diffuse`."""
        units = self.units[self.rows]
        return self._long_run.covariance * units * units[:, None]

    @property
    def state_covariance(self) -> np.ndarray:
        if self.has_unit_root:
            raise SolutionError(
                f"{self.name}: the solution has a unit root, so it has no stationary distribution",
                "unit root",
            )
        return self.stationary_covariance

    def trending(self, slopes: np.ndarray) -> np.ndarray:
        """Which rows of slopes on the states a unit root moves."""
        if not self.has_unit_root:
            return np.zeros(len(slopes), bool)
        slopes = slopes * self.units[self.rows]
        loadings = np.linalg.norm(slopes @ self._long_run.trends, axis=1)
        return loadings > _TRENDING * np.linalg.norm(slopes, axis=1)

    @cached_property
    def wanders(self) -> np.ndarray:
        """Which variables a unit root moves, so that they have no mean and no variance."""
        return self.trending(self.on_states)

    @property
    def sd(self) -> np.ndarray:
        """NaN for the variables that wander."""
        inherited = ((self.on_states @ self.stationary_covariance) * self.on_states).sum(axis=1)
        variances = np.maximum(inherited + (self.on_shocks**2).sum(axis=1), 0.0)
        return np.where(self.wanders, np.nan, np.sqrt(variances))

    def spells(self) -> tuple[float, float] | None:
        """The share of quarters beyond the first bound, and the mean length of a spell there.

        The margin is normal, so a spell begins with the chance 2 T(h, a), where T is Owen's
        function, h the margin's mean in sds, and a^2 = (1 - r) / (1 + r) for its autocorrelation r.
        There is no answer if a unit root moves the margin.
        """
        on_states, on_shocks = np.split(self.margin[1:], [len(self.rows)])
        if self.trending(on_states[None])[0]:
            return None
        with_states = self.stationary_covariance @ on_states
        variance = on_states @ with_states + on_shocks @ on_shocks
        if not variance > 0:
            return (0.0, 0.0) if self.margin[0] > 0 else (1.0, math.inf)
        ahead = self.on_states[self.rows] @ with_states + self.on_shocks[self.rows] @ on_shocks
        r, h = min(on_states @ ahead / variance, 1.0), self.margin[0] / math.sqrt(variance)
        share, entry = (
            scipy.special.ndtr(-h),
            2 * scipy.special.owens_t(h, math.sqrt((1 - r) / (1 + r))),
        )
        return float(share), float(share / entry) if entry else math.inf if share > 0.5 else 0.0

    @property
    def memory(self) -> int:
        """Quarters after which 1% of a deviation that fades is left, within 20 and 400."""
        return min(max(math.ceil(math.log(0.01) / math.log(max(self.fading_root, 0.1))), 20), 400)

    def start(self, burn_in: int = 0) -> Start:
        """Along a unit root the states start at the steady state."""
        covariance = self.stationary_covariance
        # A root of the correlations is accurate for small variances too.
        variances = np.abs(self._long_run.covariance.diagonal())
        sd = np.sqrt(variances + 1e-8 * variances.max(initial=0.0)) * self.units[self.rows]
        sd[sd == 0] = 1.0
        values, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
        factor = sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0)))
        # Rotated into the symmetric root, it moves smoothly with the parameters.
        left, _, right = np.linalg.svd(factor)
        factor = factor @ (left @ right).T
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
    n, rows, jacobian = len(point.values), state_rows(model), point.expansion.jacobian
    if not np.isfinite(jacobian).all():
        label = model.equations[int(np.isfinite(jacobian).all(axis=1).argmin())].label
        raise SolutionError(f"{model.name}: {label} has no derivative at the steady state")
    dated = jacobian[:, : 3 * n].reshape(n, 3, n).transpose(1, 0, 2)
    sizes = np.abs(dated).max(axis=0)
    # A tiny slope may be a matter of units, or zero but for rounding, and the two call for
    # different scalings. Both are then tried, and the equations decide.
    tiny = (sizes > 0) & (sizes < _TINY * sizes.max(axis=1, keepdims=True))
    found, failures = [], []
    for guide in (sizes, np.where(tiny, 0.0, sizes)) if tiny.any() else (sizes,):
        try:
            found.append(_slopes(dated, jacobian[:, 3 * n :], rows, guide))
        except SolutionError as failure:
            failures.append(failure)
    if not found:
        raise SolutionError(f"{model.name}: {failures[0]}", failures[0].reason)
    if len(found) > 1:
        found.sort(key=lambda item: _misfit(jacobian, rows, *item[:2]))
    on_states, on_shocks, roots, units = found[0]
    return Linear(
        model.name,
        point.values,
        rows,
        on_states,
        on_shocks,
        float(roots.max(initial=0.0)),
        first_margin(point, rows, on_states, on_shocks),
        units,
        float(roots[roots <= 1 - UNIT_ROOT].max(initial=0.0)),
    )


def _slopes(
    dated: np.ndarray, direct: np.ndarray, rows: np.ndarray, guide: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The slopes on states and on shocks, the stable roots, and the units that balance `guide`."""
    weights, units = balance(guide)
    lag, now, lead = dated * weights[:, None] * units
    forward = np.flatnonzero(lead.any(axis=0))
    expected, roots = _stable_manifold(lag, now, lead, rows, forward)
    now[:, rows] += lead[:, forward] @ expected
    given = np.hstack([lag[:, rows], direct * weights[:, None]])
    if (slopes := solve_regular(now, -given, np.finfo(float).eps)) is None:
        raise _undetermined()
    sizes = np.abs(slopes)
    largest = sizes.max(axis=0)
    largest[: len(rows)] = largest[: len(rows)].max(initial=0.0)
    slopes = np.where(sizes < _ROUNDING * largest, 0.0, slopes) * units[:, None]
    on_states = np.ascontiguousarray(slopes[:, : len(rows)] / units[rows])
    return on_states, np.ascontiguousarray(slopes[:, len(rows) :]), roots, units


def _misfit(
    jacobian: np.ndarray, rows: np.ndarray, on_states: np.ndarray, on_shocks: np.ndarray
) -> float:
    """The equations' residuals along the first responses, each as a share of its terms, summed."""
    path, impulse = [np.zeros_like(on_shocks), on_shocks], np.eye(on_shocks.shape[1])
    for _ in range(3):
        path.append(on_states @ path[-1][rows])
    points = np.hstack([np.vstack([*path[t : t + 3], impulse * (t == 0)]) for t in range(3)])
    terms = (np.abs(jacobian) @ np.abs(points)).sum(axis=1)
    return float((np.abs(jacobian @ points).sum(axis=1) / np.where(terms > 0, terms, 1.0)).sum())


def _undetermined() -> SolutionError:
    return SolutionError("the linearised equations do not determine every variable", "singular")


def _stable_manifold(
    lag: np.ndarray, now: np.ndarray, lead: np.ndarray, rows: np.ndarray, forward: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of the `forward` variables on the lagged states, and the stable roots' moduli."""
    k = len(rows)
    future, present = _pencil(lag, now, lead, rows, forward)
    if not len(future):
        return np.zeros((0, 0)), np.zeros(0)
    *_, real, imaginary, scale, _, z, _, info = lapack.dgges(
        _is_stable, present, future, jobvsl=0, sort_t=1
    )
    size, scale = np.hypot(real, imaginary), np.abs(scale)
    if info != 0 or (np.maximum(size, scale) < 10 * _SINGULAR).any():
        raise _undetermined()
    if (stable := int((size < (1 + UNIT_ROOT) * scale).sum())) != k:
        reason = "indeterminate" if stable > k else "explosive"
        raise SolutionError(
            f"the first-order solution is {reason}: {stable} stable roots for {k} states (the "
            "Blanchard-Kahn condition fails)",
            reason,
        )
    if not k:
        return np.zeros((len(forward), 0)), np.zeros(0)
    # z is orthogonal, so the slopes are large only where this block is near a singular one.
    slopes = solve_regular(z[:k, :k].T, z[k:, :k].T, _SINGULAR)
    if slopes is None or np.abs(slopes).max(initial=0.0) > 1 / _SINGULAR:
        raise SolutionError("the Blanchard-Kahn rank condition fails", "explosive")
    return slopes.T, size[:k] / scale[:k]


def _is_stable(real: float, imaginary: float, scale: float) -> bool:
    return math.hypot(real, imaginary) < (1 + UNIT_ROOT) * abs(scale)


def _pencil(
    lag: np.ndarray, now: np.ndarray, lead: np.ndarray, rows: np.ndarray, forward: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The matrices of future E w(+1) = present w, with w = (states(-1), forward variables).

    Variables with neither a lag nor a lead are eliminated, which shortens the work severalfold.
    """
    n, k, size = len(now), len(rows), len(rows) + len(forward)
    is_state, is_static = np.zeros(n, bool), np.ones(n, bool)
    is_state[rows], is_static[rows], is_static[forward] = True, False, False
    both = is_state[forward]
    equations = np.hstack([now[:, rows], lead[:, forward], -lag[:, rows], -now[:, forward] * ~both])
    if statics := int(is_static.sum()):
        factors, reflectors, *_ = lapack.dgeqrf(now[:, is_static])
        if not np.abs(factors.diagonal()).min() > _SINGULAR:
            raise _undetermined()
        if size:
            equations = lapack.dormqr("L", "T", factors, reflectors, equations, 64 * size)[0]
    pencil, links = np.zeros((size, 2 * size)), np.arange(n - statics, size)
    pencil[: n - statics] = equations[statics:]
    # A variable that is both a state and forward-looking stands in w twice.
    pencil[links, np.searchsorted(rows, forward[both])] = 1.0
    pencil[links, size + k + np.flatnonzero(both)] = 1.0
    return pencil[:, :size], pencil[:, size:]


def first_margin(
    point: SteadyState, rows: np.ndarray, on_states: np.ndarray, on_shocks: np.ndarray
) -> np.ndarray:
    """With no bound, the margin is always one."""
    n, expansion = len(point.values), point.expansion
    if not len(expansion.margins):
        return np.eye(1, 1 + len(rows) + on_shocks.shape[1])[0]
    slopes = expansion.margin_jacobian[0]
    on_now = slopes[n : 2 * n].copy()
    on_now[rows] += slopes[2 * n : 3 * n] @ on_states
    through = [slopes[rows] + on_now @ on_states, slopes[3 * n :] + on_now @ on_shocks]
    return np.concatenate([expansion.margins[:1], *through])
