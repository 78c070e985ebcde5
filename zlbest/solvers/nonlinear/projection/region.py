"""The region that a design covers."""

import itertools
from typing import NamedTuple

import numpy as np

from zlbest.solvers.nonlinear.projection.basis import Basis
from zlbest.solvers.nonlinear.projection.placement import inner_range
from zlbest.solvers.nonlinear.projection.regression import Design

_TAIL = 1e-4  # of the weight; beyond, too few points hold the straight lines to the equations
_PAIRED = 4  # the leading coordinates, whose diagonals bound the region too


class Region(NamedTuple):
    """A polytope: the design's range along each whitened coordinate and some diagonals."""

    directions: np.ndarray  # direction, coordinate
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, design: Design, basis: Basis, further: np.ndarray) -> "Region":
        """`further` are states from which paths were added, by (coordinate, point)."""
        axes = basis.whitening[1:].T
        pairs = itertools.combinations(axes[:_PAIRED], 2)
        directions = np.vstack([axes, *((a + s * b) / 2**0.5 for a, b in pairs for s in (1, -1))])
        low, high = inner_range(directions @ design.points, design.weights, _TAIL)
        if further.size:
            reach = directions @ further
            low, high = np.minimum(low, reach.min(axis=1)), np.maximum(high, reach.max(axis=1))
        return cls(directions, low - 0.1, high + 0.1)  # a direction with no spread has rounding

    def excludes(self, points: np.ndarray) -> np.ndarray:
        """For points by (..., coordinate)."""
        reach = points @ self.directions.T
        return ~((reach >= self.low) & (reach <= self.high)).all(axis=-1)
