"""Reach a posterior whose likelihood is dear in few evaluations, by way of a surrogate.

In each round clouds of points are tempered to the surrogate, which costs little. The dear
likelihood is evaluated at some of them, and the surrogate is fitted again to all that is known.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from zlbest.estimation.runtime.journal import Journal
from zlbest.estimation.search.anchor import anchored
from zlbest.estimation.search.mixture import StudentMixture
from zlbest.estimation.search.moves import MetropolisProposal
from zlbest.estimation.search.surrogate import Surrogate, Trials
from zlbest.estimation.search.tempering import Population, temper
from zlbest.estimation.target import Target
from zlbest.kernels.random import systematic

_MOST_ROUNDS, _MOST_FIRST_BATCHES = 8, 5
# Shares of a batch that its importance weights are worth. With the first, over half of the
# sampler's moves are accepted. With the second a fifth are, and plain moves do as well.
_GOOD_GUIDE, POOR_GUIDE = 0.45, 0.1
# A long walk on the surrogate has nine steps more than there are parameters, and ends at a nearly
# independent draw. Short ones free a walker at a point to which the surrogate gives too little.
_MORE_STEPS, _SHORT_WALKS, _WALK_ODDS = 9, (4, 1), (0.8, 0.12, 0.08)


class Screened(NamedTuple):
    target: Target  # with its anchor
    surrogate: Surrogate
    clouds: list[Population]  # nearly from the target itself
    worth: float  # of the surrogate's last draws, as a share of as many from the target


def screen(
    target: Target,
    guesses: list[StudentMixture],
    generators: list[np.random.Generator],
    journal: Journal,
) -> Screened | None:
    """None if the first-order model and the target have too few solutions in common."""
    quick, size = target.first_order(), len(target.priors)
    each = math.ceil(max(12 * size, 48) / len(guesses))

    def tried(batches: list[np.ndarray], stage: str) -> Trials:
        points = np.vstack(batches)
        rough = quick.evaluate(points, journal, stage)[:, 0]
        dear, known = np.full(len(points), -np.inf), np.isfinite(rough)
        if known.any():
            dear[known] = target.evaluate(points[known], journal, stage)[:, 0]
        return Trials(points, dear, rough)

    def stand_in(surrogate: Surrogate, stage: str, points: np.ndarray, _: float) -> np.ndarray:
        return quick.evaluate(points, journal, stage) + surrogate.correction(points)[:, None]

    trials, sources = Trials(np.empty((0, size)), np.empty(0), np.empty(0)), guesses
    for _ in range(_MOST_FIRST_BATCHES):
        batches = [law.draw(each, random) for law, random in zip(sources, generators, strict=True)]
        trials = trials.plus(tried(batches, "fitting a surrogate (round 1)"))
        if np.isfinite(trials.dear).sum() >= 2 * size + 2:
            break
        sources = [guess.levelled(1.0) for guess in guesses]  # their last part is the prior
    else:
        return None
    surrogate, worth = Surrogate.fitted(trials, guesses[0].parts[0]), 0.0
    for number in range(2, _MOST_ROUNDS + 1):
        stage = f"fitting a surrogate (round {number})"
        evaluate = functools.partial(stand_in, surrogate, stage)
        pairs = zip(guesses, generators, strict=True)
        found = [temper(guess, evaluate, max(20 * size, 200), random) for guess, random in pairs]
        if len(clouds := [cloud for cloud in found if cloud is not None]) < len(found):
            return None
        guesses = [cloud.proposal.mixture for cloud in clouds]
        units = guesses[0].parts[guesses[0].weights.argmax()]
        best = trials.points[np.argsort(-trials.dear)[: size + 1]]
        target = anchored(target, [units.mean, best.mean(axis=0), *best[:2]])
        batches = [
            random.permutation(np.unique(cloud.points, axis=0))[:each]
            for cloud, random in zip(clouds, generators, strict=True)
        ]
        last, before = tried(batches, stage), worth
        log_weights = last.dear - last.quick - surrogate.correction(last.points)
        worth, trials = _worth(log_weights), trials.plus(last)
        surrogate = Surrogate.fitted(trials, units)
        if worth >= _GOOD_GUIDE or 2 * POOR_GUIDE <= worth <= 1.1 * before:
            break
    ends, starts = np.cumsum([len(batch) for batch in batches])[:-1], []
    parts = zip(clouds, np.split(np.arange(len(last.dear)), ends), generators, strict=True)
    for cloud, own, random in parts:
        if not np.isfinite(log_weights[own]).any():
            return None
        # A start needs many distinct points more than it needs the right weights.
        chosen = own[systematic(softmax(log_weights[own] / 2), len(own), random)]
        logs = np.column_stack([last.dear[chosen], np.full(len(own), np.nan)])
        starts.append(Population(last.points[chosen], logs, cloud.proposal))
    return Screened(target, surrogate, starts, worth)


def _worth(log_weights: np.ndarray) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = softmax(log_weights)
    return float(1 / (weights @ weights) / len(weights))


@dataclass(frozen=True)
class Walk:
    """A Metropolis chain on the surrogate, as a proposal (Liu's 2001 surrogate transitions).

    It is reversible, so its Hastings ratio is that of the surrogate at its two ends.
    """

    quick: Target
    surrogate: Surrogate
    proposals: tuple[MetropolisProposal, ...]  # by ensemble

    def _height(self, point: np.ndarray) -> float:
        return self.quick(point).log_posterior + float(self.surrogate.correction(point[None])[0])

    def __call__(self, task: tuple[np.ndarray, int, int]) -> tuple[np.ndarray, float]:
        """From a point, its ensemble and a seed, to the end and the log of the Hastings ratio."""
        point, ensemble, seed = task
        generator = np.random.default_rng(seed)
        first = height = self._height(point)
        if first == -math.inf:
            return point, 0.0
        for _ in range(generator.choice((len(point) + _MORE_STEPS, *_SHORT_WALKS), p=_WALK_ODDS)):
            (fresh,), (hastings,), _ = self.proposals[ensemble](point[None], generator)
            there = self._height(fresh)
            if there - height + hastings > -generator.exponential():
                point, height = fresh, there
        return point, first - height
