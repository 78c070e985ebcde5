"""Where in the parameter space a solver finds an equilibrium."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from zlbest._warnings import held_warnings
from zlbest.errors import InputError, SolutionError
from zlbest.experiments.sweeps import Solver, solver_for, sweep
from zlbest.model import Model, load_model
from zlbest.progress import Progress, silent
from zlbest.solvers.choice import choose_method
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution
from zlbest.solvers.table import METHODS


def convergence_region(
    model: str | os.PathLike[str] | Model,
    values: Mapping[str, Iterable[float]] | pd.DataFrame,
    *,
    method: str = "time-iteration",
    parameters: Mapping[str, float] | None = None,
    order: int = 4,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Find at which parameter values a method converges.

    Parameters
    ----------
    model
        A .mod file, a bundled model's name, or a loaded model.
    values
        Lists of values by name, which give every combination, or a table with a row for each point.
    method
        The solution method.
    parameters
        Values that replace the file's, and stay fixed.
    order
        How fine the solution is, as in `solve`.
    workers
        The number of local processes; by default one a core.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    progress
        Called with the stage, the parts done and their total.

    Returns
    -------
    pandas.DataFrame
        A row for each point: `converges`, and `failure` and `message` as in `sweep`. With two
        parameters, `result["converges"].unstack()` is the map.
    """
    solver = solver_for(model, list(values), "targeted", method, parameters, order)
    table = sweep(solver, values, _nothing, workers=workers, scheduler=scheduler, progress=progress)
    table.insert(0, "converges", table["failure"] == "")
    return table


def _nothing(_solution: Solution) -> dict[str, float]:
    return {}


@dataclass(frozen=True)
class _Trial:
    """A solution with no diagnosis, since a bisection asks only whether there is one."""

    model: Model
    method: str
    fixed: Mapping[str, float]
    order: int

    def __call__(self, values: dict[str, float]) -> Solution:
        settings = Settings(self.order, effort=2 if METHODS[self.method].continues else 0)
        return solve_with(self.model, "targeted", self.method, {**self.fixed, **values}, settings)


@dataclass(frozen=True)
class _Bisection:
    solver: Solver
    attempt: _Trial
    parameter: str
    inside: float
    outside: float
    tolerance: float

    def __call__(self, values: dict[str, float]) -> Solution:
        """The solution nearest to the edge."""
        inside, outside = self.inside, self.outside
        with held_warnings():
            best, trial = self.solver({**values, self.parameter: inside}), outside
            while True:
                try:
                    best, inside = self.attempt({**values, self.parameter: trial}), trial
                except SolutionError:
                    outside = trial
                if abs(outside - inside) <= self.tolerance:
                    return best
                trial = (inside + outside) / 2

    def measure(self, solution: Solution) -> dict[str, float]:
        return {"edge": solution.changes[self.parameter]}


def convergence_edge(
    model: str | os.PathLike[str] | Model,
    parameter: str,
    between: tuple[float, float],
    along: Mapping[str, Iterable[float]] | pd.DataFrame,
    *,
    tolerance: float | None = None,
    method: str = "time-iteration",
    parameters: Mapping[str, float] | None = None,
    order: int = 4,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Bisect for the last value of a parameter at which there is an equilibrium.

    Parameters
    ----------
    model
        A .mod file, a bundled model's name, or a loaded model.
    parameter
        The name of the parameter.
    between
        A value inside the region and one outside it. The region must end only once between them.
    along
        The points at which to bisect. Lists of values by name, which give every combination, or a
        table with a row for each point.
    tolerance
        The precision of the edge; by default 0.1% of the interval.
    method
        The solution method.
    parameters
        Values that replace the file's, and stay fixed.
    order
        How fine the solution is, as in `solve`.
    workers
        The number of local processes; by default one a core.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    progress
        Called with the stage, the parts done and their total.

    Returns
    -------
    pandas.DataFrame
        A row for each point. `edge` has an equilibrium, and a value at most `tolerance` further has
        none. `open` marks the points at which the second value has an equilibrium too. Where the
        first has none, `edge` is missing and `message` says why.
    """
    try:
        inside, outside = map(float, between)
    except (TypeError, ValueError):
        raise InputError(f"the interval must be two numbers, not {between}") from None
    if not 0 < (length := abs(outside - inside)) < math.inf:
        raise InputError(f"the interval needs two different finite ends, not {between}")
    tolerance = 1e-3 * length if tolerance is None else tolerance
    if not (least := 1e-9 * max(abs(inside), abs(outside))) <= tolerance < math.inf:
        raise InputError(f"the tolerance must be finite and at least {least:.0e}, not {tolerance}")
    if parameter in along:
        raise InputError(f"'{parameter}' is given twice: it is bisected, and also in `along`")
    model = load_model(model)
    solver = solver_for(model, [parameter, *along], "targeted", method, parameters, order)
    attempt = _Trial(model, choose_method(model, "targeted", method), dict(parameters or {}), order)
    search = _Bisection(solver, attempt, parameter, inside, outside, tolerance)
    table = sweep(
        search, along, search.measure, workers=workers, scheduler=scheduler, progress=progress
    ).reindex(columns=["edge", "failure", "message"])
    table.insert(1, "open", table["edge"] == outside)
    return table
