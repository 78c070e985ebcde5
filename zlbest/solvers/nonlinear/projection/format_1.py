"""Projection's rules in format 1 of solutions: Chebyshev polynomials for each side of the bound.

They are read and stepped as they were written. Whatever needs another solution, as an error or an
extension does, gets one from today's solver.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from zlbest._arrays import Arrays, PicklesFields, under, unflatten
from zlbest.model.compiler.codegen import block_kernel
from zlbest.model.compiler.program import Program
from zlbest.model.structure.coordinates import choose_coordinates
from zlbest.model.structure.ordering import order_equations
from zlbest.model.symbols import Select, bounds_in, resolve_bounds, symbol
from zlbest.solvers.approximation import Extendable, Refinable
from zlbest.solvers.economy import Economy
from zlbest.solvers.linear.first_order import state_rows
from zlbest.solvers.method import Method
from zlbest.solvers.nonlinear.projection.approximation import Projected
from zlbest.solvers.settings import Settings
from zlbest.solvers.steady.state import positive_variables
from zlbest.solvers.step import Start, Step

_KNOTS = (1.0, 0.55, 0.1)


def _terms(program: Program, position: list[sp.Expr], basis: Arrays) -> list[sp.Expr]:
    """Products of Chebyshev polynomials, and then squared and plain hinges in a distance."""
    order, rank = int(basis["shape.order"]), int(basis["shape.rank"])
    offsets = [program.define(x - c) for x, c in zip(position, basis["centre"], strict=True)]
    tables = []
    for offset, scale in zip(offsets, basis["inverse_radius"], strict=True):
        tables.append(table := [sp.S.One, x := program.define(offset * scale)])
        while len(table) <= order:
            table.append(program.define(2 * x * table[-1] - table[-2]))
    terms = [
        sp.Mul(*(tables[j][picks.count(j)] for j in set(picks)))
        for total in range(min(order, rank // 2) + 1)
        for picks in itertools.combinations_with_replacement(range(len(tables)), total)
        if 2 * total + len(set(picks)) <= rank
    ]
    away = program.define(sp.Add(*map(sp.Mul, [1, *offsets], basis["distance"])))
    hinges = [program.define(Select(knot - away, knot - away, 0)) for knot in _KNOTS]
    for power in (2, 1):
        terms += [h**power for h in hinges] + [hinges[0] ** power * table[1] for table in tables]
    return [program.define(term) for term in terms]


@dataclass(frozen=True, eq=False)
class Chebyshev(PicklesFields, Extendable, Refinable):
    economy: Economy
    arrays: Arrays
    start: Start
    settings: Settings
    method: Method

    @classmethod
    def from_arrays(cls, economy: Economy, arrays: Arrays, method: Method) -> "Chebyshev":
        settings = unflatten(Settings, under("settings", arrays))
        return cls(economy, arrays, unflatten(Start, under("start", arrays)), settings, method)

    def to_arrays(self) -> Arrays:
        return self.arrays

    @property
    def kinked(self) -> bool:
        return self.arrays["rules.coefficients"].shape[1] > 1

    @functools.cached_property
    def step(self) -> Step:
        model, program = self.economy.model, Program()
        positive = set(positive_variables(model))
        structure, coordinates = choose_coordinates(model, order_equations(model), positive)
        core = [*dict(structure.closed).values(), *(e.residual for e in structure.conditions)]
        bounds, regime, forced = (
            bounds_in(core)[: self.kinked],
            symbol("a regime"),
            symbol("a side"),
        )
        known = program.assign({}, [*structure.predetermined, *coordinates.items()])
        position = [known[item] for item in coordinates]
        terms = _terms(program, position, under("rules.basis", self.arrays))

        def rule(by_regime: np.ndarray) -> sp.Expr:
            values = [program.define(sp.Add(*map(sp.Mul, row, terms))) for row in by_regime]
            return program.define(Select(regime - 0.5, values[-1], values[0]))

        def close(rules: list[sp.Expr], slack: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
            sides = dict.fromkeys(bounds, slack)
            steps = ((target, resolve_bounds(value, sides)) for target, value in structure.closed)
            given = dict(zip(structure.approximated, rules, strict=True))
            return program.assign(known | given, steps)

        sides = [
            list(map(rule, side)) for side in np.moveaxis(self.arrays["rules.coefficients"], 0, 2)
        ]
        margin = bounds[0].margin.xreplace(close(sides[0], sp.S.One)) if bounds else sp.S.One
        slack = program.define(Select(forced**2, forced, margin))
        chosen = [
            program.define(Select(slack, *pair)) for pair in zip(sides[0], sides[-1], strict=True)
        ]
        reported = ((target, resolve_bounds(value)) for target, value in structure.reported)
        values = program.assign(close(chosen, slack), reported)
        inputs = [*(symbol(name, -1) for name in model.states), *map(symbol, model.shocks)]
        outputs = [*(values[symbol(name)] for name in model.unknowns), margin, *position]
        address = block_kernel(program, model.constants, [*inputs, regime, forced], outputs)
        return Step.of(
            address,
            self.economy.point.constants,
            state_rows(model),
            shocks=len(model.shocks),
            unknowns=len(model.unknowns),
            extras=len(position),
        )

    @property
    def grid_points(self) -> tuple[np.ndarray, np.ndarray]:
        points = self.arrays["grid.points"]
        split = len(points) - int(self.arrays["grid.extra"])
        return points[:split], points[split:]

    @property
    def unextended(self) -> "Chebyshev | None":
        earlier = under("ergodic", self.arrays)
        return Chebyshev.from_arrays(self.economy, earlier, self.method) if earlier else None

    def outside(self, outputs: np.ndarray) -> np.ndarray:
        """Beyond the box of the polynomials, by a twentieth of its width."""
        basis, points = under("rules.basis", self.arrays), outputs[self.step.extra_rows]
        scaled = (np.moveaxis(points, 0, -1) - basis["centre"]) * basis["inverse_radius"]
        return ~(np.abs(scaled) <= 1.1).all(axis=-1)

    @functools.cached_property
    def _anew(self) -> Projected:
        found = self.method.approximate(self.economy, Settings(min(self.settings.order, 10)))
        assert isinstance(found, Projected)
        return found

    def _extended(self, points: np.ndarray, keep: bool) -> Projected:
        """Today's rules, also at these coordinates by (row, ...) if they have the same ones."""
        new = self._anew
        if not points.size or new.problem.system.complementarities:
            return new
        outputs = np.zeros((new.step.outputs, *points.shape[1:]))
        outputs[new.step.extra_rows][:-1] = points
        return new.extend(outputs, keep)

    def extend(self, outputs: np.ndarray, keep: bool) -> Projected:
        return self._extended(outputs[self.step.extra_rows], keep)

    def refined(self, economy: Economy) -> Projected:
        return self._extended(self.grid_points[1].T, False)

    def comparisons(self, economy: Economy) -> list[Projected]:
        return [self.refined(economy)]
