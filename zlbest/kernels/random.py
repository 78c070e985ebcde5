"""Counter-based random numbers: a draw depends on its seed and position, never on a thread."""

import math

import numpy as np

from zlbest.errors import InputError
from zlbest.kernels.elementary import log, sin_cos, small_integer
from zlbest.kernels.jit import BLOCK, inline, inner

_LOW = 0xFFFFFFFF


def stream_key(seed: int, *path: int) -> int:
    """A 62-bit key; different paths under one seed give independent streams."""
    if seed < 0:
        raise InputError(f"the seed must be zero or more, not {seed}")
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0]) >> 2


@inline
def philox(key: int, c0: int, c1: int, c2: int, c3: int) -> tuple[int, int, int, int]:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): four 32-bit words from a counter."""
    a, b, c, d = np.uint64(c0), np.uint64(c1), np.uint64(c2), np.uint64(c3)
    low, half = np.uint64(_LOW), np.uint64(32)
    k0, k1 = np.uint64(key) & low, np.uint64(key) >> half
    for _ in range(10):
        first, second = (a & low) * np.uint64(0xD2511F53), (c & low) * np.uint64(0xCD9E8D57)
        a, b, c, d = (second >> half) ^ b ^ k0, second, (first >> half) ^ d ^ k1, first
        k0, k1 = k0 + np.uint64(0x9E3779B9), k1 + np.uint64(0xBB67AE85)
    return np.int64(a & low), np.int64(b & low), np.int64(c & low), np.int64(d & low)  # type: ignore[return-value]


@inline
def unit(word: int) -> float:
    """A 32-bit word as a uniform draw strictly inside (0, 1)."""
    return (small_integer(word) + 0.5) * 2.0**-32


@inner
def fill_uniform(key: int, time: int, block: int, stream: int, out: np.ndarray) -> None:
    """Fill the first four rows of `out` with uniform draws."""
    flat = out.reshape(-1)
    for i in range(BLOCK):
        a, b, c, d = philox(key, i, block, time, stream)
        flat[i], flat[BLOCK + i] = unit(a), unit(b)
        flat[2 * BLOCK + i], flat[3 * BLOCK + i] = unit(c), unit(d)


@inner
def fill_normal(key: int, time: int, block: int, count: int, out: np.ndarray) -> None:
    """Fill `count` rows of `out`, rounded up to a multiple of four, by Box and Muller's method.

    Stream 0 stays free for the caller's uniform draws.
    """
    for row in range(0, count, 4):
        fill_uniform(key, time, block, 1 + row, out[row:])
    for row in range(0, count, 2):
        pair = out[row:].reshape(-1)
        for i in range(BLOCK):
            pair[i] = math.sqrt(-2.0 * log(pair[i]))
        for i in range(BLOCK):
            sine, cosine = sin_cos(2.0 * math.pi * (pair[BLOCK + i] - 0.5))
            pair[BLOCK + i] = pair[i] * sine
            pair[i] *= cosine
