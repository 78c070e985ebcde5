"""Complete Chebyshev polynomials over a box."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev

from zlbest.model.program import Program


@functools.cache
def degrees(dimension: int, order: int) -> np.ndarray:
    """The degree of each term in each coordinate, lowest total first."""
    rows = [
        np.bincount(np.array(picks, np.int64), minlength=dimension)
        for total in range(order + 1)
        for picks in itertools.combinations_with_replacement(range(dimension), total)
    ]
    return np.array(rows, np.int64).reshape(len(rows), dimension)


@functools.cache
def differentiator(dimension: int, order: int, axis: int) -> np.ndarray:
    """D such that `coefficients @ D` are those of the derivative along one scaled coordinate."""
    terms = [tuple(row) for row in degrees(dimension, order)]
    matrix = np.zeros((len(terms), len(terms)))
    for k, term in enumerate(terms):
        slopes = chebyshev.chebder(np.eye(order + 1)[term[axis]])[: term[axis]]
        for degree, slope in enumerate(slopes):
            matrix[k, terms.index((*term[:axis], degree, *term[axis + 1 :]))] = slope
    return matrix


@functools.cache
def recipe(dimension: int, order: int) -> np.ndarray:
    """Each term as (earlier term, coordinate, degree): the earlier one times one polynomial."""
    terms = [tuple(row) for row in degrees(dimension, order)]
    steps = [(0, 0, 0)]
    for term in terms[1:]:
        axis = int(np.flatnonzero(term)[-1])
        steps.append((terms.index((*term[:axis], 0, *term[axis + 1 :])), axis, term[axis]))
    return np.array(steps, np.int64)


@dataclass(frozen=True)
class Basis:
    order: int
    centre: np.ndarray
    inverse_radius: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray, order: int) -> "Basis":
        low, high = points.min(axis=0), points.max(axis=0)
        return cls(order, (low + high) / 2, 2 / np.maximum(high - low, 1e-8))

    @property
    def degrees(self) -> np.ndarray:
        return degrees(len(self.centre), self.order)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Values by (point, term)."""
        single = chebyshev.chebvander((points - self.centre) * self.inverse_radius, self.order)
        return np.ascontiguousarray(
            single[:, np.arange(points.shape[1]), self.degrees].prod(axis=2)
        )


def symbolic_polynomial(
    program: Program, scaled: list[sp.Expr], order: int, coefficients: list[sp.Symbol]
) -> sp.Expr:
    """The polynomial as nested sums, which cost one multiply-add a term."""
    tables = []
    for x in scaled:
        table = [sp.S.One, x]
        while len(table) <= order:
            table.append(program.define(program.define(2 * x) * table[-1] - table[-2]))
        tables.append(table)
    by_term = dict(zip(map(tuple, degrees(len(scaled), order).tolist()), coefficients, strict=True))

    def nest(prefix: tuple[int, ...]) -> sp.Expr:
        if len(prefix) == len(scaled):
            return by_term[prefix]
        factors = tables[len(prefix)][: order - sum(prefix) + 1]
        return program.define(sp.Add(*(t * nest((*prefix, k)) for k, t in enumerate(factors))))

    return nest(())
