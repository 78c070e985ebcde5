"""One regime's design: weighted points, the basis on them, and its factorised moments."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from zlbest.errors import SolutionError
from zlbest.solvers.nonlinear.projection.basis import Basis
from zlbest.solvers.nonlinear.projection.fineness import Fineness
from zlbest.solvers.nonlinear.projection.placement import inner_range, outline, smooth_basis
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.nonlinear.projection.sampling import Quarters, pick, rarity

_FEWEST_POINTS = 256
# Points beyond a bound, for each term that lives there. One point's term would feed on itself.
BEYOND = 4


class Design(NamedTuple):
    """The points are sorted by the bounds that bind, and then by the first margin."""

    points: np.ndarray  # coordinate, point
    weights: np.ndarray
    is_ergodic: np.ndarray
    sides: np.ndarray  # bit j says that bound j binds


class Regression(NamedTuple):
    design: Design
    basis: Basis
    weighted: np.ndarray  # the terms times the weights, by (term, point)
    inverse: np.ndarray  # of the Cholesky factor of the terms' moments, with the ridge
    tangent: np.ndarray  # the first-order rules' coefficients, towards which the ridge pulls
    start: np.ndarray  # the simulated rules less those, in orthonormal terms and typical sizes
    across: np.ndarray  # the first margin's slopes on the shocks
    margin: float  # its mean


def inverse_root(moments: np.ndarray, basis: Basis) -> np.ndarray:
    factor, failed = scipy.linalg.lapack.dpotrf(moments + np.diag(basis.ridge), lower=1)
    if failed:
        raise SolutionError("the simulated states spread too unevenly to fit rules on")
    return scipy.linalg.lapack.dtrtri(factor, lower=1)[0]


def smooth_margin(
    margin: np.ndarray, terms: np.ndarray, weights: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """The coefficients of a function that is zero where the margin is, but does not bend there.

    The margin has a kink at zero. It is taken out by stretching the negative side until the smooth
    terms leave as much of it unexplained as of the positive one: the two then cancel.
    """
    halves = np.array([np.maximum(margin, 0), np.minimum(margin, 0)]).T
    fits = inverse.T @ (inverse @ (terms @ (halves * weights[:, None])))
    stretch = 1 / (np.sqrt(weights @ (halves - terms.T @ fits) ** 2) + 1e-100)
    straight = halves @ stretch
    return fits @ stretch / np.sqrt(weights @ (straight - weights @ straight) ** 2)


def _kept(sample: Quarters, leading: np.ndarray, further: np.ndarray, fine: Fineness) -> np.ndarray:
    """The quarters at which the equations must hold. No cut takes any of the `further` states."""
    kept = np.ones(len(sample.weights), bool)
    if fine.dropped:
        low, high = inner_range(leading, sample.weights, fine.dropped)[:, :, None]
        kept[: sample.ergodic] = ((leading >= low) & (leading <= high)).all(axis=0)[
            : sample.ergodic
        ]
    for direction, share in fine.cuts:
        along = direction @ sample.rows[: len(direction)]
        edge = inner_range(along[None], sample.weights, share)[1, 0]
        kept &= along <= (direction @ further).max(initial=edge)
    return kept


def regression(
    problem: Problem, regime: int, sample: Quarters, further: np.ndarray, fine: Fineness
) -> Regression:
    size, rules, shape = problem.system.dimension, problem.system.rules, outline(problem, sample)
    leading = shape.whitening[1:, :3].T @ sample.rows[:size]
    chances = rarity([*sample.rows[size + rules :], *leading], sample.weights)
    cumulative, ratios = chances.cumsum(), sample.weights / chances
    if fine.dropped or fine.cuts:
        kept = _kept(sample, leading, further, fine)
        cumulative = (chances * kept).cumsum() / (chances @ kept)
    scouts = pick(cumulative, 96 * fine.blocks)
    z = shape.whiten(sample.rows[:size, scouts])
    basis = smooth_basis(shape, z, ratios[scouts], scouts < sample.ergodic, fine)

    beyond = np.unique(scouts[(sample.rows[size + rules :, scouts] <= 0).any(axis=0)])
    basis = replace(basis, tilts=basis.tilts[: len(beyond) // BEYOND])
    kinks = problem.system.stages.bounds * (len(basis.tilts) + len(basis.bends))
    chosen = pick(cumulative, max(fine.points_per_term * (basis.size + kinks), _FEWEST_POINTS))
    margins = sample.rows[size + rules :, chosen]
    sides = 2 ** np.arange(len(margins)) @ (margins <= 0)
    ranks = np.lexsort([*margins[:1], sides])
    chosen, margins = chosen[ranks], margins[:, ranks]
    weights = ratios[chosen] / ratios[chosen].sum()
    design = Design(sample.rows[:size, chosen], weights, chosen < sample.ergodic, sides[ranks])

    terms = basis.terms(design.points)
    rooted = terms * np.sqrt(weights)
    moments = rooted @ rooted.T
    inverse = inverse_root(moments, basis)
    binding = (margins <= 0).sum(axis=1)
    kinked = (binding >= BEYOND) & (binding < len(chosen)) & (fine.tilts >= 0)
    if kinked.any():
        smooth = [smooth_margin(margin, terms, weights, inverse) for margin in margins[kinked]]
        is_forced = bool(kinked[0]) and problem.system.first_bound_feeds_back
        basis = replace(basis, margins=np.array(smooth).T, is_forced=is_forced)
        terms = basis.terms(design.points)
        added = (terms[len(moments) :] * weights) @ terms.T
        inverse = inverse_root(np.block([[moments, added[:, : len(moments)].T], [added]]), basis)
    weighted, tangent = terms * weights, basis.affine(problem.tangents[regime])
    gaps = sample.rows[size : size + rules, chosen].T - terms.T @ tangent
    slopes = shape.forecasts[0, 0] if len(margins) else np.eye(1, size)[0]
    return Regression(
        design,
        basis,
        weighted,
        inverse,
        tangent,
        inverse @ (weighted @ gaps) / problem.scales,
        shape.whitening[1:] @ slopes @ problem.impact,
        float(margins[0] @ weights) if len(margins) else 1.0,
    )
