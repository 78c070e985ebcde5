"""Kernels that evaluate rules of any shape: the basis, and a step that is driven by a table."""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from zlbest.kernels.jit import BLOCK, block_function, call_block, inner
from zlbest.kernels.rows import add_scaled, copy, fill, multiply
from zlbest.kernels.simd import Memory, Value, columns, rowwise, select
from zlbest.solvers.nonlinear.projection.chebyshev import KNOTS, Basis, recipe

_HEAD = 8


class Polynomials(NamedTuple):
    """A `Basis`, as kernels read it."""

    centre: np.ndarray
    inverse_radius: np.ndarray
    distance: np.ndarray
    recipe: np.ndarray
    order: int


@inner
def fill_basis(p: Polynomials, position: np.ndarray, single: np.ndarray, out: np.ndarray) -> None:
    """Each term at a block of positions; `single` is room for each coordinate's polynomials."""
    for j in range(len(p.centre)):
        fill(single[j, 0], 1.0)
        fill(single[j, 1], -p.centre[j] * p.inverse_radius[j])
        add_scaled(p.inverse_radius[j], position[j], single[j, 1])
        for n in range(2, p.order + 1):
            _recur(single[j, 1], single[j, n - 2])
    fill(out[0], p.distance[0])
    for j in range(len(p.centre)):
        add_scaled(p.distance[1 + j] / p.inverse_radius[j], single[j, 1], out[0])
    for k, knot in enumerate(KNOTS):
        _hinge(knot, out[0], single[len(p.centre) + k])
    fill(out[0], 1.0)
    for k in range(1, len(out)):
        earlier, j, n = p.recipe[k, 0], p.recipe[k, 1], p.recipe[k, 2]
        multiply(out[earlier], single[j, n], out[k])


@rowwise
def _hinge(knot: Value, distance: Memory, powers: Memory) -> None:
    for at in columns():
        hinge = select(distance[0, at] < knot, knot - distance[0, at], 0.0)
        powers[1, at], powers[2, at] = hinge, hinge * hinge


@rowwise
def _recur(x: Memory, rows: Memory) -> None:
    for at in columns():
        rows[2, at] = 2.0 * x[0, at] * rows[1, at] - rows[0, at]


def polynomials_of(basis: Basis) -> Polynomials:
    return Polynomials(
        basis.centre, basis.inverse_radius, basis.distance, recipe(basis.shape), basis.order
    )


def table_constants(
    enter: int, close: int, inputs: int, basis: Basis, table: np.ndarray, constants: np.ndarray
) -> np.ndarray:
    """What `table_step` reads; `table` is by (function, term). A float holds an address exactly."""
    p = polynomials_of(basis)
    head = [enter, close, inputs, len(p.centre), p.order, *table.shape, len(constants)]
    parts = [p.centre, p.inverse_radius, p.distance, p.recipe.view(float), table, constants]
    return np.concatenate([head, *(part.ravel() for part in parts)])


@block_function
def table_step(numbers: Any, inputs: Any, outputs: Any) -> None:
    head = carray(numbers, _HEAD)
    count, size, order = int(head[2]), int(head[3]), int(head[4])
    functions, terms = int(head[5]), int(head[6])
    steps = _HEAD + 3 * size + 1
    first = steps + 3 * terms
    last = first + functions * terms
    whole = carray(numbers, last + int(head[7]) + 1)
    polynomials = Polynomials(
        whole[_HEAD : _HEAD + size],
        whole[_HEAD + size : _HEAD + 2 * size],
        whole[_HEAD + 2 * size : steps],
        whole[steps:first].view(np.int64).reshape(terms, 3),
        order,
    )
    given, work = carray(inputs, (count, BLOCK)), np.empty((count + size + functions, BLOCK))
    single, basis = np.empty((size + len(KNOTS), order + 2, BLOCK)), np.empty((terms, BLOCK))
    for k in range(count):
        copy(given[k], work[k])
    call_block(int(head[0]), whole[last:], work, work[count:])
    fill_basis(polynomials, work[count:], single, basis)
    np.dot(whole[first:last].reshape(functions, terms), basis, work[count + size :])
    call_block(int(head[1]), whole[last:], work, carray(outputs, BLOCK))
