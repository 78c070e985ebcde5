"""Place a basis on a regime's simulated states, by what regressions on them tell."""

import heapq
from typing import NamedTuple

import numpy as np

from zlbest.solvers.nonlinear.projection.basis import Basis
from zlbest.solvers.nonlinear.projection.fineness import Fineness
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.nonlinear.projection.sampling import Quarters

_HORIZON = 12  # quarters; later forecasts of the margin point where this one does
# The forecasts of Smets and Wouters's shadow rate span five directions of their twenty.
_ACTIVE = 6
_REACH = 3.5  # sds of its error; a forecast that is further from the bound bends no rule
_NORMAL = 4.2  # sds; a normal sample of the design's size ends here
_THINNEST = 1e-5  # a direction with a smaller share of its coordinates' variance is not stretched


class Outline(NamedTuple):
    """Whitened coordinates z, turned so that those which matter most come first."""

    whitening: np.ndarray  # z = whitening' [1; coordinates]
    importance: np.ndarray  # of each z, for the rules and margins now and later; at most one
    forecasts: np.ndarray  # the margins' slopes on z, by (bound, horizon, z), in sds of the margin
    distances: np.ndarray  # each margin's mean, in its sds

    def whiten(self, points: np.ndarray) -> np.ndarray:
        return self.whitening[1:].T @ points + self.whitening[0, :, None]


def outline(problem: Problem, sample: Quarters) -> Outline:
    size, rules, mean = problem.system.dimension, problem.system.rules, sample.mean
    sd = np.sqrt(sample.covariance.diagonal())
    own, margin_sd = np.maximum(sd[:size], problem.least), sd[size + rules :] + 1e-300
    values, vectors = np.linalg.eigh(sample.covariance[:size, :size] / own / own[:, None])
    root = (vectors / np.sqrt(np.abs(values) + _THINNEST)) @ vectors.T / own[:, None]
    # z(+1) = motion z, from z's covariance with its lead, since its own is the identity.
    motion = root.T @ sample.with_lead @ root
    motion /= max(np.linalg.norm(motion, 2) if size else 1.0, 1.0)
    ahead = [sample.covariance[size:, :size] @ root / np.append(problem.scales, margin_sd)[:, None]]
    for _ in range(_HORIZON):
        ahead.append(ahead[-1] @ motion)
    forecasts = np.array(ahead).swapaxes(0, 1)
    squares = forecasts.mT @ forecasts
    matters = squares[:rules].sum(axis=0) / max(rules, 1) + squares[rules:].sum(axis=0)
    values, turn = np.linalg.eigh(matters)
    values, turn = np.abs(values[::-1]), turn[:, ::-1]
    turn = turn * np.where(turn.sum(axis=0) < 0, -1, 1)
    importance = np.sqrt(values / (values.max(initial=0.0) + 1e-300)).clip(0.01)
    whitening = np.vstack([-mean[:size], np.eye(size)]) @ root @ turn
    return Outline(
        whitening, importance, forecasts[rules:] @ turn, mean[size + rules :] / margin_sd
    )


def inner_range(values: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """For each row of `values`, the points below and above which lies a share `tail` of weight."""
    ranks = values.argsort(axis=1)
    below = weights[ranks].cumsum(axis=1) / weights.sum()
    ends = np.array([(below < tail).sum(axis=1), (below < 1 - tail).sum(axis=1)])
    rows = np.arange(len(values))
    return values[rows, ranks[rows, ends.clip(max=len(weights) - 1)]]


def _products(importance: np.ndarray, degree: int, count: int) -> np.ndarray:
    """The `count` products of coordinates, up to `degree`, whose factors matter most."""
    size, sizes = len(importance), (0.1 * importance**0.3).tolist()
    waiting = [(-sizes[i] * sizes[j], 2, i, j) for j in range(size) for i in range(j + 1)]
    heapq.heapify(waiting)
    recipe: list[tuple[int, int]] = []
    while waiting and len(recipe) < count and degree > 1:
        score, own, earlier, last = heapq.heappop(waiting)
        for j in range(last, size) if own < degree else ():
            heapq.heappush(waiting, (score * sizes[j], own + 1, size + len(recipe), j))
        recipe.append((earlier, last))
    return np.array(recipe, np.int64).reshape(-1, 2)


def _fan(slopes: np.ndarray, distance: float, density: float) -> tuple[np.ndarray, np.ndarray]:
    """Directions at even angles along a margin's forecasts, and how far the bound is felt."""
    lengths = np.linalg.norm(slopes, axis=1)
    slopes, lengths = slopes[lengths > 0.1], lengths[lengths > 0.1]
    if not len(lengths):
        return slopes, lengths
    units = slopes / lengths[:, None]
    angles = np.arccos(np.abs((units[1:] * units[:-1]).sum(axis=1)).clip(max=1))
    arc = np.append(0.0, (angles + 1e-9).cumsum())
    surprise = np.sqrt(1 - np.minimum(lengths**2, 1))
    tops = np.maximum.accumulate((_REACH * surprise - distance) / lengths)
    tops[0] = tops[:2].max()
    places = np.linspace(0, arc[-1], 1 + int(min(arc[-1], 2.0) * density + 0.8))
    directions = np.array([np.interp(places, arc, column) for column in units.T]).T
    return directions / np.linalg.norm(directions, axis=1)[:, None], np.interp(places, arc, tops)


def smooth_basis(
    shape: Outline, z: np.ndarray, weights: np.ndarray, is_ergodic: np.ndarray, fine: Fineness
) -> Basis:
    """The polynomials and hinges for a weighted sample z.

    The ergodic set alone spaces the knots, so that further states add hinges and coarsen nothing.
    """
    active = min(len(z), _ACTIVE)
    hinges = [np.zeros((0, 1 + active))]
    for slopes, distance in zip(shape.forecasts, shape.distances, strict=True):
        directions, tops = _fan(slopes[:, :active], distance, fine.fan)
        if not (fine.knots and len(tops)):
            continue
        along = directions @ z[:active]
        lows, highs = inner_range(along, weights, fine.tail)
        usual = np.ptp(inner_range(along, weights * is_ergodic, fine.tail), axis=0)
        spacings = np.maximum(usual, (highs - lows) / 2) / (fine.knots * max(1, 3 / len(tops)))
        for k in np.flatnonzero(spacings > 1e-6):
            first = lows[k] + spacings[k] * (0.618 * k % 1)  # staggered between directions
            knots = np.arange(first, min(tops[k] + spacings[k], highs[k] + 1e-9), spacings[k])
            arguments = np.column_stack([knots, np.tile(-directions[k], (len(knots), 1))])
            hinges.append(arguments / spacings[k])
    recipe, table = _products(shape.importance, fine.degree, fine.products), np.vstack(hinges).T
    no_margins = np.zeros((1 + len(z) + len(recipe) + table.shape[1], 0))
    # With no bound in reach, nothing rests on a few points in a tail.
    tail, ridge = (fine.tail, fine.ridge) if table.size else (1e-12, 1e-10)
    # Where a tail is no heavier than a normal one, the polynomials can follow it further.
    (low, high), wider = (inner_range(z, weights, share) for share in (tail, tail / 10))
    low, high = (
        np.minimum(low, wider[0].clip(-_NORMAL)),
        np.maximum(high, wider[1].clip(max=_NORMAL)),
    )
    return Basis(
        shape.whitening, low, high, recipe, table, no_margins, *_kink_terms(shape, fine), ridge
    )


def _kink_terms(shape: Outline, fine: Fineness) -> tuple[np.ndarray, np.ndarray]:
    """Tilts up to the second degree, and bends from one sd beyond the bound to two short of it.

    Expectations bend within one quarter's surprise of the bound, so the knots crowd there.
    """
    axes = range(max(fine.tilts, 0))
    tilts = [(0, j) for j in axes]
    tilts += [(1 + i, j) for j in axes[: fine.tilts - 1] for i in range(j + 1)] * (fine.degree > 2)
    foreseen = (shape.forecasts[:, 1] ** 2).sum(axis=1).max(initial=0.0)
    surprise = max(1 - foreseen, 1e-3) ** 0.5
    low, high = np.arcsinh(np.array([-1.0, 2.0]) / surprise)
    step = 6 / max(fine.knots, 1)
    places = np.arange(np.ceil(low / step) * step, high, step) if fine.knots else np.zeros(0)
    widths = surprise * np.cosh(places) * step
    bends = np.column_stack([surprise * np.sinh(places) / widths, -1 / widths])
    return np.array(tilts, np.int64).reshape(-1, 2), bends
