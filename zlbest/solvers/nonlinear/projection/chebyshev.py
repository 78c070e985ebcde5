"""Complete or sparse Chebyshev polynomials over a box, with a few spline terms near the bound.

Expectations bend sharply where the bound becomes likely next quarter, which a polynomial can follow
only by giving up accuracy elsewhere. Hinges h = max(0, knot - distance) in the expected distance
to the bound act as further coordinates, and are zero where the bound is remote.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev

from zlbest.model.compiler.program import Program
from zlbest.model.symbols import Select

# The distance is measured in units of three standard deviations of next quarter's margin.
KNOTS = (1.0, 0.55, 0.1)


class Shape(NamedTuple):
    """Which products of Chebyshev polynomials a basis holds.

    They have a total degree of at most `order` and a rank of at most `rank`. A term's rank is
    twice its degree plus the number of coordinates in it, so a sparse basis gives up the terms
    that mix many coordinates first, and holds the derivative of each of its terms.
    """

    dimension: int
    order: int
    rank: int

    @classmethod
    def within(cls, dimension: int, order: int, terms: int) -> "Shape":
        """The richest shape with at most `terms` products; never less than a complete quadratic."""
        complete = cls(dimension, order, 3 * order)
        shapes = [complete._replace(rank=r) for r in range(3 * order, min(3 * order, 6) - 1, -1)]
        return next((shape for shape in shapes if shape.products <= terms), shapes[-1])

    @property
    def products(self) -> int:
        """How many terms are polynomials."""
        return 1 + sum(
            math.comb(self.dimension, mixed) * math.comb(degree - 1, mixed - 1)
            for degree in range(1, self.order + 1)
            for mixed in range(1, min(degree, self.rank - 2 * degree) + 1)
        )


@functools.cache
def degrees(shape: Shape) -> np.ndarray:
    """The degree of each term in each coordinate and then each hinge; polynomial terms come first.

    Terms linear in a hinge, which come last, serve only to express derivatives.
    """
    dimension = shape.dimension
    unit = np.eye(dimension + len(KNOTS), dtype=np.int64)
    rows = [
        unit[list(picks)].sum(axis=0)
        for total in range(min(shape.order, shape.rank // 2) + 1)
        for picks in itertools.combinations_with_replacement(range(dimension), total)
        if 2 * total + len(set(picks)) <= shape.rank
    ]
    for power in (2, 1):
        rows += [*(power * unit[dimension:]), *(power * unit[dimension] + unit[:dimension])]
    return np.array(rows)


@functools.cache
def recipe(shape: Shape) -> np.ndarray:
    """Each term as (earlier term, coordinate, degree): the earlier one times one factor."""
    terms = [tuple(row) for row in degrees(shape)]
    steps = [(0, 0, 0)]
    for term in terms[1:]:
        axis = int(np.flatnonzero(term)[-1])
        steps.append((terms.index((*term[:axis], 0, *term[axis + 1 :])), axis, term[axis]))
    return np.array(steps, np.int64)


@functools.cache
def _differentiator(shape: Shape, axis: int) -> np.ndarray:
    """D such that `coefficients @ D` are those of the derivative along one coordinate or hinge."""
    terms = [tuple(row) for row in degrees(shape)]
    matrix = np.zeros((len(terms), len(terms)))
    for k, term in enumerate(terms):
        if axis < shape.dimension:
            slopes = chebyshev.chebder(np.eye(shape.order + 1)[term[axis]])[: term[axis]]
        else:
            slopes = np.array([0.0, 2.0] if term[axis] == 2 else [])
        for degree in np.flatnonzero(slopes):
            matrix[k, terms.index((*term[:axis], degree, *term[axis + 1 :]))] = slopes[degree]
    return matrix


@dataclass(frozen=True)
class Basis:
    shape: Shape
    centre: np.ndarray
    inverse_radius: np.ndarray
    distance: np.ndarray  # an intercept, then slopes on the coordinates less their centre

    @classmethod
    def around(
        cls, points: np.ndarray, shape: Shape, distance: np.ndarray | None = None
    ) -> "Basis":
        """`distance` is an intercept and slopes on the coordinates; without it no hinge is used."""
        low, high = points.min(axis=0), points.max(axis=0)
        centre = (low + high) / 2
        if distance is None:
            distance = np.append(KNOTS[0], 0 * centre)
        distance = np.append(distance[0] + distance[1:] @ centre, distance[1:])
        # A coordinate that varies by rounding alone keeps a radius of one.
        varies = high - low > 1e-10 * np.maximum(np.abs(centre), 1e-4)
        return cls(shape, centre, 2 / np.where(varies, high - low, 2.0), distance)

    @property
    def order(self) -> int:
        return self.shape.order

    @property
    def degrees(self) -> np.ndarray:
        return degrees(self.shape)

    @cached_property
    def hinge_power(self) -> np.ndarray:
        return self.degrees[:, len(self.centre) :].sum(axis=1)

    def terms_up_to(self, degree: int) -> np.ndarray:
        """Which terms a rule of this degree may use; hinges join at the full order."""
        hinged = (self.hinge_power == 2) & (degree >= self.order > 1) & self.distance[1:].any()
        return hinged | ((self.hinge_power == 0) & (self.degrees.sum(axis=1) <= degree))

    def differentiator(self, axis: int) -> np.ndarray:
        """D such that `coefficients @ D` are those of the derivative along a coordinate."""
        dimension = len(self.centre)
        hinges = sum(_differentiator(self.shape, dimension + k) for k in range(len(KNOTS)))
        own = _differentiator(self.shape, axis)
        return own * self.inverse_radius[axis] - hinges * self.distance[1 + axis]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Values by (point, term)."""
        offsets, highest = points - self.centre, max(self.order, 2)
        hinges = np.maximum(
            np.subtract(KNOTS, (self.distance[0] + offsets @ self.distance[1:])[:, None]), 0
        )
        single = [
            chebyshev.chebvander(offsets * self.inverse_radius, highest),
            hinges[..., None] ** np.arange(highest + 1),
        ]
        factors = np.concatenate(single, axis=1).transpose(1, 2, 0)
        values = np.ones((len(self.degrees), len(points)))
        for k, (earlier, axis, degree) in enumerate(recipe(self.shape).tolist()[1:], 1):
            np.multiply(values[earlier], factors[axis, degree], out=values[k])
        return np.ascontiguousarray(values.T)


def symbolic_factors(
    program: Program,
    offsets: list[sp.Expr],
    inverse: list[sp.Symbol],
    distance: list[sp.Symbol],
    order: int,
) -> list[list[sp.Expr]]:
    """The factors of each degree, for each coordinate and then each hinge."""
    tables = []
    for offset, scale in zip(offsets, inverse, strict=True):
        table = [sp.S.One, x := program.define(offset * scale)]
        while len(table) <= order:
            table.append(program.define(program.define(2 * x) * table[-1] - table[-2]))
        tables.append(table)
    away = program.define(sp.Add(*(a * b for a, b in zip([1, *offsets], distance, strict=True))))
    for knot in KNOTS:
        gap = program.define(knot - away)
        tables.append(
            [sp.S.One, hinge := program.define(Select(gap, gap, 0)), program.define(hinge**2)]
        )
    return tables


def symbolic_sum(
    program: Program, factors: list[list[sp.Expr]], terms: dict[tuple[int, ...], sp.Symbol]
) -> sp.Expr:
    """The sum of coefficients times their factors, nested so that a term costs one multiply-add."""
    if not factors:
        return terms[()]
    groups: dict[int, dict[tuple[int, ...], sp.Symbol]] = {}
    for term, coefficient in terms.items():
        groups.setdefault(term[-1], {})[term[:-1]] = coefficient
    parts = (
        factors[-1][k] * symbolic_sum(program, factors[:-1], group) for k, group in groups.items()
    )
    return program.define(sp.Add(*parts))
