"""A multivariate Student distribution that stands in for the posterior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

DEGREES = 8.0


@dataclass(frozen=True)
class Student:
    """With `scale` at the posterior's covariance, its tails are safely the heavier."""

    mean: np.ndarray
    scale: np.ndarray

    def draw(self, count: int, generator: Any) -> np.ndarray:
        normal = generator.standard_normal((count, len(self.mean)))
        stretch = np.sqrt(DEGREES / generator.chisquare(DEGREES, (count, 1)))
        return self.mean + stretch * normal @ np.linalg.cholesky(self.scale).T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size, factor = len(self.mean), np.linalg.cholesky(self.scale)
        distance = (np.linalg.solve(factor, (points - self.mean).T) ** 2).sum(axis=0)
        constant = gammaln((DEGREES + size) / 2) - gammaln(DEGREES / 2)
        constant -= size / 2 * math.log(DEGREES * math.pi) + np.log(factor.diagonal()).sum()
        return constant - (DEGREES + size) / 2 * np.log1p(distance / DEGREES)

    def updated(self, points: np.ndarray, information: float) -> "Student":
        """Moved towards `points`, which are worth `information` independent draws."""
        size = len(self.mean)
        towards, trust = information / (information + 2), information / (information + 4 * size)
        spread = np.cov(points.T).reshape(size, size)
        mean = self.mean + towards * (points.mean(axis=0) - self.mean)
        return Student(mean, self.scale + trust * (spread - self.scale))
