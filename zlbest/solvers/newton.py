"""Fit decision rules to a grid by Gauss-Newton steps on the weighted residuals."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from zlbest.errors import SolutionError
from zlbest.solvers.chebyshev import degrees
from zlbest.solvers.quadrature import Rule
from zlbest.solvers.residuals import Cases, Problem
from zlbest.solvers.rules import Rules
import os

DEBUG = os.environ.get("DBG")
P = dict(reach=0.3, idle=0.1, pen=1e-10)

_MAX_STEPS = 30


@dataclass(frozen=True)
class Grid:
    points: np.ndarray  # point, coordinate
    weights: np.ndarray  # regime, point


def _cases(problem: Problem, rules: Rules, grid: Grid) -> tuple[Cases, np.ndarray]:
    """Both branches at every point (Christiano and Fisher 2000), and the weight of each case.

    Solving a branch where it is not in force pins its rule down even if few points reach it. Its
    weight fades with the distance from the kink, so that it costs little accuracy where it matters.
    """
    regimes, size = grid.weights.shape
    points, regime = np.tile(grid.points, (regimes, 1)), np.repeat(np.arange(regimes), size)
    weights = grid.weights.ravel()
    if problem.system.branches == 1:
        return Cases(points, regime, 0 * regime), weights
    margins = problem.margins(rules, points, regime)
    reach = P["reach"] * margins.reshape(regimes, size).std(axis=1).mean() + 1e-300
    beyond = np.maximum([-margins, margins], 0).reshape(2 * regimes, size) / reach
    # A branch that is nowhere in force is fitted where it comes closest.
    fade = np.exp(-((beyond - beyond.min(axis=1, keepdims=True)) ** 2)).ravel()
    fade[beyond.ravel() > 0] *= P["idle"]
    near = ~(fade < 1e-3 * P["idle"])
    cases = Cases(np.tile(points, (2, 1)), np.tile(regime, 2), np.repeat([0, 1], len(regime)))
    return Cases(*(item[near] for item in cases)), (np.tile(weights, 2) * fade)[near]


def _restrict(rules: Rules, free: np.ndarray, cases: Cases, weights: np.ndarray) -> Rules:
    """The rules that are nearest to `rules` at the cases and use only the free terms."""
    coefficients, basis = rules.coefficients.copy(), rules.basis(cases.points)
    for regime, branch in np.ndindex(coefficients.shape[:2]):
        block, keep = coefficients[regime, branch], free[branch, 0]
        if np.abs(block[:, ~keep]).max(initial=0.0) > 1e-12 * np.abs(block).max():
            mine = (cases.regimes == regime) & (cases.branches == branch)
            rows = basis[mine] * np.sqrt(weights[mine, None])
            lost = rows[:, ~keep] @ block[:, ~keep].T
            block[:, keep] += np.linalg.lstsq(rows[:, keep], lost, rcond=1e-2)[0].T
        block[:, ~keep] = 0.0
    return replace(rules, coefficients=coefficients)


def fit_rules(
    problem: Problem, rules: Rules, grid: Grid, rule: Rule, degree: int, tolerance: float
) -> Rules:
    """Improve the terms up to `degree` until a full step would gain under `tolerance` of the cost."""
    cases, weights = _cases(problem, rules, grid)
    rules = _restrict(rules, problem.system.free_terms(rules.basis, degree), cases, weights)
    result = problem.residuals(rules, cases, rule, slopes=True)
    with np.errstate(all="ignore"):
        scale = np.sqrt(weights / weights.sum())[:, None] / np.abs(result.units)
    free = np.broadcast_to(problem.system.free_terms(rules.basis, degree), rules.coefficients.shape)

    def weighted_jacobian() -> np.ndarray:
        return result.jacobian.reshape(scale.size, -1)[:, free.ravel()] * scale.reshape(-1, 1)

    # A slight penalty on curvature keeps a rule tame where few points determine it.
    size = np.zeros(free.shape)
    size[free] = (weighted_jacobian() ** 2).sum(axis=0)
    curvature = np.maximum(rules.basis.degrees.sum(axis=1) - 1.0, 0.0) ** 2
    penalty = (P["pen"] * size.max(axis=(0, 1, 3), keepdims=True) * (curvature + 0 * size))[free]

    def cost_of(candidate: Rules) -> float:
        with np.errstate(all="ignore"):
            misfit = ((scale * result.values) ** 2).sum()
            return float(misfit + penalty @ candidate.coefficients[free] ** 2)

    cost = cost_of(rules)
    if not np.isfinite(cost):
        raise SolutionError("the equations have no real value on part of the grid")
    for _ in range(_MAX_STEPS):
        jacobian = weighted_jacobian()
        gradient = (scale * result.values).ravel() @ jacobian + penalty * rules.coefficients[free]
        normal = jacobian.T @ jacobian
        normal[np.diag_indices_from(normal)] += penalty + 1e-14 * normal.max()
        try:
            move = -scipy.linalg.cho_solve(scipy.linalg.cho_factor(normal), gradient)
        except (np.linalg.LinAlgError, ValueError):
            raise SolutionError("Newton's method met a singular Jacobian") from None
        gain = -float(gradient @ move)
        if DEBUG:
            print(
                f"   deg {degree} n {len(weights)} rms {cost**0.5:.3e} gain {gain / cost:.2e} move {np.abs(move).max():.1e}"
            )
        if gain <= tolerance * cost + 1e-26:
            return rules
        for length in 0.5 ** np.arange(8):
            trial = replace(rules, coefficients=rules.coefficients.copy())
            trial.coefficients[free] += length * move
            result = problem.residuals(trial, cases, rule, slopes=True)
            if cost_of(trial) < cost - 0.1 * length * gain:
                break
        else:
            if gain <= 0.05 * cost:
                # Nodes that cross the kink make the cost jump by about this much.
                return rules
            raise SolutionError(f"Newton's method stalled at a residual of {cost**0.5:.1e}")
        if DEBUG and length < 1:
            print("     length", length)
        rules, cost = trial, cost_of(trial)
    raise SolutionError(f"Newton's method did not converge; the residual is {cost**0.5:.1e}")
