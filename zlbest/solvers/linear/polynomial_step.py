"""The step of a perturbation: one kernel for every model, driven by a table of terms."""

from typing import Any

import numpy as np

from zlbest.kernels.jit import BLOCK, block_function
from zlbest.kernels.simd import INTEGER, WIDTH, Memory, Total, repeat, rowwise
from zlbest.solvers.step import Step


@block_function
@rowwise
def _sum_terms(table: Memory, inputs: Memory, outputs: Memory) -> None:
    """The table is the number of outputs, a heading for each, then terms of three numbers each.

    A heading is the intercept, and the place and count of its linear terms and of its products. A
    term is a factor and one or two input rows. Integers are stored by their bits.
    """

    def whole(at: Any) -> Any:
        return table[at].reinterpret(INTEGER)

    for row in repeat(whole(0)):
        head = row * 5 + 1
        totals = {at: Total(table[head]) for at in range(0, BLOCK, WIDTH)}
        for degree in (1, 2):
            for k in repeat(whole(head + 2 * degree)):
                term = whole(head + (2 * degree - 1)) + k * 3
                for at, total in totals.items():
                    part = table[term] * inputs[whole(term + 1), at]
                    total.add(part if degree == 1 else part * inputs[whole(term + 2), at])
        for at, total in totals.items():
            outputs[row, at] = total.value


def polynomial_step(
    slopes: np.ndarray, squares: np.ndarray | None, state_rows: np.ndarray, unknowns: int
) -> Step:
    """outputs = slopes (1, x) + x' squares x, where x is the states followed by the shocks."""
    height, width = len(slopes), slopes.shape[1] - 1
    folded = np.zeros((height, 0, 0))
    if squares is not None:
        folded = np.triu(squares) + np.triu(squares.transpose(0, 2, 1), 1)
        folded[np.abs(folded) <= 1e-15 * np.abs(folded).max(initial=0.0)] = 0.0
    heads, terms, place = [slopes[:, 0].view(np.int64)], [], 1 + 5 * height
    for factors in (slopes[:, 1:, None], folded):
        rows, first, second = where = np.nonzero(factors)
        counts = np.bincount(rows, minlength=height)
        heads += [place + 3 * (counts.cumsum() - counts), counts]
        terms.append(np.column_stack([factors[where].view(np.int64), first, second]).ravel())
        place += 3 * len(rows)
    constants = np.concatenate([[height], np.column_stack(heads).ravel(), *terms]).view(float)
    shocks, extras = width - len(state_rows), height - unknowns - 1
    return Step.of(
        _sum_terms.address, constants, state_rows, shocks=shocks, unknowns=unknowns, extras=extras
    )


def narrowed(step: Step, rows: np.ndarray) -> Step:
    """A step for callers that read only `rows`. A polynomial one then gives NaN for the others."""
    if step.address != _sum_terms.address:
        return step
    constants, unread = step.constants.copy(), np.ones(step.outputs, bool)
    unread[rows] = False
    constants[1 : 1 + 5 * step.outputs].reshape(-1, 5)[unread] = [np.nan, 0, 0, 0, 0]
    return step._replace(constants=constants)
