"""Derive a planner's first-order conditions.

With the objective u and the constraints E f(y(-1), y, y(+1)) = 0, let L = u + m'f. Under commitment
the condition for y is

    dL/dy + discount E dL(+1)/dy + dL(-1)/dy / discount = 0.

The last term keeps past promises. Under discretion it gives way to m' df/dy(+1) H, where H holds
the slopes of tomorrow's rules in today's states. A limit s(y) >= 0 adds a multiplier, and the
equation min(multiplier, s) = 0.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import sympy as sp

from zlbest.model.model import Equation, Interval, Model
from zlbest.model.planner.planned import SENSE, Layout, PlannedModel
from zlbest.model.planner.problem import (
    COMMITMENT,
    PlannerProblem,
    Reach,
    names_in,
    within_reach,
)
from zlbest.model.records import Script
from zlbest.model.symbols import Bound, dating, has_lead, resolve_bounds, shift, symbol
from zlbest.model.timing import Shortener, resting_values


def with_planner(private: Model, problem: PlannerProblem) -> PlannedModel:
    """`private` has an equation fewer than variables for each instrument."""
    reach = within_reach(private, problem)
    multipliers = {row: f"MULT_{row + 1}" for row in reach.rows}
    on_limits = [f"MULT_{limit.name}" for limit in problem.limits]
    added = (*multipliers.values(), *on_limits)
    if taken := {*added} & {*private.variables, *private.shocks, *private.parameter_names}:
        raise problem.error(f"'{min(taken)}' is the name of a planner's multiplier; rename it")
    terms = [resolve_bounds(problem.objective)]
    terms += [symbol(name) * private.equations[row].residual for row, name in multipliers.items()]
    for name, limit in zip(on_limits, problem.limits, strict=True):
        if not names_in([limit.slack]) & set(reach.variables):
            raise problem.error(f"policy does not move '{limit.name}', so it cannot bound it")
        terms.append(-symbol(SENSE) * symbol(name) * limit.slack)
    slopes = {} if problem.policy == COMMITMENT else _slopes(private, problem, reach)
    effects = _effects(private, problem, reach)

    shortener = Shortener([*private.unknowns, *added], list(private.shocks), len(private.auxiliary))
    conditions = []
    for name in reach.variables:
        own = [*terms]
        for (row, instrument), effect in effects.items():
            if instrument == name:
                own[1 + reach.rows.index(row)] = (
                    symbol(multipliers[row]) * symbol(effect) * symbol(name)
                )
        residual = _condition(private, problem, own, name, shortener)
        residual += sum(
            symbol(slope) * symbol(multipliers[row])
            for (row, state), slope in slopes.items()
            if state == name
        )
        # A solver may divide by the slope on these, so it must not be one that can pass zero.
        present = residual.free_symbols & {*map(symbol, added)}
        left = frozenset(x for x in present if not names_in([residual.diff(x)]) & shortener.names)
        label = f"the planner's condition for '{name}'"
        conditions.append(shortener.shorten(Equation(residual, left, label)))
    for name, limit in zip(on_limits, problem.limits, strict=True):
        residual = Bound(-1, symbol(name), limit.slack) if problem.heeds_limits else symbol(name)
        left = frozenset(residual.free_symbols)
        conditions.append(Equation(residual, left, f"the planner's bound on '{limit.name}'"))

    computed = (*[SENSE] * bool(on_limits), *effects.values(), *slopes.values())
    labels = {n: f"multiplier on {private.equations[row].label}" for row, n in multipliers.items()}
    labels |= {f"MULT_{x.name}": f"multiplier on the bound on {x.name}" for x in problem.limits}
    is_a_parameter = problem.discount.is_Symbol and problem.discount.name not in private.ranges
    allowed = {problem.discount.name: Interval(0, 1, "(0, 1]")} if is_a_parameter else {}
    is_linear_quadratic = not slopes or (
        _is_quadratic(problem.objective, private)
        and all(_degree_is_at_most(1, private.equations[r].residual, private) for r in reach.rows)
    )
    extended = replace(
        private,
        variables=private.variables + added,
        parameter_names=private.parameter_names + computed,
        auxiliary=private.auxiliary + tuple(shortener.values),
        auxiliary_values=private.auxiliary_values + tuple(shortener.values.values()),
        equations=(*private.equations, *conditions, *shortener.equations),
        calibration=(*private.calibration, *((symbol(name), sp.S.Zero) for name in computed)),
        steady_state_model=(*private.steady_state_model, *resting_values(shortener.values)),
        linear=private.linear and _is_quadratic(problem.objective, private),
        attributes={**private.attributes, **{n: {"long_name": x} for n, x in labels.items()}},
        ranges={**private.ranges, **allowed},
        script=private.script and _WithMultipliers(private.script, len(private.variables)),
        takes_guesses=private.takes_guesses or bool(problem.instruments),
    )
    return PlannedModel(
        **{item.name: getattr(extended, item.name) for item in fields(Model)},
        private=private,
        problem=problem,
        layout=Layout(reach, multipliers, slopes, effects, computed, is_linear_quadratic),
    )


def _condition(
    private: Model, problem: PlannerProblem, terms: list[sp.Expr], name: str, shortener: Shortener
) -> sp.Expr:
    weights = {0: sp.S.One, -1: problem.discount}
    if problem.policy == COMMITMENT:
        weights[1] = 1 / problem.discount
    parts = []
    for at, weight in weights.items():
        variable = symbol(name, at)
        for slope in (term.diff(variable) for term in terms if variable in term.free_symbols):
            if at and (moved := names_in([weight * slope]) & _switching(private)):
                raise problem.error(
                    f"the planner's conditions need '{min(moved)}' in another quarter, but it "
                    "switches; define a variable that equals it, and use that"
                )
            if at == 1:
                slope = _with_promises(sp.expand_power_exp(slope), sp.S.One, shortener)
            # SymPy writes d(x^a) as a x^a / x, which is NaN at zero; powsimp joins the powers.
            parts.append(weight * shift(sp.powsimp(slope, combine="exp"), -at, shortener.names))
    return sp.Add(*parts)


def _with_promises(value: sp.Expr, known: sp.Expr, shortener: Shortener) -> sp.Expr:
    """`known` times `value`, with one variable for what multiplies each function of tomorrow.

    The past then counts through these products alone, and not through each of their factors.
    """
    if value.is_Add and has_lead(value):
        return sp.Add(*(_with_promises(term, known, shortener) for term in value.args))
    factors = sp.Mul.make_args(value)
    today = [x for x in factors if not has_lead(x) and names_in([x]) & shortener.names]
    known, rest = sp.Mul(known, *today), [x for x in factors if x not in today]
    ahead = [x for x in rest if has_lead(x)]
    if len(ahead) == 1 and ahead[0].is_Add:
        scale = sp.Mul(*(x for x in rest if x != ahead[0]))
        return scale * _with_promises(ahead[0], known, shortener)
    if not known.is_Atom and known not in shortener.definitions:
        name = f"promise {len(shortener.values) + 1}"
        shortener.define(name, known, "a promise of the planner")
    return sp.Mul(known if known.is_Atom else symbol(shortener.definitions[known]), *rest)


def _effects(private: Model, problem: PlannerProblem, reach: Reach) -> dict[tuple[int, str], str]:
    """A parameter for the effect of a bounded rate on the one equation that has it.

    Its condition is m E[effect] = multiplier on the bound, and only the sign of that multiplier
    counts. The effect at rest serves as well as its expectation, which has the same sign, and then
    m is exactly zero off the bound under any method.
    """
    found = {}
    for name in names_in(limit.slack for limit in problem.limits) & set(reach.variables):
        rows = [row for row in reach.rows if name in names_in([private.equations[row].residual])]
        if len(rows) == 1 and name not in names_in([problem.objective]):
            residual = private.equations[rows[0]].residual
            is_current = not residual.has(symbol(name, -1), symbol(name, 1))
            if is_current and has_lead(residual.diff(symbol(name))):
                found[rows[0], name] = f"effect {name}"
    return dict(sorted(found.items()))


def _slopes(private: Model, problem: PlannerProblem, reach: Reach) -> dict[tuple[int, str], str]:
    """A parameter for each state's effect at rest on each equation, by way of tomorrow's rules."""
    residuals = {row: private.equations[row].residual for row in reach.rows}
    everything = [problem.objective, *residuals.values(), *(x.slack for x in problem.limits)]
    used = set().union(*(item.free_symbols for item in everything))
    states = [name for name in reach.variables if symbol(name, -1) in used]
    leads = {symbol(name, 1) for name in reach.variables}
    forward = [row for row, residual in residuals.items() if residual.free_symbols & leads]
    return {(row, name): f"slope {row + 1} {name}" for row in forward for name in states}


def _switching(model: Model) -> set[str]:
    return {name for name, own in model.attributes.items() if "switches_to" in own}


def _is_quadratic(objective: sp.Expr, model: Model) -> bool:
    return not objective.has(Bound) and _degree_is_at_most(2, objective, model)


def _degree_is_at_most(degree: int, expression: sp.Expr, model: Model) -> bool:
    dynamic = {*model.unknowns, *model.shocks, *_switching(model)}
    dated = [item for item in expression.free_symbols if dating(item)[0] in dynamic]
    if not (degree and dated):
        return not dated
    return bool(expression.is_polynomial(*dated)) and all(
        _degree_is_at_most(degree - 1, expression.diff(item), model) for item in dated
    )


@dataclass(frozen=True)
class _WithMultipliers:
    """NAME_steadystate.m knows only the first `count` variables."""

    script: Script
    count: int

    @property
    def file(self) -> str:
        return self.script.file

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.script.parameters

    def __call__(
        self, parameters: np.ndarray, guess: np.ndarray, shocks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        found, values = self.script(parameters, guess[: self.count], shocks)
        return found, np.concatenate([values, guess[self.count :]])
