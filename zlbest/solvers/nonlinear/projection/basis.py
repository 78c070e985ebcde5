"""The terms of one regime's decision rules.

A rule at a bound is flat, bends, and goes on in a straight line. So beside polynomials in the
whitened coordinates z, the basis has three kinds of term:

- hinges, which bend smoothly where a forecast of the margin passes a knot, as expectations do;
- the depth max(-m(z), 0) of a smooth margin m, alone and times z, which gives today's kink;
- hinges in m, which follow that kink where it is curved.

In the tails every term is linear in z.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zlbest.solvers.nonlinear.projection.evaluation import evaluate, join_regimes
from zlbest.solvers.nonlinear.sweeps import RuleFunction, first_rows, in_blocks


@dataclass(frozen=True, eq=False)
class Basis:
    """The terms are 1, z, the products, the hinges, and each margin's depth, tilts and bends."""

    whitening: np.ndarray  # z = whitening' [1; coordinates]
    low: np.ndarray  # the range of z in which the polynomials bend
    high: np.ndarray
    recipe: np.ndarray  # each product's two factors, which are among z and the earlier products
    hinges: np.ndarray  # their arguments are hinges' [1; the first few z]
    margins: np.ndarray  # by (smooth term, bound)
    tilts: np.ndarray  # each is (an earlier one or 0 for the depth, a z that multiplies it)
    bends: np.ndarray  # hinges in a margin, each as an intercept and a slope
    stiffness: float = 0.0  # the ridge's penalty on a term of order one
    is_forced: bool = False  # whether a step's branch forces the first of these margins

    @property
    def smooth(self) -> int:
        return 1 + len(self.low) + len(self.recipe) + self.hinges.shape[1]

    @property
    def size(self) -> int:
        return self.smooth + self.margins.shape[1] * (1 + len(self.tilts) + len(self.bends))

    def rows(self, rules: int) -> int:
        """How many `evaluate` writes: the rules, margins and terms, and the products' slopes."""
        return rules + self.margins.shape[1] + self.size + len(self.low) + len(self.recipe)

    @functools.cached_property
    def _head(self) -> np.ndarray:
        counts = len(self.low), 0, self.margins.shape[1], len(self.hinges) - 1, len(self.recipe)
        head = [*counts, self.hinges.shape[1], len(self.tilts), len(self.bends), self.is_forced]
        parts = self.low, self.high, self.recipe, self.whitening, self.hinges
        return np.concatenate([head, *(part.ravel() for part in parts)])

    def numbers(self, coefficients: np.ndarray) -> np.ndarray:
        """What `evaluate` reads, for coefficients by (term, rule)."""
        smooth, rules = self.smooth, coefficients.shape[1]
        table = np.concatenate([coefficients[:smooth], self.margins], axis=1)
        parts = self._head, table, self.tilts, self.bends, np.zeros(rules), coefficients[smooth:]
        numbers = np.concatenate(parts, axis=None)
        numbers[1] = rules
        return numbers

    def terms(self, points: np.ndarray) -> np.ndarray:
        """By (term, point), for points by (coordinate, point)."""
        bounds, idle = self.margins.shape[1], rule_function([self], [np.zeros((self.size, 1))])
        rows = first_rows(idle, in_blocks(points, np.zeros(1)), bounds + self.size)
        rows[bounds] = 1.0  # the row before the other terms
        return rows[bounds:, : points.shape[1]]

    def affine(self, table: np.ndarray) -> np.ndarray:
        """The coefficients of the rules table' [1; coordinates]."""
        coefficients, size = np.zeros((self.size, table.shape[1])), len(self.low)
        coefficients[1 : 1 + size] = np.linalg.solve(self.whitening[1:], table[1:])
        coefficients[0] = table[0] - self.whitening[0] @ coefficients[1 : 1 + size]
        return coefficients

    @functools.cached_property
    def ridge(self) -> np.ndarray:
        """The penalty on each coefficient's square, which settles what the design leaves open.

        A power counts by its size where the polynomials end, which is far out if a tail is heavy. A
        depth is next to free, or hinges would take its place and round the kink off.
        """
        sizes = (np.maximum(np.maximum(-self.low, self.high), 3) ** 2).tolist()
        for first, second in self.recipe.tolist():
            sizes.append(sizes[first] * sizes[second])
        ridge = np.full(self.size, self.stiffness)
        ridge[: 1 + len(sizes)] *= np.append(0, sizes) / 1e4
        ridge[self.smooth :: 1 + len(self.tilts) + len(self.bends)] *= 1e-3
        return ridge


def rule_function(bases: Sequence[Basis], coefficients: Sequence[np.ndarray]) -> RuleFunction:
    """The compiled rules, from each regime's basis and its coefficients by (term, rule)."""
    rules = coefficients[0].shape[1]
    rows = max(basis.rows(rules) for basis in bases)
    tables = [basis.numbers(own) for basis, own in zip(bases, coefficients, strict=True)]
    return RuleFunction(evaluate.address, join_regimes(tables, rules, rows), rows + rules)
