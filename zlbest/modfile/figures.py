"""The figures of a file's report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, entry, label, legend, panels, shade, times
from zlbest.model import Model

MOST_PANELS = 12
DYNARE, BOUND = "as in Dynare", "with the bound"
_MOST_PARTS = len(COLOURS) - 1  # the smaller shocks share one colour


def shown(table: pd.DataFrame) -> list[str]:
    """The first columns that move, as many as a figure takes."""
    spread = table.max() - table.min()
    moving = spread > 1e-10 * np.maximum(table.abs().max(), spread.max())
    return list(table.columns[moving] if moving.any() else table.columns)[:MOST_PANELS]


def caption(text: str, names: list[str], count: int) -> str:
    more = f" {len(names)} of {count} variables are drawn; results.json has them all."
    return text + more * (len(names) < count)


def plot_paths(
    model: Model,
    lines: Mapping[str, pd.DataFrame],
    names: list[str],
    *,
    bands: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]] | None = None,
    at_bound: pd.Series | None = None,
    zero: bool = False,
) -> Figure:
    """A panel for each variable, with a line from each table."""
    figure, axes = panels(len(names), columns=4 if len(names) > 9 else 3, height=1.9)
    for ax, name in zip(axes, names, strict=True):
        for k, (title, table) in enumerate(lines.items()):
            x = times(ax, table.index)
            if bands and title in bands:
                lower, upper = (side[name] for side in bands[title])
                ax.fill_between(x, lower, upper, color=COLOURS[k], alpha=0.18, linewidth=0)
            ax.plot(
                x, table[name], "--" if k else "-", color=COLOURS[k], linewidth=1.4, label=title
            )
        if zero:
            ax.axhline(0, color="0.6", linewidth=0.6)
        if at_bound is not None:
            shade(ax, at_bound)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.yaxis.get_offset_text().set_fontsize(8)
        label(ax, titled(model, name))
    if len(lines) > 1 or (at_bound is not None and at_bound.any()):
        legend(figure)
    return figure


def titled(model: Model, name: str) -> str:
    """Long names are often LaTeX, or shared by several variables, so the name comes first."""
    long = model.label(name)
    return name if long == name or "\\" in long or len(long) > 45 else f"{name} ({long})"


def plot_parts(model: Model, tables: Mapping[str, pd.DataFrame]) -> Figure:
    """Stacked bars of each table's columns, under the line of their sum."""
    means = pd.DataFrame({title: table.abs().mean() for title, table in tables.items()})
    sizes = (means / means.sum()).sum(axis=1)
    kept = [name for name in sizes.index if name in sizes.nlargest(_MOST_PARTS).index]
    figure, axes = panels(len(tables), columns=2)
    for ax, (title, table) in zip(axes, tables.items(), strict=True):
        parts = table[kept]
        if len(kept) < table.shape[1]:
            parts = pd.concat(
                [parts, table.drop(columns=kept).sum(axis=1).rename("the rest")], axis=1
            )
        x, (above, below) = times(ax, table.index), np.zeros((2, len(table)))
        edges = np.append(x, 2 * x[-1] - x[-2] if len(x) > 1 else x[-1] + 1)
        edges = edges - (edges[1] - edges[0]) / 2
        for colour, (name, part) in zip(COLOURS, parts.items(), strict=False):
            base = np.where(part > 0, above, below)
            ax.stairs(base + part, edges, baseline=base, fill=True, color=colour, label=entry(name))
            above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
        ax.plot(x, table.sum(axis=1), color="black", linewidth=1)
        label(ax, titled(model, title) if title in model.variables else title)
    legend(figure)
    return figure
