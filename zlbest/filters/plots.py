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
    figure, axes = panels(3)
    for k, (title, result) in enumerate(results.items()):
        deflation = result.regime_probability.get("deflation")
        lines = (
            deflation,
            result.bound_probability,
            result.ess if result.inputs is not None else None,
        )
        for ax, line in zip(axes, lines, strict=True):
            if line is not None:
                ax.plot(times(ax, line.index), line, color=COLOURS[k], label=title)
    titles = (
        "probability of the deflation regime",
        "probability that the bound binds",
        "effective sample size",
    )
    for ax, title in zip(axes, titles, strict=True):
        label(ax, title)
        ax.set_visible(bool(ax.lines))
    axes[0].set_ylim(-0.03, 1.03)
    axes[1].set_ylim(-0.03, 1.03)
    axes[2].set_yscale("log")
    legend(figure)
    return figure
