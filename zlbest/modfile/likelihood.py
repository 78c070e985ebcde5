"""A model with its data and priors, as a file has them at one command."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, warn
from zlbest.data import model_data
from zlbest.errors import InputError
from zlbest.estimation.priors import Prior, choose_priors
from zlbest.filters.observations import Observations
from zlbest.model import Model, edit_model
from zlbest.model.dynare import differences
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.options import APPLIED, estimation_options, with_mode
from zlbest.model.edits import estimating
from zlbest.model.model import GUESS
from zlbest.model.records import EstimationOptions
from zlbest.modfile.context import Context, loadings
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

LINEAR, PIECEWISE = "first-order", "piecewise-linear"


@dataclass(frozen=True)
class Subject:
    """`model` and `method` are Dynare's. `bounded` is the model with a bound that those ignore."""

    model: Model
    method: str
    bounded: Model | None
    options: EstimationOptions
    data: pd.DataFrame
    changes: Mapping[str, float]
    # By its correlation: a covariance that stays as an sd is estimated, and the two sds' names.
    covariances: Mapping[str, tuple[float, str, str]] = field(default_factory=dict)

    def at(self, values: Mapping[str, float]) -> dict[str, float]:
        """All the changes, given `values` of the estimated parameters."""
        found = {**self.changes, **values}
        for name, (covariance, first, second) in self.covariances.items():
            found[name] = covariance / (found[first] * found[second] or math.inf)
        return found

    def solution(self, values: Mapping[str, float]) -> Solution:
        return solve(self.model, method=self.method, parameters=self.at(values))

    def with_bound(self, values: Mapping[str, float]) -> Solution:
        assert self.bounded is not None
        return solve(self.bounded, method=PIECEWISE, parameters=self.at(values))


def subject(context: Context, command: Instruction, options: Mapping[str, str]) -> Subject:
    """Under the `options` in force. With `occbin_constraints`, Dynare's filter keeps the bound."""
    kept = {name: options[name] for name in APPLIED if name in options}
    own = estimation_options(kept, command.statement)
    found = context.estimates.get("posterior_mode") or context.estimates.get("mle_mode")
    if found and re.search(rf"\b{re.escape(context.walk.model.name)}_mode\b", own.mode_file or ""):
        own = replace(own, mode=found)  # Dynare's earlier estimation would have written it
    else:
        own = with_mode(own, context.walk.files, context.walk.priors.dynare_names())
    own = replace(own, folder=context.walk.source.folder)
    if own.datafile is None:
        raise command.statement.error(f"{command.name} has no datafile")
    if (writer := context.walk.matlab.writer_of(own.datafile)) is not None:
        warn(
            f"{writer.place}: Dynare would write {own.datafile} anew here; zlbest does not, and "
            "reads the file that is there"
        )
    is_occbin = context.walk.model.tagged and not context.walk.model.has_mcp
    plain, bounded = (_under(context.model(options, tags=x), own) for x in (is_occbin, True))
    for notice in differences.of_likelihood(plain, own):
        warn(f"{command.place}: {notice}")
    data = model_data(replace(plain, estimation=own))
    Observations.of(plain, data, None)
    if own.nobs is None and len(data) > (context.rows or math.inf):
        warn(
            f"{command.place}: all {len(data)} rows are used, where Dynare keeps the "
            f"{context.rows} of its earlier command; give nobs"
        )
    context.rows = own.nobs or min(len(data), context.rows or len(data))
    method, changes = PIECEWISE if is_occbin else LINEAR, context.state.changes()
    return Subject(plain, method, None if is_occbin else bounded, own, data, changes)


def _under(model: Model, options: EstimationOptions) -> Model:
    """An edited model is differentiated again, so the file's first options need none."""
    if model.estimation and estimating(model.estimation) == estimating(options):
        return model
    return edit_model(model, estimating(options))


def estimated_names(context: Context) -> list[str]:
    return [name for name in context.walk.priors.entries if name not in context.state.fixed]


def priors(context: Context) -> dict[str, Prior] | None:
    """None under maximum likelihood, for which the file gives none."""
    entries = [context.walk.priors.entries[name] for name in estimated_names(context)]
    for entry in entries:
        if entry.problem:
            raise InputError(entry.problem)
    if not any(entry.shape for entry in entries):
        return None
    return choose_priors(replace(context.walk.model, estimated=tuple(entries), unread={}), {}, {})


def starting_values(context: Context, changes: Mapping[str, float]) -> dict[str, float]:
    """Those of `estimated_params`, or the calibration where the file says so or gives none."""
    given, found = context.walk.priors, {}
    for name in estimated_names(context):
        if problem := given.entries[name].problem:
            raise InputError(problem)
        own = changes.get(name, changes.get(GUESS + name, math.nan))
        is_own = given.use_calibration and name not in given.initialised and math.isfinite(own)
        found[name] = own if is_own or math.isnan(given.starts[name]) else given.starts[name]
        if math.isnan(found[name]):
            raise InputError(f"{given.entries[name].where}: '{name}' has no starting value")
    return found


def released(context: Context, command: Instruction, own: Subject) -> Subject:
    """Without the estimated parameters among its changes, nor those that are to follow them.

    A parameter follows its formula if it still has the value that the formula gives.
    """
    names, model = estimated_names(context), own.model
    following = [] if context.walk.source.pinned else differences.followers(model, names)
    if following := [name for name in following if name not in context.state.fixed]:
        with held_warnings():
            values = model.calibrate(_without(own.changes, following))[0]
        formulas = dict(zip(model.parameter_names, values, strict=True))
        given = {name.removeprefix(GUESS): value for name, value in own.changes.items()}
        following = [
            n for n in following if np.isclose(formulas[n], given.get(n, formulas[n]), 1e-12, 0)
        ]
    for notice in differences.of_followers(following):
        warn(f"{command.place}: {notice}")
    changes, covariances, state = _without(own.changes, names + following), {}, context.state
    if set(names) & {*map(model.shock_sds.get, model.shocks), *model.correlations.values()}:
        # Dynare then builds the covariances anew, from `corr` wherever that has been given.
        for at, name in model.correlations.items():
            if name in names or name in state.fixed:
                continue
            if state.correlations.get(name):
                changes[name] = state.correlations[name]
            elif state.covariance[at]:
                first, second = (model.shock_sds[model.shocks[k]] for k in at)
                covariances[name] = float(state.covariance[at]), first, second
    return replace(own, changes=changes, covariances=covariances)


def _without(changes: Mapping[str, float], names: list[str]) -> dict[str, float]:
    return {name: x for name, x in changes.items() if name.removeprefix(GUESS) not in names}


def adopt(context: Context, solution: Solution) -> None:
    """Leave the parameters of `solution` in the file's state, as Dynare's commands do."""
    state, model, given = context.state, solution.model, solution.parameters
    state.parameters = {name: given[name] for name in state.parameters}
    state.covariance = (factor := loadings(solution)) @ factor.T
    state.errors = {name: given[model.shock_sds[name]] ** 2 for name in model.observables}
