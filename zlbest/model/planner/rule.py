"""Take the policy rule out of a model, and keep its bound."""

from dataclasses import replace

import sympy as sp

from zlbest.errors import InputError
from zlbest.model.model import Equation, Model
from zlbest.model.planner.problem import Limit, names_in
from zlbest.model.symbols import Bound, has_lead, symbol


def without_rule(model: Model, instrument: str | None) -> tuple[Model, tuple[Limit, ...]]:
    """The rule is the equation with `instrument` on its left, or else the one with a bound."""
    if instrument is None:
        rules = [equation for equation in model.equations if equation.residual.has(Bound)]
        found = f"{len(rules)} equations have a max or min"
        advice = "name the instrument, which stands alone on the left of the rule"
    else:
        model.check_name(instrument, "variable", model.variables)
        current = {*map(symbol, model.unknowns)}
        rules = [e for e in model.equations if e.left & current == {symbol(instrument)}]
        found = f"{len(rules)} equations have '{instrument}' alone on the left"
        advice = "write the rule, and no other equation, like that"
    if len(rules) != 1:
        raise InputError(f"{model.name}: the policy rule is not plain, since {found}; {advice}")
    others = tuple(equation for equation in model.equations if equation is not rules[0])
    return replace(model, equations=others, tagged=False, has_mcp=False), _limits(model, rules[0])


def _limits(model: Model, rule: Equation) -> tuple[Limit, ...]:
    """In rate = max(floor, ...), the rate stays at or above the floor."""
    bound = next((x for x in sp.preorder_traversal(rule.residual) if isinstance(x, Bound)), None)
    if bound is None:
        return ()
    slope = rule.residual.xreplace({bound: (mark := sp.Dummy())}).diff(mark)
    rate, limits = -rule.residual.xreplace({bound: sp.S.Zero}) / slope, list[Limit]()
    while isinstance(bound, Bound):
        sign, bound, limit = bound.args
        slack = sign * (rate - limit)
        names = names_in([slack]) & set(model.unknowns)
        if not slope.is_Number or len(names) != 1 or has_lead(slack) or slack.has(Bound):
            if limits:  # a kink inside the rule, which goes with it
                break
            raise InputError(
                f"{model.name}: {rule.label} is not of the form RATE = max(FLOOR, ...), so its "
                "bound cannot be kept without it"
            )
        limits.append(Limit(names.pop() + "_" * len(limits), slack))
    return tuple(limits)
