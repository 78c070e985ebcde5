"""Kernels for piecewise-smooth decision rules: the step, and the equilibrium conditions.

Each approximated variable has one polynomial for each regime and each branch of the bound. The
slack branch's polynomials decide where the bound binds.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.compiler.codegen import block_kernel
from zlbest.model.compiler.program import Program
from zlbest.model.structure.coordinates import choose_coordinates
from zlbest.model.structure.ordering import order_equations
from zlbest.model.symbols import Select, bounds_in, has_lead, resolve_bounds, symbol
from zlbest.solvers.linear.first_order import state_rows
from zlbest.solvers.nonlinear.projection.chebyshev import (
    Basis,
    Shape,
    degrees,
    symbolic_factors,
    symbolic_sum,
)
from zlbest.solvers.nonlinear.projection.evaluation import table_constants, table_step
from zlbest.solvers.steady.state import positive_variables
from zlbest.solvers.step import Step

Values = dict[sp.Symbol, sp.Expr]
# Small rules are written into the step, which runs faster but is compiled anew for each shape.
_WRITTEN_ORDER, _WRITTEN_COEFFICIENTS = 4, 600


class Conditions(NamedTuple):
    """Two block functions over quadrature nodes, whose constants end with today's point.

    That point is the coordinates, the approximated variables and the branch. `advance` maps
    shocks to tomorrow's coordinates and today's margin. `integrand` maps shocks, tomorrow's rules
    and their slopes along the `moved` coordinates to the residuals and their
    derivatives with respect to today's and tomorrow's approximated variables.
    """

    advance: int
    integrand: int
    moved: np.ndarray


def _symbols(prefix: str, count: int) -> list[sp.Symbol]:
    return [symbol(f"{prefix} {k}") for k in range(count)]


class RuleSystem:
    """A model's equations arranged for approximation."""

    def __init__(self, model: Model, piecewise: bool = True) -> None:
        """Unless `piecewise`, one smooth rule serves on both sides of the kink."""
        self.model, self.piecewise = model, piecewise
        self.positive = positive_variables(model)
        ordering = order_equations(model)
        self.structure, self.coordinates = choose_coordinates(model, ordering, set(self.positive))
        closed = [value for _, value in self.structure.closed]
        self.bounds = bounds_in(closed + [e.residual for e in self.structure.conditions])
        if len(self.bounds) > 1 or any(has_lead(bound) for bound in self.bounds):
            raise InputError(
                f"{model.name}: projection handles one max or min, without leads inside it"
            )
        self.bounds = self.bounds[:piecewise]
        self.branches = 1 + len(self.bounds)
        self.rules = len(self.structure.approximated)
        self.functions = self.branches * self.rules
        self.dimension = len(self.coordinates)
        self._steps: dict[tuple[Shape, int], int] = {}
        self._closings: dict[int, int] = {}

    def __reduce__(self) -> tuple[object, ...]:
        """Its kernels are addresses, so another process builds its own."""
        return rule_system, (self.model, self.piecewise)

    @cached_property
    def rule_rows(self) -> list[int]:
        return [self.model.unknowns.index(item.name) for item in self.structure.approximated]

    @cached_property
    def _read_at_bound(self) -> set[sp.Symbol]:
        """What the binding branch reads: there, the policy rule's inputs are moot."""
        structure = self.structure
        core = [*dict(structure.closed).values(), *(e.residual for e in structure.conditions)]
        used = self._on_branch(sp.Tuple(*core), -sp.S.One).free_symbols
        return used | set(dict(structure.predetermined))

    @cached_property
    def undetermined(self) -> np.ndarray:
        """Approximated variables of which the binding branch fixes only the expectation."""
        return np.array(
            [item not in self._read_at_bound for item in self.structure.approximated], bool
        )

    def free_terms(self, basis: Basis, degree: int, regimes: int) -> np.ndarray:
        """Which coefficients may be other than zero, by (regime, branch, 1, term)."""
        return self._usable_terms(basis.shape, regimes) & basis.terms_up_to(degree)

    def _usable_terms(self, shape: Shape, regimes: int) -> np.ndarray:
        powers, hinges = np.hsplit(degrees(shape), [self.dimension])
        usable = np.tile(~hinges.any(axis=1), (regimes, self.branches, 1, 1))
        if self.branches == 2:
            usable[-1, 0] |= hinges.sum(axis=1) == 2  # the targeted regime's slack branch
            idle = [item not in self._read_at_bound for item in self.coordinates]
            if not self.undetermined.any():
                usable[:, 1] &= ~powers[:, np.array(idle, bool)].any(axis=1)
        return usable

    def _enter(self, program: Program, past: Values) -> Values:
        """Add the predetermined variables and the coordinates to lags and shocks."""
        return program.assign(past, [*self.structure.predetermined, *self.coordinates.items()])

    def _close(
        self, program: Program, known: Values, rules: list[sp.Expr], slack: sp.Expr
    ) -> Values:
        """Add the rest of the core, on the branch that `slack` selects."""
        values = known | dict(zip(self.structure.approximated, rules, strict=True))
        steps = ((t, self._on_branch(value, slack)) for t, value in self.structure.closed)
        return program.assign(values, steps)

    def _on_branch(self, expression: sp.Expr, slack: sp.Expr) -> sp.Expr:
        return resolve_bounds(expression, dict.fromkeys(self.bounds, slack))

    def _margin(self, program: Program, values: Values) -> sp.Expr:
        return program.define(self.bounds[0].margin.xreplace(values)) if self.bounds else sp.S.One

    def _decide(
        self, program: Program, known: Values, rules: list[sp.Expr], forced: sp.Expr = sp.S.Zero
    ) -> tuple[Values, sp.Expr]:
        """The core and the margin, given the rules of the slack branch and then the binding one."""
        slack_rules, bound_rules = rules[: self.rules], rules[len(rules) - self.rules :]
        margin = self._margin(program, self._close(program, known, slack_rules, sp.S.One))
        slack = program.define(Select(forced**2, forced, margin))
        pairs = zip(slack_rules, bound_rules, strict=True)
        chosen = [program.define(Select(slack, *pair)) for pair in pairs]
        return self._close(program, known, chosen, slack), margin

    @cached_property
    def _inputs(self) -> list[sp.Symbol]:
        lags = [symbol(name, -1) for name in self.model.states]
        return [*lags, *map(symbol, self.model.shocks), symbol("the regime"), symbol("the branch")]

    def _outputs(
        self, program: Program, known: Values, polynomials: list[sp.Expr]
    ) -> list[sp.Expr]:
        """The step's outputs, from the polynomials' values by (regime, branch, rule)."""
        regime, branch = self._inputs[-2:]
        functions = self.functions
        rules = polynomials[:functions]
        for r in range(1, len(polynomials) // max(functions, 1)):
            pairs = zip(polynomials[r * functions :], rules, strict=False)
            rules = [program.define(Select(regime - (r - 0.5), *pair)) for pair in pairs]
        values, margin = self._decide(program, known, rules, branch)
        values = program.assign(
            values, ((t, resolve_bounds(v)) for t, v in self.structure.reported)
        )
        position = [known[item] for item in self.coordinates]
        return [*(values[symbol(name)] for name in self.model.unknowns), margin, *position]

    def step_program(
        self, shape: Shape, regimes: int
    ) -> tuple[Program, list[sp.Symbol], list[sp.Symbol], list[sp.Expr]]:
        """The step in symbols: a program, and its constants, inputs and outputs."""
        program = Program()
        known = self._enter(program, {})
        centre, inverse = _symbols("centre", self.dimension), _symbols("inverse", self.dimension)
        pairs = zip(self.coordinates, centre, strict=True)
        offsets = [program.define(known[item] - middle) for item, middle in pairs]
        distance = _symbols("distance", 1 + self.dimension)
        factors = symbolic_factors(program, offsets, inverse, distance, shape.order)
        terms = degrees(shape).tolist()
        usable = (
            self._usable_terms(shape, regimes).repeat(self.rules, axis=2).reshape(-1, len(terms))
        )
        coefficients = _symbols("coefficient", usable.size)
        polynomials = [
            symbolic_sum(
                program,
                factors,
                {tuple(terms[k]): coefficients[f * len(terms) + k] for k in np.flatnonzero(row)},
            )
            for f, row in enumerate(usable)
        ]
        shared = _symbols("shared", regimes)
        for r, k in np.ndindex(regimes * (self.branches - 1), self.rules):
            slack, binding = 2 * r * self.rules + k, (2 * r + 1) * self.rules + k
            either = Select(shared[r], polynomials[slack], polynomials[binding])
            polynomials[binding] = program.define(either)
        constants = [*self.model.constants, *centre, *inverse, *distance, *shared, *coefficients]
        return program, constants, self._inputs, self._outputs(program, known, polynomials)

    @cached_property
    def _entering(self) -> int:
        program = Program()
        known = self._enter(program, {})
        position = [known[item] for item in self.coordinates]
        return block_kernel(program, self.model.constants, self._inputs, position)

    def _closing(self, functions: int) -> int:
        if functions not in self._closings:
            program, polynomials = Program(), _symbols("polynomial", functions)
            position = _symbols("position", self.dimension)
            known = self._enter(program, {}) | dict(zip(self.coordinates, position, strict=True))
            self._closings[functions] = block_kernel(
                program,
                self.model.constants,
                [*self._inputs, *position, *polynomials],
                self._outputs(program, known, polynomials),
            )
        return self._closings[functions]

    def step(self, constants: np.ndarray, rules: "Rules") -> Step:
        """The step under `rules`; its extras are the coordinates."""
        basis, table = rules.basis, rules.coefficients.reshape(-1, rules.coefficients.shape[-1])
        if basis.order <= _WRITTEN_ORDER and rules.coefficients[0].size <= _WRITTEN_COEFFICIENTS:
            if (key := (basis.shape, len(rules.coefficients))) not in self._steps:
                self._steps[key] = block_kernel(*self.step_program(*key))
            address = self._steps[key]
            own = [basis.centre, basis.inverse_radius, basis.distance, rules.shared, table.ravel()]
            numbers = np.concatenate([constants, *own])
        else:
            address, kernels = table_step.address, (self._entering, self._closing(len(table)))
            numbers = table_constants(*kernels, len(self._inputs), basis, table, constants)
        return Step.of(
            address,
            numbers,
            state_rows(self.model),
            shocks=len(self.model.shocks),
            unknowns=len(self.model.unknowns),
            extras=self.dimension,
        )

    @cached_property
    def conditions(self) -> Conditions:
        model, program, structure = self.model, Program(), self.structure
        position, choice = _symbols("position", self.dimension), _symbols("choice", self.rules)
        branch, shocks = symbol("the branch"), _symbols("shock", len(model.shocks))
        constants = [*model.constants, *position, *choice, branch]
        today = self._close(
            program, dict(zip(self.coordinates, position, strict=True)), choice, branch
        )

        # A state that only reported variables read has no value here, and nothing asks for one.
        past = {symbol(name, -1): today.get(symbol(name), sp.nan) for name in model.states}
        known = self._enter(
            program, past | dict(zip(map(symbol, model.shocks), shocks, strict=True))
        )
        next_position = [known[item] for item in self.coordinates]
        motion = [[program.derivative(x, a) for a in choice] for x in next_position]
        moved = [j for j, row in enumerate(motion) if any(slope != 0 for slope in row)]

        rules = _symbols("rule", self.branches * self.rules)
        slopes = {j: _symbols(f"slope {j}", len(rules)) for j in moved}
        tomorrow, _ = self._decide(program, known, rules)
        both = today | {symbol(target.name, 1): value for target, value in tomorrow.items()}
        residuals = [
            program.define(self._on_branch(e.residual, branch).xreplace(both))
            for e in structure.conditions
        ]
        on_rules = [[program.derivative(r, rule) for rule in rules] for r in residuals]
        on_choice = [
            program.derivative(r, a)
            + sum(motion[j][k] * program.define(_dot(row, slopes[j])) for j in moved)
            for r, row in zip(residuals, on_rules, strict=True)
            for k, a in enumerate(choice)
        ]
        inputs = [*shocks, *rules, *(item for j in moved for item in slopes[j])]
        outputs = [*residuals, *on_choice, *(item for row in on_rules for item in row)]
        return Conditions(
            block_kernel(
                program, constants, shocks, [*next_position, self._margin(program, today)]
            ),
            block_kernel(program, constants, inputs, outputs),
            np.array(moved, np.int64),
        )


def _dot(first: list[sp.Expr], second: list[sp.Symbol]) -> sp.Expr:
    return sp.Add(*(a * b for a, b in zip(first, second, strict=True)))


@functools.lru_cache(maxsize=32)
def rule_system(model: Model, piecewise: bool) -> RuleSystem:
    return RuleSystem(model, piecewise)


@dataclass(frozen=True)
class Rules:
    basis: Basis
    coefficients: np.ndarray  # regime, branch, approximated variable, term

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Values by (regime, branch, approximated variable, point)."""
        return self.coefficients @ self.basis(points).T

    @property
    def shared(self) -> np.ndarray:
        """The regimes in which the slack rules serve at the bound too, since it is out of reach."""
        return (self.coefficients[:, 0] == self.coefficients[:, -1]).all(axis=(1, 2))

    @classmethod
    def fit(cls, basis: Basis, points: np.ndarray, values: np.ndarray, degree: int) -> "Rules":
        """The rules of at most `degree` that are nearest to `values`."""
        terms = basis.terms_up_to(degree)
        coefficients = np.zeros((*values.shape[:-1], len(terms)))
        columns = basis(points)[:, terms]
        # The ridge falls on hinges alone, so a polynomial is reproduced as a polynomial.
        ridge = np.diag(1e-3 * basis.hinge_power[terms])
        coefficients[..., terms] = (
            values @ np.linalg.pinv(np.vstack([columns, ridge]), 1e-10)[:, : len(points)].T
        )
        return cls(basis, coefficients)
