"""Fit decision rules to a grid by damped Gauss-Newton steps on the weighted residuals."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from zlbest.errors import SolutionError
from zlbest.solvers.projection.residuals import Cases, Problem, Residuals
from zlbest.solvers.projection.rules import Rules
from zlbest.solvers.quadrature import Rule

_REACH = 0.3  # how far past the kink a branch is still solved, in standard deviations of the margin
_IDLE = 0.1  # the weight of a branch where it is not in force
_STIFFNESS = (1e-10, 1e-8)  # of the slack and the binding rules, which have fewer points
_BINDING_CUBIC = 30  # left free, these terms bend a binding rule just beyond the grid
_MAX_STEPS = 40
_DAMPING = (0.0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)


@dataclass(frozen=True)
class Grid:
    """The last `extra` points stand for filtered states, and the others for the ergodic set."""

    points: np.ndarray  # point, coordinate
    weights: np.ndarray  # regime, point
    extra: int = 0


def _cases(problem: Problem, rules: Rules, grid: Grid) -> tuple[Cases, np.ndarray, np.ndarray]:
    """Where to solve each branch, with weights, and which of those cases are at extra points.

    Both branches are solved near the kink (after Christiano and Fisher 2000), which pins down a
    rule that few points reach. Far beyond the kink a branch's equations may have no solution.
    """
    (regimes, size), branches = grid.weights.shape, problem.system.branches
    branch, regime, point = np.indices((branches, regimes, size)).reshape(3, -1)
    fade = np.ones(len(point))
    if branches == 2:
        margins = problem.margins(rules, grid.points[point[branch == 0]], regime[branch == 0])
        reach = _REACH * margins.reshape(regimes, size).std(axis=1).mean() + 1e-300
        beyond = np.maximum([-margins, margins], 0).reshape(2 * regimes, size) / reach
        # A branch that is nowhere in force is fitted where it comes closest.
        fade = np.exp(-((beyond - beyond.min(axis=1, keepdims=True)) ** 2)).ravel()
        fade[beyond.ravel() > 0] *= 0.0 if problem.system.undetermined.any() else _IDLE
    near = ~(fade < 1e-3 * _IDLE)
    branch, regime, point = branch[near], regime[near], point[near]
    weights = grid.weights[regime, point] * fade[near]
    return Cases(grid.points[point], regime, branch), weights, point >= size - grid.extra


def _restrict(rules: Rules, free: np.ndarray, cases: Cases, weights: np.ndarray) -> Rules:
    """The rules that are nearest to `rules` at the cases and use only the free terms."""
    coefficients, basis = rules.coefficients.copy(), rules.basis(cases.points)
    for regime, branch in np.ndindex(coefficients.shape[:2]):
        block, keep = coefficients[regime, branch], free[regime, branch, 0]
        mine = (cases.regimes == regime) & (cases.branches == branch)
        if mine.any() and np.abs(block[:, ~keep]).max(initial=0.0) > 1e-12 * np.abs(block).max():
            rows = basis[mine] * np.sqrt(weights[mine, None])
            lost = rows[:, ~keep] @ block[:, ~keep].T
            block[:, keep] += np.linalg.lstsq(rows[:, keep], lost, rcond=1e-2)[0].T
        block[:, ~keep] = 0.0
    return replace(rules, coefficients=coefficients)


def _balance(
    weights: np.ndarray, groups: np.ndarray, errors: np.ndarray, entry: float
) -> np.ndarray:
    """Weights under which each group of cases adds equally to the cost.

    Repeated, this minimises the product of their mean squared errors, so that states and regimes
    which are hard to fit neither spoil the others nor are ignored. That product has a second
    minimum, in which a sunspot's targeted rules are bent to suit the deflation regime's equations.
    So groups 0 and 1 (deflation) weigh less than group 2 (the targeted ergodic set), by at least
    `entry`, the chance of falling into deflation, or else a hundredfold.
    """
    costs = np.bincount(groups, weights * (errors**2).sum(axis=1)) + 1e-300
    factors = np.maximum(costs[groups].min() / costs, 1e-3)
    if len(factors) > 2:
        factors[:2] = np.minimum(factors[:2], max(entry, 0.01) * factors[2])
    weights = weights * factors[groups]
    return weights / weights.sum()


@np.errstate(all="ignore")
def fit_rules(
    problem: Problem, rules: Rules, grid: Grid, rule: Rule, degree: int, tolerance: float
) -> tuple[Rules, float]:
    """Improve the terms up to `degree` until a step gains under `tolerance` of the cost.

    Also gives the residuals' largest mean, as a share of their root mean square. Where no
    equilibrium exists, least squares still has a minimum, but its residuals keep one sign.
    """
    cases, weights, extra = _cases(problem, rules, grid)
    free = problem.system.free_terms(rules.basis, degree, len(grid.weights))
    free = np.broadcast_to(free, rules.coefficients.shape)
    rules = _restrict(rules, free, cases, weights)
    free = free.copy()
    free[:, 1:, problem.system.undetermined, 1:] = False  # see solve_deflation
    result = problem.residuals(rules, cases, rule, slopes=True)
    defined = np.isfinite(result.values / result.units).all(axis=1)
    defined &= np.isfinite(result.jacobian.reshape(len(defined), -1).sum(axis=1))
    if not weights[~defined].sum() <= 0.05 * weights.sum():
        raise SolutionError("the equations have no real value on part of the grid")
    # A few remote cases may be undefined under the starting rules; a later round takes them in.
    cases, result = Cases(*(a[defined] for a in cases)), Residuals(*(a[defined] for a in result))
    weights, extra = weights[defined], extra[defined]
    groups, entry = 2 * cases.regimes + extra, problem.transition[-1, 0]
    weights = _balance(weights, groups, result.values / result.units, entry)
    scale = np.sqrt(weights)[:, None] / np.abs(result.units)

    def weighted_jacobian() -> np.ndarray:
        return result.jacobian.reshape(scale.size, -1)[:, free.ravel()] * scale.reshape(-1, 1)

    # A slight penalty on curvature keeps a rule tame where few points determine it.
    size = np.zeros(free.shape)
    size[free] = (weighted_jacobian() ** 2).sum(axis=0)
    total = rules.basis.degrees.sum(axis=1)
    stiffness = np.outer(_STIFFNESS, np.maximum(total - 1.0, 0.0) ** 2)
    stiffness[1, total > 2] *= _BINDING_CUBIC
    size = np.broadcast_to(size.max(axis=(0, 1, 3), keepdims=True), free.shape)
    penalty, size = (stiffness[: free.shape[1], None] * size)[free], size[free]

    def cost_of(candidate: Rules, residuals: Residuals) -> float:
        misfit = ((scale * residuals.values) ** 2).sum()
        return float(misfit + penalty @ candidate.coefficients[free] ** 2)

    cost, level = cost_of(rules, result), 0
    for _ in range(_MAX_STEPS):
        jacobian = weighted_jacobian()
        gradient = (scale * result.values).ravel() @ jacobian + penalty * rules.coefficients[free]
        normal = jacobian.T @ jacobian
        start = cost
        for level in range(max(level - 1, 0), len(_DAMPING)):  # noqa: B020
            move = _move(normal + np.diag(penalty + (1e-14 + _DAMPING[level]) * size), gradient)
            gain = -float(gradient @ move)
            if gain <= tolerance * cost + 1e-26:
                break
            trial = replace(rules, coefficients=rules.coefficients.copy())
            trial.coefficients[free] += move
            outcome = problem.residuals(trial, cases, rule, slopes=True)
            if cost_of(trial, outcome) < cost - 0.1 * gain:
                rules, result, cost = trial, outcome, cost_of(trial, outcome)
                break
        if cost == start:
            return rules, _bias(
                result.values / np.abs(result.units), weights * ~extra, cases.regimes
            )
    raise SolutionError(f"Newton's method did not converge; the residual is {cost**0.5:.1e}")


def _bias(errors: np.ndarray, weights: np.ndarray, regimes: np.ndarray) -> float:
    shares = []
    for regime in np.unique(regimes):
        mine = weights * (regimes == regime) / weights[regimes == regime].sum()
        shares.append(
            np.abs(mine @ errors).max(initial=0.0) / (np.sqrt(mine @ errors**2).sum() + 1e-9)
        )
    return float(max(shares))


def _move(normal: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    try:
        return -scipy.linalg.cho_solve(scipy.linalg.cho_factor(normal), gradient)
    except (np.linalg.LinAlgError, ValueError):
        raise SolutionError("Newton's method met a singular Jacobian") from None
