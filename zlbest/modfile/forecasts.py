"""`forecast`, as a command and as an option of `estimation`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.experiments.forecasts import Forecast, forecast_from
from zlbest.experiments.sources import course_from
from zlbest.filters.result import Filtered
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.options import is_on, number_list, whole_option
from zlbest.model.dynare.state import State
from zlbest.modfile import figures
from zlbest.modfile.context import Context, Outcome, unapplied
from zlbest.modfile.histories import OUTPUT, filtered, in_data_terms
from zlbest.modfile.likelihood import LINEAR, Subject
from zlbest.modfile.stochastic import solve_with_bound
from zlbest.report.documents import Document
from zlbest.report.page import Page
from zlbest.solvers.diagnostics.second_moments import linear_responses
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

PATHS = 4096  # of a forecast with the bound
_HORIZON = 5  # Dynare's default
NO_DETERMINISTIC_SHOCKS = "a forecast under `varexo_det` is not supported"


def forecast(context: Context, command: Instruction) -> Outcome:
    """From `histval`, or else from the steady state, at first order."""
    state, options = context.state, context.options(command)
    unapplied(command, lambda name: name in ("periods", "conf_sig") or OUTPUT.fullmatch(name))
    if any(path.shock in state.foreseen for path in state.paths):
        raise command.statement.error(NO_DETERMINISTIC_SHOCKS)
    horizon = _HORIZON
    if is_on(options, "periods"):
        horizon = whole_option(options, "periods", command.statement, 1, 10_000)
    model = context.model(options, tags=False)
    solution = solve(model, method=LINEAR, parameters=state.changes())

    def with_bound() -> tuple[Solution, np.ndarray]:
        rules = solve_with_bound(context, options)
        return rules, first_lags(state, rules)

    index = pd.RangeIndex(1, horizon + 1, name="quarter")
    bounded = context.beside(command, with_bound)
    return _forecast(context, command, solution, first_lags(state, solution), bounded, index, 0.0)


def first_lags(state: State, rules: Solution) -> np.ndarray:
    """The lagged variables, from `histval` or else at the steady state."""
    linear, plain = rules.linear, rules.model.in_levels or rules.model
    if state.history is None:
        return linear.steady[linear.rows]
    apart, count = replace(state, paths=[], results={}), len(plain.variables)
    apart.set_up(1)
    assert apart.setup is not None
    parameters, steady = np.split(rules.point.constants, [len(plain.parameter_names)])
    steady = np.exp(steady[:count]) if rules.model.in_logs else steady[:count]
    initial = apart.setup.plan(plain, parameters, steady).initial
    if rules.model.in_logs:
        initial[:count] = np.log(np.maximum(initial[:count], 1e-300))
    return initial[linear.rows]


def beyond_the_sample(found: Filtered, horizon: int) -> tuple[pd.Index, np.ndarray]:
    """The next quarters, and the mean and trend that the filter took off, by (quarter, name)."""
    model, last = found.solution.model, found.data.index[-1]
    index = pd.Index([last + k for k in range(1, horizon + 1)], name="quarter")
    offset = (in_data_terms(found, found.mean) - found.mean[list(model.variables)]).iloc[-1]
    slopes = pd.Series(model.trend_slopes(found.solution.point.constants), model.observables)
    trend = np.outer(np.arange(1, horizon + 1), slopes.reindex(offset.index, fill_value=0.0))
    return index, offset.to_numpy() + trend


def after_the_sample(
    context: Context, command: Instruction, own: Subject, values: Mapping[str, float], horizon: int
) -> Outcome:
    """The option `forecast` of `estimation`: from the last smoothed state, at `values`."""
    found = filtered(own.solution(values), own)
    solution, (index, offset) = found.solution, beyond_the_sample(found, horizon)

    def with_bound() -> tuple[Solution, np.ndarray]:
        other = filtered(own.with_bound(values), own) if own.bounded else found
        return other.solution, other.states[-1, : len(other.solution.linear.rows)]

    if "posterior_mean" in context.estimates:
        warn(f"{command.place}: the forecast's bands hold the parameters at their means")
    lags, bounded = (
        found.states[-1, : len(solution.linear.rows)],
        context.beside(command, with_bound),
    )
    return _forecast(context, command, solution, lags, bounded, index, offset)


def _forecast(
    context: Context,
    command: Instruction,
    solution: Solution,
    lags: np.ndarray,
    bounded: tuple[Solution, np.ndarray] | None,
    index: pd.Index,
    offset: np.ndarray | float,
) -> Outcome:
    model, linear = solution.model, solution.linear
    names, count = list(command.variables or model.variables), len(model.variables)
    for name in names:
        model.check_name(name, "variable", model.variables)
    [share] = number_list(
        {"conf_sig": "0.9"} | context.state.options, "conf_sig", command.statement
    )
    if not 0 < share < 1:
        raise command.statement.error(f"conf_sig={share:g} is not between 0 and 1")

    def tables(*arrays: np.ndarray) -> list[pd.DataFrame]:
        return [pd.DataFrame(x[:, :count] + offset, index, model.variables)[names] for x in arrays]

    gap, gaps = lags - linear.steady[linear.rows], []
    for _ in index:
        gaps.append(linear.on_states @ gap)
        gap = gaps[-1][linear.rows]
    mean = linear.steady + np.array(gaps)
    sd = np.sqrt(np.cumsum((linear_responses(linear, len(index)) ** 2).sum(axis=0), axis=1)).T
    width = NormalDist().inv_cdf((1 + share) / 2) * sd
    if (sd[-1] > sd[0]).any():
        warn(
            f"{command.place}: after the first quarter, Dynare 5.3's bands are narrower than "
            "these, as they leave out the effect of each shock one quarter later"
        )
    sides = {figures.DYNARE: tables(mean, mean - width, mean + width)}
    document: Document = {"forecast": bands_document(sides[figures.DYNARE]), "conf_sig": share}

    def with_bound() -> Forecast:
        assert bounded is not None
        course = course_from(*bounded, index, PATHS, context.seed)
        return forecast_from([(bounded[0], course)], [], None, None, False, context.seed)

    if bounded is not None and (found := context.beside(command, with_bound)):
        sides[figures.BOUND] = tables(*simulated_bands(found, model.variables, share))
        document["with_bound"] = bound_document(found, bounded[0].method)
        document["with_bound"]["forecast"] = bands_document(sides[figures.BOUND])

    def show(page: Page) -> None:
        lines, shown = (
            {title: side[0] for title, side in sides.items()},
            names[: figures.MOST_PANELS],
        )
        bands = {title: (side[1], side[2]) for title, side in sides.items()}
        text = figures.caption(f"Forecasts, with {share:.0%} bands.", shown, len(names))
        page.figure(figures.plot_paths(model, lines, shown, bands=bands), text)

    return Outcome(document, show, sides[figures.DYNARE][0].iloc[:8].T.round(12) + 0.0)


def simulated_bands(found: Forecast, names: Sequence[str], share: float) -> list[np.ndarray]:
    """The mean and the ends of the band, by (quarter, name)."""
    paths = np.array([found.paths[name].to_numpy()[0] for name in names]).T
    return [paths.mean(axis=0), *np.quantile(paths, [(1 - share) / 2, (1 + share) / 2], axis=0)]


def bound_document(found: Forecast, method: str) -> Document:
    chance, cut = found.bound_probability.tolist(), found.cut_back.tolist()
    return {"method": method, "bound_probability": chance, "cut_back": cut}


def bands_document(tables: list[pd.DataFrame]) -> Document:
    return {
        key: x.to_dict("list") for key, x in zip(("mean", "lower", "upper"), tables, strict=True)
    }
