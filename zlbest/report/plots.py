"""Figures of data, posteriors, solutions and experiments."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from zlbest.estimation import Posterior
from zlbest.experiments import Decomposition, Experiment, Forecast, Multipliers
from zlbest.filters.result import Filtered
from zlbest.filters.smoother import Smoothed
from zlbest.model import Model
from zlbest.report.documents import headline_variables
from zlbest.solvers.solution import Solution

COLOURS = ("#1f5fa8", "#d1632a", "#2e8b57", "#8e5aa8", "#b8a000", "#555555")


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
    """Labels come from users' files, so they are never read as mathematics."""
    width = int(13 * ax.figure.get_figwidth() / ax.get_gridspec().ncols)
    ax.set_title(textwrap.fill(title, width), fontsize=9, parse_math=False)
    ax.set_xlabel(x, fontsize=8, parse_math=False)
    ax.set_ylabel(y, fontsize=8, parse_math=False)


def legend(figure: Figure) -> None:
    entries = {
        t: h for ax in figure.axes for h, t in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    box = figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=5, frameon=False, fontsize=9
    )
    for text in box.get_texts():
        text.set_parse_math(False)


def times(ax: Any, index: pd.Index) -> np.ndarray:
    """Positions for an index of quarters or horizons, with ticks on whole numbers."""
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 4, 5, 10]))
    if isinstance(index, pd.PeriodIndex):
        ax.ticklabel_format(axis="x", useOffset=False)
        return np.asarray(index.year + (index.quarter - 1) / 4)
    return np.asarray(index)


def band(ax: Any, table: pd.DataFrame, k: int = 0, name: str | None = None) -> None:
    """The table's first column as a line, between its second and third."""
    x, colour = times(ax, table.index), COLOURS[k % len(COLOURS)]
    ax.fill_between(x, table.iloc[:, 1], table.iloc[:, 2], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, table.iloc[:, 0], color=colour, linewidth=1.4, label=name)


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


def plot_data(model: Model, data: pd.DataFrame) -> Figure:
    figure, axes = panels(data.shape[1])
    rate = model.find_role("interest_rate")
    for ax, name in zip(axes, data, strict=True):
        ax.plot(times(ax, data.index), data[name], color=COLOURS[0], linewidth=1.1)
        label(ax, model.label(name))
        if rate in data:
            shade(ax, data[rate] < 0.25, "rate below 0.25%")
    legend(figure)
    return figure


def plot_posterior(posterior: Posterior, names: Sequence[str] = ()) -> Figure:
    names = names or list(posterior.priors)
    figure, axes = panels(len(names), height=1.9)
    for ax, name in zip(axes, names, strict=True):
        draws, prior = posterior.draws[name], posterior.priors[name]
        ax.hist(draws, 40, density=True, color=COLOURS[0], alpha=0.6, label="posterior")
        ends = [*prior.quantile(np.array([0.02, 0.95])), draws.min(), draws.max()]
        grid = np.linspace(min(ends), max(ends), 300)
        ax.plot(
            grid,
            np.exp([prior.log_density(x) for x in grid.tolist()]),
            color=COLOURS[1],
            label="prior",
        )
        ax.set_yticks([])
        label(ax, name)
    legend(figure)
    return figure


def plot_traces(posterior: Posterior) -> Figure:
    figure, axes = panels(len(posterior.priors), height=1.7)
    for ax, name, values in zip(
        axes, posterior.priors, np.moveaxis(posterior.values, 3, 0), strict=True
    ):
        for k, ensemble in enumerate(values):
            table = np.quantile(ensemble, [0.5, 0.05, 0.95], axis=0).T
            band(ax, pd.DataFrame(table), k, f"ensemble {k + 1}: median and 90% of walkers")
        label(ax, name, "step after burn-in")
    legend(figure)
    return figure


def draw_ergodic(ax: Any, solution: Solution, names: Sequence[str] = ()) -> None:
    model = solution.model
    names = list(dict.fromkeys([*names, *headline_variables(solution)]))[:2]
    outputs = solution.ergodic_paths(400, 512, seed=0)[1]
    x, y = (outputs[model.variables.index(name)].ravel() for name in (names[0], names[-1]))
    ends = [
        np.quantile(v, [0.001, 0.999]) + np.array([-0.3, 0.3]) * (v.std() + 1e-6) for v in (x, y)
    ]
    counts, *edges = np.histogram2d(x, y, 80, ends)
    density = gaussian_filter(counts, 1.2).T
    ordered = np.sort(density.ravel())
    levels = np.unique(
        ordered[np.searchsorted(ordered.cumsum() / ordered.sum(), [0.01, 0.1, 0.3, 0.5, 0.75])]
    )
    shades = ["#dce9f6", "#b3d0ea", "#7fb0da", "#4a8ac4", "#1f5fa8"][: len(levels)]
    ax.contourf(
        *((e[1:] + e[:-1]) / 2 for e in edges), density, [*levels, 2 * ordered[-1]], colors=shades
    )
    label(ax, f"{solution.equilibrium} equilibrium", model.label(names[0]), model.label(names[-1]))


def plot_ergodic(solutions: Sequence[Solution], names: Sequence[str] = ()) -> Figure:
    figure, axes = panels(len(solutions), height=3.0)
    for ax, solution in zip(axes, solutions, strict=True):
        draw_ergodic(ax, solution, names)
    return figure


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


def response_variables(model: Model) -> list[str]:
    names = [model.find_role(role) for role in ("output", "inflation", "interest_rate")]
    return [name for name in names if name in model.variables] or list(model.variables[:3])


def in_percent(experiment: Experiment, name: str) -> bool:
    """Output and spending are levels, whose changes read best in percent."""
    levels = [experiment.model.find_role(role) for role in ("output", "spending")]
    return name in levels and float(experiment.baseline[name].min()) > 0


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
        binding = first.baseline["at_bound"].mean(["draw", "path"]).to_numpy() > 0.5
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


def plot_multipliers(result: Multipliers) -> Figure:
    figure, axes = panels(2)
    for ax, timing in zip(axes, ("ex_ante", "ex_post"), strict=True):
        for k, policy in enumerate(("fiscal", "fiscal_monetary")):
            name = policy.replace("_", " + ") + ": median, 90% band"
            band(ax, result.experiments[timing, policy].multiplier(), k, name)
        label(ax, timing.replace("_", " "), "horizon, quarters", "cumulative multiplier")
    legend(figure)
    return figure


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


def plot_forecast(result: Forecast, names: Sequence[str] = ()) -> Figure:
    names = names or result.model.observables or response_variables(result.model)
    figure, axes = panels(len(names) + 1, columns=2 if len(names) == 3 else 3)
    for ax, name in zip(axes, names, strict=False):
        for width in (0.9, 0.7, 0.4):
            band(ax, result.fan(name, band=width))
        label(ax, result.model.label(name), "median; 40%, 70% and 90% bands")
    x = times(axes[-1], result.quarters)
    axes[-1].plot(x, result.bound_probability, color=COLOURS[0], label="at the bound")
    axes[-1].plot(x, result.no_lift_off, color=COLOURS[1], label="no lift-off yet")
    axes[-1].legend(frameon=False, fontsize=8)
    label(axes[-1], "probability")
    return figure


def plot_decomposition(result: Decomposition) -> Figure:
    figure, (ax,) = panels(1, height=3.2)
    parts = result.mean.drop(columns="initial")
    x, (above, below) = times(ax, parts.index), np.zeros((2, len(parts)))
    for k, (name, part) in enumerate(parts.items()):
        ax.bar(
            x,
            part,
            0.22,
            np.where(part > 0, above, below),
            color=COLOURS[k % len(COLOURS)],
            label=name,
        )
        above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
    ax.plot(x, parts.sum(axis=1), color="black", linewidth=1.2, label="all shocks")
    shade(ax, result.bound_probability > 0.5, "probably at the bound")
    label(ax, f"{result.label}, less its path without shocks")
    legend(figure)
    return figure
