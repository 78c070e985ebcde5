"""A multivariate Student distribution that stands in for one mode of the posterior."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln


@dataclass(frozen=True)
class Student:
    """With `scale` at the posterior's covariance, its tails are safely the heavier."""

    mean: np.ndarray
    scale: np.ndarray

    @property
    def degrees(self) -> float:
        """They grow with the dimension, or most draws would miss the posterior's thin shell."""
        return 6.0 + len(self.mean)

    @cached_property
    def factor(self) -> np.ndarray:
        return np.linalg.cholesky(self.scale)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self.factor)

    def standardise(self, points: np.ndarray) -> np.ndarray:
        return (points - self.mean) @ self._inverse.T

    def place(self, standard: np.ndarray) -> np.ndarray:
        """The inverse of `standardise`."""
        return self.mean + standard @ self.factor.T

    def draw(self, count: int, generator: Any) -> np.ndarray:
        normal = generator.standard_normal((count, len(self.mean)))
        stretch = np.sqrt(self.degrees / generator.chisquare(self.degrees, (count, 1)))
        return self.place(stretch * normal)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size, degrees = len(self.mean), self.degrees
        distance = (self.standardise(points) ** 2).sum(axis=1)
        constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2)
        constant -= size / 2 * math.log(degrees * math.pi) + np.log(self.factor.diagonal()).sum()
        return constant - (degrees + size) / 2 * np.log1p(distance / degrees)

    def updated(self, points: np.ndarray, weights: np.ndarray, information: float) -> "Student":
        """Moved towards weighted `points`, which are worth `information` independent draws.

        The change of scale is shrunk by the share of it that sampling noise would explain
        (Ledoit and Wolf 2004).
        """
        size = len(self.mean)
        if information < 1:
            return self
        standard, weights = self.standardise(points), weights / weights.sum()
        centre = weights @ standard
        change = (standard - centre).T * weights @ (standard - centre) - np.eye(size)
        noise = size * (size + 1) / information
        trust = np.clip(
            1 - noise / ((change**2).sum() + 1e-300),
            information / (information + 20 * size),
            information / (information + size),
        )
        scale = self.factor @ (np.eye(size) + trust * change) @ self.factor.T
        return Student(self.place(centre * information / (information + 1)), (scale + scale.T) / 2)

    def separation(self, other: "Student") -> float:
        """The gap between the means over the sum of the sds, along Fisher's discriminant."""
        gap = other.mean - self.mean
        line = np.linalg.solve(self.scale + other.scale, gap)
        sds = math.sqrt(line @ self.scale @ line) + math.sqrt(line @ other.scale @ line)
        return float(line @ gap / sds) if sds else 0.0
