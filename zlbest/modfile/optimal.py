"""`ramsey_policy`, `discretionary_policy` and `osr`: each sets policy, then is a `stoch_simul`."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zlbest.errors import InputError
from zlbest.model.dynare.instructions import Instruction
from zlbest.modfile.context import Context, Outcome
from zlbest.modfile.stochastic import stoch_simul
from zlbest.policy.search import minimise
from zlbest.report.page import Page
from zlbest.solvers.linear.first_order import first_order
from zlbest.solvers.steady.state import own_steady_state

# These describe the planner, or guide Dynare's own search.
_OWN = re.compile(r"planner_discount\w*|instruments|discretionary_tol|maxit|tolf|opt_algo|optim")
_ALSO_OWN = ("silent_optimizer", "huge_number", "analytic_derivation", "analytic_derivation_mode")
_WEIGHT = re.compile(r"\s*(\w+)(?:\s*,\s*(\w+))?(.*)", re.DOTALL)
_TOLERANCE = 1e-8  # of the parameters; the loss is exact, and flat to rounding within this


def planner(context: Context, command: Instruction) -> Outcome:
    """Dynare's default order is 1 here."""
    own = {x for x in command.options if _OWN.fullmatch(x) or x in _ALSO_OWN}
    options = {name: value for name, value in command.options.items() if name not in own}
    return stoch_simul(context, replace(command, options={"order": "1"} | options))


def osr(context: Context, command: Instruction) -> Outcome:
    """The parameters with the least weighted sum of first-order covariances."""
    state, model = context.state, context.model({}, tags=False)
    names = [name for item in state.kept.get("osr_params", []) for name in item.variables]
    if not names or "optim_weights" not in state.kept:
        raise command.statement.error("`osr` needs `osr_params` and `optim_weights` before it")
    for name in names:
        model.check_settable(name)
        if name in state.fixed or not math.isfinite(state.parameters[name]):
            cause = "is fixed by the caller" if name in state.fixed else "has no starting value"
            raise command.statement.error(f"'{name}' {cause}, so `osr` cannot search over it")
    weights, changes = _weights(context), state.changes()
    rows = np.flatnonzero(weights.any(axis=0) | weights.any(axis=1))

    def loss(values: dict[str, float]) -> float:
        linear = first_order(model, own_steady_state(model, changes | values))
        if linear.wanders[rows].any():
            return math.inf
        past, news = linear.on_states[rows], linear.on_shocks[rows]
        covariance = past @ linear.stationary_covariance @ past.T + news @ news.T
        return float((weights[np.ix_(rows, rows)] * covariance).sum())

    start = {name: state.parameters[name] for name in names}
    best, least = minimise(loss, start, _bounds(context, names), _TOLERANCE, model.name)
    for name, value in best.items():
        state.assign(name, value)
    after = planner(context, command)
    stored: dict[str, Any] = {name: np.array([[value]]) for name, value in best.items()}
    state.results["osr"] = {"objective_function": np.array([[least]]), "optim_params": stored}
    values = ", ".join(f"{name} = {value:.4g}" for name, value in best.items())
    finding = f"The loss is least, {least:.6g}, at {values}."

    def show(page: Page) -> None:
        page.table(pd.DataFrame({"start": start, "best": best}), finding)
        after.show(page)

    results = {"parameters": best, "loss": least} | after.results
    return Outcome(results, show, after.table, f"{finding} {after.finding}".strip())


def _weights(context: Context) -> np.ndarray:
    """As in Dynare, the weight of a pair counts once."""
    variables = context.walk.model.variables
    weights = np.zeros((len(variables), len(variables)))
    for statement in context.state.kept["optim_weights"][-1].body:
        found = _WEIGHT.fullmatch(statement.text)
        if found is None or not {found[1], found[2] or found[1]} <= set(variables):
            raise statement.error("a weight is `VARIABLE WEIGHT;` or `VARIABLE, VARIABLE WEIGHT;`")
        at = variables.index(found[1]), variables.index(found[2] or found[1])
        weights[at] = context.walk.evaluate(replace(statement, text=found[3]))
    if not weights.any():
        raise InputError(f"{context.walk.file}: `optim_weights` has no weight but zero")
    return weights


def _bounds(context: Context, names: list[str]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for block in context.state.kept.get("osr_params_bounds", []):
        for statement in block.body:
            name, *ends = (part.strip() for part in statement.text.split(","))
            if name not in names or len(ends) != 2:
                raise statement.error("a bound is `NAME, LOW, HIGH;`, for one of `osr_params`")
            low, high = (context.walk.evaluate(replace(statement, text=end)) for end in ends)
            bounds[name] = low, high
    return bounds
