"""How the results of experiments are shown."""

import pandas as pd

from zlbest.display.drawing import plot_columns
from zlbest.display.views import Names, View, chosen, require_whole, view
from zlbest.experiments import Decomposition, Experiment, Forecast, Multipliers, Simulation, plots
from zlbest.experiments.spells import Spells
from zlbest.experiments.sweeps import Calibration
from zlbest.experiments.welfare import Optimum


def describe_simulation(result: Simulation) -> list[str]:
    """How the path was found, and when it is at the bound."""
    model, quarters = result.model, result.at_bound.index[result.at_bound]
    accuracy = "" if result.residual is None else f", to a residual of {result.residual:.0e}"
    lines = [f"{model.name}: {len(result.path)} quarters by {result.method}{accuracy}."]
    if not (model.bounds or model.constraints):
        return [*lines, "The model has no bound."]
    if quarters.empty:
        return [*lines, "The bound never binds."]
    span = f"from quarter {quarters[0]} to quarter {quarters[-1]}"
    return [*lines, f"The bound binds in {len(quarters)} quarter(s), {span}."]


def simulation_document(result: Simulation) -> dict[str, object]:
    """For JSON. Scripts rely on these field names."""
    return {
        "method": result.method,
        "periods": len(result.path),
        "initial": result.initial,
        "steady_state": result.terminal,
        "path": result.path.to_dict("list"),
        "shocks": result.shocks.to_dict("list"),
        "at_bound": result.at_bound.tolist(),
        "residual": result.residual,
    }


@view.register
def _(result: Simulation, names: Names) -> View:
    model = result.model
    shown = chosen(model, names, model.variables, model.variables)
    return View(
        lambda: result.path[shown],
        lambda: plots.plot_simulation(result, names or shown[:9]),
        describe_simulation(result),
    )


@view.register
def _(result: Experiment, names: Names) -> View:
    model = result.model
    shown = chosen(model, names, model.variables, plots.response_variables(model))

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
    shown = chosen(model, names, model.variables, default)

    def table() -> pd.DataFrame:
        bound = {"at the bound": result.bound_probability.to_frame("probability")}
        return pd.concat({name: result.fan(name) for name in shown} | bound, axis=1)

    note = f"90% bands. Expected quarters until lift-off: {result.quarters_to_lift_off:.1f}."
    return View(table, lambda: plots.plot_forecast(result, shown), [note, *result.notes])


@view.register
def _(result: Multipliers, names: Names) -> View:
    require_whole(result, names)
    note = "Median cumulative multipliers, by horizon in quarters."
    return View(result.table, lambda: plots.plot_multipliers(result), [note, *result.notes])


@view.register
def _(result: Decomposition, names: Names) -> View:
    require_whole(result, names)
    note = f"Contributions to {result.variable}."
    return View(lambda: result.mean, lambda: plots.plot_decomposition(result), [note])


@view.register
def _(result: Spells, names: Names) -> View:
    require_whole(result, names)
    table = pd.concat([result.counts, result.distribution, result.hazard], axis=1)
    return View(
        lambda: table,
        lambda: plot_columns(table[["share", "hazard"]], "quarters in a spell"),
        [repr(result).strip("<>")],
    )


@view.register
def _(result: Calibration | Optimum, names: Names) -> View:
    require_whole(result, names)
    table = result.trials if isinstance(result, Calibration) else result.curve
    return View(
        lambda: table,
        lambda: plot_columns(table.iloc[:, :1].sort_index(), result.parameter, result.value),
        [f"{type(result).__name__}: {result.parameter} = {result.value:.4g}."],
    )
