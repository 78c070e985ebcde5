"""Figures of filtered and smoothed states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, band, label, legend, panels, shade, times
from zlbest.errors import InputError
from zlbest.filters.result import Filtered
from zlbest.filters.smoother import Smoothed
from zlbest.model.surveys import find_lift_off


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


def plot_guidance(result: Smoothed) -> Figure:
    """The expected spell beside the survey and the rule's own, and their gap, near the bound."""
    model, guidance, own = result.solution.model, result.guidance, result.rule_spell
    if (count := find_lift_off(model)) is None or guidance is None or own is None:
        raise InputError(f"{model.name} has no survey of lift-off, and so no guidance to draw")
    bound = np.flatnonzero(result.bound_probability > 0.5)
    shown = slice(max(bound[0] - 2, 0), bound[-1] + 3) if len(bound) else slice(None)
    figure, (spells, gaps) = panels(2)
    band(spells, result.expected_spell.iloc[shown], 0, "expected spell: median, 90% band")
    band(spells, own.iloc[shown, 1:], 1, "by the rule alone")
    if count.variable in result.data:
        survey = result.data[count.variable].iloc[shown]
        spells.plot(times(spells, survey.index), survey, "k.", label="survey")
    band(gaps, guidance.iloc[shown, 1:], 2, "guidance")
    label(spells, "quarters expected at the bound")
    label(gaps, "quarters of guidance")
    legend(figure)
    return figure


def plot_filter_health(results: Mapping[str, Filtered]) -> Figure:
    """A panel for each of the three that some result has."""
    lines: dict[str, dict[str, pd.Series]] = {}
    for name, result in results.items():
        for title, line in (
            ("probability of the deflation regime", result.regime_probability.get("deflation")),
            ("probability that the bound binds", result.bound_probability),
            ("effective sample size", result.ess if np.isfinite(result.ess).any() else None),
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
