"""The figures of Richter and Throckmorton (2014)."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, label, legend, panels

_STATES = {"a": "technology", "b": "discount factor"}


def fisher_regions(edges: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 2, 3.4)
    versions = edges.drop(columns="principle")
    for colour, (name, edge) in zip(COLOURS, versions.items(), strict=False):
        axes[0].fill_betweenx(edge.index, edge, 2.0, color=colour, alpha=0.12, linewidth=0)
        axes[0].plot(edge, edge.index, color=colour, linewidth=1.2, label=name)
        axes[1].plot(edge - edges["principle"], edge.index, ".-", color=colour, linewidth=1.2)
    axes[0].plot(edges["principle"], edges.index, "k.", label="long-run Taylor principle")
    label(axes[0], "Convergence regions (shaded)", "phi_1", "phi_2")
    label(axes[1], "How far each edge lies inside the principle's", "phi_1, difference", "phi_2")
    legend(figure)
    return figure


def peg_regions(edges: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 2, 3.4)
    for colour, (value, edge) in zip(COLOURS, edges.groupby(level=0), strict=False):
        p11, p22 = edge["p11"], edge["p22"]
        for ax, x, y in ((axes[0], p11, p22), (axes[1], 1 / (1 - p22), 1 - p11)):
            ax.fill_between(x, y, color=colour, alpha=0.12, linewidth=0)
            ax.plot(x, y, color=colour, linewidth=1.2, label=f"{edges.index.name} = {value:g}")
    label(axes[0], "Convergence regions (shaded)", "p11: the rule stays", "p22: the peg stays")
    label(axes[1], "Frequency against duration", "mean spell, quarters", "probability of entry")
    legend(figure)
    return figure


def entry_and_regions(rules: Mapping[str, pd.DataFrame], edges: pd.Series, state: str) -> Figure:
    figure, (left, right) = panels(2, 2, 3.4)
    for colour, (name, rule) in zip(COLOURS, rules.items(), strict=False):
        left.plot(100 * rule[state], rule["bound_next"], color=colour, linewidth=1.4, label=name)
    binding = pd.concat(rules.values()).query("at_bound")[state]
    left.axvspan(100 * binding.min(), 100 * binding.max(), color="0.9", zorder=0)
    for colour, (value, edge) in zip(COLOURS, edges.unstack().iterrows(), strict=False):
        right.fill_between(edge.index, edge, color=colour, alpha=0.12, linewidth=0)
        right.plot(edge.index, edge, ".-", color=colour, linewidth=1.2, label=f"phi_pi = {value}")
    title = "Probability of the bound next quarter (shaded: it binds now)"
    label(left, title, f"{_STATES[state]}, percent above its steady state")
    label(right, "Convergence regions (shaded)", "persistence", "sd of the shock")
    for ax in (left, right):
        ax.legend(frameon=False, fontsize=8)
    return figure


def inflation_rules(rules: Mapping[str, pd.DataFrame], state: str) -> Figure:
    figure, (ax,) = panels(1, height=3.4)
    for colour, (name, rule) in zip(COLOURS, rules.items(), strict=False):
        ax.plot(100 * rule[state], rule["inflation"], color=colour, linewidth=1.4, label=name)
    both = pd.concat(rules.values())
    if both["at_bound"].any():
        ceiling = both.loc[both["at_bound"], "inflation"].max()
        ax.axhspan(both["inflation"].min(), ceiling, color="0.9", zorder=0, label="at the bound")
    label(ax, "Inflation, annual percent", f"{_STATES[state]}, percent above its steady state")
    legend(figure)
    return figure
