"""The equilibrium conditions on a design, as equations in the rules' coefficients.

At each point the expected residual r becomes an error e = A^-1 r, where A holds the residuals'
slopes on today's rules. So e is the step that time iteration would take, in each rule's typical
size, whatever the model's units. The equations ask that a weighted regression of e on the basis
find nothing. Their Jacobian is I - T, where T is the derivative of projected time iteration.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zlbest.errors import SolutionError
from zlbest.solvers.nonlinear.krylov import Function, jacobian
from zlbest.solvers.nonlinear.nodes import Nodes, kink_nodes
from zlbest.solvers.nonlinear.projection.basis import rule_function
from zlbest.solvers.nonlinear.projection.fineness import Fineness
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.nonlinear.projection.regression import BEYOND, Regression, regression
from zlbest.solvers.nonlinear.projection.rules import Rules
from zlbest.solvers.nonlinear.projection.sampling import samples
from zlbest.solvers.nonlinear.projection.tangent import Derivative
from zlbest.solvers.nonlinear.sweeps import expected_residuals, expected_rows, in_blocks

# Nodes at which an equation has no real value are left out, if they hold no more than the tails do.
_MOST_LOST = 1e-3
# In typical sizes. No error counts for more, so a rare point with no solution decides nothing.
_LARGEST_ERROR = 3.0
_RARE = 0.01  # an error ten times the usual one cannot be that of a larger share of the quarters
_FEW_NODES = 6  # for slopes, whose error only slows Newton's method
_STEPS_AWAY = 10  # expectations carry an error over some ten quarters
# In typical sizes. The first leaves some six digits of a slope, between rounding and curvature. The
# second is for equations with comparisons, and takes enough points across their jumps to feel them.
_NUDGE, _WIDE_NUDGE = 1e-6, 0.02


class Galerkin:
    """A function of the unknowns, whose norm is the rules' root mean square in typical sizes.

    Attributes
    ----------
    start
        The unknowns of the rules under which the design was simulated.
    size
        That of the shocks in the expectations, which may be changed.
    nodes
        How many each point has, unless a call asks for fewer.
    nudge
        The step for differences.
    misfit
        The root mean square of the errors e at the last call.
    """

    def __init__(self, problem: Problem, parts: Sequence[Regression], fine: Fineness) -> None:
        self.problem, self.parts, self.size, self.misfit = problem, parts, problem.size, np.inf
        self.nudge = _WIDE_NUDGE if problem.system.jumps else _NUDGE
        self.start = np.concatenate([part.start.ravel() for part in parts])
        self._ridges = [(p.inverse * p.basis.ridge) @ p.inverse.T for p in parts]
        self._unknowns = _slices([part.start.size for part in parts])
        counts = [len(part.design.weights) for part in parts]
        self._columns, regimes = _slices(counts), np.arange(len(parts)).repeat(counts)
        self._points = in_blocks(np.hstack([part.design.points for part in parts]), regimes)
        self._weights = np.concatenate([part.design.weights for part in parts]) / len(parts)
        self._across, self._seed = np.array([part.across for part in parts]), fine.seed
        self._quadratures: dict[int, tuple[Nodes, Nodes]] = {}
        self.nodes, self._slopes = fine.nodes, self._point_slopes()
        self._corrections = self._inverse_slopes()
        self._rescale()

    @classmethod
    def under(
        cls, problem: Problem, rules: Rules, further: np.ndarray, fine: Fineness
    ) -> "Galerkin":
        """The equations on a design that is simulated under `rules`."""
        found, size = samples(problem, rules, further, fine), problem.system.dimension
        variances = np.max([sample.covariance.diagonal() for sample in found], axis=0)
        spreads = np.sqrt(variances[size : size + problem.system.rules])
        problem = replace(problem, scales=np.maximum(problem.size * problem.scales, spreads))
        parts = [regression(problem, k, sample, further, fine) for k, sample in enumerate(found)]
        return cls(problem, parts, fine)

    def by_regime(self, unknowns: np.ndarray) -> list[np.ndarray]:
        """Views by (term, rule)."""
        pairs = zip(self.parts, self._unknowns, strict=True)
        return [unknowns[own].reshape(part.start.shape) for part, own in pairs]

    def _coefficients(self, unknowns: np.ndarray) -> list[np.ndarray]:
        pairs = zip(self.parts, self.by_regime(unknowns), strict=True)
        return [part.tangent + part.inverse.T @ own * self.problem.scales for part, own in pairs]

    def rules(self, unknowns: np.ndarray) -> Rules:
        bases = tuple(part.basis for part in self.parts)
        return Rules(bases, tuple(self._coefficients(unknowns)), self.problem.scales)

    def change(self, unknowns: np.ndarray) -> float:
        """The root mean square of the move from the start, in the rule that moved most.

        Further states beyond a bound count apart, as a likelihood turns on the kink among them.
        """
        squares = [0.0]
        for part, move in zip(self.parts, self.by_regime(unknowns - self.start), strict=True):
            squares += (move**2).sum(axis=0).tolist()
            design = part.design
            beyond = ~design.is_ergodic & (design.sides > 0)
            if beyond.sum() >= 2 * BEYOND:  # fewer come and go from one design to the next
                moved = move.T @ part.inverse @ part.weighted[:, beyond] / design.weights[beyond]
                squares += (moved**2).mean(axis=1).tolist()
        return max(squares) ** 0.5

    def outliers(self, unknowns: np.ndarray) -> tuple[np.ndarray, bool] | None:
        """Where a few points have large errors: their direction, and whether a bound binds there.

        None unless they may be given up. They may not at a bound in the ergodic set, where spells
        that feed on themselves move every quarter's expectations: that is how a branch ends.
        """
        squares = (self._errors(unknowns, self.nodes)[0] ** 2).sum(axis=0)
        worst, squares = int(squares.argmax()), np.minimum(squares, _LARGEST_ERROR**2)
        regime = sum(worst >= columns.stop for columns in self._columns)
        (design, basis), own = self.parts[regime][:2], self._columns[regime]
        side, is_ergodic = design.sides[worst - own.start], design.is_ergodic[worst - own.start]
        if (side and is_ergodic) or not squares[worst] * _RARE > squares @ self._weights:
            return None
        blame = squares[own] * (squares[own] > squares[worst] / 10) * (design.sides == side)
        centre = design.points @ blame / blame.sum()
        return basis.whitening[1:] @ (centre @ basis.whitening[1:] + basis.whitening[0]), bool(side)

    def _quadrature(self, count: int) -> tuple[Nodes, Nodes]:
        if count not in self._quadratures:
            usual = rare = kink_nodes(self._across, count, len(self._points), self._seed)
            if count > 2 and len(self.parts) > 1:
                fewer = max(2 * (count // 8), 8) if count == self.nodes else 2
                rare = kink_nodes(self._across, fewer, len(self._points), self._seed)
            self._quadratures[count] = usual, rare
        return self._quadratures[count]

    def _expected(
        self, unknowns: np.ndarray, nodes: int, nudge: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        problem, bases = self.problem, [part.basis for part in self.parts]
        rules = rule_function(bases, self._coefficients(unknowns))
        arguments = self._points, problem.transition, self._quadrature(nodes), self.size, nudge
        stages, trials = problem.system.stages, problem.trials()
        residuals, real = expected_residuals(stages, trials[0], rules, *arguments)
        for constants in trials[1:]:
            more, also = expected_residuals(stages, constants, rules, *arguments)
            residuals, real = residuals + more, np.minimum(real, also)
        return residuals / len(trials), real

    @np.errstate(all="ignore")
    def _point_slopes(self) -> np.ndarray:
        """The residuals' by (condition, today's rule and then each regime's tomorrow, point).

        They are NaN at a point where the residuals have no real value.
        """
        scales, count = self.problem.scales, len(self.problem.scales)
        base, real = self._expected(self.start, 1, 0 * scales)
        moved = [self._expected(self.start, 1, nudge) for nudge in np.diag(_NUDGE * scales)]
        for own, k in itertools.product(self._unknowns, range(count)):
            lasting = self.start.copy()
            lasting[own.start + k] += _NUDGE  # the first term is the constant
            moved.append(self._expected(lasting, 1, 0 * scales))
        slopes = np.empty((count, len(moved), len(real)))
        for k, (values, also) in enumerate(moved):
            slopes[:, k], real = (values - base) / _NUDGE, np.minimum(real, also)
        for regime, columns in enumerate(self._columns, 1):
            slopes[:, regime * count :][:, :count, columns] -= slopes[:, :count, columns]
        slopes[..., ~(real > 1 - _MOST_LOST)] = np.nan
        return slopes

    def _inverse_slopes(self) -> list[tuple[slice, np.ndarray]]:
        """A^-1 for each run of points in one regime and on one side of the bounds.

        A is averaged over the run, so that a point whose own A is singular does no harm. Where a
        bound takes a rule out of today's equations, T is infinite. Any root above one says as
        much, so minus the slopes on a lasting change stand in for A.
        """
        count, found = len(self._slopes), []
        weights = self._weights * np.isfinite(self._slopes.sum(axis=(0, 1)))
        self._slopes[..., weights == 0] = 0.0
        if not weights.sum() > 0.5:
            raise SolutionError("the equations have no real value under the decision rules")
        for part, columns in zip(self.parts, self._columns, strict=True):
            sides, counts = np.unique(part.design.sides, return_counts=True)
            for side, run in zip(sides, _slices(counts, columns.start), strict=True):
                inverse = np.zeros((count, count))
                if count and (mass := weights[run].sum()) > 0:
                    means = (self._slopes[..., run] @ weights[run] / mass).reshape(count, -1, count)
                    is_free = side and self.problem.system.is_undetermined_at_bound
                    inverse = np.linalg.inv(-means.sum(axis=1) if is_free else means[:, 0])
                found.append((run, inverse))
        return found

    def _errors(self, unknowns: np.ndarray, nodes: int) -> tuple[np.ndarray, float]:
        """By (rule, point), and the weight of the nodes at which they are real."""
        errors, real = self._expected(unknowns, nodes, 0 * self.problem.scales)
        for run, correction in self._corrections:
            errors[:, run] = correction @ errors[:, run]
        return errors, self._weights @ real

    def _rescale(self) -> None:
        """A rule that is still far off counts as large, though its fluctuations may be small."""
        errors = self._errors(self.start, 2)[0]
        factors = np.maximum(_STEPS_AWAY * np.abs(errors) @ self._weights, 1.0)
        self.problem = replace(self.problem, scales=self.problem.scales * factors)
        self._corrections = [(run, rows / factors[:, None]) for run, rows in self._corrections]
        self._slopes *= np.tile(factors, 1 + len(self.parts))[:, None]
        for own in self.by_regime(self.start):
            own /= factors

    @functools.cached_property
    def _tangent(self) -> Derivative:
        problem, rules, expected = self.problem, self.rules(self.start).function, []
        arguments = problem.system.stages, problem.constants, rules, self._points
        for regime, part in enumerate(self.parts):
            first = len(problem.scales) + part.basis.margins.shape[1] - 1
            nodes, count = self._quadrature(_FEW_NODES)[0], first + part.basis.size
            expected.append(expected_rows(*arguments, nodes, self.size, regime, count)[first:])
            expected[-1][0] = 1.0
        slopes = np.empty_like(self._slopes)
        for run, correction in self._corrections:
            slopes[..., run] = np.tensordot(correction, self._slopes[..., run], 1)
        return Derivative(self.parts, slopes, expected)

    def product(self, direction: np.ndarray) -> np.ndarray:
        """Nearly that of the Jacobian at the start."""
        moves = self.by_regime(direction)
        parts = zip(self._tangent(moves), self._ridges, moves, strict=True)
        return np.concatenate([value + ridge @ own for value, ridge, own in parts], axis=None)

    def differences(self, unknowns: np.ndarray) -> Function:
        """The product with the Jacobian anywhere, by differences on few nodes."""
        return jacobian(lambda point: self(point, _FEW_NODES + 2), unknowns, self.nudge)

    def __call__(self, unknowns: np.ndarray, nodes: int = 0) -> np.ndarray:
        nodes = nodes or self.nodes
        errors, real = self._errors(unknowns, nodes)
        if not real > 1 - _MOST_LOST:
            return np.full(len(unknowns), np.nan)
        errors /= np.sqrt(1 + (errors / _LARGEST_ERROR) ** 2)
        if nodes == self.nodes:
            self.misfit = float(np.sqrt((errors**2).sum(axis=0) @ self._weights))
        parts = zip(self.parts, self._ridges, self.by_regime(unknowns), self._columns, strict=True)
        values = [
            part.inverse @ (part.weighted @ errors[:, columns].T) + ridge @ own
            for part, ridge, own, columns in parts
        ]
        return np.concatenate(values, axis=None)


def _slices(counts: Sequence[int] | np.ndarray, first: int = 0) -> list[slice]:
    return [slice(a, b) for a, b in itertools.pairwise(np.cumsum([first, *counts]).tolist())]
