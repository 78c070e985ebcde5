"""The kernel that evaluates a basis of any size, and the rules on it, in each column's regime."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from zlbest.kernels.control import after, below, has_wide_vectors, real, when, whole
from zlbest.kernels.jit import BLOCK, block_function
from zlbest.kernels.rows import largest
from zlbest.kernels.simd import WIDTH, Memory, Total, Value, columns, repeat, rowwise, select

HEAD = 9  # the counts that open a regime's numbers
_TILE = 3  # outputs whose sums stay in registers together
_STRIP = 2 * WIDTH if has_wide_vectors() else WIDTH  # the columns that then fit


def _tile(
    outputs: int, table: Memory, stride: Value, count: Value, rows: Memory, out: Memory, finish: Any
) -> None:
    for strip in repeat(count * 0 + BLOCK // _STRIP):
        places = [strip * _STRIP + at for at in range(0, _STRIP, WIDTH)]
        sums = [[Total(table[j]) for _ in places] for j in range(outputs)]
        for k in repeat(count):
            values = [rows[k, at] for at in places]
            for j, own in enumerate(sums):
                factor = table[(k + 1) * stride + j]
                for total, value in zip(own, values, strict=True):
                    total.add(factor * value)
        for j, own in enumerate(sums):
            for total, at in zip(own, places, strict=True):
                out[j, at] = finish(total.value, out[j, at])


def _affine(
    table: Memory,
    outputs: Value,
    count: Value,
    rows: Memory,
    out: Memory,
    finish: Callable[[Value, Value], Value] = lambda new, _: new,
) -> Memory:
    """out = finish(table' [1; rows], out), for a table by (1 + count, outputs).

    It gives what follows the table.
    """
    tiles = whole(real(outputs) / _TILE)
    for j in repeat(tiles):
        _tile(_TILE, after(table, j * _TILE), outputs, count, rows, below(out, j * _TILE), finish)
    done = tiles * _TILE
    for left in range(1, _TILE):
        with when(real(outputs - done).equals(left)):
            _tile(left, after(table, done), outputs, count, rows, below(out, done), finish)
    return after(table, (count + 1) * outputs)


def _hinge(u: Value, _old: Value) -> Value:
    """max(u, 0) + max(1 - |u|, 0)^3 / 6: a cubic spline that is straight beyond -1 and 1."""
    ramp = select(u > 0.0, u, 0.0)
    near = (1.0 + u) - 2.0 * ramp
    near = select(near > 0.0, near, 0.0)
    return ramp + (near * near) * (near * (1 / 6))


def _clip(value: Value, low: Value, high: Value) -> Value:
    value = select(value < low, low, value)
    return select(value > high, high, value)


def _polynomials(
    size: Value, products: Value, limits: Memory, terms: Memory, slopes: Memory
) -> None:
    """Products of the first `size` terms. Beyond the limits each goes on along its tangent."""
    beyond, recipe, places = below(slopes, size + products), after(limits, size * 2), _places()
    for at in places:
        beyond[0, at] = 0.0
    for j in repeat(size):
        for at in places:
            inside = _clip(value := terms[j, at], limits[j], limits[size + j])
            terms[j, at], slopes[j, at] = inside, value - inside
            beyond[0, at] += (value - inside) * (value - inside)
    is_beyond = largest(beyond) > 0.0
    for k in repeat(products):
        a, b = whole(recipe[k * 2]), whole(recipe[k * 2 + 1])
        for at in places:
            terms[size + k, at] = terms[a, at] * terms[b, at]
    with when(is_beyond):
        for k in repeat(products):
            a, b = whole(recipe[k * 2]), whole(recipe[k * 2 + 1])
            for at in places:
                slopes[size + k, at] = slopes[a, at] * terms[b, at] + terms[a, at] * slopes[b, at]
        for k in repeat(size + products):
            for at in places:
                terms[k, at] += slopes[k, at]


def _places() -> range:
    return range(0, BLOCK, WIDTH)


def _regime_rules(numbers: Memory, inputs: Memory, out: Memory) -> None:
    """From the branch and the coordinates to the rules, the smooth margins and the terms."""
    size, rules, bounds, active, products, hinges, tilts, bends = (
        whole(numbers[k]) for k in range(8)
    )
    limits, smooth, kinks = (
        after(numbers, HEAD),
        size + products + hinges,
        bounds * (own := tilts + bends + 1),
    )
    terms = below(out, rules + bounds)
    table = _affine(after(limits, (size + products) * 2), size, size, below(inputs, 1), terms)
    table = _affine(table, hinges, active, terms, below(terms, size + products), _hinge)
    _polynomials(size, products, limits, terms, below(terms, smooth + kinks))
    table = _affine(table, rules + bounds, smooth, terms, out)
    recipe, knots = table, after(table, tilts * 2)
    for b in repeat(bounds):
        depth = below(terms, smooth + b * own)
        for at in columns():
            forced, margin = (
                select(real(b) > 0.0, 0.0, numbers[8]) * inputs[0, at],
                out[rules + b, at],
            )
            side = select(forced.equals(0.0), margin, forced)
            depth[0, at] = select(side > 0.0, 0.0, 0.0 - margin)
            for j in repeat(tilts):
                earlier, axis = whole(recipe[j * 2]), whole(recipe[j * 2 + 1])
                inside = _clip(terms[axis, at], limits[axis], limits[size + axis])
                depth[j + 1, at] = depth[earlier, at] * inside
            for j in repeat(bends):
                depth[tilts + j + 1, at] = _hinge(knots[j * 2] + knots[j * 2 + 1] * margin, margin)
    with when(numbers[2] > 0.0):
        _affine(
            after(knots, bends * 2),
            rules,
            kinks,
            below(terms, smooth),
            out,
            lambda new, old: new + old,
        )


@block_function
@rowwise
def evaluate(numbers: Memory, inputs: Memory, out: Memory) -> None:
    """A `RuleFunction`, whose numbers are those of `join_regimes`."""
    regimes, stride, rules, kept = (whole(numbers[k]) for k in range(4))
    are_several = numbers[0] > 1.0
    for regime in repeat(regimes):
        mine = [select(inputs[0, at].equals(real(regime)), 1.0, 0.0) for at in _places()]
        count = sum(mine[1:], mine[0]).fold(Value.__add__)
        with when(select(are_several, count, 1.0) > 0.0):
            _regime_rules(after(numbers, regime * stride + 4), below(inputs, 1), out)
            with when(are_several):
                for j in repeat(rules):
                    for flags, at in zip(mine, _places(), strict=True):
                        out[kept + j, at] = select(flags > 0.0, out[j, at], out[kept + j, at])
    with when(are_several):
        for j in repeat(rules):
            for at in _places():
                out[j, at] = out[kept + j, at]


def join_regimes(tables: Sequence[np.ndarray], rules: int, rows: int) -> np.ndarray:
    """One array from each regime's `Basis.numbers`, which need up to `rows` rows."""
    stride = max(map(len, tables))
    numbers = np.zeros(4 + stride * len(tables))
    numbers[:4] = len(tables), stride, rules, rows
    for k, table in enumerate(tables):
        numbers[4 + k * stride :][: len(table)] = table
    return numbers
