"""A quick stand-in for a posterior whose likelihood is dear.

It is the first-order posterior, times a regression's guess of what the dear likelihood adds to it,
times the root of a logit's chance that there is a solution at all. The root is what makes
importance weights vary least. The stand-in only proposes, so its errors cost time and nothing else.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from zlbest.estimation.search.student import Student

_RIDGES = 10.0 ** np.arange(-1, 6)  # on the products; the one that predicts best is taken
_LINEAR_RIDGE = 0.01  # on the slopes, as if they were known to be under ten residuals an sd
_DEGREES, _REWEIGHTINGS = 4, 3  # residuals are Student's, since a filter can collapse


class Trials(NamedTuple):
    """Points at which both posteriors were evaluated, in logs."""

    points: np.ndarray
    dear: np.ndarray
    quick: np.ndarray

    def plus(self, other: "Trials") -> "Trials":
        return Trials(*map(np.concatenate, zip(self, other, strict=True)))


@dataclass(frozen=True)
class Surrogate:
    """The coefficients are on one, the parameters in `units`, and then their products."""

    units: Student
    gap: np.ndarray
    ceiling: float  # the regression is not trusted above what it has seen
    cliff: np.ndarray  # the logit's

    def correction(self, points: np.ndarray) -> np.ndarray:
        """What to add to the first-order log posterior."""
        terms = _terms(self.units.standardise(points))
        odds = terms[:, : len(self.cliff)] @ self.cliff
        return np.minimum(terms @ self.gap, self.ceiling) + log_expit(odds) / 2

    @classmethod
    def fitted(cls, trials: Trials, units: Student) -> "Surrogate":
        """Some of the `trials` must have both posteriors."""
        points, dear, quick = (part[np.isfinite(trials.quick)] for part in trials)
        terms, solved, size = _terms(units.standardise(points)), np.isfinite(dear), points.shape[1]
        # A posterior's draws lie about size / 2 below its peak. Points far below matter little.
        depth = np.maximum(np.quantile(dear[solved], 0.9) - dear[solved], 0) / size
        weights = 1 / (1 + depth**2) ** 2
        gap = _regression(terms[solved], (dear - quick)[solved], weights, size)
        ceiling = (terms[solved] @ gap)[depth <= 1].max() + 1
        return cls(units, gap, float(ceiling), _logit(terms[:, : 1 + size], solved))


def _terms(standard: np.ndarray) -> np.ndarray:
    rows, columns = np.tril_indices(standard.shape[1])
    products = standard[:, rows] * standard[:, columns] - (rows == columns)
    return np.hstack([np.ones((len(standard), 1)), standard, products])


def _regression(
    terms: np.ndarray, values: np.ndarray, weights: np.ndarray, size: int
) -> np.ndarray:
    """A ridge regression, whose ridge gives the least error when each point is left out in turn."""
    trust, penalty = weights, np.full(terms.shape[1], _LINEAR_RIDGE)
    penalty[0] = 0.0
    for _ in range(_REWEIGHTINGS):
        weighted, fits = terms.T * trust, []
        moments = weighted @ terms
        for ridge in _RIDGES:
            penalty[1 + size :] = ridge
            gain = np.linalg.solve(moments + np.diag(penalty), weighted)
            leverage = np.minimum((terms * gain.T).sum(axis=1), 1 - 1e-9)
            misses = (values - terms @ (gain @ values)) / (1 - leverage)
            fits.append((weights @ np.abs(misses) / weights.sum(), gain @ values, misses))
        error, coefficients, misses = min(fits, key=lambda fit: fit[0])
        trust = weights / (1 + (misses / (error + 1e-9)) ** 2 / _DEGREES)
    return coefficients


def _logit(terms: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """By Newton's method. The ridge keeps it finite where a plane parts the two kinds."""
    coefficients, ridge = np.zeros(terms.shape[1]), np.full(terms.shape[1], 0.1)
    ridge[0] = 0.01
    for _ in range(100):
        chances = expit(terms @ coefficients)
        curvature = terms.T * (chances * (1 - chances)) @ terms + np.diag(ridge)
        slope = terms.T @ (solved - chances) - ridge * coefficients
        step = np.linalg.solve(curvature, slope)
        coefficients += step / (1 + (gain := step @ slope) ** 0.5 / 2)
        if gain < 1e-6:
            break
    return coefficients
