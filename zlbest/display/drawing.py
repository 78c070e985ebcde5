"""What all figures share: panels, colours, labels, bands and the time axis."""

import io
import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from zlbest.display.lettering import letter

COLOURS = ("#1f5fa8", "#d1632a", "#2e8b57", "#8e5aa8", "#b8a000", "#555555", "#d45fa0", "#2bb3c0")


class _Shown(Figure):
    """A notebook shows a plain Figure only after pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=96)
        return image.getvalue()


def panels(count: int, columns: int = 3, height: float = 2.6) -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = _Shown((min(10.5, 7.0 * columns), height * rows + 0.3), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    return figure, axes


def label(ax: Any, title: str, x: str = "", y: str = "") -> None:
    width = int(13 * ax.figure.get_figwidth() / ax.get_gridspec().ncols)
    letter(ax.set_title(textwrap.fill(title, width), fontsize=9))
    letter(ax.set_xlabel(x, fontsize=8))
    letter(ax.set_ylabel(y, fontsize=8))


def entry(name: str | None) -> str | None:
    """A name for the legend, which leaves out one that begins with an underscore."""
    return f" {name}" if name and name.startswith("_") else name


def legend(figure: Figure) -> None:
    entries = {
        t: h for ax in figure.axes for h, t in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    longest = max(map(len, entries), default=0)
    columns = min(max(int(14 * figure.get_figwidth()) // (longest + 8), 1), 5)
    box = figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
    for text in box.get_texts():
        letter(text)


class _Dates(MaxNLocator):
    """Whole years; on an axis too short to hold two of them well apart, quarters."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if vmax - vmin > 2:
            return super().tick_values(vmin, vmax)
        step = 0.25 if vmax - vmin < 1.25 else 0.5
        return np.arange(math.ceil(vmin / step), math.floor(vmax / step) + 1) * step


class _DateLabels(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x // 1:.0f}Q{x % 1 * 4 // 1 + 1:.0f}"

    def format_ticks(self, values: list[float]) -> list[str]:
        are_years = all(x % 1 == 0 for x in values)
        return [f"{x:.0f}" if are_years else self(x) for x in values]


def times(ax: Any, index: pd.Index) -> np.ndarray:
    """Positions for an index of quarters or horizons, with ticks on whole numbers."""
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
    if isinstance(index, pd.PeriodIndex):
        ax.xaxis.set_major_locator(_Dates(6, integer=True, steps=[1, 2, 4, 5, 10]))
        ax.xaxis.set_major_formatter(_DateLabels())
        return np.asarray(index.year + (index.quarter - 1) / 4)
    return np.asarray(index)


def band(ax: Any, table: pd.DataFrame, k: int = 0, name: str | None = None) -> None:
    """The table's first column as a line, between its second and third."""
    x, colour = times(ax, table.index), COLOURS[k % len(COLOURS)]
    ax.fill_between(x, table.iloc[:, 1], table.iloc[:, 2], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, table.iloc[:, 0], color=colour, linewidth=1.4, label=entry(name))


def shade(ax: Any, where: pd.Series, name: str = "at the bound") -> None:
    if where.any():
        x, half = times(ax, where.index), 0.125 if isinstance(where.index, pd.PeriodIndex) else 0.5
        ax.fill_between(
            np.column_stack([x - half, x + half]).ravel(),
            0,
            1,
            where.to_numpy().repeat(2),
            transform=ax.get_xaxis_transform(),
            color="0.88",
            linewidth=0,
            zorder=0,
            label=name,
        )


def plot_columns(table: pd.DataFrame, across: str, mark: float | None = None) -> Figure:
    """A panel for each column, against the index."""
    figure, axes = panels(table.shape[1])
    for ax, (name, column) in zip(axes, table.items(), strict=True):
        ax.plot(column.dropna(), ".-", color=COLOURS[0])
        if mark is not None:
            ax.axvline(mark, color=COLOURS[1], linewidth=1)
        label(ax, str(name), across)
    return figure


def plot_bands(tables: Mapping[str, pd.DataFrame], title: str) -> Figure:
    figure, (ax,) = panels(1)
    for k, (name, table) in enumerate(tables.items()):
        band(ax, table, k, name)
    label(ax, title)
    legend(figure)
    return figure
