"""Dynare's deterministic commands. Each reads a file's `State`, and leaves its results in it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.dynare.instructions import SETUPS, Instruction
from zlbest.model.dynare.notices import listed
from zlbest.model.dynare.options import is_on, whole_option
from zlbest.model.dynare.state import State, with_paths
from zlbest.model.episodes import find_episodes
from zlbest.model.limits import MAX_PERIODS
from zlbest.model.markov import find_chain
from zlbest.model.scenario import Plan, Setup
from zlbest.results import Result
from zlbest.solvers.diagnostics.continuum import warn_of_continuum
from zlbest.solvers.dispatch import solve
from zlbest.solvers.local.foresight import Foreseen, perfect_foresight
from zlbest.solvers.pieces import Piecewise
from zlbest.solvers.steady.state import any_steady_state, own_steady_state

_PERIODS = 100  # Dynare's default for OccBin; it also serves a file that asks for no simulation
_HOMOTOPY_STEPS = 10
_NOT_APPLIED = ("linear_approximation", "datafile", "endogenous_terminal_period")
_MOVED = 1e-5  # Dynare takes a steady state whose residuals are below about this


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The path of a model file's own scenario, as returned by `simulate`.

    Attributes
    ----------
    model
        The model that was simulated.
    method
        "perfect-foresight", or "piecewise-linear" for `shocks(surprise)`.
    path
        Each variable's level, by quarter from 1.
    shocks
        Each exogenous variable by quarter, in the file's own units.
    at_bound
        Whether the model's first bound binds, by quarter.
    initial, terminal
        The variables before the first quarter, and those to which the path leads.
    residual
        The largest residual of an equation, as a share of its terms. It is None for a
        piecewise-linear path, which solves the linearised equations.
    """

    model: Model
    method: str
    path: pd.DataFrame
    shocks: pd.DataFrame
    at_bound: pd.Series
    initial: pd.Series
    terminal: pd.Series
    residual: float | None

    def __repr__(self) -> str:
        return f"<Simulation of {self.model.name}: {len(self.path)} quarters by {self.method}>"

    @classmethod
    def of(
        cls, model: Model, setup: Setup, binds: np.ndarray, residual: float | None
    ) -> "Simulation":
        """From a `setup` whose values have been solved for."""
        names, quarters = list(model.variables), pd.RangeIndex(1, setup.periods + 1, name="quarter")
        return cls(
            model,
            "piecewise-linear" if residual is None else "perfect-foresight",
            pd.DataFrame(setup.values[1:-1], quarters, names),
            pd.DataFrame(setup.levels[1:-1], quarters, list(model.shocks)),
            pd.Series(binds, quarters, name="at_bound"),
            pd.Series(setup.values[0], names),
            pd.Series(setup.values[-1], names),
            residual,
        )


def steady(state: State, command: Instruction) -> None:
    """`steady`, along the way that `homotopy_setup` gives if there is one."""
    state.options |= {name: "" for name in ("nocheck",) if name in command.options}
    way = state.homotopy if command.options.get("homotopy_mode", "1") != "0" else {}
    now = state.parameters | state.levels
    starts = {name: now[name] if first is None else first for name, (first, _) in way.items()}
    for share in np.linspace(0, 1, _HOMOTOPY_STEPS + 1) if way else [1.0]:
        for name, (_, last) in way.items():
            state.assign(name, float((1 - share) * starts[name] + share * last))
        _settle(state)


def _settle(state: State) -> None:
    model, (parameters, guess) = state.model, state.calibrate()
    values = guess
    if not (model.steady_state_given and is_on(state.options, "nocheck")):
        values = any_steady_state(model, parameters, guess)
    moved = ~np.isclose(values, guess, rtol=_MOVED, atol=_MOVED)
    wrong = [name for name, off in zip(model.variables, moved, strict=False) if off]
    if model.steady_state_given and wrong:
        warn(
            f"{model.name}: the steady state that the file gives has the wrong {listed(wrong)}, "
            "so it was found by a search from there"
        )
    state.values = dict(zip(model.variables, values.tolist(), strict=False))
    if wrong and not model.steady_state_given:
        with suppress(SolutionError):  # it may lie on a bound
            warn_of_continuum(
                model, own_steady_state(model, state.changes(stochastic=False)), guess
            )


def set_up(state: State, command: Instruction, periods: int | None = None) -> None:
    """One of `SETUPS`, or `occbin_setup`. `periods` replaces the file's."""
    if command.name == "occbin_setup":
        state.options |= command.options
        state.prepared = list(state.surprises)
        return
    state.options |= {n: x for n, x in command.options.items() if n in ("periods", "endval_steady")}
    before, given, (_, guess) = state.values, state.parameters, state.calibrate()
    if stale := [n for n, x in given.items() if abs(x - state.parameters[n]) > _MOVED * abs(x)]:
        warn(
            f"{command.place}: the steady state gives {listed(stale)} a new value, which Dynare "
            "5.3 uses only after `steady`"
        )
    if state.model.steady_state_given:
        state.values = dict(zip(before, guess.tolist(), strict=False))
        pairs = ((name, x, state.values[name]) for name, x in before.items())
        if lost := [n for n, x, y in pairs if x and not np.isclose(x, y, _MOVED, _MOVED)]:
            warn(
                f"{command.place}: as in Dynare 5.3, the steady state that the file gives replaces "
                f"the values of {listed(lost)} here; later versions keep them"
            )
    if periods is None and is_on(state.options, "periods"):
        periods = whole_option(state.options, "periods", command.statement, 1, MAX_PERIODS)
    state.set_up(periods or max([_PERIODS, *(path.last for path in state.paths)]))
    _warn_of_options(command)


def _warn_of_options(command: Instruction) -> None:
    for name in _NOT_APPLIED:
        if name in command.options:
            warn(f"{command.place}: the option {name} of {command.name} is not applied")


def simulation(
    state: State, command: Instruction, model: Model, periods: int | None = None
) -> Simulation:
    """One of `SIMULATIONS`, in `model`: the state's own, or that one without its tags."""
    if find_chain(model) or find_episodes(model, np.array([*_parameters(state, model).values()])):
        raise InputError(f"{model.name}: a scenario cannot have a Markov chain or episodes")
    if command.name == "occbin_solver":
        return _surprised(state, command, periods)
    if command.name == "simul" or state.setup is None:
        set_up(state, replace(command, name=SETUPS[0]), periods)
    if state.setup_problem:
        raise InputError(state.setup_problem)
    _warn_of_options(command)
    constant = "constant_simulation_length" in command.options
    has_errors = bool(state.revisions) or "expectation_errors" in command.name
    if has_errors or is_on(state.options | {**command.options}, "endval_steady"):
        _settle(state)
        state.end_at_steady_state()
    assert state.setup is not None
    if any(path.first == 0 for path in state.paths) and model.auxiliary:
        warn(f"{command.place}: a shock of period 0 counts here, and Dynare 5.3 overlooks it")
    if state.paths != list(state.setup_paths):
        warn(
            f"{command.place}: as in Dynare, the `shocks` after `perfect_foresight_setup` are not "
            "applied; put them before it"
        )
    setup, found = foresee(state, state.setup, model)
    binds, residual = np.asarray(found.binding[:, :1].any(axis=1)), found.residual
    for period in sorted(state.revisions):
        setup, found = _revised(state, setup, period, model, constant)
        binds = np.append(binds[: period - 1], found.binding[:, :1].any(axis=1))
        residual = max(residual, found.residual)
    if binds[-1] and not binds.all():
        notice = "the bound binds in the last quarter, so the path may depend on `periods`"
        warn(f"{model.name}: {notice}", stacklevel=3)
    state.setup = setup
    return Simulation.of(model, setup, binds, residual)


def foresee(state: State, setup: Setup, model: Model) -> tuple[Setup, Foreseen]:
    """`setup` with the path that its shocks bring about, when all are known in its first period."""
    parameters = np.array([*_parameters(state, model).values()])
    plan = setup.plan(model, parameters, np.array([*state.values.values()]))
    try:
        found = perfect_foresight(model, plan)
    except SolutionError as failure:
        found = _by_way_of_rest(model, plan, failure)
    values = setup.values.copy()
    values[1:-1] = found.values[:, : len(model.variables)]
    return replace(setup, values=values), found


def _parameters(state: State, model: Model) -> Mapping[str, float]:
    """Those that the steady state computes stay as the last command left them."""
    found = model.calibrate(state.changes(stochastic=False))[0].tolist()
    known = {name: x for name, x in state.parameters.items() if np.isfinite(x)}
    return dict(zip(model.parameter_names, found, strict=True)) | known


def _by_way_of_rest(model: Model, plan: Plan, failure: SolutionError) -> Foreseen:
    """Terminal values that are no steady state can be a poor guess; start from one near them."""
    try:
        rest = any_steady_state(model, plan.constants[: -len(plan.terminal)], plan.terminal)
        if np.allclose(rest, plan.terminal):
            raise failure
        near = perfect_foresight(model, replace(plan, terminal=rest, guess=None))
        return perfect_foresight(model, replace(plan, guess=near.values))
    except SolutionError:
        raise failure from None


def _revised(
    state: State, setup: Setup, period: int, model: Model, constant: bool
) -> tuple[Setup, Foreseen]:
    """`setup` once the news of `period` has come. With `constant`, the horizon moves out too."""
    revision, more = state.revisions[period], 0
    for path in revision.paths:
        if path.first < period:
            raise InputError(f"{path.where}: a shock cannot be learnt after its period")
    if period > setup.periods:
        raise InputError(f"{model.name}: learnt_in={period} is after the simulation's last period")
    if constant:
        more = int(state.options["periods"]) - (setup.periods - period + 1)
    values, levels = (np.pad(x, ((0, more), (0, 0)), "edge") for x in (setup.values, setup.levels))
    for path in revision.terminal:
        old, [new] = state.levels[path.shock], path.numbers
        state.assign(path.shock, {"add": old + new, "multiply": old * new}.get(path.kind, new))
        levels[period:, model.shocks.index(path.shock)] = state.levels[path.shock]
    _settle(state)
    values[-1] = [*state.values.values()]
    levels = with_paths(model, levels, revision.paths)
    whole = replace(setup, values=values, levels=levels, after=state.values | state.levels)
    rest, found = foresee(state, whole.since(model, period), model)
    values[period:] = rest.values[1:]
    return whole, found


def _surprised(state: State, command: Instruction, periods: int | None) -> Simulation:
    """OccBin's shocks are deviations from their steady state, which is where the path starts."""
    state.options |= command.options
    if periods is None and "simul_periods" in state.options:
        periods = whole_option(state.options, "simul_periods", command.statement, 1, MAX_PERIODS)
    model, periods = state.model, periods or _PERIODS
    paths = state.surprises if state.prepared is None else state.prepared
    if paths != state.surprises:
        warn(f"{command.place}: as in Dynare, the `shocks` after `occbin_setup` are not applied")
    span = max([periods, *(path.last for path in paths)])  # a later surprise changes nothing
    shocks = with_paths(model, np.zeros((span + 2, len(model.shocks))), paths)[: periods + 2]
    solution = solve(model, method="piecewise-linear", parameters=state.changes(stochastic=False))
    rules, step, linear = solution.approximation, solution.step, solution.linear
    assert isinstance(rules, Piecewise)
    start = np.pad(linear.steady[linear.rows], (0, step.states - len(linear.rows)))
    outputs = rules.follow(start, shocks[1:-1])
    if not (finite := np.isfinite(outputs).all(axis=0)).all():
        raise SolutionError(
            f"{model.name}: after the surprise of quarter {finite.argmin() + 1}, no path was "
            "found that leads back to the steady state; check the bound, or try smaller shocks"
        )
    count = len(model.variables)
    values = np.vstack([linear.steady[:count], outputs[:count].T, linear.steady[:count]])
    setup = Setup(values, np.add(shocks, [*state.levels.values()]), {}, {}, {})
    return Simulation.of(model, setup, step.binds(outputs), None)
