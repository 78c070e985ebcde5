"""Weighted particles stored in blocks, and systematic resampling.

Sums are taken within each block and then across blocks in order, so no result depends on how the
blocks are shared among threads.
"""

import math
from typing import NamedTuple

import numpy as np

from zlbest.kernels.elementary import exp
from zlbest.kernels.jit import BLOCK, aligned_zeros, inner
from zlbest.kernels.rows import largest, prefetch, total, weighted_sum
from zlbest.kernels.simd import WIDTH, Memory, Value, columns, repeat, rowwise, select

_BLOCK_BITS = BLOCK.bit_length() - 1


class Weights(NamedTuple):
    """Within block b, particle i has the weight `relative[b, i] * scale[b]`."""

    logs: np.ndarray  # block, column
    relative: np.ndarray
    totals: np.ndarray
    top: np.ndarray  # the largest log weight of each block
    squares: np.ndarray
    scale: np.ndarray
    before: np.ndarray  # the total weight of earlier blocks; one more entry than blocks
    undefined: np.ndarray  # how many log weights were NaN

    @classmethod
    def empty(cls, blocks: int) -> "Weights":
        by_particle = (aligned_zeros(blocks, BLOCK) for _ in range(2))
        by_block = (np.zeros(blocks + extra) for extra in (0, 0, 0, 0, 1, 0))
        weights = cls(*by_particle, *by_block)
        weights.top[:] = -1e300  # a block has no weight until it is tallied
        return weights


@rowwise
def _drop_undefined(logs: Memory, dropped: Memory) -> None:
    for at in columns():
        defined = logs[0, at] < math.inf
        logs[0, at], dropped[0, at] = select(defined, logs[0, at], -math.inf), select(defined, 0, 1)


@rowwise
def _exponentiate(logs: Memory, top: Value, out: Memory) -> None:
    for at in columns():
        out[0, at] = exp(logs[0, at] - top)


@inner
def tally(weights: Weights, block: int, particles: int) -> None:
    """Sum one block's log weights. A NaN is counted, and then carries no weight."""
    logs, relative = weights.logs[block], weights.relative[block]
    for i in range(particles - block * BLOCK, BLOCK):
        logs[i] = -math.inf
    _drop_undefined(logs, relative)
    weights.undefined[block] = weighted_sum(relative, relative)
    weights.top[block] = max(largest(logs), -1e300)
    _exponentiate(logs, weights.top[block], relative)
    weights.totals[block] = total(relative)
    weights.squares[block] = weighted_sum(relative, relative)


@inner
def normalise(weights: Weights) -> tuple[float, float]:
    """Scale the weights to sum to one; give the log of their sum and the effective sample size."""
    blocks, top, mass, squares = len(weights.top), -1e300, 0.0, 0.0
    for b in range(blocks):
        top = max(top, weights.top[b])
    for b in range(blocks):
        weights.scale[b] = math.exp(weights.top[b] - top)
        mass += weights.scale[b] * weights.totals[b]
    if mass == 0.0:
        return -math.inf, 0.0
    for b in range(blocks):
        weights.scale[b] /= mass
        weights.before[b + 1] = weights.before[b] + weights.scale[b] * weights.totals[b]
        squares += weights.scale[b] ** 2 * weights.squares[b]
    return top + math.log(mass), 1.0 / squares


@inner
def resample(weights: Weights, offset: float, count: int, first: int, parents: np.ndarray) -> None:
    """Set parents[i] to the particle at the quantile (first + i + offset) / count.

    Each particle marks where its children would begin, and a running maximum fills the gaps, so
    there is no branch that the processor would have to guess.
    """
    before, size = weights.before, len(parents)
    density = count / before[len(before) - 1]
    block, high = 0, len(before) - 2
    while block < high:
        middle = (block + high + 1) // 2
        if before[middle] * density - offset <= first:
            block = middle
        else:
            high = middle - 1
    for i in range(size):
        parents[i] = 0
    room = min(size, count - first)
    while block < len(weights.top):
        position, scale = before[block] * density - offset, weights.scale[block] * density
        if math.ceil(position) - first >= room:
            break
        relative, passed = weights.relative[block], 0.0
        for i in range(BLOCK):
            begin = max(math.ceil(position + scale * passed) - first, 0)
            if begin < room:
                parents[np.uint64(begin)] = block * BLOCK + i
            passed += relative[i]
        block += 1
    latest = 0
    for i in range(size):
        latest = parents[i] = max(latest, parents[i])


@rowwise
def _pick_rows(source: Memory, height: Value, count: Value, parents: Memory, out: Memory) -> None:
    for at in columns():
        chosen = (parents[at + k] for k in range(WIDTH))
        places = [
            (parent >> _BLOCK_BITS) * (height * BLOCK) + (parent & (BLOCK - 1)) for parent in chosen
        ]
        for row in repeat(count):
            out[row, at] = source.pick([place + row * BLOCK for place in places])


@inner
def gather(cloud: np.ndarray, first: int, last: int, parents: np.ndarray, out: np.ndarray) -> None:
    """Some rows of the particles in `parents`, from a cloud stored as (block, row, column)."""
    # Parents are in order, but the processor cannot follow a walk across rows.
    coming = min(parents[BLOCK - 1] // BLOCK + 2, len(cloud) - 1)
    for ahead in range(first, last):
        prefetch(cloud[coming, ahead])
    _pick_rows(cloud[0, first], cloud.shape[1], last - first, parents, out[first])
