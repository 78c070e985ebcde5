"""One announced quarter's rules, given the next quarter's.

Newton's method solves the equations at each point of the design, and a regression fits the answers.
With the rate pegged, a strong boom may have no answer at all: the equations fold. Such points are
counted. They keep the values at the fold, with little weight, so that the rules stay bounded there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zlbest.kernels.jit import BLOCK
from zlbest.solvers.nonlinear.nodes import Nodes
from zlbest.solvers.nonlinear.projection.basis import Basis, rule_function
from zlbest.solvers.nonlinear.projection.guidance.system import (
    QuarterSystem,
    Tomorrow,
    add_residuals,
    blocks_of,
    call,
    rows_of,
)
from zlbest.solvers.nonlinear.projection.regression import BEYOND, inverse_root, smooth_margin
from zlbest.solvers.step import Step

_NUDGE = 1e-6  # in typical sizes
_CLOSE = 0.03  # the same; Newton's next step is then of about its square
_MOST_STEPS = 12
_MOST_LOST = 1e-3  # the weight of a point's nodes that may have no real value, as in `galerkin`
# Towards a fold the answer bends like a square root, which no term follows. A point whose
# determinant is below this share of the median counts as least squares on the residuals would have.
_NEAR_FOLD, _BEYOND_FOLD = 0.5, 0.02


class Answers(NamedTuple):
    """The equations' solution at each point. Where there is none, the nearest that was found."""

    choices: np.ndarray  # rule, point
    inverses: np.ndarray  # of the residuals' slopes on them, by (point, rule, condition)
    weights: np.ndarray  # zero where the equations have no real value
    is_solved: np.ndarray


class Points:
    """A design in every regime. Rows are by (row, point), with the regimes one after the other."""

    def __init__(
        self, system: QuarterSystem, constants: np.ndarray, inputs: np.ndarray, regimes: int
    ) -> None:
        self.system, self.constants, count = system, constants, inputs.shape[1]
        self.inputs = np.tile(inputs, regimes)
        self.inputs[-1] = np.arange(regimes).repeat(count)
        self.parts = [slice(k * count, (k + 1) * count) for k in range(regimes)]
        given = blocks_of(np.vstack([self.inputs, np.zeros(count * regimes)]))
        position = call(system.entering, constants, given, system.dimension)
        self.position, self._known = rows_of(position), np.hstack([given, position])
        self._state_rows = [system.model.unknowns.index(name) for name in system.model.states]

    def _stack(self, choices: np.ndarray) -> np.ndarray:
        return np.hstack([self._known, blocks_of(choices)])

    def outputs(self, choices: np.ndarray) -> np.ndarray:
        system = self.system
        return rows_of(call(system.closing, self.constants, self._stack(choices), system.outputs))

    def residuals(self, choices: np.ndarray, later: Tomorrow, nodes: Nodes) -> np.ndarray:
        """Their expectation by (condition, point); NaN where it has no real value."""
        system, stack = self.system, self._stack(choices)
        today = call(system.closing, self.constants, stack, system.outputs)
        states = np.ascontiguousarray(today[:, self._state_rows])
        out = np.zeros((len(stack), system.rules + 1, BLOCK))
        regimes = self.inputs[-1, ::BLOCK].astype(np.int64)
        add_residuals(system.residuals, self.constants, stack, states, regimes, later, nodes, out)
        sums = rows_of(out)
        return sums[:-1] / np.where(sums[-1] > 1 - _MOST_LOST, sums[-1], np.nan)

    def newton_steps(self, answers: Answers, later: Tomorrow, nodes: Nodes) -> np.ndarray:
        residuals = self.residuals(answers.choices, later, nodes)
        return -np.einsum("pij,jp->ip", answers.inverses, residuals)

    def improved(
        self, answers: Answers, scales: np.ndarray, later: Tomorrow, nodes: Nodes
    ) -> Answers:
        """After one more step with the same slopes, of one typical size at most."""
        steps = self.newton_steps(answers, later, nodes)
        lengths = np.abs(steps / scales[:, None]).max(axis=0, initial=1.0)
        choices = answers.choices + steps / lengths
        is_real = np.isfinite(self.outputs(choices)).all(axis=0)
        choices = np.where(is_real, choices, answers.choices)
        return answers._replace(choices=choices, is_solved=answers.is_solved & is_real)

    def _linearised(
        self, choices: np.ndarray, scales: np.ndarray, later: Tomorrow, nodes: Nodes
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and their slopes in typical sizes by (point, condition, rule)."""
        base = self.residuals(choices, later, nodes)
        slopes = np.empty((choices.shape[1], len(scales), len(scales)))
        for k, nudge in enumerate(np.diag(_NUDGE * scales)):
            slopes[:, :, k] = (self.residuals(choices + nudge[:, None], later, nodes) - base).T
        slopes[~np.isfinite(slopes).all(axis=(1, 2))] = 0.0
        return base, slopes / _NUDGE

    def solve(
        self, start: np.ndarray, scales: np.ndarray, later: Tomorrow, nodes: Nodes
    ) -> Answers:
        """A step across a fold, where the determinant changes sign, is taken back and shortened."""
        count, choices, tried, sign = start.shape[1], start.copy(), start, 0.0
        inverses, steps = np.zeros((count, len(scales), len(scales))), np.zeros_like(start)
        logs, radius, has_crossed = np.full(count, -np.inf), np.zeros(count), np.zeros(count, bool)
        for _ in range(_MOST_STEPS):
            residuals, slopes = self._linearised(tried, scales, later, nodes)
            signs, found = np.linalg.slogdet(slopes)
            sign = sign or np.sign(signs.sum() + 0.5)
            good, taken = signs == sign, np.minimum(np.abs(steps).max(axis=0, initial=0.0), radius)
            choices[:, good], logs[good] = tried[:, good], found[good]
            inverses[good] = np.linalg.inv(slopes[good])
            steps[:, good] = -np.einsum("pij,jp->ip", inverses[good], residuals[:, good])
            lengths, has_crossed = np.abs(steps).max(axis=0, initial=0.0), has_crossed | ~good
            if radius.any():
                radius = np.where(good, radius, taken / 2)
            else:
                radius[:] = max(2 * float(np.median(lengths)), 1.0)
            tried = choices + scales[:, None] * steps / np.fmax(lengths / radius, 1.0)
            if not (np.minimum(lengths, radius) > _CLOSE).any():
                break
        is_real = np.isfinite(logs)
        is_solved = is_real & (lengths <= np.where(has_crossed, _CLOSE, radius))
        nearness = np.exp(logs - np.median(logs[is_real])) / _NEAR_FOLD
        weights = np.where(is_solved, nearness**2, 0.0).clip(_BEYOND_FOLD, 1.0) * is_real
        inverses *= scales[:, None] * is_solved[:, None, None]
        return Answers(np.where(is_solved, tried, choices), inverses, weights, is_solved)


class _Regression(NamedTuple):
    basis: Basis
    terms: np.ndarray  # by (term, point)
    weights: np.ndarray
    inverse: np.ndarray  # of the Cholesky factor of the terms' moments, with the ridge

    @classmethod
    def of(
        cls, basis: Basis, position: np.ndarray, weights: np.ndarray, margins: np.ndarray
    ) -> "_Regression":
        """With a kink for each bound that binds today at some of the points, but not at all."""
        terms, weights = basis.terms(position), weights / weights.sum()
        inverse = inverse_root((terms * weights) @ terms.T, basis)
        binding, slack = (
            (side & (weights > 0)).sum(axis=1) for side in (margins <= 0, margins > 0)
        )
        if (kinked := np.minimum(binding, slack) >= BEYOND).any():
            smooth = [smooth_margin(margin, terms, weights, inverse) for margin in margins[kinked]]
            tilts = basis.tilts[: binding[kinked].min() // BEYOND]
            basis = replace(basis, margins=np.array(smooth).T, tilts=tilts)
            terms = basis.terms(position)
            inverse = inverse_root((terms * weights) @ terms.T, basis)
        return cls(basis, terms, weights, inverse)


class Fit:
    """Rules on a design, as coefficients of orthonormal terms, in units of `scales`."""

    def __init__(
        self, points: Points, answers: Answers, bases: list[Basis], scales: np.ndarray
    ) -> None:
        self.points, self.scales, self._weights = points, scales, answers.weights
        margins = np.nan_to_num(points.outputs(answers.choices)[points.system.margin_rows])
        self._parts = [
            _Regression.of(basis, points.position[:, own], answers.weights[own], margins[:, own])
            for basis, own in zip(bases, points.parts, strict=True)
        ]
        self._origin = answers.choices @ answers.weights / answers.weights.sum()

    def _scaled(self, choices: np.ndarray) -> np.ndarray:
        scaled = (choices - self._origin[:, None]) / self.scales[:, None]
        return np.where(self._weights > 0, scaled, 0.0)

    def coefficients(self, choices: np.ndarray) -> np.ndarray:
        """Those that fit values by (rule, point)."""
        scaled, pairs = self._scaled(choices), zip(self._parts, self.points.parts, strict=True)
        fits = [p.inverse @ (p.terms @ (scaled[:, own] * p.weights).T) for p, own in pairs]
        return np.concatenate(fits, axis=None)

    def _tables(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Each regime's by (term, rule), in the rules' own units."""
        ends = np.cumsum([part.basis.size for part in self._parts])
        owns = np.split(coefficients.reshape(ends[-1], len(self.scales)), ends[:-1])
        tables = [p.inverse.T @ own * self.scales for p, own in zip(self._parts, owns, strict=True)]
        for table in tables:
            table[0] += self._origin
        return tables

    def misfit(self, coefficients: np.ndarray, answers: Answers) -> float:
        """The root mean square of what the rules leave unexplained, in the worst of them."""
        pairs = zip(self._parts, self._tables(coefficients), strict=True)
        fitted = np.hstack([table.T @ part.terms for part, table in pairs])
        squares = (self._scaled(answers.choices) - self._scaled(fitted)) ** 2
        weights = answers.weights * answers.is_solved
        return float((squares @ weights / weights.sum()).max(initial=0.0)) ** 0.5

    def step(self, coefficients: np.ndarray) -> Step:
        rules = rule_function([part.basis for part in self._parts], self._tables(coefficients))
        return self.points.system.step(self.points.constants, rules)
