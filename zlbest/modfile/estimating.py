"""`estimation` and `identification`."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, warn
from zlbest.data.provenance import data_document, describe_data
from zlbest.errors import InputError, SolutionError, ZlbestError
from zlbest.estimation import Posterior, estimate
from zlbest.estimation.priors import Prior
from zlbest.estimation.search.maximum import Maximum, maximise
from zlbest.estimation.search.rank import rank_check
from zlbest.filters.observations import Observations, observables
from zlbest.filters.result import log_likelihood
from zlbest.filters.table import FILTERS, choose_filter
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.options import estimation_options, is_on, whole_option
from zlbest.model.model import GUESS
from zlbest.modfile import forecasts, histories, likelihood
from zlbest.modfile.context import Context, Outcome
from zlbest.modfile.likelihood import LINEAR, Subject
from zlbest.report.documents import Document, posterior_document
from zlbest.report.page import Page
from zlbest.report.sections import posterior_section
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution

_NORMAL = {"first-order": "kalman", "piecewise-linear": "piecewise-kalman"}
_ANOTHER_POSTERIOR = ("dsge_var", "endogenous_prior")
_POSTERIOR_TABLES = ("bayesian_irf", "moments_varendo", "filtered_vars", "filter_step_ahead")


def estimation(context: Context, command: Instruction) -> Outcome:
    """The mode unless `mode_compute=0`, and the posterior unless `mh_replic=0`."""
    context.state.options["order"] = "1"
    options = context.options(command)
    _check_options(command)
    context.walk.model.require("posterior")
    own = likelihood.subject(context, command, options)
    values, priors = likelihood.starting_values(context, own.changes), likelihood.priors(context)
    if own.options.mode_problem:
        raise InputError(own.options.mode_problem)
    values |= {name: x for name, x in own.options.mode.items() if name in values}
    own = likelihood.released(context, command, own)
    searches = bool(values) and options.get("mode_compute") != "0"
    samples = priors is not None and (
        options.get("mh_replic") != "0" or is_on(options, "load_mh_file")
    )
    results: Document = {"data": data_document(own.data), "method": own.method}
    if searches or samples:
        results["unidentified"] = _warn_of_rank(own, values, command)
    peak = _mode(context, command, own, values, priors) if searches else None
    values = peak.values if peak else values
    results["log_likelihood"] = fit = log_likelihood(
        own.solution(values), own.data, filter=_NORMAL[own.method]
    )
    if priors is not None:
        results["log_posterior"] = fit + _log_prior(priors, values)
    results |= {"mode": values, "mode_sd": peak.sd} if peak else {"values": values}
    context.estimates = {"posterior_mode" if priors else "mle_mode": values}
    table = pd.DataFrame({"mode": values, "sd": peak.sd} if peak else {"value": values})
    posterior = _sample(context, own, priors) if samples and priors else None
    if posterior is not None:
        results |= posterior_document(posterior)
        values = context.estimates["posterior_mean"] = posterior.draws.mean().to_dict()
        context.estimates["posterior_median"] = posterior.draws.median().to_dict()
    likelihood.adopt(context, own.solution(values))
    later = []
    if is_on(options, "smoother") or is_on(options, "forecast") or posterior is None:
        later.append(histories.smoothed(context, command, own, values))
    if is_on(options, "forecast"):
        horizon = whole_option(options, "forecast", command.statement, 1, 10_000)
        later.append(forecasts.after_the_sample(context, command, own, values, horizon))
    for part in later:
        bounded = results.get("with_bound", {}) | part.results.get("with_bound", {})
        results = part.results | results | ({"with_bound": bounded} if bounded else {})
    where = "mode" if peak else "values of the mode_file" if own.options.mode else "starting values"
    finding = f"The log-likelihood at the {where} is {fit:.4f}."

    def show(page: Page) -> None:
        page.text(f"{describe_data(own.data)} {finding}")
        if len(table):
            page.table(table, f"The {where}" + ", with sds from the curvature there." * bool(peak))
        if posterior is not None:
            posterior_section(page, posterior)
        for part in later:
            part.show(page)

    return Outcome(results, show, table if posterior is None else posterior.summary, finding)


def _check_options(command: Instruction) -> None:
    others = estimation_options(command.options, command.statement).unapplied
    for option in others:
        if option.partition("=")[0] in _ANOTHER_POSTERIOR:
            raise command.statement.error(f"the option {option} is not supported")
    if others:
        warn(f"{command.place}: of the options of estimation, not applied: {', '.join(others)}")
    if asked := [name for name in _POSTERIOR_TABLES if name in command.options]:
        warn(f"{command.place}: the output of {', '.join(asked)} is not produced")


def _quiet_solver(own: Subject) -> Callable[[Mapping[str, float]], Solution]:
    def solve(values: Mapping[str, float]) -> Solution:
        return solve_with(own.model, "targeted", own.method, own.at(values), Settings(4))

    return solve


def _warn_of_rank(own: Subject, values: Mapping[str, float], command: Instruction) -> list[str]:
    found = rank_check(_quiet_solver(own), values, not own.options.prefilter)
    if notice := found.notice():
        warn(f"{command.place}: at the starting values {notice}")
    return found.unidentified


def _log_prior(priors: Mapping[str, Prior], values: Mapping[str, float]) -> float:
    return sum(prior.log_density(values[name]) for name, prior in priors.items())


def _mode(
    context: Context,
    command: Instruction,
    own: Subject,
    start: Mapping[str, float],
    priors: Mapping[str, Prior] | None,
) -> Maximum:
    solve, chosen = _quiet_solver(own), FILTERS[choose_filter(own.method, _NORMAL[own.method])]
    observations, count = Observations.of(own.model, own.data, None).pinned(solve(start)), [0]

    def density(values: dict[str, float]) -> float:
        count[0] += 1
        context.progress("searching for the mode", count[0], None)
        if (prior := _log_prior(priors or {}, values)) == -math.inf:
            return prior
        try:
            total = chosen.likelihood(solve(values), observations, 0, 0).total
        except (ZlbestError, np.linalg.LinAlgError):
            return -math.inf
        return prior + total if math.isfinite(total) else -math.inf

    bounds = {}
    for name in start:
        entry, allowed = context.walk.priors.entries[name], own.model.ranges.get(name)
        low, high = priors[name].support if priors else (entry.lower, entry.upper)
        bounds[name] = (max(low, allowed.low), min(high, allowed.high)) if allowed else (low, high)
    try:
        with held_warnings():
            peak = maximise(density, start, bounds)
    except SolutionError as failure:
        raise SolutionError(f"{command.place}: {failure}", failure.reason) from None
    if not peak.converged:
        warn(f"{command.place}: the search for the mode was still gaining when it stopped")
    if flat := [name for name, sd in peak.sd.items() if math.isnan(sd)]:
        warn(f"{command.place}: the mode is on a bound, or is no strict peak, in {', '.join(flat)}")
    return peak


def _held(own: Subject, point: Mapping[str, float]) -> dict[str, float]:
    """The sampler takes fixed values, so a covariance stays only by the model's own formula."""
    held = {name: x for name, x in own.changes.items() if name not in own.covariances}
    if own.covariances:
        values = own.model.calibrate({**held, **point})[0]
        formulas, wanted = dict(zip(own.model.parameter_names, values, strict=True)), own.at(point)
        if not all(np.isclose(formulas[name], wanted[name]) for name in own.covariances):
            raise InputError(
                f"{own.options.where}: a covariance that changes after the first command cannot "
                "stay while its sds are sampled; give it with `corr`"
            )
    return held


def _sample(context: Context, own: Subject, priors: Mapping[str, Prior]) -> Posterior:
    """By zlbest's own sampler. The first posterior of a run is stored in its folder."""
    held = _held(own, {name: prior.mean for name, prior in priors.items()})
    for entry in own.model.estimated:  # the file may have dropped a prior by this command
        if entry.name not in priors and GUESS + entry.name in held:
            held[entry.name] = held.pop(GUESS + entry.name)
    arguments = dict(context.sampling)
    context.sampling = {n: x for n, x in arguments.items() if n not in ("out", "resume")}
    return estimate(
        own.model,
        own.data,
        method=own.method,
        filter=_NORMAL[own.method],
        parameters=held,
        priors=priors,
        seed=context.seed,
        progress=context.progress,
        **arguments,
    )


def identification(context: Context, command: Instruction) -> Outcome:
    """At the priors' means if there are priors, as in Dynare, and else at the calibration."""
    options, state = context.state.options | {**command.options}, context.state
    model, changes = context.model(options, tags=False), state.changes()
    observables(model)
    priors, asked = likelihood.priors(context), command.options.get("parameter_set", "")
    if asked in context.estimates:
        point, where = context.estimates[asked], asked.replace("_", " ")
    elif priors and asked != "calibration":
        point, where = {name: prior.mean for name, prior in priors.items()}, "priors' means"
    else:
        given = {name.removeprefix(GUESS): value for name, value in changes.items()}
        sds = [model.shock_sds[name] for name in model.shocks if given[model.shock_sds[name]]]
        names = likelihood.estimated_names(context) or [*sds, *state.parameters]
        starts = {n: x for n, x in context.walk.priors.starts.items() if math.isfinite(x)}
        starts = {} if asked == "calibration" else starts
        point = {n: starts.get(n, given.get(n, math.nan)) for n in names if n not in model.derived}
        point, where = {n: x for n, x in point.items() if math.isfinite(x)}, "calibration"
    if not point:
        raise command.statement.error("there is no parameter to identify")

    def solve(values: Mapping[str, float]) -> Solution:
        return solve_with(model, "targeted", LINEAR, {**changes, **values}, Settings(4))

    found = rank_check(solve, point, not is_on(options, "prefilter"))
    line = f"At the {where}, the observables' means and spectral density have rank {found.rank} in "
    line += f"the {len(point)} parameters"
    line += f", so {found.notice()}." if found.unidentified else ", so all are locally identified."
    if found.unidentified:
        warn(f"{command.place}: {found.notice()}")
    if likelihood.estimated_names(context):  # Dynare leaves the parameters at this point
        likelihood.adopt(context, solve(point))
    results = {
        "parameters": dict(point),
        "rank": found.rank,
        "identified": not found.unidentified,
        "unidentified": found.unidentified,
        "no_effect": found.idle,
        "collinear": found.groups,
    }
    return Outcome(results, lambda page: page.text(line), finding=line)
