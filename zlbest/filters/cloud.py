"""Weighted particles stored in blocks, and systematic resampling.

Sums are taken within each block and then across blocks in order, so no result depends on how the
blocks are shared among threads.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.kernels.elementary import exp, select
from zlbest.kernels.jit import BLOCK, inner


class Weights(NamedTuple):
    """Within block b, particle i has the weight `relative[b, i] * scale[b]`."""

    logs: np.ndarray  # block, column
    relative: np.ndarray
    cumulative: np.ndarray
    top: np.ndarray  # the largest log weight of each block
    squares: np.ndarray
    scale: np.ndarray
    before: np.ndarray  # the total weight of earlier blocks; one more entry than blocks
    undefined: np.ndarray  # how many log weights were NaN

    @classmethod
    def empty(cls, blocks: int) -> "Weights":
        by_particle = (np.zeros((blocks, BLOCK)) for _ in range(3))
        by_block = (np.zeros(blocks + extra) for extra in (0, 0, 0, 1, 0))
        return cls(*by_particle, *by_block)


@inner
def tally(weights: Weights, block: int, particles: int) -> None:
    """Sum one block's log weights. A NaN is counted, and then carries no weight."""
    logs, relative = weights.logs[block], weights.relative[block]
    for i in range(particles - block * BLOCK, BLOCK):
        logs[i] = -math.inf
    undefined = 0
    for i in range(BLOCK):
        undefined += not logs[i] < math.inf
        logs[i] = select(logs[i] < math.inf, logs[i], -math.inf)
    top = -1e300
    for i in range(BLOCK):
        top = select(logs[i] > top, logs[i], top)
    for i in range(BLOCK):
        relative[i] = exp(logs[i] - top)
    total = squares = 0.0
    for i in range(BLOCK):
        total += relative[i]
        squares += relative[i] * relative[i]
        weights.cumulative[block, i] = total
    weights.top[block], weights.squares[block], weights.undefined[block] = top, squares, undefined


@inner
def normalise(weights: Weights) -> tuple[float, float]:
    """Scale the weights to sum to one; give the log of their sum and the effective sample size."""
    blocks, top, total, squares = len(weights.top), -1e300, 0.0, 0.0
    for b in range(blocks):
        top = max(top, weights.top[b])
    for b in range(blocks):
        weights.scale[b] = exp(weights.top[b] - top)
        total += weights.scale[b] * weights.cumulative[b, BLOCK - 1]
    if total == 0.0:
        return -math.inf, 0.0
    for b in range(blocks):
        weights.scale[b] /= total
        weights.before[b + 1] = (
            weights.before[b] + weights.scale[b] * weights.cumulative[b, BLOCK - 1]
        )
        squares += weights.scale[b] ** 2 * weights.squares[b]
    return top + math.log(total), 1.0 / squares


@inner
def resample(weights: Weights, first: float, count: int, parents: np.ndarray) -> None:
    """The particles at the quantiles (first + i) / count, for each entry i of `parents`."""
    before, blocks = weights.before, len(weights.top)
    last, spacing = before[blocks] * (1.0 - 1e-15), before[blocks] / count
    block = -1
    for i in range(len(parents)):
        target = min((first + i) * spacing, last)
        if block < 0 or before[block + 1] <= target:
            low, high = block + 1, blocks - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if before[middle + 1] <= target else (low, middle)
            block = low
            inverse = 1.0 / weights.scale[block]
            ceiling = weights.cumulative[block, BLOCK - 1] * (1.0 - 1e-15)
        target = min((target - before[block]) * inverse, ceiling)
        # A bisection without branches: which way it goes cannot be predicted.
        at, width = np.uint64(0), np.uint64(BLOCK // 2)
        for _ in range(6):
            at += width * np.uint64(weights.cumulative[block, at + width - np.uint64(1)] <= target)
            width >>= np.uint64(1)
        parents[i] = block * BLOCK + np.int64(at)


@inner
def gather(cloud: np.ndarray, row: int, parents: np.ndarray, out: np.ndarray) -> None:
    """One row of the particles in `parents`, from a cloud stored as (block, row, column)."""
    for i in range(BLOCK):
        parent = np.uint64(parents[i])
        out[i] = cloud[parent // np.uint64(BLOCK), row, parent % np.uint64(BLOCK)]


@inner
def fill(row: np.ndarray, value: float) -> None:
    for i in range(BLOCK):
        row[i] = value


@inner
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(BLOCK):
        target[i] = source[i]


@inner
def add_scaled(factor: float, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(BLOCK):
        target[i] += factor * source[i]


@inner
def add_squares(factor: float, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(BLOCK):
        target[i] += factor * source[i] * source[i]
