"""Climb a smooth posterior from dispersed starts, and fit a Student distribution to each peak."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zlbest.estimation.search.student import Student

Terms = Callable[[np.ndarray], np.ndarray]
"""The log prior and then each quarter's log-likelihood at a point; minus infinity if none."""

_STEP = 1e-6  # of a difference, in prior sds: near the root of the likelihood's rounding error
_ITERATIONS, _LONGEST_STEP = 300, 4.0
# The sd of the quarters' log-likelihoods is near 2 where a model fits seven series. Where it is
# larger, the likelihood is tempered, or its misfit would drive weak parameters into corners.
_USUAL_SPREAD = 3.0
_ARRIVED = 0.005  # this gain in log density is a move of a tenth of a posterior sd
_FLATTEST = 0.25  # no direction is taken to be over twice as wide as the prior


class Peak(NamedTuple):
    height: float  # the log posterior
    shape: Student

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant."""
        return self.height + float(np.log(self.shape.factor.diagonal()).sum())


@dataclass(frozen=True)
class Climber:
    """Goes uphill from the first of some points that has a likelihood.

    Far from a peak the curvature is the outer product of the quarters' scores (Berndt, Hall, Hall
    and Hausman 1974), which comes free with the gradient. Near it, BFGS updates take over.
    """

    terms: Terms
    prior: Student  # its centre and spread set the units

    def _at(self, x: np.ndarray) -> np.ndarray:
        return self.terms(self.prior.place(x))

    def _scores(self, x: np.ndarray, here: np.ndarray) -> np.ndarray:
        scores = np.zeros((len(x), len(here)))
        for k, unit in enumerate(np.eye(len(x))):
            for step in (_STEP, -_STEP):
                if np.isfinite((there := self._at(x + step * unit)).sum()):
                    scores[k] = (there - here) / step
                    break
        return scores

    def _along(
        self, x: np.ndarray, here: np.ndarray, line: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best point found by halving or doubling the step, and its terms."""

        def better(terms: np.ndarray, than: np.ndarray) -> bool:
            return len(terms) == len(than) and weights @ terms > weights @ than

        longest = _LONGEST_STEP / (np.linalg.norm(line) + 1e-300)
        length = first = min(1.0, longest)
        while not better(best := self._at(x + length * line), here):
            if (length := length / 2) < 1e-4 * first:
                return x, here
        while first <= length < longest / 2:
            if not better(further := self._at(x + 2 * length * line), best):
                break
            length, best = 2 * length, further
        return x + length * line, best

    def __call__(self, starts: np.ndarray) -> np.ndarray:
        """The height, place and covariance of the peak, in one vector; empty with no start."""
        for x in self.prior.standardise(starts):
            if np.isfinite((here := self._at(x)).sum()):
                break
        else:
            return np.empty(0)
        size, near, stalls = len(x), False, 0
        slope, moved = np.zeros(size), np.zeros(size)
        for _ in range(_ITERATIONS):
            scores, weights = self._scores(x, here), np.ones(len(here))
            if not near:
                weights[1:] = min(1.0, _USUAL_SPREAD / (here[1:].std() + 1e-300))
            change, slope = slope - scores @ weights, scores @ weights
            if not near or not moved.any():
                centred = weights[1] * (scores[:, 1:] - scores[:, 1:].mean(axis=1, keepdims=True))
                damping = 1 + np.linalg.norm(slope)  # keeps the step within one prior sd
                curvature = _floored(centred @ centred.T + damping * np.eye(size))
            elif change @ moved > 0:
                pull = curvature @ moved
                curvature += np.outer(change, change) / (change @ moved)
                curvature = _floored(curvature - np.outer(pull, pull) / (pull @ moved), 0.01)
            reached, there = self._along(x, here, np.linalg.solve(curvature, slope), weights)
            gain, moved, x, here = weights @ (there - here), reached - x, reached, there
            if not near and gain < 1:
                near, moved = True, 0 * moved
            elif (stalls := (stalls + 1) * (gain < _ARRIVED)) == 2:
                break
        scale = self.prior.factor @ np.linalg.inv(_floored(curvature)) @ self.prior.factor.T
        return np.concatenate([[here.sum()], self.prior.place(x), scale.ravel()])


def _floored(curvature: np.ndarray, least: float = _FLATTEST) -> np.ndarray:
    """Positive definite, and well enough conditioned to be factored."""
    values, vectors = np.linalg.eigh(curvature)
    return (vectors * np.maximum(values, max(least, 1e-12 * values[-1]))) @ vectors.T


def distinct_peaks(climbs: list[np.ndarray], size: int) -> list[Peak]:
    """What a Climber returned, highest first, less those inside a higher peak."""
    peaks: list[Peak] = []
    for found in sorted((c for c in climbs if len(c)), key=lambda c: -c[0]):
        shape = Student(found[1 : size + 1], found[size + 1 :].reshape(size, size))
        # A draw from a peak lies at a squared distance of about `size`.
        if all((peak.shape.standardise(shape.mean) ** 2).sum() > size + 2 for peak in peaks):
            peaks.append(Peak(float(found[0]), shape))
    return peaks


def measured(peak: Peak, prior: Student, evaluate: Callable[[np.ndarray], np.ndarray]) -> Peak:
    """With its curvature from second differences, unless the peak is at the edge of a cliff."""
    shape, size = peak.shape, len(peak.shape.mean)
    rows, columns = np.tril_indices(size)
    step = 0.2  # in sds of the peak
    offsets = step * (np.eye(size)[rows] + np.eye(size)[columns])
    logs = evaluate(shape.place(np.vstack([offsets, -offsets]))).reshape(2, -1)
    if not np.isfinite(logs).all():
        return peak
    sums = np.zeros((size, size))  # of H[i, i] + 2 H[i, j] + H[j, j]
    sums[rows, columns] = sums[columns, rows] = (2 * peak.height - logs.sum(axis=0)) / step**2
    own = sums.diagonal() / 4
    curvature = _floored((sums - own - own[:, None]) / 2, 0.05)
    units = np.linalg.solve(shape.factor, prior.factor)
    scale = prior.factor @ np.linalg.inv(_floored(units.T @ curvature @ units)) @ prior.factor.T
    return Peak(peak.height, Student(shape.mean, scale))
