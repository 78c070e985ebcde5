"""Guidance in a model whose own spells may be announced, and which counts quarters to lift-off.

The guidance replaces what was promised before, and no other announcement comes while it lasts. The
count follows the path on which it is kept and no surprise comes.
"""

from typing import Any

import numpy as np
from numba import carray

from zlbest.kernels.jit import BLOCK, block_function, call_block
from zlbest.kernels.rows import copy, fill
from zlbest.solvers.guidance.plan import LONGEST_PROMISE
from zlbest.solvers.pieces import Promises
from zlbest.solvers.step import Step

_HEAD = 10


@block_function
def _step(numbers: Any, inputs: Any, outputs: Any) -> None:
    head = carray(numbers, _HEAD)
    address, states, shocks, margin = int(head[1]), int(head[2]), int(head[3]), int(head[4])
    height, promise, counter, drawn = int(head[5]), int(head[6]), int(head[7]), int(head[8])
    whole = carray(numbers, int(head[0]))
    rows, constants = whole[_HEAD : _HEAD + states], whole[_HEAD + states :]
    given, out = carray(inputs, (states + shocks + 2, BLOCK)), carray(outputs, (height, BLOCK))
    own, later, used = np.empty((len(given), BLOCK)), np.empty((height, BLOCK)), height - 2
    for k in range(len(given)):
        copy(given[k], own[k])
    for i in range(BLOCK):
        if own[states - 1, i] > 0.5:
            own[promise, i] = 0.0
            if drawn >= 0:
                own[states + drawn, i] = 0.0
    call_block(address, constants, own, out)
    counting, left = np.empty(BLOCK, np.bool_), 0
    for i in range(BLOCK):
        counting[i] = out[used, i] > 0 and out[margin, i] <= 0
        left += counting[i]
        if out[used, i] > 0:
            out[counter, i] = out[int(rows[promise]), i] = 1.0 if counting[i] else 0.0
    for k in range(height):
        copy(out[k], later[k])
    for k in range(shocks):
        fill(own[states + k], 0.0)
    for _ in range(int(head[9])):
        if not left:
            break
        for k in range(states):
            copy(later[int(rows[k])], own[k])
        call_block(address, constants, own, later)
        left = 0
        for i in range(BLOCK):
            if counting[i] and later[margin, i] <= 0:
                out[counter, i] += 1.0 if later[used, i] > 0 else later[counter, i]
            counting[i] = counting[i] and later[margin, i] <= 0 and later[used, i] > 0
            left += counting[i]


def counting_spells(planned: Step, lags: int, law: Promises) -> Step:
    """`planned` is a `planned_step`, in whose states the promise follows the lagged variables."""
    head = [planned.address, planned.states, planned.shocks, planned.margin_row, planned.outputs]
    head += [lags, law.row, law.shock, LONGEST_PROMISE]
    size = _HEAD + planned.states + len(planned.constants)
    constants = np.concatenate([[size], head, planned.state_rows, planned.constants])
    return planned._replace(address=_step.address, constants=constants)
