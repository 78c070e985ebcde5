"""The table and the figure that stand for each kind of result."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from zlbest.errors import InputError
from zlbest.estimation import Posterior
from zlbest.experiments import Decomposition, Experiment, Forecast, Multipliers
from zlbest.experiments.spells import Spells
from zlbest.experiments.sweeps import Calibration
from zlbest.experiments.welfare import Optimum
from zlbest.filters.result import Filtered
from zlbest.filters.smoother import Smoothed
from zlbest.model import Model
from zlbest.report import plots
from zlbest.report.documents import cell, variables_table
from zlbest.solvers.solution import Solution

Names = tuple[str, ...]


class View(NamedTuple):
    """In a notebook, `notes` stand above the table, which is cut to `rows`."""

    table: Callable[[], pd.DataFrame]
    figure: Callable[[], Figure]
    notes: list[str]
    rows: int | None = 24


def latex(table: pd.DataFrame) -> str:
    table = table.rename_axis(  # pandas 2 cannot escape the names of the axes
        index=[None] * table.index.nlevels, columns=[None] * table.columns.nlevels
    )
    style = table.style.format(cell, escape="latex")
    for axis in (0, 1):
        style = style.format_index(escape="latex", axis=axis)
    return style.to_latex(hrules=True, multicol_align="c", sparse_index=False)


def _chosen(
    model: Model, names: Names, known: Iterable[str], default: Iterable[str], kind: str = "variable"
) -> list[str]:
    known = list(known)
    for name in names:
        model.check_name(name, kind, known)
    return list(names or default)


def _whole(result: object, names: Names) -> None:
    if names:
        raise InputError(f"{type(result).__name__} is shown whole, and takes no names")


@functools.singledispatch
def view(result: object, names: Names) -> View:
    raise TypeError(f"{type(result).__name__} has no view")


@view.register
def _(result: Solution, names: Names) -> View:
    model = result.model
    rows = _chosen(model, names, model.variables, model.variables)
    note = (
        f"{model.name}: {result.equilibrium} equilibrium by {result.method}. At the bound in "
        f"{result.moments.bound.frequency:.1%} of quarters; mean Euler error "
        f"{result.euler_error.mean:.1e}."
    )
    return View(
        lambda: variables_table(result).loc[rows],
        lambda: plots.plot_ergodic([result], names),
        [note],
    )


@view.register
def _(result: Filtered | Smoothed, names: Names) -> View:
    model, kind = result.solution.model, type(result).__name__.lower()
    columns = _chosen(model, names, result.mean, result.mean)
    drawn = list(names) or [*model.observables, *model.shocks][:12]
    note = f"{model.name}, {result.solution.equilibrium} equilibrium: {kind} means."
    if isinstance(result, Filtered):
        note += f" Log-likelihood {result.log_likelihood:.2f}."
    return View(
        lambda: result.mean[columns],
        lambda: plots.plot_filtered({f"{kind} mean, 90% band": result}, drawn),
        [note],
    )


@view.register
def _(result: Posterior, names: Names) -> View:
    model = result.target.specification.model
    rows = _chosen(model, names, result.priors, result.priors, "estimated parameter")
    return View(
        lambda: result.summary.loc[rows],
        lambda: plots.plot_posterior(result, rows),
        result.problems,
    )


@view.register
def _(result: Experiment, names: Names) -> View:
    model = result.model
    shown = _chosen(model, names, model.variables, plots.response_variables(model))

    def table() -> pd.DataFrame:
        percent = {name: plots.in_percent(result, name) for name in shown}
        effects = {n + ", percent" * p: result.effect(n, percent=p) for n, p in percent.items()}
        return pd.concat(effects, axis=1)

    return View(
        table,
        lambda: plots.plot_effects({"scenario less baseline: median, 90% band": result}, shown),
        ["Scenario less baseline, with 90% bands."],
    )


@view.register
def _(result: Forecast, names: Names) -> View:
    model = result.model
    default = model.observables or plots.response_variables(model)
    shown = _chosen(model, names, model.variables, default)

    def table() -> pd.DataFrame:
        bound = {"at the bound": result.bound_probability.to_frame("probability")}
        return pd.concat({name: result.fan(name) for name in shown} | bound, axis=1)

    note = f"90% bands. Expected quarters until lift-off: {result.quarters_to_lift_off:.1f}."
    return View(table, lambda: plots.plot_forecast(result, shown), [note])


@view.register
def _(result: Multipliers, names: Names) -> View:
    _whole(result, names)
    note = "Median cumulative multipliers, by horizon in quarters."
    return View(result.table, lambda: plots.plot_multipliers(result), [note])


@view.register
def _(result: Decomposition, names: Names) -> View:
    _whole(result, names)
    note = f"Contributions to {result.variable}."
    return View(lambda: result.mean, lambda: plots.plot_decomposition(result), [note])


@view.register
def _(result: Spells, names: Names) -> View:
    _whole(result, names)
    table = pd.concat([result.counts, result.distribution, result.hazard], axis=1)
    return View(
        lambda: table,
        lambda: plots.plot_columns(table[["share", "hazard"]], "quarters in a spell"),
        [repr(result).strip("<>")],
    )


@view.register
def _(result: Calibration | Optimum, names: Names) -> View:
    _whole(result, names)
    table = result.trials if isinstance(result, Calibration) else result.curve
    return View(
        lambda: table,
        lambda: plots.plot_columns(table.iloc[:, :1].sort_index(), result.parameter, result.value),
        [f"{type(result).__name__}: {result.parameter} = {result.value:.4g}."],
    )
