"""The commands that smooth the data, or decompose them."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from zlbest._names import unused
from zlbest._warnings import held_warnings, warn
from zlbest.data.provenance import data_document, describe_data
from zlbest.errors import InputError
from zlbest.experiments import decompose
from zlbest.filters.observations import Observations
from zlbest.filters.result import Filtered, run_filter
from zlbest.filters.smoother import smooth
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.options import APPLIED, whole_option
from zlbest.modfile import figures, likelihood
from zlbest.modfile.context import Context, Outcome, loadings, unapplied
from zlbest.modfile.likelihood import LINEAR, Subject
from zlbest.report.documents import Document
from zlbest.report.page import Page
from zlbest.solvers.diagnostics.second_moments import linear_responses
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

OUTPUT = re.compile(
    r"parameter_set|no(graph|display|print)|graph\w*|tex|colormap|kalman_\w+|diffuse_kalman_tol"
    r"|filter(ed_vars|_step_ahead|_covariance|_decomposition)|smoothe\w+|updated_covariance"
)
_MOST_DECOMPOSED = 6  # variables in the report, and with the bound


def parameter_set(context: Context, command: Instruction, name: str) -> Mapping[str, float]:
    """The estimated parameters of the `parameter_set` of this name."""
    if name == "calibration":
        return {}
    if name in context.estimates:
        return context.estimates[name]
    if name == "prior_mean" and (priors := likelihood.priors(context)):
        return {key: prior.mean for key, prior in priors.items()}
    raise command.statement.error(f"there are no values for parameter_set={name}; estimate first")


def _subject(context: Context, command: Instruction) -> tuple[Subject, Mapping[str, float]]:
    options = context.options(command)
    unapplied(command, lambda name: name in APPLIED or OUTPUT.fullmatch(name))
    usual = next(
        (n for n in ("posterior_mean", "mle_mode") if n in context.estimates), "posterior_mode"
    )
    values = parameter_set(context, command, options.get("parameter_set", usual))
    own = likelihood.subject(context, command, options)
    own = likelihood.released(context, command, own) if values else own
    likelihood.adopt(context, own.solution(values))
    return own, values


def calib_smoother(context: Context, command: Instruction) -> Outcome:
    context.state.options["parameter_set"] = "calibration"
    own, values = _subject(context, command)
    found = smoothed(context, command, own, values)

    def show(page: Page) -> None:
        page.text(describe_data(own.data))
        found.show(page)

    return found._replace(results=found.results | {"data": data_document(own.data)}, show=show)


def filtered(solution: Solution, own: Subject) -> Filtered:
    name = "kalman" if solution.method == LINEAR else "piecewise-kalman"
    with held_warnings() as notices:
        found = run_filter(solution, own.data, filter=name)
    for notice in notices:  # the result with the bound stands beside this one
        if "solution ignores" not in notice:
            warn(notice)
    if found.smoothed is None:
        raise InputError(f"{solution.model.name}: the smoother found no history")
    return found


def in_data_terms(found: Filtered, table: pd.DataFrame) -> pd.DataFrame:
    """As in Dynare, observables get back the mean and the trend that the filter took off."""
    solution = found.solution
    seen, names = (
        Observations.of(solution.model, found.data, None),
        list(solution.model.observables),
    )
    table = table[list(solution.model.variables)].copy()
    shown = seen.as_data(solution, table[names].to_numpy())
    table[names] = np.log(shown) if seen.in_levels else shown
    return table


def _history(found: Filtered, names: list[str]) -> Document:
    assert found.smoothed is not None
    model = found.solution.model
    shocks = found.smoothed[list(model.shocks)].to_numpy() @ loadings(found.solution).T
    return {
        "log_likelihood": found.log_likelihood,
        "quarters": [str(quarter) for quarter in found.data.index],
        "smoothed": in_data_terms(found, found.smoothed)[names].to_dict("list"),
        "updated": in_data_terms(found, found.mean)[names].to_dict("list"),
        "smoothed_shocks": dict(zip(model.shocks, shocks.T.tolist(), strict=True)),
    }


def smoothed(
    context: Context, command: Instruction, own: Subject, values: Mapping[str, float]
) -> Outcome:
    """The variables and shocks given all the data, at `values` of the estimated parameters."""
    found, model = filtered(own.solution(values), own), own.model
    results, context.smoothed = _history(found, list(model.variables)), found
    sides, finding = {figures.DYNARE: results}, f"The log-likelihood is {found.log_likelihood:.4f}."
    if own.bounded and (
        bounded := context.beside(command, lambda: filtered(own.with_bound(values), own))
    ):
        sides[figures.BOUND] = _history(bounded, list(model.variables))
        results = results | {"with_bound": {"method": likelihood.PIECEWISE} | sides[figures.BOUND]}
        finding = (
            f"Dynare's filter ignores the bound. At the same parameters the piecewise-linear "
            f"log-likelihood is {bounded.log_likelihood:.2f}, in place of "
            f"{found.log_likelihood:.2f}."
        )

    def show(page: Page) -> None:
        page.text(finding * (len(sides) > 1 or command.name != "estimation"))
        for key, text in (
            ("smoothed", "Smoothed variables."),
            ("smoothed_shocks", "Smoothed shocks."),
        ):
            lines = {
                title: pd.DataFrame(side[key], own.data.index) for title, side in sides.items()
            }
            table = lines[figures.DYNARE]
            asked = [name for name in command.variables if name in table]
            names = figures.shown(table[asked] if asked else table)
            page.figure(
                figures.plot_paths(model, lines, names),
                figures.caption(text, names, table.shape[1]),
            )

    return Outcome(results, show, finding=finding)


def smoother2histval(context: Context, command: Instruction) -> None:
    """The last smoothed quarters become `histval`, or wait under the name of `outfile`."""
    found, options = context.smoothed, command.options
    if found is None or found.smoothed is None or options.keys() - {"outfile", "period"}:
        cause = "smoother2histval needs an earlier smoother, and takes only outfile and period"
        raise command.statement.error(cause)
    model, last = found.solution.model, len(found.smoothed)
    if "period" in options:
        last = whole_option(options, "period", command.statement, 1, last)
    values = in_data_terms(found, found.smoothed)
    shocks = found.smoothed[list(model.shocks)] @ loadings(found.solution).T
    shocks = shocks.set_axis(model.shocks, axis=1) + pd.Series(context.state.levels)
    table = pd.concat([np.exp(values) if model.in_logs else values, shocks], axis=1).iloc[:last]
    rows = enumerate(table.iloc[::-1][: len(model.auxiliary) + 1].to_dict("records"))
    history = {(name, -lag): value for lag, row in rows for name, value in row.items()}
    if "outfile" in options:
        context.histories[Path(options["outfile"]).stem] = history
    else:
        context.state.history = history


def histval_file(context: Context, command: Instruction) -> None:
    name = Path(command.options.get("datafile") or command.options.get("filename", "")).stem
    if name not in context.histories or len(command.options) > 1:
        raise command.statement.error(
            "`histval_file` reads only what `smoother2histval` gave it; use `histval`"
        )
    context.state.history = context.histories[name]


def shock_decomposition(context: Context, command: Instruction) -> Outcome:
    """Each variable's deviation from its steady state, as the parts of the shocks and the start."""
    own, values = _subject(context, command)
    model, names = own.model, list(command.variables or own.model.variables)
    for name in names:
        model.check_name(name, "variable", model.variables)
    solution, start = own.solution(values), unused("initial", model.shocks)
    if own.method != LINEAR:
        solution = solve(model, method=LINEAR, parameters=solution.changes)
    found = filtered(solution, own)
    assert found.smoothed is not None
    shocks = found.smoothed[list(model.shocks)].to_numpy() @ loadings(solution).T
    unit = solve(model, method=LINEAR, parameters={**solution.changes, **model.unit_shocks})
    responses, tables = linear_responses(unit.linear, len(shocks)), {}
    for name in names:
        pairs = zip(model.shocks, shocks.T, responses[:, model.variables.index(name)], strict=True)
        parts = {shock: np.convolve(path, weights)[: len(path)] for shock, path, weights in pairs}
        table = tables[name] = pd.DataFrame(parts, own.data.index)
        table[start] = found.smoothed[name] - solution.steady_state[name] - table.sum(axis=1)
    shown = list(command.variables or model.observables)[:_MOST_DECOMPOSED]

    def with_bound() -> dict[str, pd.DataFrame]:
        rules = own.with_bound(values) if own.bounded else own.solution(values)
        history = smooth(rules, own.data, filter="piecewise-kalman", draws=40, seed=context.seed)
        split = {name: decompose(history, name).mean for name in shown}
        return {
            name: table.iloc[:, 1:].assign(**{start: table.iloc[:, 0] - rules.steady_state[name]})
            for name, table in split.items()
        }

    bounded = context.beside(command, with_bound)
    results: Document = {"quarters": [str(quarter) for quarter in own.data.index]}
    results["shock_decomposition"] = {name: x.to_dict("list") for name, x in tables.items()}
    if bounded is not None:
        parts = {name: table.to_dict("list") for name, table in bounded.items()}
        results["with_bound"] = {"method": likelihood.PIECEWISE, "shock_decomposition": parts}

    def show(page: Page) -> None:
        text = "Deviations from the steady state, and the part of each shock."
        figure = figures.plot_parts(model, {name: tables[name] for name in shown})
        page.figure(figure, figures.caption(text, shown, len(names)))
        if bounded is not None:
            text = "The same with the bound, where shocks interact: each has its Shapley value."
            page.figure(figures.plot_parts(model, bounded), text)

    return Outcome(results, show)
