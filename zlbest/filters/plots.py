"""Figures of filtered and smoothed states."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, band, label, legend, panels, shade, times
from zlbest.filters.result import Filtered
from zlbest.filters.smoother import Smoothed


def draw_filtered(ax: Any, results: Mapping[str, Filtered | Smoothed], name: str) -> None:
    for k, (title, result) in enumerate(results.items()):
        band(
            ax,
            pd.concat([result.mean[name], result.lower[name], result.upper[name]], axis=1),
            k,
            title,
        )
    first = next(iter(results.values()))
    unit = ", standard deviations" if name in first.solution.model.shocks else ""
    ax.axhline(0, color="0.6", linewidth=0.6)
    shade(ax, first.bound_probability > 0.5, "probably at the bound")
    label(ax, first.solution.model.label(name) + unit)


def plot_filtered(results: Mapping[str, Filtered | Smoothed], names: Sequence[str]) -> Figure:
    figure, axes = panels(len(names))
    for ax, name in zip(axes, names, strict=True):
        draw_filtered(ax, results, name)
    legend(figure)
    return figure


def plot_filter_health(results: Mapping[str, Filtered]) -> Figure:
    """A panel for each of the three that some result has."""
    lines: dict[str, dict[str, pd.Series]] = {}
    for name, result in results.items():
        for title, line in (
            ("probability of the deflation regime", result.regime_probability.get("deflation")),
            ("probability that the bound binds", result.bound_probability),
            ("effective sample size", result.ess if result.inputs is not None else None),
        ):
            if line is not None:
                lines.setdefault(title, {})[name] = line
    figure, axes = panels(len(lines))
    for ax, (title, own) in zip(axes, lines.items(), strict=True):
        for name, line in own.items():
            ax.plot(times(ax, line.index), line, color=COLOURS[[*results].index(name)], label=name)
        label(ax, title)
        ax.set(**{"ylim": (-0.03, 1.03)} if title.startswith("prob") else {"yscale": "log"})
    legend(figure)
    return figure
