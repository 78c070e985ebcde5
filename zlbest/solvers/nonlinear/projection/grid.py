"""Grids that follow the ergodic set, and the region that a grid covers."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from zlbest.kernels.jit import kernel


@kernel
def _farthest_points(points: np.ndarray, chosen: np.ndarray, nearest: np.ndarray) -> None:
    """Pick points, each as far as possible from the earlier ones; say which is nearest to each.

    `points` is (coordinate, point).
    """
    size, count = points.shape[1], len(chosen)
    gaps, distances = np.full(size, np.inf), np.empty(size)
    pick = 0
    for k in range(count):
        chosen[k] = pick
        for i in range(size):
            distances[i] = 0.0
        for j in range(len(points)):
            origin = points[j, pick]
            for i in range(size):
                distances[i] += (points[j, i] - origin) ** 2
        for i in range(size):
            nearest[i] = k if distances[i] < gaps[i] else nearest[i]
            gaps[i] = min(gaps[i], distances[i])
        pick, widest = 0, -1.0
        for i in range(size):
            if gaps[i] > widest:
                pick, widest = i, gaps[i]


def _whitener(points: np.ndarray) -> np.ndarray:
    """W such that `points @ W` has the identity as covariance, in the directions that vary."""
    centred = points - points.mean(axis=0)
    scale = np.maximum(centred.std(axis=0), 1e-9)
    values, vectors = np.linalg.eigh((centred / scale).T @ (centred / scale) / len(points))
    return (vectors / np.sqrt(np.maximum(values, 1e-6))) @ vectors.T / scale[:, None]


def thin(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices of `count` evenly spread points, and for each point the nearest of them."""
    white = (points - points.mean(axis=0)) @ _whitener(points)
    chosen, nearest = np.empty(min(count, len(points)), np.int64), np.zeros(len(points), np.int64)
    _farthest_points(np.ascontiguousarray(white.T), chosen, nearest)
    return chosen, nearest


@functools.cache
def _directions(dimension: int) -> np.ndarray:
    axes = np.eye(dimension)
    pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    return np.array([*axes, *pairs]).reshape(dimension**2, dimension).T


@dataclass(frozen=True)
class Region:
    """A polytope round a grid: its range along each coordinate and along diagonal directions."""

    directions: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray) -> "Region":
        dimension = points.shape[1]
        directions = np.hstack([np.eye(dimension), _whitener(points) @ _directions(dimension)])
        reach = points @ directions
        low, high = reach.min(axis=0), reach.max(axis=0)
        allowance = 0.05 * (high - low) + 1e-9 * np.abs(directions).sum(axis=0)
        return cls(directions, low - allowance, high + allowance)

    def excludes(self, points: np.ndarray) -> np.ndarray:
        reach = points @ self.directions
        return ~((reach >= self.low) & (reach <= self.high)).all(axis=-1)
