"""`steady`, `check`, `resid`, and the simulations along one path."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import SolutionError
from zlbest.experiments import deterministic
from zlbest.experiments.deterministic import Simulation
from zlbest.experiments.views import describe_simulation, simulation_document
from zlbest.model import Model
from zlbest.model.dynare.instructions import Instruction
from zlbest.model.dynare.options import is_complementarity, whole_option
from zlbest.model.dynare.state import State
from zlbest.model.limits import MAX_PERIODS
from zlbest.model.scenario import Setup
from zlbest.model.symbols import resolve_bounds
from zlbest.modfile import figures
from zlbest.modfile.context import Context, Outcome
from zlbest.report.page import Page
from zlbest.solvers.linear.first_order import first_order
from zlbest.solvers.steady.state import own_steady_state

_QUARTERS = 8  # in a table
_HORIZON = "200"  # Dynare's default for `solver_periods`


def steady(context: Context, command: Instruction) -> Outcome:
    deterministic.steady(context.state, command)
    state = context.state
    table = pd.DataFrame({"steady state": state.values}).round(12) + 0.0
    results = {"steady_state": dict(state.values), "parameters": dict(state.parameters)}
    return Outcome(results, lambda page: page.table(_in_columns(table), "The steady state."), table)


def _in_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A long list of values, folded so that it stands in up to four columns."""
    rows = max(-(-len(table) // 4), 6)
    parts = [table.iloc[at : at + rows].reset_index() for at in range(0, len(table), rows)]
    folded = pd.concat(parts, axis=1).set_axis(["", "value"] * len(parts), axis=1)
    return folded.iloc[:, 1:].set_axis(folded.iloc[:, 0].to_list())


def resid(context: Context, _: Instruction) -> Outcome:
    model, (parameters, guess) = context.model({}, tags=False), context.state.calibrate()
    if len(guess) != len(model.unknowns):
        guess = model.calibrate(context.state.changes(stochastic=False))[1]
    count = len(model.variables)
    function = model.at_rest(lambda *_: [resolve_bounds(e.residual) for e in model.equations])
    rest = np.zeros(len(model.shocks) + len(model.bounds))
    found = function(np.concatenate([parameters, np.tile(guess, 4), rest]))[:count]
    labels = [equation.label for equation in model.equations[:count]]
    table = pd.DataFrame({"residual": found}, labels)[~(np.abs(found) < 1e-7)]

    def show(page: Page) -> None:
        if table.empty:
            page.text("Every static equation holds at the current values.")
        else:
            page.table(table, "The static equations that do not hold at the current values.")

    return Outcome({"residuals": found.tolist()}, show)


def check(context: Context, _: Instruction) -> Outcome:
    """As in Dynare, a model that is not determinate does not stop the commands after it."""
    model = context.model({}, tags=False)
    point = own_steady_state(model, context.state.changes(stochastic=False))
    try:
        root: float | None = first_order(model, point).largest_root
        verdict, line = "determinate", f"It is determinate; the largest stable root is {root:.4f}."
    except SolutionError as failure:
        root, verdict, line = None, failure.reason, f"{failure}."
        warn(line)
    return Outcome({"determinacy": verdict, "largest_root": root}, lambda page: page.text(line))


def set_up(context: Context, command: Instruction) -> None:
    deterministic.set_up(context.state, command)


def simulation(context: Context, command: Instruction) -> Outcome:
    state, own = context.state, context.walk.model
    options = state.options = state.options | {
        name: command.options[name] for name in ("lmmcp", "solve_algo") if name in command.options
    }
    heeds_tags = command.name == "occbin_solver" or is_complementarity(options)
    if heeds_tags or not own.tagged:
        return _reported(state, deterministic.simulation(state, command, own), None)
    apart = replace(state, options=dict(state.options), levels=dict(state.levels))
    result = deterministic.simulation(state, command, context.model({}, tags=False))
    bounded = context.beside(command, lambda: deterministic.simulation(apart, command, own))
    return _reported(state, result, bounded)


def extended_path(context: Context, command: Instruction) -> Outcome:
    """Each quarter a shock is drawn, and none is expected after it (Fair and Taylor 1983)."""
    state, options = context.state, {"solver_periods": _HORIZON, **command.options}
    if options.get("order", "0") != "0":
        raise command.statement.error("extended_path is supported only with order=0")
    if "periods" not in options:
        raise command.statement.error("extended_path needs the option periods")
    periods, horizon = (
        whole_option(options, name, command.statement, 1, MAX_PERIODS)
        for name in ("periods", "solver_periods")
    )
    state.changes()  # this checks the covariance
    draws = np.random.default_rng(context.seed).multivariate_normal(
        np.zeros(len(state.covariance)), state.covariance, periods, "ignore", method="eigh"
    )
    warn(f"{command.place}: the shocks are zlbest's own draws, so this path is not Dynare's")
    is_plain = context.walk.model.tagged and not is_complementarity(state.options | options)
    model = context.model({}, tags=not is_plain)
    result = extend(context, model, draws * (state.covariance.diagonal() > 0), horizon)
    bounded = None
    if is_plain:
        shocks = result.shocks.to_numpy() - [*state.levels.values()]
        bounded = context.beside(
            command, lambda: extend(context, context.walk.model, shocks, horizon)
        )
    return _reported(state, result, bounded)


def extend(context: Context, model: Model, shocks: np.ndarray, horizon: int) -> Simulation:
    """The path after unforeseen `shocks`, by (quarter, shock), each solved over `horizon`."""
    state = replace(context.state, paths=[], initial=None, results={})
    state.set_up(len(shocks) + horizon - 1)
    assert state.setup is not None
    whole, binds, residual = state.setup, [], 0.0
    for quarter, shock in enumerate(shocks, start=1):
        context.progress("extended path", quarter - 1, len(shocks))
        whole.levels[quarter] += shock
        ahead = whole.since(model, quarter)
        ends = {
            name: getattr(ahead, name)[[*range(horizon + 1), -1]] for name in ("values", "levels")
        }
        try:
            path, found = deterministic.foresee(state, replace(ahead, **ends), model)
        except SolutionError as failure:
            raise SolutionError(f"{failure} (in quarter {quarter} of the extended path)") from None
        whole.values[quarter : quarter + horizon] = path.values[1:-1]
        binds.append(found.binding[0, :1].any())
        residual = max(residual, found.residual)
    kept = [*range(len(shocks) + 1), -1]
    done = Setup(whole.values[kept], whole.levels[kept], {}, {}, {})
    return Simulation.of(model, done, np.array(binds), residual)


def _reported(state: State, result: Simulation, bounded: Simulation | None) -> Outcome:
    results, lines = simulation_document(result), {figures.DYNARE: result.path}
    state.results.pop("occbin", None)
    if result.residual is None:
        state.results["occbin"] = {"simul": {"piecewise": result.path.to_numpy()}}
    table = result.path.iloc[:_QUARTERS].T.assign(terminal=result.terminal)
    table.insert(0, "initial", result.initial)
    table, text = table.round(12) + 0.0, " ".join(describe_simulation(result))
    finding = (
        describe_simulation(result)[1] if result.model.bounds or result.model.constraints else ""
    )
    if bounded is not None:
        results["with_bound"], lines[figures.BOUND] = simulation_document(bounded), bounded.path
        finding = f"Dynare's command ignores the bound. {describe_simulation(bounded)[1]}"
        text = f"{describe_simulation(result)[0]} {finding}"

    def show(page: Page) -> None:
        page.text(text)
        names, at_bound = figures.shown(result.path), (bounded or result).at_bound
        figure = figures.plot_paths(result.model, lines, names, at_bound=at_bound)
        page.figure(figure, figures.caption("Levels, by quarter.", names, len(table)))
        page.table(table, "The start of the path.")

    return Outcome(results, show, table, finding)
