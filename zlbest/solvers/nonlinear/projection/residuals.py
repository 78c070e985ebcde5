"""Residuals of the equilibrium conditions under given rules, with their exact Jacobian."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zlbest.kernels.jit import BLOCK, call_block, kernel
from zlbest.kernels.rows import add_scaled, copy, fill, multiply, weighted_sum
from zlbest.kernels.threads import in_lanes, share
from zlbest.solvers.diagnostics.sizes import typical_sizes
from zlbest.solvers.economy import Economy
from zlbest.solvers.nonlinear.projection.chebyshev import KNOTS
from zlbest.solvers.nonlinear.projection.evaluation import Polynomials, fill_basis, polynomials_of
from zlbest.solvers.nonlinear.projection.rules import Conditions, Rules, RuleSystem, rule_system
from zlbest.solvers.quadrature import Rule


class Cases(NamedTuple):
    """Where the conditions are evaluated: a point, a regime and a branch (0 is slack) for each."""

    points: np.ndarray
    regimes: np.ndarray
    branches: np.ndarray


class Residuals(NamedTuple):
    values: np.ndarray  # case, condition
    own: np.ndarray  # case, condition, today's rule: slopes with tomorrow's rules held fixed
    margins: np.ndarray  # meaningful for cases on the slack branch
    jacobian: np.ndarray  # case, condition, regime, (branch, rule), term


@kernel
def _integrate(
    lane: int,
    lanes: int,
    _gate: np.ndarray,
    conditions: Conditions,
    todays: np.ndarray,
    constants: np.ndarray,
    chances: np.ndarray,
    polynomials: Polynomials,
    table: np.ndarray,
    rule: Rule,
    expected: np.ndarray,
    margins: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Sum the integrand over nodes and tomorrow's regimes, for each case.

    `table` is by (regime, rules and then their slopes, term).
    """
    cases, shocks, dimension = len(todays), rule.nodes.shape[1], len(polynomials.centre)
    _, count, regimes, functions, terms = jacobian.shape
    plain, order = expected.shape[1], polynomials.order
    numbers = np.empty(len(constants) + todays.shape[1])
    for k in range(len(constants)):
        numbers[k] = constants[k]
    inputs = np.empty((shocks + table.shape[1], BLOCK))
    outputs = np.empty((plain + count * functions, BLOCK))
    position = np.empty((dimension + 1, BLOCK))
    single, basis = np.empty((dimension + len(KNOTS), order + 2, BLOCK)), np.empty((terms, BLOCK))
    product, weights = np.empty((count * functions, terms)), np.empty(BLOCK)
    for case in range(*share(lane, lanes, cases)):
        for k in range(todays.shape[1]):
            numbers[len(constants) + k] = todays[case, k]
        for block in range(len(rule.weights)):
            for k in range(shocks):
                copy(rule.nodes[block, k], inputs[k])
            call_block(conditions.advance, numbers, inputs, position)
            fill_basis(polynomials, position, single, basis)
            for regime in range(regimes):
                fill(weights, 0.0)
                add_scaled(chances[case, regime], rule.weights[block], weights)
                np.dot(table[regime], basis, inputs[shocks:])
                call_block(conditions.integrand, numbers, inputs, outputs)
                for k in range(plain):
                    expected[case, k] += weighted_sum(weights, outputs[k])
                if len(jacobian):
                    for k in range(plain, len(outputs)):
                        multiply(weights, outputs[k], outputs[k])
                    np.dot(outputs[plain:], basis.T, product)
                    for k in range(count * functions):
                        row = jacobian[case, k // functions, regime, k % functions]
                        for n in range(terms):
                            row[n] += product[k, n]
        margins[case] = position[dimension, 0]


@dataclass(frozen=True)
class Problem:
    """A model at given parameters, with the Markov chain over its regimes."""

    system: RuleSystem
    constants: np.ndarray
    transition: np.ndarray
    scales: np.ndarray  # each rule's typical size
    stable: tuple[bool, ...]  # whether each regime grows out of the determinate steady state
    size: float = 1.0  # of the shocks, as a share of the model's

    @classmethod
    def of(cls, economy: Economy, piecewise: bool) -> "Problem":
        system = rule_system(economy.model, piecewise)
        scales = typical_sizes(economy)[system.rule_rows]
        stable = tuple(regime != "deflation" for regime in economy.regimes)
        return cls(system, economy.point.constants, economy.transition, scales, stable)

    def residuals(self, rules: Rules, cases: Cases, rule: Rule, slopes: bool = False) -> Residuals:
        conditions, basis = self.system.conditions, rules.basis
        regimes, branches, count, terms = rules.coefficients.shape
        size, here = len(cases.points), basis(cases.points)
        choice = np.einsum("ckt,ct->ck", rules.coefficients[cases.regimes, cases.branches], here)
        flat = rules.coefficients.reshape(regimes, branches * count, terms)
        gradients = [flat @ basis.differentiator(j) for j in conditions.moved]
        table = np.concatenate([flat, *gradients], axis=1)
        expected, margins = np.zeros((size, count * (1 + count))), np.empty(size)
        jacobian = np.zeros((size * slopes, count, regimes, branches * count, terms))
        in_lanes(
            _integrate,
            size * len(rule.weights) // 200,
            conditions,
            np.column_stack([cases.points, choice, 1.0 - 2.0 * cases.branches]).copy(order="C"),
            self.constants,
            self.transition[cases.regimes],
            polynomials_of(basis),
            table,
            Rule(self.size * rule.nodes, rule.weights),
            expected,
            margins,
            jacobian,
        )
        own = expected[:, count:].reshape(size, count, count)
        if slopes:
            blocks = jacobian.reshape(size, count, regimes, branches, count, terms)
            today = own[..., None] * here[:, None, None]
            blocks[np.arange(size), :, cases.regimes, cases.branches] += today
        return Residuals(expected[:, :count], own, margins, jacobian)

    def margins(self, rules: Rules, points: np.ndarray, regimes: np.ndarray) -> np.ndarray:
        """How far the slack branch is from the bound at each point."""
        one_node = Rule(np.zeros((1, len(self.system.model.shocks), BLOCK)), np.zeros((1, BLOCK)))
        return self.residuals(rules, Cases(points, regimes, 0 * regimes), one_node).margins
