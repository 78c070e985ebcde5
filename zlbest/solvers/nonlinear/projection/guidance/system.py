"""The equations of one announced quarter, and their expectation under any step for the next.

The rules are functions of the ordinary model's coordinates. With the rate pegged fewer would serve
this quarter, but not those after the promise.
"""

import functools
import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import sympy as sp

from zlbest.kernels.jit import BLOCK, call_block, inner, kernel
from zlbest.kernels.rows import copy, fill
from zlbest.model import Model
from zlbest.model.compiler.codegen import block_kernel
from zlbest.model.compiler.program import Program
from zlbest.model.model import Equation
from zlbest.model.structure.complementarity import with_normal_maps
from zlbest.model.symbols import Select, bounds_in, resolve_bounds, symbol
from zlbest.solvers.guidance.plan import Threshold
from zlbest.solvers.nonlinear.entry import Values, core, numbered
from zlbest.solvers.nonlinear.nodes import Nodes
from zlbest.solvers.nonlinear.sweeps import RuleFunction, step_under
from zlbest.solvers.nonlinear.system import EquilibriumSystem, equilibrium_system
from zlbest.solvers.step import Step

_LEVEL = symbol("the promised level")
# In sds, times the number of nodes: a little over their spacing in the middle. With 64 nodes,
# sharing such a cell is as if the shock had 0.1% more variance, at the threshold alone.
_CELL = 8.0


class QuarterSystem:
    """The model, with `instrument = level` in place of the equation numbered `rule`, if given.

    Its functions read the stack of `EquilibriumSystem`: the step's inputs, coordinates and rules.
    """

    def __init__(self, model: Model, rule: int | None, instrument: str) -> None:
        self.model, self.ordinary = model, equilibrium_system(model)
        equations = list(model.equations)
        if rule is not None:
            rate = symbol(instrument)
            equations[rule] = Equation(rate - _LEVEL, frozenset([rate]), "the promise")
        self.structure, self.pairs = with_normal_maps(replace(model, equations=tuple(equations)))
        self.bounds = bounds_in(core(self.structure))  # those that still feed back
        self.rules, self.dimension = len(self.structure.approximated), self.ordinary.dimension
        logged = zip(self.ordinary.structure.approximated, self.ordinary.in_logs, strict=True)
        in_logs = {item for item, flag in logged if flag}
        self.in_logs = np.array([item in in_logs for item in self.structure.approximated], bool)
        self.rule_rows = [
            model.unknowns.index(item.name)
            for item in self.structure.approximated[len(self.pairs) :]
        ]
        self._first = model.bounds[0] if model.bounds else None
        if not any(e.residual.has(*model.bounds[:1]) for e in equations):
            self._first = None
        self._constants = [*model.constants, *(pair.rate for pair in self.pairs), _LEVEL]
        self._regime, self._choices = symbol("the regime"), numbered("choice", self.rules)
        past = [*(symbol(name, -1) for name in model.states), *map(symbol, model.shocks)]
        position = numbered("position", self.dimension)
        self._stack = [*past, self._regime, symbol("the branch"), *position, *self._choices]

    @property
    def entering(self) -> int:
        return self.ordinary.entering

    def constants(self, ordinary: np.ndarray, level: float) -> np.ndarray:
        """From those of the ordinary system."""
        count = len(self.model.constants)
        bounds = [pair.bound for pair in self.ordinary.complementarities]
        rates = dict(zip(bounds, ordinary[count:], strict=False))
        own = [rates.get(pair.bound, 1.0) for pair in self.pairs]
        return np.concatenate([ordinary[:count], own, [level]])

    def _today(self, program: Program) -> Values:
        switches = self.ordinary.chain.switches if self.ordinary.chain else {}
        values = {p: program.define(Select(self._regime - 0.5, p, x)) for p, x in switches.items()}
        choices = zip(self.structure.approximated, self._choices, self.in_logs, strict=True)
        values |= {item: sp.exp(choice) if in_logs else choice for item, choice, in_logs in choices}
        steps = self.structure.predetermined + self.structure.closed + self.structure.reported
        return program.assign(values, ((target, resolve_bounds(x)) for target, x in steps))

    @cached_property
    def closing(self) -> int:
        """From the stack to the unknowns, the first bound's margin, and those of `bounds`."""
        program = Program()
        today, mapped = self._today(program), {pair.bound: pair.slack for pair in self.pairs}
        first = mapped.get(self._first, self._first).margin if self._first else sp.S.One
        margins = [resolve_bounds(x) for x in (first, *(bound.margin for bound in self.bounds))]
        outputs = [x.xreplace(today) for x in (*map(symbol, self.model.unknowns), *margins)]
        return block_kernel(program, self._constants, self._stack, outputs)

    @cached_property
    def residuals(self) -> int:
        """From the stack, followed by next quarter's unknowns, to those of the conditions."""
        program = Program()
        today, leads = self._today(program), [symbol(name, 1) for name in self.model.unknowns]
        outputs = [resolve_bounds(e.residual).xreplace(today) for e in self.structure.conditions]
        return block_kernel(program, self._constants, [*self._stack, *leads], outputs)

    @property
    def outputs(self) -> int:
        return len(self.model.unknowns) + 1 + len(self.bounds)

    @property
    def margin_rows(self) -> slice:
        return slice(len(self.model.unknowns) + 1, self.outputs)

    def step(self, constants: np.ndarray, rules: RuleFunction) -> Step:
        system = cast(EquilibriumSystem, self)  # it has all that a step reads
        return step_under(system, constants, rules)._replace(outputs=self.outputs)


@functools.lru_cache(maxsize=32)
def quarter_system(model: Model, rule: int | None, instrument: str) -> QuarterSystem:
    return QuarterSystem(model, rule, instrument)


def blocks_of(rows: np.ndarray) -> np.ndarray:
    """By (block, row, column), from (row, point) in whole blocks."""
    return np.ascontiguousarray(rows.reshape(len(rows), -1, BLOCK).swapaxes(0, 1))


def rows_of(blocks: np.ndarray) -> np.ndarray:
    return blocks.swapaxes(0, 1).reshape(blocks.shape[1], len(blocks) * BLOCK)


@kernel
def _call(address: int, constants: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    for block in range(len(inputs)):
        call_block(address, constants, inputs[block], out[block])


def call(address: int, constants: np.ndarray, inputs: np.ndarray, count: int) -> np.ndarray:
    """The `count` outputs of a block function; both they and the inputs are in blocks."""
    out = np.empty((len(inputs), count, BLOCK))
    _call(address, constants, inputs, out)
    return out


class Tomorrow(NamedTuple):
    """Next quarter's rules: the plan's with the chance `credibility`, unless `until` ends it."""

    ordinary: Step
    kept: Step
    shift: np.ndarray  # the known shocks, if the plan is kept
    credibility: float
    until: Threshold  # with a sign of zero if there is none
    spread: float  # the sd of the surprise in its variable
    transition: np.ndarray


@inner
def _add(values: np.ndarray, weight: np.ndarray, sums: np.ndarray) -> None:
    """Add a node to the sums, and its weight to the row after them, where it has a real value."""
    for k in range(len(values)):
        for i in range(BLOCK):
            weight[i] = weight[i] if math.isfinite(values[k, i]) else 0.0
    for k in range(len(values)):
        for i in range(BLOCK):
            sums[k, i] += weight[i] * values[k, i] if weight[i] > 0 else 0.0
    for i in range(BLOCK):
        sums[len(values), i] += weight[i]


@kernel
def add_residuals(
    residuals: int,
    constants: np.ndarray,
    stacks: np.ndarray,
    states: np.ndarray,
    regimes: np.ndarray,
    later: Tomorrow,
    nodes: Nodes,
    out: np.ndarray,
) -> None:
    """Sum the residuals over next quarter's regimes, nodes and rules. `regimes` are today's.

    A node stands for a cell of shocks, and the promise ends in the share of it that is beyond the
    threshold. So the expectation has a slope, which Newton's method needs.
    """
    usual, kept, until, height = later.ordinary, later.kept, later.until, stacks.shape[1]
    work = np.empty((height + max(usual.outputs, kept.outputs), BLOCK))
    inputs, values = np.zeros((usual.inputs, BLOCK)), np.empty((out.shape[1] - 1, BLOCK))
    weights, count = np.empty((2, BLOCK)), nodes.weights.shape[1]
    slope = until.sign * count / (_CELL * later.spread)
    for block in range(len(stacks)):
        turn = block % len(nodes.weights)
        for k in range(height):
            copy(stacks[block, k], work[k])
        for k in range(usual.states):
            copy(states[block, k], inputs[k])
        for regime in range(len(later.transition)):
            chance = later.transition[regimes[block], regime]
            fill(inputs[usual.regime_row], float(regime))
            for node in range(count if chance > 0 else 0):
                for k in range(usual.shocks):
                    copy(nodes.shocks[0, turn, node, k], inputs[usual.shock_row + k])
                for i in range(BLOCK):
                    weights[0, i] = weights[1, i] = chance * nodes.weights[turn, node, i]
                if later.credibility < 1 or slope != 0:
                    call_block(usual.address, usual.constants, inputs, work[height:])
                    for i in range(BLOCK):
                        beyond = slope * (work[height + until.row, i] - until.level)
                        goes_on = min(max(0.5 - beyond, 0.0), 1.0) if slope != 0 else 1.0
                        weights[1, i] *= later.credibility * goes_on
                        weights[0, i] -= weights[1, i]
                    call_block(residuals, constants, work, values)
                    _add(values, weights[0], out[block])
                if later.credibility > 0:
                    for k in range(usual.shocks):
                        for i in range(BLOCK):
                            inputs[usual.shock_row + k, i] += later.shift[k]
                    call_block(kept.address, kept.constants, inputs, work[height:])
                    call_block(residuals, constants, work, values)
                    _add(values, weights[1], out[block])
