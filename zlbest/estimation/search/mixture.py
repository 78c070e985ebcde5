"""A mixture of Student distributions that stands in for the whole posterior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from zlbest.estimation.search.student import Student

MOST_PARTS = 12
_FIT_POINTS = 8000  # successive draws repeat each other, so more add time and little else


@dataclass(frozen=True)
class StudentMixture:
    """`weights` are positive and sum to one."""

    parts: tuple[Student, ...]
    weights: np.ndarray

    def _joint(self, points: np.ndarray) -> np.ndarray:
        logs = np.array([part.log_density(points) for part in self.parts])
        return logs + np.log(self.weights)[:, None]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self._joint(points), axis=0)

    def memberships(self, points: np.ndarray) -> np.ndarray:
        """The probability, by (part, point), that a point was drawn from a part."""
        joint = self._joint(points)
        odds = np.exp(joint - joint.max(axis=0))
        return odds / odds.sum(axis=0)

    def draw(self, count: int, generator: Any) -> np.ndarray:
        chosen = generator.choice(len(self.parts), count, p=self.weights)
        draws = np.array([part.draw(count, generator) for part in self.parts])
        return draws[chosen, np.arange(count)]

    def levelled(self, share: float) -> "StudentMixture":
        """With `share` of the weight spread evenly, so that no part goes untried."""
        return StudentMixture(self.parts, (1 - share) * self.weights + share / len(self.parts))

    def updated(self, points: np.ndarray, information: float) -> "StudentMixture":
        """Refitted to `points`, which are worth `information` independent draws.

        A part is split in two where Schwarz's criterion prefers that.
        """
        points = points[:: len(points) // _FIT_POINTS + 1]
        fit = self._refitted(points, np.ones(len(points)), information)
        parts: list[Student] = []
        weights: list[float] = []
        room = MOST_PARTS - len(fit.parts)
        for part, weight, own in zip(fit.parts, fit.weights, fit.memberships(points), strict=True):
            pair = _split(part, points, own, information * own.mean()) if room > 0 else None
            room -= pair is not None
            parts += pair.parts if pair else [part]
            weights += list(weight * pair.weights) if pair else [weight]
        return StudentMixture(tuple(parts), np.array(weights))

    def _refitted(
        self, points: np.ndarray, weights: np.ndarray, information: float
    ) -> "StudentMixture":
        """A few rounds of expectation and maximisation, each shrunk towards this mixture."""
        fit = self
        for _ in range(4 if len(self.parts) > 1 else 1):
            owned = fit.memberships(points) * weights
            counts = information * owned.sum(axis=1) / weights.sum()
            trios = zip(self.parts, owned, counts, strict=True)
            parts = tuple(part.updated(points, own, count) for part, own, count in trios)
            shares = counts + self.weights + 1e-6
            fit = StudentMixture(parts, shares / shares.sum())
        return fit


def _split(
    part: Student, points: np.ndarray, weights: np.ndarray, information: float
) -> StudentMixture | None:
    """Two parts that fit the weighted points better than one, if there are such."""
    size = len(part.mean)
    unknowns = 1 + size + size * (size + 1) / 2
    if information < 4 * unknowns:
        return None
    weights = weights / weights.sum()
    standard = part.standardise(points)
    standard -= weights @ standard
    # Clusters and skew show along the eigenvectors of the fourth moments, or in one parameter.
    fourth = standard.T * (weights * (standard**2).sum(axis=1)) @ standard
    shadows = np.hstack([standard @ np.linalg.eigh(fourth)[1], points - weights @ points])
    second, third, kurtosis = (weights @ shadows**power + 1e-300 for power in (2, 3, 4))
    if not second.min() > 1e-24 * second.max():
        return None
    # Sarle's coefficient of bimodality.
    side = shadows[:, np.argmax((third**2 / second**3 + 1) * second**2 / kurtosis)] > 0
    shares = np.array([weights @ side, weights @ ~side])
    if shares.min() * information < size + 1:
        return None
    halves = (
        part.updated(points, weights * half, information * share)
        for half, share in zip((side, ~side), shares, strict=True)
    )
    pair = StudentMixture(tuple(halves), shares)._refitted(points, weights, information)
    gain = information * weights @ (pair.log_density(points) - part.log_density(points))
    return pair if gain > unknowns / 2 * math.log(information) else None
