"""Simulate the states at which the rules must hold, and pick a design from them.

The sample is closed under the dynamics. It has the ergodic set of every regime, with the states
from which other regimes enter it, and the paths that lead on from any further states that are asked
for, in every regime. The simulated hand trembles, so that it also has the states to which slightly
different rules would lead: without that, Newton's method leaves a thin ergodic set at once.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zlbest.errors import SolutionError
from zlbest.kernels.jit import BLOCK
from zlbest.solvers.nonlinear.projection.fineness import Fineness
from zlbest.solvers.nonlinear.projection.problem import Problem
from zlbest.solvers.nonlinear.projection.rules import Rules
from zlbest.solvers.nonlinear.sweeps import in_blocks, simulate
from zlbest.solvers.step import draw_regimes

_QUARTERS = 64  # kept from each ergodic path
_AFTERWARDS, _FURTHER_BLOCKS = 12, 12  # the paths from further states: their length, and how many
_FURTHER_SHARE, _DECAY = 0.2, 0.8  # their weight beside the ergodic set's, and its fall a quarter
_TREMBLE = 0.1  # of each rule's typical size; it adds 1% to a variance
_OFTEN = 0.1  # half the paths leave a regime at least with this chance
_EXPLODED, _MOST_LOST = 1000, 0.1  # in typical sizes; and the share of paths that may be
_BINS = 24


class Quarters(NamedTuple):
    """One regime's simulated quarters. The rows are the coordinates, the rules and the margins."""

    rows: np.ndarray  # row, draw
    weights: np.ndarray
    ergodic: int  # how many of the first draws are from the ergodic set
    mean: np.ndarray
    covariance: np.ndarray
    with_lead: np.ndarray  # the covariance of next quarter's coordinates with today's


@functools.lru_cache(maxsize=16)
def _draws(count: int, rows: int, width: float, seed: int) -> np.ndarray:
    """The same at all parameter values. Columns come in opposite pairs, and a quarter are wide."""
    half = np.random.default_rng(seed).standard_normal((count, rows, BLOCK // 2))
    half[..., : BLOCK // 8] *= width
    return np.concatenate([half, -half], axis=-1)


@functools.lru_cache(maxsize=16)
def _regime_paths(chances: tuple[float, ...], blocks: int, quarters: int) -> np.ndarray:
    """By (quarter, path), from the flat transition matrix. Blocks start in each regime in turn."""
    count = round(len(chances) ** 0.5)
    first = np.arange(blocks * BLOCK) // BLOCK % count
    regimes, own = np.tile(first, (quarters, 1)), np.reshape(chances, (count, count))
    uniform = np.random.default_rng(0).random((quarters - 1, len(first)))
    for half, least in enumerate((0.0, _OFTEN / max(count - 1, 1))):
        chain = np.maximum(own, least)
        chain /= chain.sum(axis=1, keepdims=True)
        regimes[1:, half::2] = draw_regimes(chain, first[half::2], uniform[:, half::2])
    return regimes.astype(float)


def _paths(
    problem: Problem, rules: Rules, points: np.ndarray, skipped: int, kept: int, fine: Fineness
) -> tuple[np.ndarray, np.ndarray]:
    """Rows by (row, quarter, path) and regimes by (quarter, path), without paths that diverge."""
    stages, size, blocks = problem.system.stages, len(points), points.shape[1] // BLOCK
    # Rounded to powers of two, nearby parameters share their paths.
    chances = np.exp2(np.log2(problem.transition + 1e-300).round()).ravel()
    regimes = _regime_paths(tuple(chances.tolist()), blocks, skipped + kept)
    draws = _draws(kept * blocks + 1, stages.rules + problem.impact.shape[1], fine.width, fine.seed)
    arguments = in_blocks(points, regimes[0]), regimes, draws, problem.size, _TREMBLE * rules.scales
    rows = simulate(stages, problem.constants, rules.function, *arguments, kept)
    choices, usual = rows[size : size + stages.rules], np.abs(problem.levels).max(axis=0)
    reach = np.maximum(choices.max(axis=1), -choices.min(axis=1)).T
    is_whole = (reach < usual + _EXPLODED * rules.scales).all(axis=1)
    is_whole &= np.isfinite(rows.sum(axis=(0, 1)))
    if is_whole.all():
        return rows, regimes[skipped:]
    if is_whole.mean() < 1 - _MOST_LOST:
        raise SolutionError("a simulation under the decision rules explodes", "explosive")
    return rows[..., is_whole], regimes[skipped:, is_whole]


@np.errstate(all="ignore")
def samples(problem: Problem, rules: Rules, further: np.ndarray, fine: Fineness) -> list[Quarters]:
    """One for each regime. `further` holds coordinates that must be covered, by (row, point)."""
    size, count = problem.system.dimension, len(problem.transition)
    blocks = fine.blocks * count
    normal = np.hstack([*_draws(blocks, problem.spread.shape[1], 1.0, fine.seed + 1000)])
    points = problem.origins[np.arange(blocks * BLOCK) // BLOCK % count].T
    points = points + problem.size * problem.spread @ normal
    runs = [_paths(problem, rules, points, min(problem.memory, 200), _QUARTERS, fine)]
    if further.shape[1]:
        paths = _FURTHER_BLOCKS * fine.blocks // 4 * BLOCK
        points = further[:, np.arange(paths) * further.shape[1] // paths]
        points = points.reshape(size, paths // BLOCK, 1, BLOCK).repeat(count, axis=2)
        runs.append(
            _paths(problem, rules, points.reshape(size, paths * count), 0, _AFTERWARDS, fine)
        )
    return [_sample(runs, regime, size) for regime in range(count)]


def _sample(runs: Sequence[tuple[np.ndarray, np.ndarray]], regime: int, size: int) -> Quarters:
    parts, leads, stays, masses = [], [], [], []
    for (rows, regimes), share, decay in zip(runs, (1, _FURTHER_SHARE), (1, _DECAY), strict=False):
        inside, paths = (regimes == regime).ravel(), regimes.shape[1]
        rows = rows.reshape(len(rows), len(inside))
        now, later, staying = rows[:, :-paths], rows[:size, paths:], inside[paths:]
        fading = (decay ** np.arange(len(regimes) - 1.0)).repeat(paths)
        if not inside.all():
            where = np.flatnonzero(inside[:-paths])
            now, later, staying = now.take(where, 1), later.take(where, 1), staying[where]
            fading = fading[where]
        parts.append(now)
        leads.append(later)
        stays.append(staying)
        masses.append(share * fading / fading.sum())
    rows, weights = np.hstack(parts), np.concatenate(masses)
    weights /= weights.sum()
    mean = rows @ weights
    centred = rows - mean[:, None]
    weighted, staying = centred * weights, np.concatenate(stays)
    later = (np.hstack(leads) - mean[:size, None]) * staying
    with_lead = later @ weighted[:size].T / max(weights @ staying, 1e-3)
    return Quarters(rows, weights, len(masses[0]), mean, weighted @ centred.T, with_lead)


def rarity(keys: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Chances of being picked, which favour the draws with a rare value of some key.

    For a normal key, the power 0.7 spreads the picks 1.8 times as widely as the draws.
    """
    lifts = np.ones(len(weights))
    for key in keys:
        low, high = key.min(), key.max()
        if high > low:
            bins = ((key - low) * (_BINS / (high - low) * (1 - 1e-9))).astype(np.intp)
            mass = np.bincount(bins, weights, _BINS) + 1e-300
            lift = mass**-0.7
            lifts += (lift / (lift @ mass)).take(bins)
    lifts *= weights
    return lifts / lifts.sum()


def pick(cumulative: np.ndarray, count: int) -> np.ndarray:
    """At least `count` draws in whole blocks, by systematic sampling from cumulative chances."""
    count = -(-count // BLOCK) * BLOCK
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count)
