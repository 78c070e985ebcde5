"""The step of a perturbation: one kernel for every model, driven by a table of terms."""

from typing import Any

import numpy as np
from numba import carray

from zlbest.kernels.jit import BLOCK, block_function
from zlbest.kernels.rows import add_scaled, fill
from zlbest.kernels.simd import Memory, Value, columns, rowwise
from zlbest.solvers.step import Step


@rowwise
def _add_product(factor: Value, first: Memory, second: Memory, target: Memory) -> None:
    for at in columns():
        target[0, at] += factor * first[0, at] * second[0, at]


@block_function
def _evaluate(constants: Any, inputs: Any, outputs: Any) -> None:
    """The constants are three sizes, the intercepts, then (output, input, input or -1, factor)."""
    height, width, count = int(constants[0]), int(constants[1]), int(constants[2])
    given, out = carray(inputs, (width, BLOCK)), carray(outputs, (height, BLOCK))
    for row in range(height):
        fill(out[row], constants[3 + row])
    for at in range(3 + height, 3 + height + 4 * count, 4):
        target, first = out[np.uint64(constants[at])], given[np.uint64(constants[at + 1])]
        if constants[at + 2] < 0:
            add_scaled(constants[at + 3], first, target)
        else:
            _add_product(constants[at + 3], first, given[np.uint64(constants[at + 2])], target)


def polynomial_step(
    slopes: np.ndarray, squares: np.ndarray | None, state_rows: np.ndarray, margin_row: int
) -> Step:
    """outputs = slopes (1, x) + x' squares x, where x is the states followed by the shocks."""
    height, width = len(slopes), slopes.shape[1] - 1
    rows, first = np.nonzero(slopes[:, 1:])
    terms = [np.column_stack([rows, first, 0 * first - 1, slopes[rows, first + 1]])]
    if squares is not None:
        folded = np.triu(squares) + np.triu(squares.transpose(0, 2, 1), 1)
        where = np.nonzero(np.abs(folded) > 1e-15 * np.abs(folded).max(initial=0.0))
        terms.append(np.column_stack([*where, folded[where]]))
    table = np.vstack(terms)
    constants = np.concatenate([[height, width, len(table)], slopes[:, 0], table.ravel()])
    return Step(
        _evaluate.address, constants, state_rows, width - len(state_rows), margin_row, height
    )
