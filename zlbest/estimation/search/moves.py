"""Metropolis proposals that leave a fitted mixture as it is.

A point is standardised by a part of the mixture, pulled towards fresh noise (a Crank-Nicolson
step with Student tails), and placed in the same part or in another. The longest step is an
independent draw; the shortest are accepted even where the mixture fits badly.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from zlbest.estimation.search.mixture import StudentMixture

LENGTHS = np.array([1.0, 0.85, 0.65, 0.45, 0.3, 0.15, 0.05])  # the weight on the fresh noise
_KEPT = np.sqrt(1 - LENGTHS**2)  # the correlation between a point and its proposal
_HOP = 0.2  # how often the part is drawn anew, which carries a point to another mode
_LEVELLING = 0.05
# Whatever was accepted so far, independent draws go on, since they alone reach a part in one step
# from anywhere; so do short steps, which free a point that is stuck in a tail.
_ALWAYS = np.array([0.08, 0.02, 0.02, 0.03, 0.03, 0.02, 0.01])


@dataclass(frozen=True)
class MetropolisProposal:
    """`odds` are the probabilities of the LENGTHS."""

    mixture: StudentMixture
    odds: np.ndarray = field(default_factory=lambda: np.array([6, 4, 3, 3, 2, 1, 1]) / 20)

    @cached_property
    def _levelled(self) -> StudentMixture:
        return self.mixture.levelled(_LEVELLING)

    def __call__(self, points: np.ndarray, generator: Any) -> tuple[np.ndarray, ...]:
        """New points, the logs of their Hastings ratios, and which of the LENGTHS each took."""
        mixture, (count, size) = self._levelled, points.shape
        parts, each = mixture.parts, np.arange(count)
        lengths = generator.choice(len(LENGTHS), count, p=self.odds)
        below = mixture.memberships(points).cumsum(axis=0)[:-1] < generator.random(count)
        source = below.sum(axis=0)
        hops = (generator.random(count) < _HOP) | (lengths == 0)
        goal = np.where(hops, generator.choice(len(parts), count, p=mixture.weights), source)
        standard = np.array([part.standardise(points) for part in parts])[source, each]
        # A Student variable is a normal one of random variance; this is its law given the point.
        degrees = parts[0].degrees
        variance = (degrees + (standard**2).sum(axis=1)) / generator.chisquare(
            degrees + size, count
        )
        noise = np.sqrt(variance)[:, None] * generator.standard_normal((count, size))
        standard = _KEPT[lengths, None] * standard + LENGTHS[lengths, None] * noise
        fresh = np.array([part.place(standard) for part in parts])[goal, each]
        return fresh, mixture.log_density(points) - mixture.log_density(fresh), lengths

    def adapted(
        self, points: np.ndarray, information: float, tally: np.ndarray
    ) -> "MetropolisProposal":
        """Refitted to `points`, and choosing each length by the distance that it has covered."""
        covered = ((tally[1] + 0.5) / (tally[0] + 1) * (1 - _KEPT)) ** 2
        odds = _ALWAYS + (1 - _ALWAYS.sum()) * covered / covered.sum()
        return MetropolisProposal(self.mixture.updated(points, information), odds)


def count_moves(lengths: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    """A tally: how often each of the LENGTHS was tried, and how often accepted."""
    return np.array([np.bincount(k, minlength=len(LENGTHS)) for k in (lengths, lengths[accepted])])


def renewal(tally: np.ndarray) -> float:
    """The number of accepted independent draws that would have gone as far as the moves tallied."""
    return float(tally[1] @ (1 - _KEPT))
