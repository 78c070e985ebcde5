"""A change of framework on a date, and the optimal policy projection, which is one."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from zlbest.errors import InputError
from zlbest.experiments import Experiment, SwitchOff, counterfactual
from zlbest.experiments.interventions import Intervention
from zlbest.experiments.sources import Course, Source, points_of, solution_of
from zlbest.model import Model, load_model
from zlbest.model.planner.planned import PlannedModel
from zlbest.model.planner.problem import COMMITMENT, names_in
from zlbest.model.symbols import dating, shift, symbol
from zlbest.policy.planner import optimal_policy
from zlbest.solvers.approximation import Foresighted
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution


@dataclass(frozen=True)
class SwitchPolicy(Intervention):
    """Adopt another framework, as a surprise that is believed to last for ever.

    The states and shocks carry over by name, as do parameter values that replaced the file's.

    Parameters
    ----------
    model
        The same economy under the new rule: a .mod file, a bundled name or a loaded model. By
        default it is the present model.
    policy
        "commitment" or "discretion", to put a planner in the place of that model's rule.
    loss, discount, instrument
        The planner's, as in `optimal_policy`.
    defines
        Macro variables for `model`, as in `load_model`.
    parameters
        Further values for the new model.
    initial
        New states in the quarter before the switch, such as `{"price_gap": -3}`; "pi(-1)" is the
        quarter before that. By default a new variable starts at its steady state, and a planner
        with no past promises.
    method
        The solution method. By default it stays.
    """

    model: Any = None
    policy: str | None = None
    loss: str | None = None
    discount: str | float | None = None
    instrument: str | None = None
    defines: Mapping[str, Any] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    method: str | None = None

    def on_solution(self, solution: Solution) -> Solution:
        if self.policy is None and (self.model is None or self.loss is not None):
            raise InputError("a switch needs a `model`, or a `policy` with its loss")
        if not isinstance(self.model, str | os.PathLike | Model | None):
            raise InputError("the model of a switch is a file, a bundled name or a loaded model")
        model = load_model(self.model or solution.model, defines=self.defines)
        if self.policy is not None:
            given: dict[str, Any] = {"discount": self.discount, "instrument": self.instrument}
            model = optimal_policy(model, self.policy, loss=self.loss, **given)
        if others := [name for name in model.shocks if name not in solution.model.shocks]:
            raise InputError(f"{model.name}: a switch cannot bring the new shock '{others[0]}'")
        kept = {n: x for n, x in solution.changes.items() if n in model.parameter_names}
        new = solve(
            model,
            solution.equilibrium,
            method=self.method or solution.method,
            parameters={**kept, **self.parameters},
            order=solution.settings.order,
        )
        if new.regimes != solution.regimes:
            raise InputError(f"{model.name}: a switch must keep the regimes of the model before it")
        for own in (solution, new):
            # A solution that takes announcements counts down to them, in one further state.
            if own.step.states > len(own.model.states) + isinstance(own.approximation, Foresighted):
                cause = "it has states of its own, as for episodes or pruning"
                raise InputError(f"a switch cannot take this {own.method} solution: {cause}")
        return new

    def on_arrival(self, old: Solution, new: Solution, course: Course) -> Course:
        model, meanings = new.model, _meanings(new.model)
        known = dict(zip(_meanings(old.model), course.states, strict=False))
        for name, value in self.initial.items():
            model.check_name(name, "state", map(str, meanings))
            if not math.isfinite(value):
                raise InputError(f"the initial value of {name} is not a finite number")
        own = model.private if isinstance(model, PlannedModel) else model
        states = np.zeros((new.step.states, course.states.shape[1]))
        for row, (name, meaning) in enumerate(zip(model.states, meanings, strict=True)):
            if str(meaning) in self.initial:
                states[row] = self.initial[str(meaning)]
            elif isinstance(model, PlannedModel) and name in model.promises:
                states[row] = 0.0
            elif meaning in known:
                states[row] = known[meaning]
            elif name in own.unknowns and names_in([meaning]) & {
                *old.model.variables,
                *model.shocks,
            }:
                raise InputError(
                    f"{model.name}: the new policy looks back at '{meaning}', which the model "
                    "before it does not carry as a state; give its value in `initial`"
                )
            else:
                states[row] = new.point.values[model.unknowns.index(name)]
        rows = [old.model.shocks.index(name) for name in model.shocks]
        return replace(course, states=states, shocks=course.shocks[:, rows])


def _meanings(model: Model) -> list[sp.Expr]:
    """What each state stands for, since two models number their auxiliary variables apart."""
    values = dict(zip(model.auxiliary, model.auxiliary_values, strict=True))
    dated = {*model.unknowns, *model.shocks}

    def written_out(value: sp.Expr) -> sp.Expr:
        inner = {item: dating(item) for item in value.free_symbols if dating(item)[0] in values}
        return value.xreplace(
            {
                item: written_out(shift(values[name], at, dated))
                for item, (name, at) in inner.items()
            }
        )

    return [written_out(symbol(name)) for name in model.states]


def policy_projection(
    source: Source,
    *,
    loss: str | None = None,
    start: str | pd.Period | None = None,
    quarters: int = 20,
    discount: str | float | None = None,
    instrument: str | None = None,
    initial: Mapping[str, float] | None = None,
    method: str | None = None,
) -> Experiment:
    """The best path of the rate under the bound, from the mean state, if no further shock comes.

    The planner commits to it, and has made no promises before.

    Parameters
    ----------
    source
        A `Filtered` or `Smoothed` history, or another source that `counterfactual` takes.
    loss, discount, instrument
        As in `optimal_policy`.
    start
        The first quarter of the projection, such as "2009Q1".
    quarters
        Its length.
    initial, method
        As in `SwitchPolicy`.

    Returns
    -------
    Experiment
        Its `scenario` is the optimal projection, and its `baseline` that under the model's rule.
    """
    shocks = solution_of(points_of(source, 0)[0]).model.shocks
    calm = [SwitchOff(name) for name in shocks]
    switch = SwitchPolicy(
        None, COMMITMENT, loss, discount, instrument, initial=initial or {}, method=method
    )
    return counterfactual(
        source, [switch, *calm], calm, start=start, quarters=quarters, paths=1, mean_state=True
    )
