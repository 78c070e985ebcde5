"""Reweight draws made with a deterministic filter to the posterior of a particle filter.

The particle likelihood is unbiased, so the weights are right on average (Vihola, Helske and
Franks 2020). A filter that collapses is too low by any amount, though, and would silently remove
the draws at which it does. Those keep the mean weight, and are counted. A doubtful pass that comes
out high keeps its own weight, since such rare passes are what makes the mean right.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from zlbest.errors import SolutionError
from zlbest.estimation.runtime.journal import Journal
from zlbest.estimation.target import Target
from zlbest.kernels.random import systematic

_ROUND, _MOST_DRAWS = 250, 3000
_WANTED = 400  # twice the least effective size, which leaves as much to the chain's own error


@dataclass(frozen=True, eq=False)
class Correction:
    """Importance weights on some of a chain's draws.

    Attributes
    ----------
    filter : str
        The particle filter.
    particles : int
        Its number of particles.
    chosen : numpy.ndarray
        The draws' positions in the chain, flattened by (ensemble, walker, step).
    log_weights : numpy.ndarray
        At each, the particle log-likelihood less the deterministic one; NaN where the particle
        filter could not be trusted.
    """

    filter: str
    particles: int
    chosen: np.ndarray
    log_weights: np.ndarray

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights, which sum to one."""
        return softmax(np.where(np.isnan(self.log_weights), self.log_mean_weight, self.log_weights))

    @property
    def unchecked(self) -> float:
        """The share of the draws at which the particle filter could not be trusted."""
        return float(np.isnan(self.log_weights).mean())

    @property
    def ess(self) -> float:
        """How many equally weighted draws the weighted ones are worth."""
        return float(1 / (self.weights @ self.weights))

    @property
    def log_weight_sd(self) -> float:
        """The sd of the log weights: the filters' disagreement, with the particles' noise."""
        return float(self.log_weights[np.isfinite(self.log_weights)].std())

    @property
    def log_mean_weight(self) -> float:
        """What the correction adds to the log marginal likelihood."""
        known = self.log_weights[~np.isnan(self.log_weights)]
        return float(np.logaddexp.reduce(known)) - math.log(len(known))

    @cached_property
    def resampled(self) -> np.ndarray:
        """Positions in the chain, each about as often as its weight asks."""
        picks = systematic(self.weights, 4 * len(self.chosen), np.random.default_rng(0))
        return self.chosen[picks]


def corrected_ess(correction: Correction, chain_ess: float) -> float:
    """The errors of thinning the chain (taken as an AR(1)) and of weighting it add up."""
    count = len(correction.chosen)
    if not chain_ess > 0:
        return 0.0
    return 1 / (1 / (count * math.tanh(chain_ess / count)) + 1 / correction.ess - 1 / count)


@dataclass(frozen=True)
class _Trusted:
    """The particle log-likelihood at a point, and 1 if it can be trusted."""

    target: Target

    def __call__(self, point: np.ndarray) -> list[float]:
        target = self.target
        try:
            solution = target.specification.solve(target.values(point))
            found = target.likelihood(solution, target.key(point))
        except (SolutionError, np.linalg.LinAlgError):
            return [-math.inf, 0.0]
        return [found.total, float(found.trusted)]


def correct(
    exact: Target, points: np.ndarray, logs: np.ndarray, draws: int | None, journal: Journal
) -> Correction:
    """`logs` are the deterministic log-likelihoods of the flattened `points`.

    Unless their number is given, draws are added until the weights are worth _WANTED.
    """
    # Multiples of the golden ratio spread every round evenly over walkers and steps.
    most = min(draws or _MOST_DRAWS, len(points))
    chosen = (np.arange(most) * (math.sqrt(5) - 1) / 2 % 1 * len(points)).astype(int)
    passes = np.empty((0, 2))
    while (done := len(passes)) < most:
        more = chosen[done : done + (draws or _ROUND)]
        stage = f"correcting to the particle likelihood (from draw {done + 1})"
        found = journal.map(stage, f"trusted {exact.label}", _Trusted(exact), list(points[more]))
        passes = np.vstack([passes, found])
        gaps, trusted = passes[:, 0] - logs[chosen[: len(passes)]], passes[:, 1] > 0
        if not np.isfinite(gaps[trusted]).any():
            raise SolutionError(
                f"{exact.specification.name}: the {exact.filter} filter collapses at all of "
                "the posterior's draws; use more particles, or ask for 0 correction draws"
            )
        usual = np.logaddexp.reduce(gaps[trusted]) - math.log(trusted.sum())
        gaps = np.where(trusted | (gaps > usual), gaps, np.nan)
        correction = Correction(exact.filter, exact.particles, chosen[: len(gaps)], gaps)
        if correction.ess >= _WANTED:
            break
    return correction
