"""`stoch_simul`: Dynare's perturbation, and beside it the solution that keeps the bound."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, warn
from zlbest.errors import SolutionError
from zlbest.matlab.text import PARTIAL
from zlbest.matlab.workspace import Unknown
from zlbest.model import Model
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.options import is_on, number_list, whole_option
from zlbest.model.dynare.structures import DEFAULTS
from zlbest.model.planner.planned import PlannedModel
from zlbest.modfile import figures
from zlbest.modfile.context import Context, Outcome, loadings, unapplied
from zlbest.report.documents import Document
from zlbest.report.page import Page
from zlbest.solvers.diagnostics.continuum import warn_of_continuum
from zlbest.solvers.diagnostics.cycles import FREQUENCIES, cycle_gain
from zlbest.solvers.diagnostics.second_moments import Asked, HasPrunedMoments, exact
from zlbest.solvers.diagnostics.statistics import (
    BATCHES,
    Statistics,
    labelled,
    of_batches,
    request,
    statistics,
)
from zlbest.solvers.dispatch import choose_method, solve
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS

# The options that are followed, and then those that choose Dynare's algorithms and output.
_KNOWN = re.compile(
    r"order|irf|irf_shocks|relative_irf|ar|periods|pruning|loglinear|(one_sided_)?hp_filter"
    r"|bandpass_filter|conditional_variance_decomposition|filtered_theoretical_moments_grid"
    r"|no(graph|display|print|corr|moments|functions|decomposition|model_summary)|graph(_format)?"
    r"|print|tex|drop|replic|simul_replic|irf_plot_threshold|k_order_solver|solve_algo|aim_solver"
    r"|dr(_\w+)?|qz_zero_threshold|lyapunov\w*|sylvester\w*|contemporaneous_correlation|hp_ngrid"
)
_PERTURBATIONS = {1: "first-order", 2: "second-order", 3: "second-order"}  # 3 builds on that
_ORDINALS = {1: "First", 2: "Second", 3: "Third"}
_LOCAL = "piecewise-linear"
_MOST_CORRELATIONS, _MOST_FIGURES = 14, 12  # in the report
_BANDPASS = (6.0, 32.0)  # Dynare's default
_RELATIVE = 0.01  # the shock of `relative_irf` above first order


def stoch_simul(context: Context, command: Instruction) -> Outcome:
    context.state.options["order"] = DEFAULTS["order"]  # the one option that does not stay in force
    context.state.options["var_list_"] = " ".join(command.variables)
    options = DEFAULTS | context.options(command)
    unapplied(command, _KNOWN.fullmatch)
    model, changes = context.model(options, tags=False), context.state.changes()
    order = whole_option(options, "order", command.statement, 1)
    order = 1 if context.walk.source.linear or context.walk.model.linear else order
    if order not in _PERTURBATIONS:
        raise command.statement.error(
            f"order={order} is not supported; use order=3, or `zlbest solve`"
        )
    asked = _asked(model, command, options)
    solution = solve(model, method=_PERTURBATIONS[order], parameters=changes)
    if (
        isinstance(rules := solution.approximation, HasPrunedMoments)
        and rules.is_flat
        and order == 2
    ):
        order, solution = 1, solve(model, method=_PERTURBATIONS[1], parameters=changes)
    options["order"] = str(order)
    context.state.calibrate()
    warn_of_continuum(model, solution.point, model.calibrate(changes)[1])
    shocks = _shocks(context, options)
    found = _scaled(_as_dynare(solution, asked, options, command), solution, options, shocks)
    _leave_results(context, solution, found, options)
    results = {"order": order, "steady_state": solution.steady_state[found.mean.index]}
    results |= _document(found) | ({"error": _document(found.error)} if found.error else {})
    beside = context.beside(command, lambda: _with_bound(context, options, asked, shocks))
    if beside is not None:
        method, bounded = beside
        assert bounded.error is not None
        errors = _document(bounded.error) | {"bound_frequency": bounded.error.bound_frequency}
        results["with_bound"] = {"method": method, "bound_frequency": bounded.bound_frequency}
        results["with_bound"] |= _document(bounded) | {"error": errors}
    table = _moments_table(found, beside and beside[1])
    how = f"{_ORDINALS[order]}-order perturbation{_filter_words(options)}."
    if beside is None and (context.walk.model.bounds or context.walk.model.constraints):
        how += " Dynare's command ignores the bound."
    return Outcome(
        results,
        lambda page: _show(page, how, table, found, beside, options),
        table,
        _finding(found, beside),
    )


def _asked(model: Model, command: Instruction, options: Mapping[str, str]) -> Asked:
    def numbers(name: str) -> list[float]:
        return number_list(options, name, command.statement)

    band = (numbers("bandpass_filter") or _BANDPASS) if "bandpass_filter" in options else None
    is_one_sided = is_on(options, "one_sided_hp_filter")
    penalty = numbers("one_sided_hp_filter" if is_one_sided else "hp_filter")
    count = FREQUENCIES
    for name in {"filtered_theoretical_moments_grid", "hp_ngrid"} & options.keys():
        count = 2 * (whole_option(options, name, command.statement, 8, 100_000) // 2)
    gain = cycle_gain(None if band else [*penalty, 1600.0][0], band, is_one_sided, count)
    lags, quarters = (whole_option(options, name, command.statement, 0) for name in ("ar", "irf"))
    horizons = [int(h) for h in numbers("conditional_variance_decomposition")]
    declared = model.private.variables if isinstance(model, PlannedModel) else ()
    return request(model, command.variables or declared, lags, horizons, quarters, gain)


def _shocks(context: Context, options: Mapping[str, str]) -> list[str]:
    """Those that have a response: the ones that are asked for, if they have a variance."""
    model, asked = context.walk.model, re.findall(r"\w+", options.get("irf_shocks", ""))
    for name in asked:
        model.check_name(name, "shock", model.shocks)
    variances = dict(zip(model.shocks, context.state.covariance.diagonal(), strict=True))
    given = {name for name in model.shocks if context.state.fixed.get(model.shock_sds[name])}
    return [name for name in asked or model.shocks if variances[name] > 0 or name in given]


def _as_dynare(
    solution: Solution, asked: Asked, options: Mapping[str, str], command: Instruction
) -> Statistics:
    """Where Dynare estimates a figure from random draws, this is the figure that it estimates."""
    rules, is_simulated = solution.approximation, is_on(options, "periods")
    if is_simulated:
        warn(
            f"{command.place}: these are the moments of the population; Dynare's, from "
            f"{options['periods']} simulated periods, differ by their sampling error"
        )
    if not isinstance(rules, HasPrunedMoments):
        return labelled(solution.model, asked, exact(solution.linear, asked))
    size = np.ones(len(solution.model.shocks))
    if is_on(options, "relative_irf"):
        size = _RELATIVE / np.maximum(loadings(solution).diagonal(), 1e-150)
    if options["order"] == "3":
        if not is_on(options, "pruning"):
            warn(f"{command.place}: the third order is pruned here, which Dynare's is not")
        return of_batches(
            solution.model, asked, rules.third_order_batches(solution, asked, size, BATCHES)
        )
    in_variances = is_simulated or is_on(options, "pruning")
    moments = rules.pruned_moments(asked, size, in_variances and asked.gain is None)
    moments.responses[:] /= size[:, None, None]
    found = labelled(solution.model, asked, moments)
    if in_variances and asked.gain is not None:
        sampled = statistics(solution, asked._replace(quarters=0, horizons=()))
        names = ("sd", "correlation", "autocorrelation")
        found = replace(found, **{name: getattr(sampled, name) for name in names})
    return found


def _scaled(
    found: Statistics, solution: Solution, options: Mapping[str, str], shocks: list[str]
) -> Statistics:
    """With the responses to `shocks` alone; under `relative_irf`, to 100 or 0.01 units of each."""
    irf = found.irf.loc[:, found.irf.columns.get_level_values(0).isin(shocks)]
    if is_on(options, "relative_irf"):
        sds = pd.Series(loadings(solution).diagonal(), solution.model.shocks)
        unit = 100 if options["order"] == "1" else _RELATIVE
        irf = irf * (unit / sds[irf.columns.get_level_values(0)].to_numpy())
    return replace(
        found, irf=irf, error=found.error and _scaled(found.error, solution, options, shocks)
    )


def solve_with_bound(
    context: Context, options: Mapping[str, str], more: Mapping[str, float] | None = None
) -> Solution:
    """By the model's default method, or piecewise linear if that gives no solution."""
    model, changes = context.model(options, tags=True), context.state.changes() | {**(more or {})}
    method = choose_method(model, "targeted", None)
    if METHODS[method].is_global:
        try:
            with held_warnings() as notices:
                solution = solve(model, parameters=changes)
            for notice in notices:
                warn(notice)
            return solution
        except SolutionError as failure:
            warn(f"the solution is {_LOCAL}, as the global one failed: {failure}")
    return solve(model, method=_LOCAL, parameters=changes)


def _with_bound(
    context: Context, options: Mapping[str, str], asked: Asked, shocks: list[str]
) -> tuple[str, Statistics]:
    solution = solve_with_bound(context, options)
    return solution.method, _scaled(statistics(solution, asked), solution, options, shocks)


def _leave_results(
    context: Context, solution: Solution, found: Statistics, options: Mapping[str, str]
) -> None:
    """What the file's MATLAB can read afterwards."""
    state, sd = context.state, found.sd.to_numpy()
    responses = {f"{y}_{e}": column.to_numpy() for (e, y), column in found.irf.items()}
    state.setup = None
    state.results |= {
        "mean": found.mean.to_numpy()[:, None],
        "var": np.where(
            np.outer(sd, sd) == 0, 0.0, found.correlation.to_numpy() * np.outer(sd, sd)
        ),
        "variance_decomposition": found.variance_decomposition.to_numpy(),
        "irfs": PARTIAL | {name: path[None] for name, path in responses.items()},
        "dr": PARTIAL | {"ys": solution.steady_state.to_numpy()[:, None]},
    }
    state.results.pop("steady_state", None)
    if is_on(options, "loglinear"):
        state.results["steady_state"] = Unknown("under `loglinear`, Dynare takes its logarithm.")
    context.walk.matlab.base |= {name: path[:, None] for name, path in responses.items()}
    context.walk.matlab.base["info"] = np.zeros((1, 1))


def _document(found: Statistics) -> Document:
    conditional = found.conditional_variance_decomposition
    irf: dict[str, dict[str, list[float]]] = {}
    for (shock, name), column in found.irf.items() if len(found.irf) else ():
        irf.setdefault(shock, {})[name] = column.tolist()
    return {
        "mean": found.mean,
        "sd": found.sd,
        "correlation": found.correlation,
        "autocorrelation": found.autocorrelation.T.to_dict("list"),
        "variance_decomposition": found.variance_decomposition.T,
        "conditional_variance_decomposition": {
            horizon: conditional.loc[horizon].T for horizon in conditional.index.unique("horizon")
        },
        "irf": irf,
    }


def _filter_words(options: Mapping[str, str]) -> str:
    for name in ("bandpass_filter", "one_sided_hp_filter", "hp_filter"):
        if is_on(options, name):
            return f", with the variances under {name}" + f"={options[name]}" * bool(options[name])
    return ""


def _moments_table(found: Statistics, bounded: Statistics | None) -> pd.DataFrame:
    columns = {"mean": found.mean.round(12) + 0.0, "sd": found.sd}
    if bounded is None or bounded.error is None:
        columns |= {"± sd": found.error.sd} if found.error else {}
        lags = found.autocorrelation.iloc[:, :5].add_prefix("lag ")
        return pd.concat([pd.DataFrame(columns), lags], axis=1)
    columns |= {"mean, bound": bounded.mean, "± mean": bounded.error.mean}
    return pd.DataFrame(columns | {"sd, bound": bounded.sd, "± sd": bounded.error.sd})


def _finding(found: Statistics, beside: tuple[str, Statistics] | None) -> str:
    if beside is None:
        return ""
    method, bounded = beside
    line = f"Dynare's command ignores the bound. In the {method} solution it binds in "
    line += f"{bounded.bound_frequency:.1%} of quarters"
    assert bounded.error is not None
    gaps = bounded.sd - found.sd
    shares = (gaps / found.sd.where(found.sd > 0))[gaps.abs() > 2 * bounded.error.sd].dropna()
    if shares.empty:
        return f"{line}, and no sd differs by more than twice its error."
    name = shares.abs().idxmax()
    return (
        f"{line}, and the sd of {name} is {bounded.sd[name]:.3g} in place of {found.sd[name]:.3g}."
    )


def _show(
    page: Page,
    how: str,
    table: pd.DataFrame,
    found: Statistics,
    beside: tuple[str, Statistics] | None,
    options: Mapping[str, str],
) -> None:
    page.text(f"{how} {_finding(found, beside)}")
    sides = {figures.DYNARE: found} | ({figures.BOUND: beside[1]} if beside else {})
    page.table(table, "Moments, and their errors." if beside else "Moments and autocorrelations.")
    for title, side in sides.items():
        words, names = f", {title}" * bool(beside), side.sd.dropna().index[:_MOST_CORRELATIONS]
        if beside:
            page.table(
                side.autocorrelation.iloc[:, :5].add_prefix("lag "), f"Autocorrelations{words}."
            )
        if len(names) > 1 and "nocorr" not in options:
            cut = " of the first variables" * (len(names) < len(side.sd.dropna()))
            page.table(
                side.correlation.loc[names, names].round(3) + 0.0, f"Correlations{cut}{words}."
            )
        shares = side.variance_decomposition.dropna()
        if (active := shares.any()).sum() > 1 and "nodecomposition" not in options:
            page.table(
                shares.loc[:, active].round(3), f"Variance decomposition, in percent{words}."
            )
        if len(conditional := side.conditional_variance_decomposition.dropna()):
            caption = f"Variance decomposition of forecast errors, in percent, by horizon{words}."
            page.table(conditional.loc[:, conditional.any()].round(3), caption)
    shocks = list(found.irf.columns.unique("shock")) if len(found.irf) else []
    relative = f"{100 if options['order'] == '1' else _RELATIVE} units of {{}}"
    size = relative if is_on(options, "relative_irf") else "one sd of {}"
    for shock in shocks[:_MOST_FIGURES]:
        lines, names = {t: x.irf[shock] for t, x in sides.items()}, figures.shown(found.irf[shock])
        text = f"Responses to {size.format(figures.titled(found.model, shock))}, by quarter."
        figure = figures.plot_paths(found.model, lines, names, zero=True)
        page.figure(figure, figures.caption(text, names, len(found.mean)))
    if len(shocks) > _MOST_FIGURES:
        page.text(f"The responses to {', '.join(shocks[_MOST_FIGURES:])} are in results.json.")
