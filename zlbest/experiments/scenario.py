"""Simulate the scenario that a model file describes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import InputError, SolutionError
from zlbest.model import Model, load_model
from zlbest.model.episodes import find_episodes
from zlbest.model.markov import find_chain
from zlbest.model.scenario import Plan, plan_scenario
from zlbest.results import Result
from zlbest.solvers.dispatch import solve
from zlbest.solvers.local.foresight import perfect_foresight
from zlbest.solvers.pieces import Piecewise
from zlbest.solvers.steady.state import any_steady_state

_MOST_PERIODS = 100_000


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


def simulate(
    model: str | os.PathLike[str] | Model,
    *,
    parameters: Mapping[str, float] | None = None,
    periods: int | None = None,
) -> Simulation:
    """Simulate the scenario in a model file, with its bounds.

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
    model = load_model(model)
    length = model.scenario.periods if periods is None and model.scenario else periods
    if length is not None and not (isinstance(length, int) and 1 <= length <= _MOST_PERIODS):
        raise InputError(f"a simulation takes 1 to {_MOST_PERIODS:,} periods, not {length}")
    plan = plan_scenario(model, parameters or {}, partial(any_steady_state, model), periods)
    if find_chain(model) or find_episodes(model, plan.constants):
        raise InputError(f"{model.name}: a scenario cannot have a Markov chain or episodes")
    assert model.scenario is not None
    residual: float | None = None
    if model.scenario.surprise:
        method = "piecewise-linear"
        values, binds = _surprises(model, plan, method)
    else:
        method = "perfect-foresight"
        values, binding, residual = perfect_foresight(model, plan)
        binds = np.asarray(binding[:, :1].any(axis=1))
        if binds[-1] and not binds.all():
            notice = "the bound binds in the last quarter, so the path may depend on `periods`"
            warn(f"{model.name}: {notice}", stacklevel=2)
    known = dict(zip(model.parameter_names, plan.constants.tolist(), strict=False))
    means = [known.get(model.shock_means.get(name, ""), 0.0) for name in model.shocks]
    names, quarters = list(model.variables), pd.RangeIndex(1, len(values) + 1, name="quarter")
    return Simulation(
        model,
        method,
        pd.DataFrame(values[:, : len(names)], quarters, names),
        pd.DataFrame(plan.shocks + means, quarters, list(model.shocks)),
        pd.Series(binds, quarters, name="at_bound"),
        pd.Series(plan.initial[: len(names)], names),
        pd.Series(plan.terminal[: len(names)], names),
        residual,
    )


def _surprises(model: Model, plan: Plan, method: str) -> tuple[np.ndarray, np.ndarray]:
    solution = solve(model, method=method, parameters=plan.changes)
    rules, step, rows = solution.approximation, solution.step, solution.linear.rows
    assert isinstance(rules, Piecewise)
    outputs = rules.follow(np.pad(plan.initial[rows], (0, step.states - len(rows))), plan.shocks)
    if not (finite := np.isfinite(outputs).all(axis=0)).all():
        raise SolutionError(
            f"{model.name}: after the surprise of quarter {finite.argmin() + 1}, no path was "
            "found that leads back to the steady state; try smaller shocks"
        )
    return outputs[step.unknown_rows].T, step.binds(outputs)
