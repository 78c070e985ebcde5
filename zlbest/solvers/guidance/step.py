"""The step under an announced plan: each of its quarters has rules of its own.

One more state, the clock, counts the quarters that the plan has left, this one included. At zero
the ordinary rules are back. Two more outputs give the clock of the rules that were used, and next
quarter's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import carray

from zlbest._arrays import Arrays
from zlbest.errors import InputError
from zlbest.kernels.jit import BLOCK, block_function, call_block
from zlbest.kernels.rows import copy
from zlbest.solvers.approximation import Approximation
from zlbest.solvers.diagnostics.euler import FINE_NODES
from zlbest.solvers.guidance.plan import Plan
from zlbest.solvers.solution import EulerError, Solution
from zlbest.solvers.step import Start, Step

_HEAD = 12


@block_function
def _step(numbers: Any, inputs: Any, outputs: Any) -> None:
    head = carray(numbers, _HEAD)
    states, shocks, margin, height = int(head[1]), int(head[2]), int(head[3]), int(head[4])
    count, row, sign, level = int(head[6]), int(head[7]), head[8], head[9]
    is_open, is_foreseen, width = head[10] > 0, head[11] > 0, 3 + shocks
    whole = carray(numbers, int(head[0]))
    given, out = carray(inputs, (states + shocks + 3, BLOCK)), carray(outputs, (height + 2, BLOCK))
    own, found = np.empty((states + shocks + 2, BLOCK)), np.empty((int(head[5]), BLOCK))
    for k in range(len(own)):
        copy(given[k + (k >= states)], own[k])
    call_block(int(whole[_HEAD]), whole[int(whole[_HEAD + 1]) :], own, out)
    left, used, most = out[height + 1], out[height], 0
    for i in range(BLOCK):
        clock = given[states, i]
        is_over = not 0.5 < clock < count + 0.5 or sign * (out[row, i] - level) > 0
        left[i], used[i] = 0.0 if is_over else float(int(clock + 0.5)), 0.0
        most = max(most, int(left[i]))
    for r in range(1, most + 1):
        waiting = 0
        for i in range(BLOCK):
            waiting += used[i] == 0 and (left[i] == r or (is_foreseen and left[i] > r))
        if not waiting:
            continue
        at = _HEAD + r * width
        for k in range(shocks):
            for i in range(BLOCK):
                own[states + k, i] = given[states + 1 + k, i] + whole[at + 3 + k]
        call_block(int(whole[at]), whole[int(whole[at + 1]) :], own, found)
        for i in range(BLOCK):
            ends = is_foreseen and left[i] >= r and sign * (found[margin + 1, i] - level) > 0
            if used[i] == 0 and (ends or left[i] == r):
                used[i], is_endless = r, is_foreseen and is_open and not ends
                for k in range(margin + 1):
                    out[k, i] = math.nan if is_endless else found[k, i]
                if not math.isnan(whole[at + 2]):
                    out[margin, i] = whole[at + 2]
    for i in range(0 if is_open else BLOCK):
        left[i] = max(left[i] - 1, 0.0)


def planned_step(
    ordinary: Step, steps: Sequence[Step], plan: Plan, is_foreseen: bool = False
) -> Step:
    """`steps` are for the plan's last quarter, the one before it, and so on.

    They take the ordinary step's inputs, with the known shocks added, and give the unknowns and the
    margin. The extras are the ordinary step's.

    If the promise's end `is_foreseen`, their next output is the variable of `plan.until` in the
    quarter after the plan. The shortest plan after which the condition holds is then the one used.
    """
    place = _HEAD + (1 + len(steps)) * (3 + ordinary.shocks)
    table, parts = np.zeros((1 + len(steps), 3 + ordinary.shocks)), []
    for r, step in enumerate([ordinary, *steps]):
        table[r, :2] = step.address, place
        parts.append(step.constants)
        place += len(step.constants)
        if r:
            t = max(plan.quarters - r, 0)
            table[r, 2:] = plan.margin(t), *plan.shocks[t]
    head = [place, ordinary.states, ordinary.shocks, ordinary.margin_row, ordinary.outputs]
    head += [max(step.outputs for step in steps), len(steps)]
    ending = [*(plan.until or (0, 0.0, 0.0)), plan.is_open, is_foreseen]
    return Step.of(
        _step.address,
        np.concatenate([head, ending, table.ravel(), *parts]),
        np.append(ordinary.state_rows, ordinary.outputs + 1),
        shocks=ordinary.shocks,
        unknowns=ordinary.margin_row,
        extras=ordinary.outputs - ordinary.extra_row + 2,
    )


@dataclass(frozen=True, eq=False)
class Planned(Approximation):
    """The rules under a plan. They hold addresses, and last for one experiment."""

    ordinary: Approximation
    step: Step
    clock: int  # in the plan's first quarter

    @cached_property
    def start(self) -> Start:
        """In the long run the plan is over."""
        start = self.ordinary.start
        means, factor = np.pad(start.means, ((0, 0), (0, 1))), np.pad(start.factor, (0, 1))
        return start._replace(means=means, factor=factor)

    def to_arrays(self) -> Arrays:
        raise InputError("a solution under an announced plan cannot be stored")

    @property
    def kinked(self) -> bool:
        return self.ordinary.kinked

    @property
    def ignores_bound(self) -> bool:
        return self.ordinary.ignores_bound

    @property
    def has_gaps(self) -> bool:
        return self.ordinary.has_gaps

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        """The plan's own rules were made for the experiment's paths."""
        return self.ordinary.outside(outputs[:-2]) & (outputs[-2] == 0)

    def at_announcement(self, states: np.ndarray) -> np.ndarray:
        """The ordinary step's states by (state, path), with the clock set."""
        return np.vstack([states, np.full(states.shape[1], float(self.clock))])

    def duration(self, outputs: np.ndarray) -> np.ndarray:
        """The quarters that it lasts, or is foreseen to, from outputs by (row, quarter, path)."""
        return np.maximum((outputs[-2] > 0).sum(axis=0), outputs[-2, 0] * (self.clock > 1))


class PlannedSolution(Solution):
    """A solution whose approximation is `Planned`."""

    @classmethod
    def under(cls, solution: Solution, rules: Planned) -> Solution:
        return cls.of(solution, solution.method, solution.settings, rules)

    def error_at(self, inputs: np.ndarray, nodes: int = FINE_NODES) -> EulerError:
        """After the plan. During it the model's equations, as written, are not meant to hold."""
        rules = self.approximation
        assert isinstance(rules, Planned)
        after = inputs[:, self.step.apply(inputs)[-2] == 0]
        if not after.size:
            raise InputError("the Euler error is measured after what is announced; add quarters")
        plain = Solution.of(self, self.method, self.settings, rules.ordinary)
        return plain.error_at(np.delete(after, self.step.states - 1, axis=0), nodes)
