"""`conditional_forecast` and `plot_conditional_forecast`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings
from zlbest.errors import InputError
from zlbest.experiments.forecasts import Forecast, forecast_from
from zlbest.experiments.interventions import SwitchOff
from zlbest.experiments.running import Side, paths_each
from zlbest.experiments.sources import Course, course_from
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.options import is_on, number_list, whole_option
from zlbest.modfile import figures, forecasts, histories, likelihood
from zlbest.modfile.context import Context, Outcome, unapplied
from zlbest.modfile.stochastic import solve_with_bound
from zlbest.report.documents import Document
from zlbest.report.page import Page
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

_DEFAULTS = {"periods": "40", "conf_sig": "0.8"}  # Dynare's
_KNOWN = ("parameter_set", "controlled_varexo", "replic", *_DEFAULTS)
_FREE = "without the conditions"
# A controlled shock with no variance needs a unit. This share of the largest sd adds no risk.
_NO_RISK = 1e-3


class Origin(NamedTuple):
    """Where a forecast starts. `with_bound` takes further values of parameters."""

    solution: Solution
    lags: np.ndarray
    index: pd.Index
    offset: np.ndarray  # of the data from the model's variables, by (quarter, variable)
    with_bound: Callable[[Mapping[str, float]], tuple[Solution, np.ndarray]]


def _origin(context: Context, command: Instruction, horizon: int) -> Origin:
    """Under the calibration, `histval` or the steady state; else the last smoothed state."""
    state, options = context.state, context.state.options
    usual = "mle_mode" if "mle_mode" in context.estimates else "posterior_mode"
    if (name := command.options.get("parameter_set", usual)) == "calibration":
        model = context.model(options, tags=False)
        solution = solve(model, method=likelihood.LINEAR, parameters=state.changes())

        def calibrated(more: Mapping[str, float]) -> tuple[Solution, np.ndarray]:
            rules = solve_with_bound(context, options, more)
            return rules, forecasts.first_lags(state, rules)

        index, lags = pd.RangeIndex(1, horizon + 1), forecasts.first_lags(state, solution)
        return Origin(solution, lags, index, np.zeros((horizon, len(model.variables))), calibrated)
    values = histories.parameter_set(context, command, name)
    own = likelihood.released(context, command, likelihood.subject(context, command, options))
    found = histories.filtered(own.solution(values), own)
    likelihood.adopt(context, found.solution)
    count = len(found.solution.linear.rows)

    def estimated(more: Mapping[str, float]) -> tuple[Solution, np.ndarray]:
        other = histories.filtered(own.with_bound(values), own) if own.bounded else found
        return _changed(other.solution, more, other.solution.method), other.states[-1, :count]

    later = forecasts.beyond_the_sample(found, horizon)
    return Origin(found.solution, found.states[-1, :count], *later, estimated)


def _changed(solution: Solution, more: Mapping[str, float], method: str) -> Solution:
    if not more and method == solution.method:
        return solution
    return solve(solution.model, method=method, parameters={**solution.changes, **more})


def _controlled(solution: Solution, shocks: list[str]) -> dict[str, float]:
    """The changes under which these shocks can move, each alone, as they do in Dynare."""
    model, given = solution.model, solution.parameters
    unit = _NO_RISK * (max(given[name] for name in model.shock_sds.values()) or 1.0)
    sds = {model.shock_sds[name]: unit for name in shocks if not given[model.shock_sds[name]]}
    places = {*map(model.shocks.index, shocks)}
    pairs = model.correlations.items()
    return sds | {name: 0.0 for pair, name in pairs if places & {*pair} and given[name]}


def _conditions(context: Context, command: Instruction, origin: Origin) -> dict[str, list[float]]:
    """In the model's terms, and in order of declaration, by which Dynare pairs them with shocks."""
    given, variables = context.state.conditions, origin.solution.model.variables
    if isinstance(given, InputError):
        raise given
    if not given:
        raise command.statement.error("`conditional_forecast_paths` must come before this command")
    table = np.full(origin.offset.shape, np.nan)
    for path in given:
        if path.last > len(table):
            raise InputError(
                f"{path.where}: '{path.shock}' has a value in period {path.last}, but the "
                f"forecast has {len(table)} periods"
            )
        table[path.first - 1 : path.last, variables.index(path.shock)] = path.numbers
    named, columns = {path.shock for path in given}, (table - origin.offset).T.tolist()
    return {name: x for name, x in zip(variables, columns, strict=True) if name in named}


def _one_shock_each(solution: Solution, origin: Origin) -> Course:
    """A path for each shock, quarter and sign: in a linear model they give the exact law."""
    quarters, shocks = len(origin.index), solution.step.shocks
    count = paths_each(solution.model, 2 * quarters * shocks, quarters, 1)
    units = np.eye(count // 2).reshape(quarters, shocks, -1)
    course = course_from(solution, origin.lags, origin.index, count, 0)
    return replace(course, shocks=np.concatenate([units, -units], axis=2))


def _exact_bands(found: Forecast, names: list[str], share: float) -> list[np.ndarray]:
    paths = np.array([found.paths[name].to_numpy()[0] for name in names]).T
    mean, sd = paths.mean(axis=0), paths.std(axis=0) * np.sqrt(len(paths) / 2)
    width = NormalDist().inv_cdf((1 + share) / 2) * sd
    return [mean, mean - width, mean + width]


def conditional_forecast(context: Context, command: Instruction) -> Outcome:
    """At first order. Its options, unlike those of most commands, do not stay in force."""
    options, statement, state = _DEFAULTS | {**command.options}, command.statement, context.state
    context.conditional = None
    unapplied(command, lambda name: name in _KNOWN or histories.OUTPUT.fullmatch(name))
    if any(path.shock in state.foreseen for path in state.paths):
        raise statement.error(forecasts.NO_DETERMINISTIC_SHOCKS)
    [share] = number_list(options, "conf_sig", statement)
    if not 0 < share < 1:
        raise statement.error(f"conf_sig={share:g} is not between 0 and 1")
    origin = _origin(context, command, whole_option(options, "periods", statement, 1, 10_000))
    model, conditions = origin.solution.model, _conditions(context, command, origin)
    shocks = re.findall(r"\w+", options.get("controlled_varexo", ""))
    for name in shocks:
        model.check_name(name, "shock", model.shocks)
    if len(set(shocks)) != len(conditions) or len(shocks) != len(conditions):
        raise statement.error(
            f"there are conditions on {len(conditions)} variable(s), but {len(set(shocks))} "
            "shock(s) in controlled_varexo; each needs one of its own"
        )
    more, using = _controlled(origin.solution, shocks), dict(zip(conditions, shocks, strict=True))
    # A shock whose variable has no condition at all is zero too.
    idle: Side = [SwitchOff(using[x]) for x, path in conditions.items() if np.isnan(path).all()]
    solution, variables = _changed(origin.solution, more, likelihood.LINEAR), list(model.variables)
    starts = [(solution, _one_shock_each(solution, origin))]
    with held_warnings():  # the result with the bound stands beside this one
        found = forecast_from(starts, idle, conditions, using, False, 0, as_stated=False)
        free = forecast_from(starts, [*map(SwitchOff, shocks)], None, None, False, 0)
    if found.left_out or found.cut_back.any():
        raise statement.error("the shocks that meet these conditions explode; control others")
    sds = np.array([solution.parameters[model.shock_sds[name]] for name in shocks])

    def tables(arrays: list[np.ndarray]) -> list[pd.DataFrame]:
        return [pd.DataFrame(x + origin.offset, origin.index, variables) for x in arrays]

    sides = {figures.DYNARE: tables(_exact_bands(found, variables, share))}
    sides[_FREE] = tables(_exact_bands(free, variables, share))
    needed = [pd.DataFrame(x * sds, columns=shocks) for x in _exact_bands(found, shocks, share)]
    document: Document = {
        "forecast": forecasts.bands_document(sides[figures.DYNARE]),
        "unconditional": forecasts.bands_document(sides[_FREE]),
        "controlled_shocks": forecasts.bands_document(needed),
        "conf_sig": share,
    }
    finding = ""
    if found.plausibility and not any(more.values()):  # a shock with no variance has no odds
        document["plausibility"], finding = asdict(found.plausibility), str(found.plausibility)

    def with_bound() -> tuple[Forecast, str]:
        rules, lags = origin.with_bound(more)
        course = course_from(rules, lags, origin.index, forecasts.PATHS, context.seed)
        own = forecast_from([(rules, course)], idle, conditions, using, False, context.seed)
        return own, rules.method

    if bounded := context.beside(command, with_bound):
        sides[figures.BOUND] = tables(forecasts.simulated_bands(bounded[0], variables, share))
        document["with_bound"] = forecasts.bound_document(*bounded)
        document["with_bound"]["forecast"] = forecasts.bands_document(sides[figures.BOUND])

    def draw(page: Page, names: list[str], quarters: int | None) -> None:
        cut = {title: [x.iloc[:quarters] for x in side] for title, side in sides.items()}
        lines = {title: side[0] for title, side in cut.items()}
        bands = {title: (side[1], side[2]) for title, side in cut.items()}
        shown = names[: figures.MOST_PANELS]
        text = figures.caption(f"Conditional forecasts, with {share:.0%} bands.", shown, len(names))
        page.figure(figures.plot_paths(model, lines, shown, bands=bands), text)

    context.conditional, order = draw, list(dict.fromkeys([*conditions, *variables]))
    table = sides[figures.DYNARE][0].iloc[:8].T.round(12) + 0.0
    return Outcome(document, lambda page: draw(page, order, None), table, finding)


def plot_conditional_forecast(context: Context, command: Instruction) -> Outcome:
    model, draw, quarters = context.walk.model, context.conditional, None
    if draw is None:
        raise command.statement.error("there is no conditional forecast to draw")
    for name in command.variables:
        model.check_name(name, "variable", model.variables)
    if is_on(command.options, "periods"):
        quarters = whole_option(command.options, "periods", command.statement, 1, 10_000)
    names = list(command.variables or model.variables)
    return Outcome({}, lambda page: draw(page, names, quarters))
