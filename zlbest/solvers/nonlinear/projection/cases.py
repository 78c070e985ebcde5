"""Where the equilibrium conditions are imposed: points, regimes and sides of the kink."""

from dataclasses import dataclass, replace

import numpy as np

from zlbest.solvers.nonlinear.projection.residuals import Cases, Problem
from zlbest.solvers.nonlinear.projection.rules import Rules

_REACH = 0.3  # how far past the kink a branch is still solved, in standard deviations of the margin
_IDLE = 0.1  # the weight of a branch where it is not in force


@dataclass(frozen=True)
class Grid:
    """The last `extra` points stand for filtered states, and the others for the ergodic set."""

    points: np.ndarray  # point, coordinate
    weights: np.ndarray  # regime, point
    extra: int = 0


def choose_cases(
    problem: Problem, rules: Rules, grid: Grid
) -> tuple[Cases, np.ndarray, np.ndarray]:
    """Where to solve each branch, with weights, and which of those cases are at extra points.

    Both branches are solved near the kink (after Christiano and Fisher 2000), which pins down a
    rule that few points reach. Far beyond the kink a branch's equations may have no solution.
    """
    (regimes, size), branches = grid.weights.shape, problem.system.branches
    branch, regime, point = np.indices((branches, regimes, size)).reshape(3, -1)
    fade = np.ones(len(point))
    if branches == 2:
        margins = problem.margins(rules, grid.points[point[branch == 0]], regime[branch == 0])
        margins = margins.reshape(regimes, size)
        spread = np.nanstd(margins, axis=1).mean() + 1e-300
        beyond = np.maximum([-margins, margins], 0) / spread
        closest = np.nanmin(beyond, axis=2, keepdims=True)
        # A branch that is nowhere in force is fitted where it comes closest.
        fade = np.exp(-(((beyond - closest) / _REACH) ** 2))
        fade[beyond > 0] *= 0.0 if problem.system.undetermined.any() else _IDLE
        fade[1] *= closest[1] == 0
        fade = fade.ravel()
    near = fade >= 1e-3 * _IDLE
    branch, regime, point = branch[near], regime[near], point[near]
    weights = grid.weights[regime, point] * fade[near]
    return Cases(grid.points[point], regime, branch), weights, point >= size - grid.extra


def restrict(rules: Rules, free: np.ndarray, cases: Cases, weights: np.ndarray) -> Rules:
    """The rules that are nearest to `rules` at the cases and use only the free terms."""
    coefficients, basis = rules.coefficients.copy(), rules.basis(cases.points)
    for regime, branch in np.ndindex(coefficients.shape[:2]):
        block, keep = coefficients[regime, branch], free[regime, branch, 0]
        mine = (cases.regimes == regime) & (cases.branches == branch)
        lost = np.abs(block[:, ~keep]).max(axis=1, initial=0.0) > 1e-12 * np.abs(block).max(axis=1)
        if mine.any() and lost.any():
            rows = basis[mine] * np.sqrt(weights[mine, None])
            missing = rows[:, ~keep] @ block[:, ~keep].T
            block[:, keep] += np.linalg.lstsq(rows[:, keep], missing, rcond=1e-2)[0].T
        block[:, ~keep] = 0.0
    return replace(rules, coefficients=coefficients)
