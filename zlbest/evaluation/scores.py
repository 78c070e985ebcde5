"""Score a forecast, given as draws, against what happened."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from zlbest.filters.method import BAND


class Score(NamedTuple):
    mean: float
    lower: float
    upper: float
    outcome: float
    error: float  # the outcome less the mean
    log_score: float
    crps: float
    pit: float


def normal_scores(count: int) -> np.ndarray:
    """Evenly spaced quantiles of a normal distribution, with a mean of 0 and an sd of 1."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return np.asarray(quantiles / quantiles.std())


def score(draws: np.ndarray, outcome: float, floor: float, uniform: float) -> Score:
    """Values at or under `floor` count as one event, the bound; it is -inf where there is none.

    `uniform` places an outcome within that event, so that a right forecast's PIT is still uniform.
    """
    draws, count = np.sort(draws), len(draws)
    mean, (lower, upper) = float(draws.mean()), np.quantile(draws, BAND)
    # E|X - y| - E|X - X'|/2, where the second term is a weighted sum of the order statistics.
    crps = np.abs(draws - outcome).mean() - (2 * np.arange(count) + 1 - count) @ draws / count**2
    bound = int(np.searchsorted(draws, floor, "right"))
    if outcome <= floor:  # half a draw each way keeps a chance that was never drawn above zero
        log_score, pit = math.log((bound + 0.5) / (count + 1)), uniform * bound / count
    else:
        log_score = _log_density(draws, bound, outcome)
        pit = np.searchsorted(draws, outcome, "right") / count
    return Score(mean, lower, upper, outcome, outcome - mean, log_score, float(crps), float(pit))


def _log_density(draws: np.ndarray, bound: int, outcome: float) -> float:
    """That of a normal distribution fitted to the sorted draws, of which `bound` are censored.

    A kernel estimate would be far too small a few sds out, which is where a crisis puts the data.
    """
    free, scores = draws[bound:], normal_scores(len(draws))[bound:]
    if len(free) < 2 or free[0] == free[-1]:
        return -math.inf
    sd = free.std() / scores.std()
    gap = (outcome - free.mean()) / sd + scores.mean()
    return float(-0.5 * gap**2 - math.log(sd * math.sqrt(2 * math.pi)))
