"""The figures of Dordal-i-Carreras, Coibion, Gorodnichenko and Wieland (2016)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator

from zlbest.display.drawing import COLOURS, label, panels
from zlbest.experiments.spells import Spells
from zlbest.replications.dcgw2016_economies import Curves, Studied

_BOTH = (None, 0.09)
_DURATION, _INFLATION = "mean spell, quarters", "trend inflation, annual percent"
_SHOWN = {None: (0.75, 0.9, 0.93, 0.95, 0.97), 0.09: (11, 13, 16, 20, 24)}
_LONGEST = 30  # the last bar of a histogram holds the longer spells too


def _title(size: float | None) -> str:
    return "AR(1) premium" if size is None else f"episodes of a {size:.0%} premium"


def _key(ax: Any, title: str, place: str = "best") -> None:
    if ax.lines:
        ax.legend(title=title, loc=place, frameon=False, fontsize=8, title_fontsize=8)


def _duration(outcome: Studied) -> float:
    return outcome.economy.spells.mean_duration


def _by_persistence(curves: Curves, value: Callable[[Studied], float], *names: str) -> Figure:
    figure, axes = panels(2, height=3.4)
    for ax, size, x, y in zip(axes, _BOTH, ("rho_q", "T_q, quarters"), names, strict=True):
        for k, frequency in enumerate(f for own, f in curves if own == size):
            curve = curves[size, frequency]
            points = [o.economy.premium.persistence for o in curve], [*map(value, curve)]
            ax.plot(*points, "o-", color=COLOURS[k], markersize=3, label=f"{frequency:.0%}")
        label(ax, _title(size), x, y)
        _key(ax, "frequency")
    return figure


def _optima(curves: Curves, sizes: Sequence[float | None]) -> Figure:
    figure, axes = panels(2, height=3.4)
    for ax, size in zip(axes, sizes, strict=True):
        for k, frequency in enumerate(f for own, f in curves if own == size):
            curve = curves[size, frequency]
            values, errors = np.array([(o.optimum.value, o.optimum.error) for o in curve]).T
            style = {"color": COLOURS[k], "markersize": 3, "label": f"{frequency:.0%}"}
            ax.errorbar([*map(_duration, curve)], values, 2 * errors, fmt="o-", **style)
        ax.set_ylim(bottom=0)
        label(ax, _title(size), _DURATION, "optimal inflation, annual percent")
        _key(ax, "frequency", "upper left")
    return figure


def _shown(curves: Curves, size: float | None) -> list[Studied]:
    return [o for o in curves[size, 0.10] if o.economy.premium.persistence in _SHOWN[size]]


def _welfare(curves: Curves) -> Figure:
    figure, axes = panels(2, height=3.4)
    for ax, size in zip(axes, _BOTH, strict=True):
        for colour, outcome in zip(COLOURS, _shown(curves, size), strict=False):
            best = outcome.optimum
            ax.plot(100 * best.curve["welfare"], color=colour, label=f"{_duration(outcome):.1f}")
            ax.plot(best.value, 100 * best.welfare, "o", color=colour, markersize=4)
        ax.set(xlim=(0, 5), ylim=(-8, 0))
        label(ax, _title(size), _INFLATION, "welfare, percent of consumption")
        _key(ax, "mean spell")
    return figure


def _costs(curves: Curves) -> Figure:
    figure, axes = panels(2, height=3.4)
    for ax, size in zip(axes, _BOTH, strict=True):
        for colour, outcome in zip(COLOURS, _shown(curves, size), strict=False):
            assert outcome.costs is not None
            ax.semilogy(outcome.costs["cost"], color=colour, label=f"{_duration(outcome):.1f}")
        ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        ax.set_ylim(0.1, 300)
        label(ax, _title(size), _INFLATION, "cost, percent of a quarter's consumption")
        _key(ax, "mean spell")
    return figure


def _histograms(spells: Mapping[str, Spells], longest: int) -> Figure:
    figure, axes = panels(len(spells), columns=2)
    for ax, (name, own) in zip(axes, spells.items(), strict=True):
        shares = own.distribution.groupby(np.minimum(own.counts.index, longest)).sum()
        ax.bar(shares.index, shares, color=COLOURS[0])
        ax.set_xlim(0, longest + 1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        title = f"{name}: {own.frequency:.0%} of quarters, mean spell {own.mean_duration:.1f}"
        label(ax, title, "quarters", "share of spells")
    return figure


def _history(durations: Sequence[int]) -> Figure:
    figure, (ax,) = panels(1, height=3.0)
    ax.hist(durations, np.arange(0.5, max(durations) + 4, 4), color=COLOURS[0], rwidth=0.9)
    ax.set_xticks(np.arange(0, max(durations) + 1, 4))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    label(ax, "postwar spells in advanced economies", "quarters", "spells")
    return figure


def all_figures(
    curves: Curves, sizes: Mapping[float, Spells], history: Sequence[int]
) -> dict[str, tuple[str, Figure]]:
    smooth = {
        f"rho_q = {outcome.economy.premium.persistence:g}": outcome.economy.spells
        for k, outcome in enumerate(_shown(curves, None))
        if k != 2  # the figure has room for three
    }
    switching = {f"Delta = {size:.0%}": spells for size, spells in sizes.items()}
    measured = "Frequencies and spells are measured at 3.5% inflation."
    bars = "Bars are two standard errors."
    return {
        "figure_1": (
            "The parameters that give each frequency of the bound.",
            _by_persistence(curves, lambda outcome: outcome.economy.dial, "sigma_q", "p12"),
        ),
        "figure_2": (
            "The mean spell at each frequency. With episodes the three curves coincide.",
            _by_persistence(curves, _duration, _DURATION, _DURATION),
        ),
        "figure_3": (
            f"Spells with an AR(1) premium. The last bar is for {_LONGEST} quarters or more.",
            _histograms(smooth, _LONGEST),
        ),
        "figure_4": (
            "Spells with episodes of 12 quarters. The smallest premium has p12 = 0.49.",
            _histograms(switching, 16),
        ),
        "figure_5": (f"Welfare at a frequency of 10%, and its top. {measured}", _welfare(curves)),
        "figure_6": (f"The cost of a quarter at the bound. {measured}", _costs(curves)),
        "figure_7": (f"Optimal inflation. {measured} {bars}", _optima(curves, _BOTH)),
        "figure_8": ("The spells of table 2.", _history(history)),
        "figure_A-1": (
            f"Optimal inflation with smaller and larger episodes. {bars}",
            _optima(curves, (0.06, 0.12)),
        ),
    }
