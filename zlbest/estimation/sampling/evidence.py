"""The marginal likelihood by bridge sampling (Meng and Wong 1996)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from zlbest.estimation.search.mixture import StudentMixture
from zlbest.estimation.search.student import Student


@dataclass(frozen=True)
class Evidence:
    """`unsolved` is the share of draws from a fit to the posterior that had no solution.

    `undecided` is the part of that share at which a global solver was not seen to be right.
    """

    log_marginal_likelihood: float
    standard_error: float
    unsolved: float
    undecided: float = 0.0


def bridge(
    points: np.ndarray,
    log_posterior: np.ndarray,
    proposal: StudentMixture | Student,
    evaluate: Callable[[np.ndarray], np.ndarray],
    count: int,
    generator: np.random.Generator,
) -> Evidence:
    """From draws by (walker, step, parameter), and `count` new evaluations of the log posterior.

    Unlike a harmonic mean, it stays right when regions with no solution cut into the posterior.
    Noisy but unbiased likelihoods are allowed. The `proposal` must not have been fitted to
    these draws, since that would bias the estimate.
    """
    flat = points.reshape(-1, points.shape[2])
    old = log_posterior - proposal.log_density(flat).reshape(points.shape[:2])
    fresh = proposal.draw(count, generator)
    new = evaluate(fresh) - proposal.log_density(fresh)
    balance = math.log(min(len(np.unique(old)) / 2, 20 * count) / count)
    level = float(np.median(old))
    for _ in range(1000):
        # The optimal bridge makes these two means stand in the ratio of the sample sizes.
        from_new, from_old = expit(new - level + balance), expit(level - old - balance)
        change = math.log((from_new.mean() + 1e-300) / from_old.mean()) - balance
        level += change
        if abs(change) < 1e-9:
            break
    by_walker = from_old.mean(axis=1)  # walkers serve as batches, which absorb the autocorrelation
    variance = by_walker.var(ddof=1) / len(by_walker) / by_walker.mean() ** 2
    variance += from_new.var(ddof=1) / count / (from_new.mean() ** 2 + 1e-300)
    return Evidence(level, math.sqrt(variance), float(np.isinf(new).mean()))
