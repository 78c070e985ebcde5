"""Fit decision rules to a grid by damped Gauss-Newton steps on the weighted residuals."""

import numpy as np
import scipy.linalg

from zlbest.errors import SolutionError
from zlbest.solvers.nonlinear.projection.equations import Equations
from zlbest.solvers.nonlinear.projection.residuals import Residuals
from zlbest.solvers.nonlinear.projection.rules import Rules

_MAX_STEPS = 40
_DAMPING = (0.0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
# Damped steps that gain less than this share crawl along a valley, in which persistent states
# drift off the grid to where the errors are not measured.
_CRAWL = 0.1
_ROUNDING = 1e-9  # in typical sizes


def _balance(equations: Equations, result: Residuals) -> None:
    """Set weights under which each regime's ergodic set and extra points add equally to the cost.

    Repeated, this minimises the product of their mean squared errors, so that states and regimes
    which are hard to fit neither spoil the others nor are ignored. That product has a second
    minimum, in which a sunspot's targeted rules are bent to suit the deflation regime's equations.
    So groups 0 and 1 (deflation) weigh less than group 2 (the targeted ergodic set), by at least
    the chance of falling into deflation, or else a hundredfold.
    """
    groups, entry = (
        2 * equations.cases.regimes + equations.extra,
        equations.problem.transition[-1, 0],
    )
    costs = (
        np.bincount(groups, equations.weights * (equations.errors(result) ** 2).sum(axis=1))
        + 1e-300
    )
    factors = np.maximum(costs[groups].min() / costs, 1e-3)
    if len(factors) > 2:
        factors[:2] = np.minimum(factors[:2], max(entry, 0.01) * factors[2])
    weights = equations.weights * factors[groups]
    equations.weights = weights / weights.sum()


@np.errstate(all="ignore")
def least_squares(equations: Equations, tolerance: float) -> tuple[Rules, Residuals]:
    """Damped Gauss-Newton steps, until one would gain under `tolerance` of the cost."""
    (rules, result), penalty = equations.begin(), equations.penalty
    _balance(equations, result)
    root = np.sqrt(equations.weights)[:, None]

    def cost_of(candidate: Rules, residuals: Residuals) -> float:
        misfit = equations.size(equations.errors(residuals)) ** 2
        return float(misfit + penalty @ equations.unknowns(candidate) ** 2)

    cost, level = cost_of(rules, result), 0
    for _ in range(_MAX_STEPS):
        jacobian = equations.weighted_slopes(result)
        gradient = (root * equations.errors(result)).ravel() @ jacobian
        gradient += penalty * equations.unknowns(rules)
        normal, start = jacobian.T @ jacobian, cost
        del jacobian
        for level in range(max(level - 1, 0), len(_DAMPING)):  # noqa: B020
            move = _move(normal + np.diag(penalty + 1e-14 + _DAMPING[level]), gradient)
            gain = -float(gradient @ move)
            if gain <= tolerance * cost + _ROUNDING**2:
                break
            trial = equations.moved(rules, move)
            outcome = equations.at(trial)
            if cost_of(trial, outcome) < cost - 0.1 * gain:
                rules, result, cost = trial, outcome, cost_of(trial, outcome)
                break
        if cost == start or (level and start - cost < _CRAWL * start):
            return rules, result
    raise SolutionError(f"Newton's method did not converge; the residual is {cost**0.5:.1e}")


def _move(normal: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    try:
        return -scipy.linalg.cho_solve(scipy.linalg.cho_factor(normal), gradient)
    except (np.linalg.LinAlgError, ValueError):
        raise SolutionError("Newton's method met a singular Jacobian") from None
