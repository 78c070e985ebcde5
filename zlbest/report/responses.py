"""Impulse responses as the command reports them: in each variable's own units, with their mean."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import band, label, legend, panels
from zlbest.experiments import Experiment
from zlbest.model import Model


def responses(result: Experiment) -> dict[str, pd.DataFrame]:
    """For each variable, by quarter: `mean`, `median`, `lower` and `upper`."""
    tables = {}
    for name in result.model.variables:
        tables[name] = result.effect(name)
        change = result.scenario[name].to_numpy() - result.baseline[name].to_numpy()
        tables[name].insert(0, "mean", change.mean(axis=(0, 2)))
    return tables


def plot_responses(
    model: Model, tables: Mapping[str, pd.DataFrame], names: Sequence[str]
) -> Figure:
    figure, axes = panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        band(ax, tables[name][["mean", "lower", "upper"]], 0, "mean response, with a 90% band")
        ax.axhline(0, color="0.6", linewidth=0.6)
        dated = isinstance(tables[name].index, pd.PeriodIndex)
        label(ax, model.label(name), "" if dated else "quarter", "change")
    legend(figure)
    return figure
