"""The equilibrium conditions on a grid, as a system of equations in the rules' coefficients.

A residual is measured by the change in today's rules that would remove it, in units of each
rule's typical size. That does not depend on the model's units, nor on how an equation is arranged.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zlbest.errors import SolutionError
from zlbest.solvers.nonlinear.projection.cases import Grid, choose_cases, restrict
from zlbest.solvers.nonlinear.projection.residuals import Cases, Problem, Residuals
from zlbest.solvers.nonlinear.projection.rules import Rules
from zlbest.solvers.quadrature import Rule

_STIFFNESS = (1e-10, 1e-8)  # of the slack and the binding rules, which have fewer points
_BINDING_CUBIC = 30  # left free, these terms bend a binding rule just beyond the grid


class Block(NamedTuple):
    """The rules of one regime on one side of the kink."""

    regime: int
    branch: int
    cases: slice
    free: np.ndarray  # rule, term
    own: np.ndarray  # the residuals' mean slopes on today's rules, in typical sizes


class Equations:
    """The unknowns are the free coefficients, each divided by its rule's typical size."""

    def __init__(self, problem: Problem, rules: Rules, grid: Grid, rule: Rule, degree: int) -> None:
        self.problem, self.rule = problem, rule
        cases, weights, extra = choose_cases(problem, rules, grid)
        free = problem.system.free_terms(rules.basis, degree, len(grid.weights))
        free = np.broadcast_to(free, rules.coefficients.shape).copy()
        self.shared = np.bincount(cases.regimes, cases.branches, len(free)) == 0
        # A binding rule with fewer points than terms would bend freely, so it stays quadratic.
        for regime, count in enumerate(np.bincount(cases.regimes, cases.branches, len(free))):
            if 0 < count < free[regime, -1, 0].sum():
                free[regime, -1] &= rules.basis.terms_up_to(2) & (rules.basis.hinge_power == 0)
        rules = self._sharing(restrict(rules, free, cases, weights))
        free[:, 1:, problem.system.undetermined, 1:] = False  # see starts.deflation
        self.cases = cases
        result = self.at(rules)
        defined = np.isfinite(result.values).all(axis=1)
        defined &= np.isfinite(result.jacobian.sum(axis=(1, 2, 3, 4)))
        # A few remote cases may be undefined under the starting rules; a later round takes them in.
        if not weights[defined].sum() >= 0.95 * weights.sum() > 0:
            raise SolutionError("the equations have no real value on part of the grid")
        if not defined.all():
            cases = Cases(*(a[defined] for a in cases))
            result = Residuals(*(a[defined] for a in result))
        self.rules, self._first, self.cases = rules, [result], cases
        self.weights, self.extra = weights[defined] / weights[defined].sum(), extra[defined]
        self.basis, self.blocks = rules.basis(cases.points), []
        for regime, branch in np.ndindex(free.shape[:2]):
            mine = np.flatnonzero((cases.regimes == regime) & (cases.branches == branch))
            if not len(mine):
                free[regime, branch] = False
                continue
            rows = slice(mine[0], mine[-1] + 1)
            own = np.average(result.own[rows], axis=0, weights=self.weights[rows])
            self.blocks.append(
                Block(regime, branch, rows, free[regime, branch], own * problem.scales)
            )
        # At the bound today's rules may move the residuals little, so the slack side sets units.
        block = max(self.blocks, key=lambda block: (-block.branch, block.regime))
        self.slack = block.own
        if block.branch:
            slack = problem.residuals(rules, cases._replace(branches=0 * cases.branches), rule)
            self.slack = np.average(slack.own, axis=0, weights=self.weights) * problem.scales
        self.free, self.correction = free, np.linalg.inv(self.slack)
        self.units = np.broadcast_to(problem.scales[:, None], free.shape)[free]
        # A slight penalty on curvature keeps a rule tame where few points determine it.
        total = rules.basis.degrees.sum(axis=1)
        stiffness = np.outer(_STIFFNESS, np.maximum(total - 1.0, 0.0) ** 2)
        stiffness[1, total > 2] *= _BINDING_CUBIC
        self.penalty = np.broadcast_to(stiffness[: free.shape[1], None], free.shape)[free]

    def begin(self) -> tuple[Rules, Residuals]:
        """The starting rules and their residuals, which are handed over so as to free memory."""
        return self.rules, self._first.pop()

    def at(self, rules: Rules) -> Residuals:
        result, count = (
            self.problem.residuals(rules, self.cases, self.rule, True),
            len(self.problem.scales),
        )
        for regime in np.flatnonzero(self.shared & (self.problem.system.branches > 1)):
            result.jacobian[:, :, regime, :count] += result.jacobian[:, :, regime, count:]
        return result

    def unknowns(self, rules: Rules) -> np.ndarray:
        return rules.coefficients[self.free] / self.units

    def moved(self, rules: Rules, move: np.ndarray) -> Rules:
        coefficients = rules.coefficients.copy()
        coefficients[self.free] += move * self.units
        return self._sharing(replace(rules, coefficients=coefficients))

    def _sharing(self, rules: Rules) -> Rules:
        """Where the bound binds at no point of the grid, the slack rules serve beyond it too."""
        rules.coefficients[self.shared, -1] = rules.coefficients[self.shared, 0]
        return rules

    def errors(self, result: Residuals) -> np.ndarray:
        """By (case, rule)."""
        return result.values @ self.correction.T

    def weighted_slopes(self, result: Residuals) -> np.ndarray:
        """The derivatives of `errors` times the roots of the weights, with a column an unknown."""
        slopes = result.jacobian.reshape(*result.values.shape, -1).take(
            np.flatnonzero(self.free), 2
        )
        slopes = (np.sqrt(self.weights)[:, None, None] * self.correction) @ slopes
        slopes *= self.units
        return slopes.reshape(result.values.size, len(self.units))

    def size(self, errors: np.ndarray) -> float:
        """The weighted root mean square of values by (case, rule)."""
        return float(np.sqrt(self.weights @ (errors**2).sum(axis=1)))
