"""Simulate the scenario that a model file describes."""

import os
from collections.abc import Mapping
from dataclasses import replace

from zlbest._warnings import warn
from zlbest.errors import InputError
from zlbest.experiments import deterministic
from zlbest.experiments.deterministic import Simulation
from zlbest.model import Model, read_file
from zlbest.model.defines import Defines
from zlbest.model.dynare.instructions import CHANGE_VALUES, SETUPS, SIMULATIONS, Instruction
from zlbest.model.dynare.options import is_complementarity
from zlbest.model.dynare.scanner import Statement
from zlbest.model.dynare.walk import Walk
from zlbest.model.limits import MAX_PERIODS
from zlbest.model.planner.planned import PlannedModel
from zlbest.model.source import Place

__all__ = ["Simulation", "simulate"]


def simulate(
    model: str | os.PathLike[str] | Model,
    *,
    parameters: Mapping[str, float] | None = None,
    periods: int | None = None,
    defines: Defines | None = None,
    zero_multipliers: bool = False,
) -> Simulation:
    """Simulate the scenario in a model file, with its bounds.

    The file is followed from the top, as far as its first simulation.
    `periods` and `values`, `endval` and `histval` are foreseen from the first quarter, and the
    nonlinear equations are solved. `shocks(surprise)` come unforeseen, and the piecewise-linear
    method is used, as by Dynare's OccBin.

    Parameters
    ----------
    model
        A .mod file, a bundled model's name, or a loaded model.
    parameters
        Values that replace the file's, by name.
    periods
        The number of quarters; by default the file's.
    defines
        Macro variables, as in `load_model`.
    zero_multipliers
        Start a planner with no past promises. By default its multipliers start as in Dynare: at
        their steady state if the file has `steady`.

    Returns
    -------
    Simulation
        The path of every variable.

    Raises
    ------
    InputError
        If the file has no scenario, or a shock falls after the last quarter.
    SolutionError
        If no path is found.
    """
    model = read_file(model, defines)
    if periods is not None and not (isinstance(periods, int) and 1 <= periods <= MAX_PERIODS):
        raise InputError(f"a simulation takes 1 to {MAX_PERIODS:,} periods, not {periods}")
    if model.scenario is None:
        raise InputError(
            f"{model.name}: the file has no scenario; give `periods` and `values` in a `shocks` "
            "block, or `endval` or `histval`"
        )
    for remark in model.remarks:
        warn(f"{model.name}.mod: {remark}", stacklevel=2)
    walk = Walk(model, parameters or {}, to_the_end=True)
    command = _first_simulation(walk, periods)
    if (
        model.has_mcp
        and command.statement.text
        and not is_complementarity(walk.state.options | {**command.options})
    ):
        notice = "the `mcp` tags are applied, though Dynare ignores them without `lmmcp`"
        warn(f"{model.name}: {notice}", stacklevel=2)
    if zero_multipliers:
        if not isinstance(model, PlannedModel):
            raise InputError(f"{model.name} has no planner, and so no multipliers to set to zero")
        walk.state.start_at_zero(model.multipliers)
    result = deterministic.simulation(walk.state, command, walk.model, periods)
    if later := walk.simulations_left():
        warn(
            f"{model.name}: this is the first simulation; `zlbest run` gives the one on {later} too"
        )
    return replace(result, model=model.in_levels or model)


def _first_simulation(walk: Walk, periods: int | None) -> Instruction:
    """Carry out what comes before it. A file that asks for none gets one at its end."""
    state = walk.state
    for command in walk:
        if command.name in SIMULATIONS:
            walk.flow.require_decided(command.within(walk.file))
            return command
        if command.name == "steady":
            deterministic.steady(state, command)
        elif command.name in (*SETUPS, "occbin_setup"):
            deterministic.set_up(state, command, periods)
        elif command.name in CHANGE_VALUES:
            cause = f"only `zlbest run` follows what `{command.name}` changes"
            state.spoil(command.statement.error(cause))
        elif command.name in ("stoch_simul", "resid"):
            state.keep_options(command)
            state.calibrate()
    is_surprise = state.setup is None and (state.surprises or state.prepared is not None)
    name = "occbin_solver" if is_surprise else "perfect_foresight_solver"
    return Instruction("command", name, Statement([Place(walk.file, 1)], ""))
