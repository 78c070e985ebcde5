"""The search for a point at which a model's equations hold for ever, in any units."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from zlbest.solvers.steady.balancing import balance, solve_regular

# Shares of a variable's own size. A point within the first needs no further step, and one within
# the second is accepted when no step improves it.
_EXACT, _ACCEPTABLE = 1e-13, 1e-9
ROUNDING = 16 * np.finfo(float).eps
_RANK = 1e-11  # in balanced units, a singular value below this share of the largest is zero
_STEPS, _HALVINGS = 60, 20


class Trial(NamedTuple):
    """The equations at one point."""

    values: np.ndarray
    residuals: np.ndarray
    slopes: np.ndarray
    sizes: np.ndarray  # of the slopes on a variable's lag, value and lead, before they cancel

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.residuals).all() and np.isfinite(self.sizes).all())

    def excess(self, share: float) -> np.ndarray:
        """Residuals over what an error of `share` in each variable, and rounding, would explain."""
        scale = np.where(self.values == 0, 1.0, np.abs(self.values))
        allowed = (share * np.abs(self.slopes) + ROUNDING * self.sizes) @ scale
        # With no derivative, as for the root of zero, only the residual itself can speak.
        return np.abs(self.residuals) / np.where(np.isfinite(allowed), allowed + 1e-300, share)

    @property
    def is_exact(self) -> bool:
        return bool((self.excess(_EXACT) <= 1).all())

    @property
    def is_acceptable(self) -> bool:
        # Beside constants of order one, a variable that should be zero is known only to rounding.
        small = np.abs(self.values) < _ACCEPTABLE
        trial = self._replace(values=np.where(small, 0.0, self.values))
        return bool((trial.excess(_ACCEPTABLE) <= 1).all())

    @property
    def is_isolated(self) -> bool:
        """Whether the slopes pin every variable down; a unit root leaves a line of solutions."""
        weights, units = balance(self.sizes)
        matrix = self.slopes * weights[:, None] * units
        return _is_visible(matrix) and solve_regular(matrix, self.residuals, _RANK) is not None


System = Callable[[np.ndarray], Trial]


@np.errstate(all="ignore")
def find_root(system: System, start: Trial) -> Trial:
    """The first acceptable point that is found, or else the best one."""
    if start.is_exact or not np.isfinite(start.residuals).all():
        return start
    best = start
    for near in _beginnings(system, start):
        found = _newton(system, near)
        if found.is_acceptable:
            return found
        if np.abs(found.residuals).max() < np.abs(best.residuals).max():
            best = found
    return best


def _is_visible(matrix: np.ndarray) -> bool:
    """A condition number does not notice that every slope has cancelled."""
    return bool(np.abs(matrix).max() > _RANK)


def _beginnings(system: System, start: Trial) -> Iterator[Trial]:
    """The start, and then where searches with a trust region end, which reach further."""
    yield start
    balanced = balance(np.nan_to_num(start.sizes, posinf=0.0))[0]
    for weights in (balanced, np.ones_like(balanced)):

        def weighted(values: np.ndarray, by: np.ndarray = weights) -> tuple[np.ndarray, np.ndarray]:
            trial = system(values)
            residuals = np.nan_to_num(trial.residuals * by, nan=1e30, posinf=1e30, neginf=-1e30)
            return residuals, np.nan_to_num(trial.slopes * by[:, None], posinf=0.0, neginf=0.0)

        for method, limit in (("hybr", {"maxfev": 500}), ("lm", {"maxiter": 200})):
            found = scipy.optimize.root(
                weighted, start.values, jac=True, method=method, tol=1e-14, options=limit
            )
            yield system(found.x)


def _newton(system: System, trial: Trial) -> Trial:
    """Newton's method, halving each step until the balanced residuals fall."""
    for _ in range(_STEPS):
        if not trial.is_defined:
            break
        weights, units = balance(trial.sizes)
        step = _direction(trial.slopes * weights[:, None] * units, trial.residuals * weights, units)
        noise = ROUNDING * np.abs(step / units).max() * units
        distance = np.linalg.norm(trial.residuals * weights)
        for halvings in range(1 if trial.is_acceptable else _HALVINGS):
            values = trial.values - step / 2**halvings
            moved = system(np.where(np.abs(values) < noise, 0.0, values))
            if moved.is_exact:
                return moved
            falls = np.linalg.norm(moved.residuals * weights) < (1 - 0.1 / 2**halvings) * distance
            if falls and moved.is_defined:
                break
        else:
            break
        trial = moved
    return trial


def _direction(matrix: np.ndarray, residuals: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Where many steps would do, the shortest in the model's own units, which is Dynare's."""
    if _is_visible(matrix) and (step := solve_regular(matrix, residuals, _RANK)) is not None:
        return step * units
    left, singular, right = np.linalg.svd(matrix)
    rank = int((singular > _RANK * max(singular[0], 1.0)).sum())
    step = (residuals @ left[:, :rank] / singular[:rank]) @ right[:rank] * units
    free = np.linalg.qr((np.where(np.abs(right) < _RANK, 0.0, right)[rank:] * units).T)[0]
    return step - free @ (step @ free)
