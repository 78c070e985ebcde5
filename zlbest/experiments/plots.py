"""Figures of experiments."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, band, entry, label, legend, panels, shade, times
from zlbest.experiments import Decomposition, Experiment, Forecast, Multipliers, Simulation
from zlbest.experiments.comparison import at_bound, is_level
from zlbest.experiments.fiscal import POLICIES
from zlbest.model import Model

_LEAST_HISTORY = 12  # quarters that are drawn before a forecast


def response_variables(model: Model) -> list[str]:
    names = [model.find_role(role) for role in ("output", "inflation", "interest_rate")]
    return [name for name in names if name in model.variables] or list(model.variables[:3])


def in_percent(experiment: Experiment, name: str) -> bool:
    """Output and spending are levels, whose changes read best in percent."""
    levels = [experiment.model.find_role(role) for role in ("output", "spending")]
    return name in levels and is_level(experiment, name)


def plot_effects(
    experiments: Mapping[str, Experiment], names: Sequence[str] = (), width: float = 0.9
) -> Figure:
    first = next(iter(experiments.values()))
    names = names or response_variables(first.model)
    figure, axes = panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        percent = in_percent(first, name)
        for k, (title, experiment) in enumerate(experiments.items()):
            band(ax, experiment.effect(name, percent=percent, band=width), k, title)
        ax.axhline(0, color="0.6", linewidth=0.6)
        binding = at_bound(first.baseline, first.model).mean(axis=(0, 2)) > 0.5
        shade(ax, pd.Series(binding, first.quarters), "baseline at the bound")
        dated = isinstance(first.quarters, pd.PeriodIndex)
        label(
            ax,
            name if percent else first.model.label(name),
            "" if dated else "quarter",
            "change, percent" if percent else "change",
        )
    legend(figure)
    return figure


def plot_simulation(result: Simulation, names: Sequence[str]) -> Figure:
    figure, axes = panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        ax.plot(times(ax, result.path.index), result.path[name], color=COLOURS[0], label="path")
        ax.axhline(result.terminal[name], color="0.6", linewidth=0.6, label="terminal value")
        shade(ax, result.at_bound)
        label(ax, result.model.label(name), "quarter")
    legend(figure)
    return figure


def plot_multipliers(result: Multipliers) -> Figure:
    figure, axes = panels(2)
    for ax, timing in zip(axes, ("ex_ante", "ex_post"), strict=True):
        for k, policy in enumerate(("fiscal", "fiscal_monetary")):
            name = f"{POLICIES[policy]}: median, 90% band"
            band(ax, result.experiments[timing, policy].multiplier(), k, name)
        label(ax, timing.replace("_", " "), "horizon, quarters", "cumulative multiplier")
    legend(figure)
    return figure


def plot_forecast(result: Forecast, names: Sequence[str] = ()) -> Figure:
    names = names or result.model.observables or response_variables(result.model)
    figure, axes = panels(len(names) + 1, columns=2 if len(names) == 3 else 3)
    for ax, name in zip(axes, names, strict=False):
        for width in (0.9, 0.7, 0.4):
            band(ax, result.fan(name, band=width))
        if result.history is not None:
            past = result.history[name].iloc[-max(len(result.quarters), _LEAST_HISTORY) :]
            x, median = times(ax, past.index), result.fan(name)["median"]
            ax.plot(x, past, color="black", linewidth=1.2)
            join = [x[-1], times(ax, result.quarters)[0]], [past.iloc[-1], median.iloc[0]]
            ax.plot(*join, color=COLOURS[0], linewidth=1.4)
        label(ax, result.model.label(name), "median; 40%, 70% and 90% bands")
    x = times(axes[-1], result.quarters)
    axes[-1].plot(x, result.bound_probability, color=COLOURS[0], label="at the bound")
    axes[-1].plot(x, result.no_lift_off, color=COLOURS[1], label="no lift-off yet")
    axes[-1].legend(frameon=False, fontsize=8)
    label(axes[-1], "probability")
    return figure


def plot_decomposition(result: Decomposition) -> Figure:
    figure, (ax,) = panels(1, height=3.2)
    parts = result.mean.iloc[:, 1:]
    x, (above, below) = times(ax, parts.index), np.zeros((2, len(parts)))
    for k, (name, part) in enumerate(parts.items()):
        ax.bar(
            x,
            part,
            0.22,
            np.where(part > 0, above, below),
            color=COLOURS[k % len(COLOURS)],
            label=entry(result.names[name]),
        )
        above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
    ax.plot(x, parts.sum(axis=1), color="black", linewidth=1.2, label="all shocks")
    shade(ax, result.bound_probability > 0.5, "probably at the bound")
    label(ax, f"{result.label}, less its path without shocks")
    legend(figure)
    return figure
