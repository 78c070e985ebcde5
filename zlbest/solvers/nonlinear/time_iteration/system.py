"""A model's equations arranged for time iteration.

The choices at a node are the approximated variables and, for each bound, its gap: how far the
bounded value lies from its limit. Given the gaps, every equation is smooth. A branch says which
bounds bind (bit j of its number stands for bound j), and has its own splines (Christiano and
Fisher 2000), so no spline has to follow a kink.
"""

import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.compiler.codegen import block_kernel
from zlbest.model.compiler.program import Program
from zlbest.model.structure.ordering import order_equations
from zlbest.model.symbols import Bound, Select, has_lead, resolve_bounds, symbol
from zlbest.solvers.linear.first_order import state_rows
from zlbest.solvers.nonlinear.entry import SystemInCoordinates, Values, core, numbered
from zlbest.solvers.nonlinear.time_iteration.splines import (
    Functions,
    Spline,
    spline_step,
    step_constants,
)
from zlbest.solvers.step import Step

_MOST_BOUNDS = 4


def choose_branch(
    table: Sequence[Any], bounds: int, mix: Callable[[int, Any, Any], Any], j: int = 0, at: int = 0
) -> Any:
    """The entry of `table` that holds. `mix(j, slack, binding)` settles bound j.

    Each bound is judged by its gap where it is slack and the later bounds are settled.
    """
    if j == bounds:
        return table[at]
    slack, binding = (choose_branch(table, bounds, mix, j + 1, k) for k in (at, at | 1 << j))
    return mix(j, slack, binding)


class SplineSystem(SystemInCoordinates):
    def __init__(self, model: Model) -> None:
        super().__init__(model, order_equations(model))
        rewritten = self._rewritten
        self.bounds = [rewritten[bound] for bound in model.bounds if bound in rewritten]
        if any(has_lead(bound) for bound in self.bounds):
            raise InputError(
                f"{model.name}: time iteration takes no lead inside max or min; give the "
                "expectation a variable of its own"
            )
        if len(self.bounds) > _MOST_BOUNDS:
            raise InputError(
                f"{model.name}: time iteration handles {_MOST_BOUNDS} bounds, not "
                f"{len(self.bounds)}; use the piecewise-linear method"
            )
        self.rule_rows = [model.unknowns.index(item.name) for item in self.structure.approximated]
        self.choices, self.branches = self.rules + len(self.bounds), 2 ** len(self.bounds)
        # By (branch, choice). A binding bound's gap is zero, and needs no spline.
        self.stored = np.ones((self.branches, self.choices), bool)
        for j in range(len(self.bounds)):
            self.stored[:, self.rules + j] = np.arange(self.branches) >> j & 1 == 0

        self._bands = numbered("band", len(self.bounds))
        self._constants = [*model.constants, *self._bands]
        self._interpolated = numbered("interpolated", int(self.stored.sum()))
        self._tomorrow = [*self._inputs, *self._position, *self._interpolated]

    def __reduce__(self) -> tuple[object, ...]:
        """Its kernels are addresses, so another process builds its own."""
        return spline_system, (self.model,)

    def _decide(self, program: Program, forced: sp.Expr) -> tuple[Values, list[sp.Expr]]:
        """The core, and the first bound's gap on its slack branch, from interpolated values."""
        stored = iter(self._interpolated)
        table = [[next(stored) if kept else sp.S.Zero for kept in row] for row in self.stored]
        gaps = []

        def mix(j: int, slack: list[sp.Expr], binding: list[sp.Expr]) -> list[sp.Expr]:
            # Two splines meet only roughly, and iteration can cycle for ever across a jump.
            ramp = program.define(slack[self.rules + j] / self._bands[j] + 0.5)
            weight = Select(ramp, Select(ramp - 1, 1, ramp), 0)
            if j == 0:
                gaps.append(slack[self.rules])
                weight = Select(forced**2, Select(forced, 1, 0), weight)
            weight = program.define(weight)
            pairs = zip(slack, binding, strict=True)
            return [program.define(weight * a + (1 - weight) * b) for a, b in pairs]

        chosen = choose_branch(table, len(self.bounds), mix)
        values = self._enter(program) | dict(zip(self.coordinates, self._position, strict=True))
        values |= dict(zip(self.structure.approximated, chosen, strict=False))
        slack = {b: Select(forced**2, forced, resolve_bounds(b.margin)) for b in self.bounds[:1]}
        steps = ((target, resolve_bounds(value, slack)) for target, value in self.structure.closed)
        return program.assign(values, steps), gaps

    def _by_gaps(self, expression: sp.Expr, gaps: list[sp.Symbol]) -> sp.Expr:
        if not expression.has(Bound):
            return expression
        if isinstance(expression, Bound):
            sign, _, limit = expression.args
            return self._by_gaps(limit, gaps) + sign * gaps[self.bounds.index(expression)]
        return expression.func(*(self._by_gaps(item, gaps) for item in expression.args))

    @cached_property
    def functions(self) -> Functions:
        model, structure, program = self.model, self.structure, Program()
        here, regime = numbered("here", self.dimension), symbol("today's regime")
        choices = numbered("choice", self.choices)
        case, gaps = [*here, regime, *choices], choices[self.rules :]
        given = self._switched(program, regime) | dict(zip(self.coordinates, here, strict=True))
        given |= dict(zip(structure.approximated, choices, strict=False))
        today = program.assign(given, ((t, self._by_gaps(v, gaps)) for t, v in structure.closed))
        # A variable outside the core has no value at a node, and nothing asks for one.
        outputs = [today.get(symbol(name), sp.nan) for name in model.unknowns]
        outputs += [self._by_gaps(bound.margin, gaps).xreplace(today) for bound in self.bounds]

        variables = numbered("variable", len(model.unknowns))
        tomorrow = self._decide(program, sp.S.Zero)[0]
        both = given | dict(zip(map(symbol, model.unknowns), variables, strict=True))
        both |= {symbol(target.name, 1): value for target, value in tomorrow.items()}
        residuals = [self._by_gaps(e.residual, gaps).xreplace(both) for e in structure.conditions]
        rows = [*self._tomorrow, *case, *variables]
        return Functions(
            self.entering,
            block_kernel(program, self._constants, rows, outputs),
            block_kernel(program, self._constants, rows, residuals),
            state_rows(model),
            len(self._inputs),
            len(self._inputs) + self.dimension,
            len(self._tomorrow),
            len(self._tomorrow) + len(case),
            len(rows),
            len(self.bounds),
        )

    @cached_property
    def _closing(self) -> int:
        model, program = self.model, Program()
        values, gaps = self._decide(program, self._branch)
        reported = ((target, resolve_bounds(v)) for target, v in self.structure.reported)
        values = program.assign(values, reported)
        margin = sp.S.One
        for bound in (self.bounds or model.bounds)[:1]:
            margin = resolve_bounds(bound.margin).xreplace(values)
            if self.bounds and not any(v.has(bound) for _, v in self.structure.closed):
                # Only the splines impose this bound, so their gap says where it binds.
                margin = gaps[0]
        if gaps:
            margin = Select(self._branch**2, gaps[0], margin)
        outputs = [*(values[symbol(name)] for name in model.unknowns), margin, *self._position]
        return block_kernel(program, self._constants, self._tomorrow, outputs)

    def step(self, constants: np.ndarray, spline: Spline) -> Step:
        """`constants` ends with the bands. The step's extras are the coordinates."""
        model, count = self.model, len(self.model.unknowns)
        numbers = step_constants(
            self.entering, self._closing, len(self._inputs), self.dimension, spline, constants
        )
        return Step.of(
            spline_step.address,
            numbers,
            state_rows(model),
            shocks=len(model.shocks),
            unknowns=count,
            extras=self.dimension,
        )

    def in_use(self, constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which coordinates and shocks matter, once parameters that are zero have dropped out."""
        both = self.chain.constants(constants) if self.chain else constants[None]
        zero = (both[:, : len(self.model.parameter_names)] == 0).all(axis=0)
        return _in_use(self, tuple(np.flatnonzero(zero).tolist()))

    @cached_property
    def exogenous(self) -> np.ndarray:
        """Which coordinates neither the decision rules nor the regime can move."""
        moved = set(self.chain.switches if self.chain else ())
        own = set(self.structure.exogenous)
        for _ in own:
            for target, value in self.structure.predetermined:
                if value.free_symbols & moved:
                    moved |= {target, symbol(target.name, -1)}
        own = {item for x in own - moved for item in (x, symbol(x.name, -1))}
        own |= {*map(symbol, self.model.shocks), *self.model.constants} - moved
        return np.array([value.free_symbols <= own for value in self.coordinates.values()], bool)


@functools.lru_cache(maxsize=128)
def _in_use(system: SplineSystem, zero: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    gone = {system.model.constants[k]: sp.S.Zero for k in zero}

    def read(expression: sp.Expr) -> set[sp.Symbol]:
        left = expression.xreplace(gone)
        return (expression if left.has(sp.nan, sp.zoo) else left).free_symbols

    needed = set().union(*map(read, core(system.structure)))
    definitions = dict(system.structure.predetermined) | {
        name: value for name, value in system.coordinates.items() if name != value
    }
    coordinates, reached = set(needed), set(needed)
    for _ in range(2 * len(definitions) + 1):
        for target, value in definitions.items():
            if symbol(target.name, -1) in reached:
                coordinates.add(target)
            if target in coordinates | reached or symbol(target.name, 1) in reached:
                reached |= read(value)
    return (
        np.array([item in coordinates for item in system.coordinates], bool),
        np.array([symbol(name) in reached for name in system.model.shocks], bool),
    )


@functools.lru_cache(maxsize=32)
def spline_system(model: Model) -> SplineSystem:
    return SplineSystem(model)
