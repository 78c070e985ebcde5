"""A model's equilibrium conditions as compiled functions, for rules of any form.

A quarter has three stages. `enter` turns last quarter's states and today's shocks into the
coordinates, through which alone the past matters. Decision rules turn those into the approximated
variables. The other variables then follow in closed form, so that every bound holds exactly.

All the functions read one stack of rows: the step's inputs, the coordinates, and the rules.
"""

import functools
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from zlbest.errors import InputError
from zlbest.model import Model
from zlbest.model.compiler.codegen import block_kernel
from zlbest.model.compiler.program import Program
from zlbest.model.planner.planned import sways_of
from zlbest.model.structure.complementarity import with_normal_maps
from zlbest.model.structure.ordering import has_comparison
from zlbest.model.symbols import (
    Bound,
    Select,
    dating,
    has_lead,
    resolve_bounds,
    steady,
    symbol,
)
from zlbest.solvers.nonlinear.entry import SystemInCoordinates, Values, core, numbered
from zlbest.solvers.steady.state import positive_variables


class Stages(NamedTuple):
    """The addresses of the functions behind the conditions, and where their rows begin.

    `today` maps the stack to the states, the margins and the terms of the conditions that have no
    lead. `integrand` maps those rows, followed by tomorrow's stack, to the residuals.
    """

    enter: int
    today: int
    integrand: int
    states: int
    bounds: int
    rules: int
    inputs_row: int  # also the number of today's outputs
    shock_row: int
    regime_row: int
    position_row: int
    rule_row: int


def _must_be_positive(equations: sp.Expr) -> set[str]:
    """The variables that are factors of the argument of a logarithm or a fractional power."""
    arguments = [node.args[0] for node in equations.atoms(sp.log)]
    arguments += [node.base for node in equations.atoms(sp.Pow) if not node.exp.is_Integer]
    factors = (f.as_base_exp()[0] for item in arguments for f in sp.Mul.make_args(item))
    return {dating(factor)[0] for factor in factors if factor.is_Symbol}


class EquilibriumSystem(SystemInCoordinates):
    """`bounds` are those that feed back into the economy, and `rules` the unknown functions."""

    def __init__(self, model: Model) -> None:
        ordering, self.complementarities = with_normal_maps(model)
        super().__init__(model, ordering)
        rewritten = self._rewritten
        self._as_written = {pair.bound: pair.slack for pair in self.complementarities}
        written = [self._as_written.get(bound, bound) for bound in model.bounds]
        self.bound_rows = [k for k, bound in enumerate(written) if bound in rewritten]
        self.bounds = [rewritten[written[k]] for k in self.bound_rows]
        self._forced = [*written[:1], *(rewritten[b] for b in written[:1] if b in rewritten)]
        self.first_bound_feeds_back = len(self._forced) > 1
        if any(has_lead(bound) for bound in self.bounds):
            raise InputError(
                f"{model.name}: a global method takes no lead inside this max or min; give the "
                "expectation a variable of its own"
            )
        self.rule_rows = [
            model.unknowns.index(item.name)
            for item in self.structure.approximated[len(self.complementarities) :]
        ]
        # No rule can leave the domain of a logarithm or a root if it gives the logarithm.
        needy = _must_be_positive(sp.Tuple(*core(self.structure))) & positive_variables(model)
        self.in_logs = np.array([item.name in needy for item in self.structure.approximated], bool)
        self._constants = [*model.constants, *(pair.rate for pair in self.complementarities)]
        self.sways, self._ordering = sways_of(model), ordering
        self._shifts, self._gains = (numbered(x, len(self.sways)) for x in ("shift", "gain"))
        self._constants += [*self._shifts, *self._gains]
        self._choices = numbered("choice", self.rules)
        self._stack = [*self._inputs, *self._position, *self._choices]

    def __reduce__(self) -> tuple[object, ...]:
        """Its kernels are addresses, so another process builds its own."""
        return equilibrium_system, (self.model,)

    @cached_property
    def is_undetermined_at_bound(self) -> bool:
        """Whether, at the bound, the equations fix only the expectation of some rule."""
        binding = dict.fromkeys(self.bounds, -sp.S.One)
        read = resolve_bounds(sp.Tuple(*core(self.structure)), binding).free_symbols
        return not set(self.structure.approximated) <= read

    @cached_property
    def is_linear(self) -> bool:
        """Whether the equations are linear on each side of their bounds, declared so or not."""
        fixed = set(self._constants)

        def linear(node: sp.Expr) -> bool:
            moving = [item for item in node.args if not item.free_symbols <= fixed]
            is_sum = node.is_Add or isinstance(node, Bound) or (node.is_Mul and len(moving) == 1)
            return not moving or (is_sum and all(map(linear, moving)))

        return all(map(linear, core(self.structure)))

    @cached_property
    def jumps(self) -> bool:
        """Whether a comparison makes some equation discontinuous in the variables."""
        steps = sp.Tuple(*core(self.structure), *dict(self.structure.predetermined).values())
        return has_comparison(self.model, steps)

    def _as_ratio(self, residual: sp.Expr) -> sp.Expr:
        """x = E f(+1) as 1 = E f(+1) / x, if x is a rule in logs, whose level may be far off."""
        logged = [
            x for x, flag in zip(self.structure.approximated, self.in_logs, strict=True) if flag
        ]
        known = [term for term in sp.Add.make_args(residual) if not has_lead(term)]
        if len(known) == 1 and has_lead(residual) and (x := known[0].as_coeff_Mul()[1]) in logged:
            return residual / x
        return residual

    def _conditions(self) -> list[sp.Expr]:
        """The residuals, in which a planner's slopes of tomorrow's rules are half a difference.

        Tomorrow starts from a swayed state plus its shift, and the constraints count with its gain.
        `Problem.trials` sets both, so that the mean over trials is a central difference.
        """
        pairs = zip(self._ordering.conditions, self.structure.conditions, strict=True)
        residuals = {written: rewritten.residual for written, rewritten in pairs}
        for sway, gain in zip(self.sways, self._gains, strict=True):
            own = residuals[sway.condition].xreplace({term[0]: sp.S.Zero for term in sway.terms})
            moved = (gain * factor * residuals[constraint] for _, factor, constraint in sway.terms)
            residuals[sway.condition] = own + sp.Add(*moved)
        return [self._as_ratio(residual) for residual in residuals.values()]

    def _close(self, program: Program, known: Values, slack: dict[Bound, sp.Expr]) -> Values:
        """Add the core's variables, from the coordinates and the rules on the stack."""
        values = known | dict(zip(self.coordinates, self._position, strict=True))
        choices = zip(self.structure.approximated, self._choices, self.in_logs, strict=True)
        values |= {item: sp.exp(choice) if in_logs else choice for item, choice, in_logs in choices}
        steps = ((target, resolve_bounds(value, slack)) for target, value in self.structure.closed)
        return program.assign(values, steps)

    @cached_property
    def closing(self) -> int:
        """From the stack to the step's outputs, whose extras are the coordinates and the regime."""
        program, branch = Program(), self._branch
        slack = {b: Select(branch**2, branch, resolve_bounds(b.margin)) for b in self._forced}
        values = self._close(program, self._enter(program), slack)
        reported = ((target, resolve_bounds(v, slack)) for target, v in self.structure.reported)
        values = program.assign(values, reported)
        margin = resolve_bounds(self._forced[-1].margin) if self._forced else sp.S.One
        unknowns = [values[symbol(name)] for name in self.model.unknowns]
        outputs = [*unknowns, margin.xreplace(values), *self._position, self._regime]
        return block_kernel(program, self._constants, self._stack, outputs)

    @cached_property
    def stages(self) -> Stages:
        model, program = self.model, Program()
        terms: dict[sp.Expr, sp.Symbol] = {}

        def varies(node: sp.Expr) -> bool:
            return not node.free_symbols <= fixed

        def split(node: sp.Expr) -> sp.Expr:
            """Stand one row in for each part that is the same at every quadrature node."""
            if not has_lead(node):
                fresh = symbol(f"term {len(terms)}")
                return terms.setdefault(node, fresh) if varies(node) else node
            if node.is_Add or node.is_Mul:
                known = node.func(*(item for item in node.args if not has_lead(item)))
                return node.func(split(known), *(split(a) for a in node.args if has_lead(a)))
            return node.func(*map(split, node.args)) if node.args else node

        fixed = set(self._constants) - set(self.chain.switches if self.chain else ())
        residuals = [split(resolve_bounds(residual)) for residual in self._conditions()]
        now = self._close(program, self._switched(program, self._regime), {})
        # A state that only reported variables read has no value here, and moves nothing.
        outputs = [now.get(symbol(name), steady(name)) for name in model.states]
        for sway, shift in zip(self.sways, self._shifts, strict=True):
            outputs[model.states.index(sway.state)] += shift
        outputs += [resolve_bounds(bound.margin).xreplace(now) for bound in self.bounds]
        outputs += [term.xreplace(now) for term in terms]
        later = self._close(program, self._enter(program), {})
        leads = {symbol(target.name, 1): value for target, value in later.items()}
        rows = [*numbered("today", len(outputs) - len(terms)), *terms.values(), *self._stack]
        residuals = [residual.xreplace(leads) for residual in residuals]
        first = len(outputs)
        return Stages(
            self.entering,
            block_kernel(program, self._constants, self._stack, outputs),
            block_kernel(program, self._constants, rows, residuals),
            len(model.states),
            len(self.bounds),
            self.rules,
            inputs_row=first,
            shock_row=first + len(model.states),
            regime_row=first + len(self._past),
            position_row=first + len(self._inputs),
            rule_row=first + len(self._inputs) + self.dimension,
        )


@functools.lru_cache(maxsize=32)
def equilibrium_system(model: Model) -> EquilibriumSystem:
    return EquilibriumSystem(model)
