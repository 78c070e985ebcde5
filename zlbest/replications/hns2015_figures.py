"""The figures of Hills, Nakata and Schmidt (2015). Tables hold a sweep's measures by point."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, label, legend, panels

Captioned = tuple[str, Figure]
_TITLES = {
    "inflation": "Inflation, annual percent",
    "output_gap": "Output gap, percent",
    "interest_rate": "Policy rate, annual percent",
}
_PARAMETERS = {
    "phi_pi": "response to inflation",
    "phi_y": "response to output",
    "rho_r": "smoothing",
    "target": "inflation target",
    "iota_p": "price indexation",
    "iota_w": "wage indexation",
}
_SHARE = "Quarters at the bound, percent"


def _line(ax: Any, x: Any, y: Any, k: int = 0, name: str | None = None) -> None:
    ax.plot(x, y, ".-", color=COLOURS[k], linewidth=1.3, markersize=4, label=name)


def _mark_failures(ax: Any, x: Any, points: pd.DataFrame) -> None:
    failed = x[(points["failure"] != "").to_numpy()]
    if len(failed):
        place = ax.get_xaxis_transform()
        ax.plot(failed, [0.04] * len(failed), "kx", transform=place, label="no equilibrium found")


def decision_rules(rules: Mapping[str, pd.DataFrame]) -> Figure:
    figure, axes = panels(3)
    for ax, (name, title) in zip(axes, _TITLES.items(), strict=True):
        for colour, (case, rule) in zip(COLOURS, rules.items(), strict=False):
            ax.plot(100 * (rule["delta"] - 1), rule[name], color=colour, label=case)
        ax.locator_params(axis="x", nbins=5)
        label(ax, title, "discount factor, percent above its mean")
    legend(figure)
    return figure


def conditional_means(points: pd.DataFrame) -> Figure:
    figure, (left, right) = panels(2, 2, 3.2)
    x = 100 * points["bound frequency"]
    names = {"risky": "risky steady state", "all": "mean", "away": "mean away from the bound"}
    for k, (key, name) in enumerate(names.items()):
        _line(left, x, points[f"{key} inflation"], k, name)
    _line(right, x, points["at_bound inflation"], 3, "mean at the bound")
    for ax in (left, right):
        label(ax, _TITLES["inflation"], _SHARE.lower())
    legend(figure)
    return figure


def long_run_rate(points: pd.DataFrame) -> Figure:
    figure, axes = panels(4, 2)
    x = points.index
    _line(axes[0], x, 100 * points["bound frequency"])
    for ax, name in zip(axes[1:], _TITLES, strict=True):
        _line(ax, x, points[f"risky {name}"], 0, "risky steady state")
        ax.plot(x, points[f"deterministic {name}"], "--", color="0.4", label="deterministic")
    for ax, title in zip(axes, [_SHARE, *_TITLES.values()], strict=True):
        _mark_failures(ax, x, points)
        label(ax, title, "trend growth, annual percent")
    legend(figure)
    return figure


def policy_rules(sweeps: Mapping[str, pd.DataFrame]) -> Figure:
    count = len(sweeps)
    figure, axes = panels(2 * count, count, 2.4)
    for top, bottom, (name, points) in zip(axes, axes[count:], sweeps.items(), strict=False):
        _line(top, points.index, 100 * points["bound frequency"])
        _line(bottom, points.index, points["risky inflation"] - points["deterministic inflation"])
        for ax, title in ((top, _SHARE), (bottom, "Risky inflation less target")):
            _mark_failures(ax, points.index, points)
            label(ax, title, _PARAMETERS[name])
    if any((points["failure"] != "").any() for points in sweeps.values()):
        legend(figure)
    return figure


def indexation(points: pd.DataFrame) -> Figure:
    titles = {f"sd {name}": f"{title}: sd" for name, title in _TITLES.items()}
    titles["bound duration"] = "Mean spell, quarters"
    titles |= {f"risky {name}": f"{title}: risky steady state" for name, title in _TITLES.items()}
    figure, axes = panels(len(titles), 4, 2.4)
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        _line(ax, points.index, points[column])
        # A tight axis would magnify what is only the calibration's tolerance.
        middle = points[column].mean()
        ax.update_datalim([(0, middle + x * max(0.05 * middle, 0.1)) for x in (-1, 1)])
        _mark_failures(ax, points.index, points)
        label(ax, title, _PARAMETERS[str(points.index.name)])
    return figure
