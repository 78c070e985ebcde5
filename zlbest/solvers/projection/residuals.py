"""Residuals of the equilibrium conditions under given rules, with their exact Jacobian."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zlbest.kernels.jit import BLOCK, call_block, inner, kernel
from zlbest.kernels.rows import add_scaled, copy, fill, multiply, weighted_sum
from zlbest.kernels.simd import Memory, Value, columns, rowwise, select
from zlbest.kernels.threads import in_lanes, share
from zlbest.solvers.projection.chebyshev import KNOTS, recipe
from zlbest.solvers.projection.rules import Conditions, Rules, RuleSystem
from zlbest.solvers.quadrature import Rule


class Cases(NamedTuple):
    """Where the conditions are evaluated: a point, a regime and a branch (0 is slack) for each."""

    points: np.ndarray
    regimes: np.ndarray
    branches: np.ndarray


class Residuals(NamedTuple):
    values: np.ndarray  # case, condition
    units: np.ndarray
    margins: np.ndarray  # meaningful for cases on the slack branch
    jacobian: np.ndarray  # case, condition, regime, (branch, rule), term


class _Polynomials(NamedTuple):
    table: np.ndarray  # regime, (rules, then their slopes), term
    centre: np.ndarray
    inverse_radius: np.ndarray
    distance: np.ndarray
    recipe: np.ndarray
    order: int


@inner
def _fill_basis(p: _Polynomials, position: np.ndarray, single: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(p.centre)):
        fill(single[j, 0], 1.0)
        fill(single[j, 1], -p.centre[j] * p.inverse_radius[j])
        add_scaled(p.inverse_radius[j], position[j], single[j, 1])
        for n in range(2, p.order + 1):
            _recur(single[j, 1], single[j, n - 2])
    fill(out[0], p.distance[0])
    for j in range(len(p.centre)):
        add_scaled(p.distance[1 + j] / p.inverse_radius[j], single[j, 1], out[0])
    for k, knot in enumerate(KNOTS):
        _hinge(knot, out[0], single[len(p.centre) + k])
    fill(out[0], 1.0)
    for k in range(1, len(out)):
        earlier, j, n = p.recipe[k, 0], p.recipe[k, 1], p.recipe[k, 2]
        multiply(out[earlier], single[j, n], out[k])


@rowwise
def _hinge(knot: Value, distance: Memory, powers: Memory) -> None:
    for at in columns():
        hinge = select(distance[0, at] < knot, knot - distance[0, at], 0.0)
        powers[1, at], powers[2, at] = hinge, hinge * hinge


@rowwise
def _recur(x: Memory, rows: Memory) -> None:
    for at in columns():
        rows[2, at] = 2.0 * x[0, at] * rows[1, at] - rows[0, at]


@kernel
def _integrate(
    lane: int,
    lanes: int,
    _gate: np.ndarray,
    conditions: Conditions,
    todays: np.ndarray,
    constants: np.ndarray,
    chances: np.ndarray,
    polynomials: _Polynomials,
    rule: Rule,
    expected: np.ndarray,
    margins: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Sum the integrand over nodes and tomorrow's regimes, for each case."""
    cases, shocks, dimension = len(todays), rule.nodes.shape[1], len(polynomials.centre)
    _, count, regimes, functions, terms = jacobian.shape
    plain, order = expected.shape[1], polynomials.order
    numbers = np.empty(len(constants) + todays.shape[1])
    for k in range(len(constants)):
        numbers[k] = constants[k]
    inputs = np.empty((shocks + polynomials.table.shape[1], BLOCK))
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
            _fill_basis(polynomials, position, single, basis)
            for regime in range(regimes):
                fill(weights, 0.0)
                add_scaled(chances[case, regime], rule.weights[block], weights)
                np.dot(polynomials.table[regime], basis, inputs[shocks:])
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

    def residuals(self, rules: Rules, cases: Cases, rule: Rule, slopes: bool = False) -> Residuals:
        conditions, basis = self.system.conditions, rules.basis
        regimes, branches, count, terms = rules.coefficients.shape
        size, here = len(cases.points), basis(cases.points)
        choice = np.einsum("ckt,ct->ck", rules.coefficients[cases.regimes, cases.branches], here)
        flat = rules.coefficients.reshape(regimes, branches * count, terms)
        gradients = [flat @ basis.differentiator(j) for j in conditions.moved]
        table = np.concatenate([flat, *gradients], axis=1)
        expected, margins = np.zeros((size, count * (2 + count))), np.empty(size)
        jacobian = np.zeros((size * slopes, count, regimes, branches * count, terms))
        in_lanes(
            _integrate,
            size * len(rule.weights) // 200,
            conditions,
            np.column_stack([cases.points, choice, 1.0 - 2.0 * cases.branches]).copy(order="C"),
            self.constants,
            self.transition[cases.regimes],
            _Polynomials(
                table,
                basis.centre,
                basis.inverse_radius,
                basis.distance,
                recipe(len(basis.centre), basis.order),
                basis.order,
            ),
            rule,
            expected,
            margins,
            jacobian,
        )
        if slopes:
            own = expected[:, 2 * count :].reshape(size, count, count, 1) * here[:, None, None]
            blocks = jacobian.reshape(size, count, regimes, branches, count, terms)
            blocks[np.arange(size), :, cases.regimes, cases.branches] += own
        return Residuals(expected[:, :count], expected[:, count : 2 * count], margins, jacobian)

    def margins(self, rules: Rules, points: np.ndarray, regimes: np.ndarray) -> np.ndarray:
        """How far the slack branch is from the bound at each point."""
        one_node = Rule(np.zeros((1, len(self.system.model.shocks), BLOCK)), np.zeros((1, BLOCK)))
        return self.residuals(rules, Cases(points, regimes, 0 * regimes), one_node).margins
