"""Operations on single rows of a block."""

import functools
import operator

from zlbest.kernels.jit import BLOCK
from zlbest.kernels.simd import WIDTH, Memory, Value, columns, rowwise, select

_GROUPS = range(0, BLOCK, WIDTH)


@rowwise
def fill(row: Memory, value: Value) -> None:
    for at in _GROUPS:
        row[0, at] = value


@rowwise
def copy(source: Memory, target: Memory) -> None:
    for at in _GROUPS:
        target[0, at] = source[0, at]


@rowwise
def prefetch(row: Memory) -> None:
    for at in range(0, BLOCK, 8):
        row.prefetch(at)


@rowwise
def multiply(first: Memory, second: Memory, target: Memory) -> None:
    for at in columns():
        target[0, at] = first[0, at] * second[0, at]


@rowwise
def add_scaled(factor: Value, source: Memory, target: Memory) -> None:
    for at in columns():
        target[0, at] += factor * source[0, at]


@rowwise
def add_squares(factor: Value, source: Memory, target: Memory) -> None:
    for at in columns():
        target[0, at] += factor * source[0, at] * source[0, at]


@rowwise
def total(row: Memory) -> Value:
    return functools.reduce(operator.add, (row[0, at] for at in _GROUPS)).fold(operator.add)


@rowwise
def weighted_sum(weights: Memory, values: Memory) -> Value:
    """A value with no weight may be NaN."""
    terms = (select(weights[0, at] > 0, weights[0, at] * values[0, at], 0) for at in _GROUPS)
    return functools.reduce(operator.add, terms).fold(operator.add)


@rowwise
def largest(row: Memory) -> Value:
    def larger(a: Value, b: Value) -> Value:
        return select(a > b, a, b)

    return functools.reduce(larger, (row[0, at] for at in _GROUPS)).fold(larger)
