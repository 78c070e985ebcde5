"""The figures of Dennis (2017)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, label, legend, panels
from zlbest.experiments.spells import Spells

_TITLES = {
    "C": "Consumption",
    "H": "Hours",
    "inflation": "Inflation, annual percent",
    "I": "Investment",
    "interest_rate": "Interest rate, annual percent",
}


def decision_rules(rules: Mapping[str, pd.DataFrame]) -> Figure:
    titles = _TITLES | {"bound_next": "Probability of a rate at or below zero next quarter"}
    figure, axes = panels(len(titles))
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        for colour, (case, rule) in zip(COLOURS, rules.items(), strict=False):
            ax.plot(rule.index, rule[name], color=colour, linewidth=1.2, label=case)
        label(ax, title, "capital")
    legend(figure)
    return figure


def distributions(paths: Mapping[str, pd.DataFrame]) -> Figure:
    titles = _TITLES | {"K": "Capital"}
    figure, axes = panels(len(titles))
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        values = np.concatenate([path[name] for path in paths.values()])
        edges = np.linspace(np.quantile(values, 0.001), np.quantile(values, 0.999), 50)
        for colour, (case, path) in zip(COLOURS, paths.items(), strict=False):
            density = np.histogram(path[name], edges)[0] / len(path) / np.diff(edges)
            ax.stairs(density, edges, color=colour, linewidth=1.1, label=case)
        label(ax, title)
    legend(figure)
    return figure


def spells(found: Spells, longest: int = 40) -> Figure:
    shares = found.distribution
    series = {
        "Share of spells of this duration": shares,
        "Share of spells that last longer": 1 - shares.cumsum(),
        "Probability that a spell goes on": 1 - found.hazard,
    }
    figure, axes = panels(len(series))
    for ax, (title, values) in zip(axes, series.items(), strict=True):
        ax.bar(values.index[:longest], values.iloc[:longest], color=COLOURS[0])
        label(ax, title, "quarters")
    return figure
