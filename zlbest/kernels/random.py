"""Counter-based random numbers: a draw depends on its seed and position, never on a thread."""

import math
from typing import Any

import numpy as np

from zlbest.errors import InputError
from zlbest.kernels.elementary import log_of_positive, sin_cos, small_integer
from zlbest.kernels.jit import inner
from zlbest.kernels.simd import Memory, Value, column_numbers, columns, rowwise, sqrt

_LOW = 0xFFFFFFFF


def stream_key(seed: int, *path: int) -> int:
    """A 62-bit key; different paths under one seed give independent streams."""
    if seed < 0:
        raise InputError(f"the seed must be zero or more, not {seed}")
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0]) >> 2


def philox(key: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, ...]:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): four 32-bit words from a counter.

    It takes Python integers or traced ones.
    """
    k0, k1 = key & _LOW, key >> 32
    for _ in range(10):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ k0, second, (first >> 32) ^ d ^ k1, first
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


def _unit(word: Value) -> Value:
    """A 32-bit word as a uniform draw strictly inside (0, 1)."""
    return (small_integer(word) + 0.5) * 2.0**-32


@rowwise
def one_uniform(key: Value, time: Value, purpose: Value) -> Value:
    """A draw that belongs to no particle."""
    return _unit(philox(key, purpose + (1 << 31), time & 0, time, time & 0)[0])


@rowwise
def fill_uniform(key: Value, time: Value, block: Value, stream: Value, out: Memory) -> None:
    """Fill the first four rows of `out` with uniform draws."""
    for at in columns():
        for row, word in enumerate(philox(key, column_numbers(at), block, time, stream)):
            out[row, at] = _unit(word)


@rowwise
def _box_muller(pair: Memory) -> None:
    """Two loops, each with one slow operation (a division, a root) to overlap with the rest."""
    for at in columns():
        pair[0, at] = -2.0 * log_of_positive(pair[0, at])
    for at in columns():
        radius = sqrt(pair[0, at])
        sine, cosine = sin_cos(2.0 * math.pi * (pair[1, at] - 0.5))
        pair[0, at], pair[1, at] = radius * cosine, radius * sine


@inner
def fill_normal(key: int, time: int, block: int, count: int, out: np.ndarray) -> None:
    """Fill `count` rows of `out`, which needs room for a multiple of four, with normal draws.

    Stream 0 stays free for the caller's uniform draws.
    """
    for row in range(0, count, 4):
        fill_uniform(key, time, block, 1 + row, out[row])
    for row in range(0, count, 2):
        _box_muller(out[row])


def systematic(weights: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """`count` indices, each about as often as its weight asks."""
    cumulative = weights.cumsum()
    marks = (np.arange(count) + generator.random()) / count * cumulative[-1]
    return np.searchsorted(cumulative, marks)
