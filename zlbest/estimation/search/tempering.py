"""Carry a cloud of points from a first guess to the posterior, by sequential Monte Carlo.

The cloud follows guess^(1 - power) * posterior^power as the power rises from 0 to 1. No
derivative is needed, so noise, kinks and points with no solution do no harm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from zlbest.estimation.search.mixture import StudentMixture
from zlbest.estimation.search.moves import LENGTHS, MetropolisProposal, count_moves, renewal
from zlbest.kernels.random import systematic

_STAGES = 40  # the last goes all the way, and the sampler's diagnostics judge the result
_KEPT_SHARE = 0.5  # of the effective sample size, at each rise of the power


class Population(NamedTuple):
    points: np.ndarray
    logs: np.ndarray  # by (point, [log posterior, log-likelihood])
    proposal: MetropolisProposal


def temper(
    guess: StudentMixture,
    evaluate: Callable[[np.ndarray, float], np.ndarray],
    count: int,
    generator: np.random.Generator,
) -> Population | None:
    """`evaluate` takes points and the power reached. None if too few points have a solution."""
    size = len(guess.parts[0].mean)
    points, logs = np.empty((0, size)), np.empty((0, 2))
    for _ in range(10):
        fresh = guess.draw(count, generator)
        found = evaluate(fresh, 0.0)
        solved = np.isfinite(found[:, 0])
        points, logs = np.vstack([points, fresh[solved]]), np.vstack([logs, found[solved]])
        if len(points) >= count / 2 or not len(points):
            break
    if len(points) < 2:
        return None
    proposal, power = MetropolisProposal(guess), 0.0
    for stages_left in range(_STAGES, 0, -1):
        ratios = logs[:, 0] - guess.log_density(points)
        rise = 1 - power if stages_left == 1 else _rise(ratios, 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        weights = softmax(rise * ratios)
        chosen = systematic(weights, count, generator)
        points, logs = points[chosen], logs[chosen]
        # The points share ancestors, so they are worth less than their weights suggest.
        mixture = proposal.mixture.updated(points, 0.5 / (weights @ weights))
        proposal, tally = (
            MetropolisProposal(mixture, proposal.odds),
            np.zeros((2, len(LENGTHS)), int),
        )
        for _ in range(2 + size // 12):
            fresh, hastings, lengths = proposal(points, generator)
            found = evaluate(fresh, power)
            odds = power * (found[:, 0] - logs[:, 0]) + hastings
            odds += (1 - power) * (guess.log_density(fresh) - guess.log_density(points))
            accepted = np.log(generator.random(count)) < odds
            points[accepted], logs[accepted] = fresh[accepted], found[accepted]
            tally += count_moves(lengths, accepted)
            if renewal(tally) > (1 - _KEPT_SHARE) * count:  # what resampling lost is made good
                break
        proposal = proposal.adapted(points, renewal(tally), tally)
        if power == 1:
            break
    return Population(points, logs, proposal)


def _rise(ratios: np.ndarray, room: float) -> float:
    """The largest rise of the power that keeps _KEPT_SHARE of the effective sample size."""
    for rise in room * 0.85 ** np.arange(150):
        weights = softmax(rise * ratios)
        if 1 / (weights @ weights) >= _KEPT_SHARE * len(ratios):
            break
    return float(rise)
