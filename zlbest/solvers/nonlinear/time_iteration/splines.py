"""Kernels of time iteration: splines on a tensor grid, the step, and expectations.

A table holds all the values of a node side by side, padded to a multiple of `WIDTH`, so that one
vector instruction interpolates all of them.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from zlbest.kernels.dense import eliminate
from zlbest.kernels.jit import BLOCK, block_function, call_block, inner, kernel
from zlbest.kernels.rows import add_scaled, copy, fill
from zlbest.kernels.simd import WIDTH, Memory, Value, columns, rowwise, select
from zlbest.kernels.threads import share

MOST_AXES = 6  # the corners of a cell fill one row
_ROUND = 1.5 * 2.0**52  # adding it rounds to an integer
_BASE, _FRACTION, _CORNERS, _PICKED, _BENDS = 0, 1, 2, 3, 4
_SUMS = _BENDS + MOST_AXES
_WEIGHTS = _SUMS + WIDTH
_SCRATCH = _WEIGHTS + BLOCK
_HEAD = 8


class Spline(NamedTuple):
    """`axes` lists (coordinate, low, 1 / spacing, points, stride, bent) for each axis that varies.

    A node's values are followed by their second differences along each bent axis.
    """

    axes: np.ndarray
    table: np.ndarray  # flat: regime, node, value
    values: int
    regime_stride: int


class Functions(NamedTuple):
    """Block functions over one matrix, and the rows at which its parts start.

    Its rows are the step's inputs for tomorrow, tomorrow's position and interpolated values, a
    case (today's position, regime and choices), today's variables and today's margins.
    """

    enter: int
    today: int
    integrand: int
    state_rows: np.ndarray
    position: int
    interpolated: int
    case: int
    variables: int
    margins: int
    bounds: int


@rowwise
def _locate(axis: Memory, position: Memory, rows: Memory) -> None:
    """Outside the grid the nearest cell serves, so the spline goes on in a straight line."""
    for at in columns():
        place = (position[0, at] - axis[1]) * axis[2]
        inside = select(place > 0.0, place, 0.0)
        inside = select(inside < axis[3] - 1.5, inside, axis[3] - 1.5)
        cell = ((inside - 0.5) + _ROUND) - _ROUND
        rows[_BASE, at] += cell * axis[4]
        rows[_FRACTION, at] = place - cell


@rowwise
def _bend(fraction: Memory, weights: Memory) -> None:
    """A chord lies t (1 - t) / 2 second differences above a parabola. Outside the grid, nothing."""
    for at in columns():
        weight = 0.5 * fraction[0, at] * (fraction[0, at] - 1.0)
        weights[0, at] = select(weight < 0.0, weight, 0.0)


@rowwise
def _add_product(first: Memory, second: Memory, total: Memory) -> None:
    for at in columns():
        total[0, at] += first[0, at] * second[0, at]


@rowwise
def _split(fraction: Memory, near: Memory, far: Memory) -> None:
    for at in columns():
        far[0, at] = near[0, at] * fraction[0, at]
        near[0, at] -= far[0, at]


@rowwise
def _add_face(
    table: Memory, a: Value, b: Value, c: Value, d: Value, weights: Memory, i: Value, sums: Memory
) -> None:
    """Add four corners' values to the sums of column i."""
    terms = [weights[i + k * BLOCK] * table[0, at] for k, at in enumerate((a, b, c, d))]
    sums[0, i * WIDTH] += (terms[0] + terms[1]) + (terms[2] + terms[3])


@rowwise
def _pick(sums: Memory, k: Value, row: Memory) -> None:
    for i in range(BLOCK):
        row[i] = sums[k + i * WIDTH]


@inner
def _interpolate(
    spline: Spline, regime: np.ndarray, position: np.ndarray, out: np.ndarray, scratch: np.ndarray
) -> None:
    base, corners, weights = scratch[_BASE], scratch[_CORNERS], scratch[_WEIGHTS:]
    fill(base, 0.0)
    if spline.regime_stride:
        add_scaled(float(spline.regime_stride), regime, base)
    fill(corners, 0.0)
    for k in range(4):
        fill(weights[k], 1.0 if k == 0 else 0.0)
    count, bent = 1, 0
    for j in range(0, len(spline.axes), 6):
        axis = spline.axes[j:]
        _locate(axis, position[int(axis[0])], scratch)
        if axis[5]:
            _bend(scratch[_FRACTION], scratch[_BENDS + bent])
            bent += 1
        for k in range(count):
            _split(scratch[_FRACTION], weights[k], weights[count + k])
            corners[count + k] = corners[k] + axis[4]
        count *= 2
    table, sums = spline.table, scratch[_SUMS:_WEIGHTS]
    total = (1 + bent) * spline.values
    for first in range(0, total, WIDTH):
        for k in range(WIDTH):
            fill(sums[k], 0.0)
        for k in range(0, count, 4):
            a, b = int(corners[k]), int(corners[k + 1])
            c, d = int(corners[k + 2]), int(corners[k + 3])
            face = weights[k]
            for i in range(BLOCK):
                at = int(base[i]) + first
                _add_face(table, at + a, at + b, at + c, at + d, face, i, sums)
        for k in range(min(WIDTH, total - first)):
            part, value = divmod(first + k, spline.values)
            _pick(sums, k, scratch[_PICKED] if part else out[value])
            if part:
                _add_product(scratch[_BENDS + part - 1], scratch[_PICKED], out[value])


def step_constants(
    enter: int, close: int, inputs: int, dimension: int, spline: Spline, constants: np.ndarray
) -> np.ndarray:
    """What `spline_step` reads. Addresses have under 53 bits, so a float holds them exactly."""
    sizes = [inputs, dimension, len(spline.axes), spline.values, spline.regime_stride]
    head = [enter, close, *sizes, len(constants)]
    return np.concatenate([head, spline.axes, constants, spline.table])


@block_function
def spline_step(numbers: Any, inputs: Any, outputs: Any) -> None:
    head = carray(numbers, _HEAD)
    count, dimension, axes, values = int(head[2]), int(head[3]), int(head[4]), int(head[5])
    own = _HEAD + axes
    whole = carray(numbers, own + int(head[7]) + 1)
    constants = whole[own:]
    spline = Spline(whole[_HEAD:own], constants[int(head[7]) :], values, int(head[6]))
    given, height = carray(inputs, (count, BLOCK)), count + dimension + values
    work = np.empty((height + _SCRATCH, BLOCK))
    for k in range(count):
        copy(given[k], work[k])
    # Columns that a caller leaves unused may hold anything, and must not lead out of the table.
    regime = work[count - 2]
    for i in range(BLOCK):
        regime[i] = 1.0 if regime[i] > 0.5 else 0.0
    call_block(int(head[0]), constants, work, work[count:])
    _interpolate(spline, regime, work[count:], work[count + dimension :], work[height:])
    call_block(int(head[1]), constants, work, carray(outputs, BLOCK))


@kernel
def expect(
    lane: int,
    lanes: int,
    _gate: np.ndarray,
    f: Functions,
    constants: np.ndarray,
    spline: Spline,
    transition: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
    cases: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each column of `cases`, the expected residuals and then today's margins."""
    size, states, shocks = cases.shape[1], len(f.state_rows), nodes.shape[1]
    rules, present = len(out) - f.bounds, f.case + f.interpolated - f.position
    work, scratch = np.zeros((f.margins + f.bounds, BLOCK)), np.zeros((_SCRATCH, BLOCK))
    values, sums = np.zeros((rules, BLOCK)), np.zeros((rules, BLOCK))
    regime, position, interpolated = (
        work[states + shocks],
        work[f.position :],
        work[f.interpolated :],
    )
    for block in range(*share(lane, lanes, (size + BLOCK - 1) // BLOCK)):
        first = block * BLOCK
        width = min(BLOCK, size - first)
        for k in range(len(cases)):
            for i in range(BLOCK):
                work[f.case + k, i] = cases[k, first + min(i, width - 1)]
        call_block(f.today, constants, work, work[f.variables :])
        for k in range(states):
            copy(work[f.variables + f.state_rows[k]], work[k])
        for later in range(len(transition)):
            fill(regime, float(later))
            for k in range(rules):
                fill(sums[k], 0.0)
            for node in range(len(weights)):
                for k in range(shocks):
                    fill(work[states + k], nodes[node, k])
                call_block(f.enter, constants, work, position)
                _interpolate(spline, regime, position, interpolated, scratch)
                call_block(f.integrand, constants, work, values)
                for k in range(rules):
                    add_scaled(weights[node], values[k], sums[k])
            for i in range(width):
                chance = transition[int(work[present, i]), later]
                if chance > 0.0:
                    for k in range(rules):
                        out[k, first + i] += chance * sums[k, i]
        for k in range(f.bounds):
            for i in range(width):
                out[rules + k, first + i] = work[f.margins + k, i]


@kernel
def invert(matrices: np.ndarray) -> None:
    """Replace each matrix of (case, row, column) by its inverse, or by NaN if it has none."""
    size = matrices.shape[1]
    both = np.empty((size, 2 * size))
    for matrix in matrices:
        for i in range(size):
            largest = 1e-300
            for j in range(size):
                largest = max(largest, abs(matrix[i, j]))
            for j in range(size):
                both[i, j], both[i, size + j] = matrix[i, j] / largest, (i == j) / largest
        regular = eliminate(both, size, 2 * size, 1e-9)
        for i in range(size):
            for j in range(size):
                matrix[i, j] = both[i, size + j] if regular else np.nan
