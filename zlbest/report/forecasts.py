"""Forecasts as tables and JSON, for the command and for recipes."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, band, label, legend, panels, times
from zlbest.experiments import Forecast
from zlbest.model import Model
from zlbest.report.documents import Document

_FEW = 6  # variables that are shown of a model with no observables
_PAST = 8  # quarters of data that are drawn before a forecast


def main_variables(model: Model, conditioned: Iterable[str] = ()) -> list[str]:
    return list(dict.fromkeys([*(model.observables or model.variables[:_FEW]), *conditioned]))


def forecast_table(result: Forecast, names: Sequence[str], bands: bool) -> pd.DataFrame:
    """Each variable's mean, with `bands` the ends of its 90% band, and the chance of the bound."""
    columns = {}
    for name in names:
        columns[name] = result.mean[name]
        if bands:
            fan = result.fan(name)
            columns |= {f"{name} 5%": fan["lower"], f"{name} 95%": fan["upper"]}
    if result.model.bounds or result.model.constraints:
        columns["P(bound)"] = result.bound_probability
    return pd.DataFrame(columns)


def plot_alternative(
    baseline: Forecast, other: Forecast, names: Sequence[str], data: pd.DataFrame
) -> Figure:
    """Two forecasts from one quarter, with the data before it and any that came later."""
    figure, axes = panels(len(names) + 1, columns=2 if len(names) == 3 else 3)
    around = data.loc[other.quarters[0] - _PAST : other.quarters[-1]]
    for ax, name in zip(axes, names, strict=False):
        for k, (title, result) in enumerate({"baseline": baseline, "alternative": other}.items()):
            band(ax, result.fan(name).assign(median=result.mean[name]), k, title)
        if name in around:
            ax.plot(times(ax, around.index), around[name], "k.-", linewidth=0.8, label="data")
        label(ax, other.model.label(name))
    for colour, result in zip(COLOURS, (baseline, other), strict=False):
        axes[-1].plot(times(axes[-1], result.quarters), result.bound_probability, color=colour)
    axes[-1].set_ylim(-0.03, 1.03)
    label(axes[-1], "probability of the bound")
    legend(figure)
    return figure


def forecast_document(result: Forecast) -> Document:
    """Each list begins with the first quarter. Scripts rely on these field names."""
    fans = {name: result.fan(name) for name in result.model.variables}
    return {
        "quarters": list(result.quarters),
        "mean": result.mean.to_dict("list"),
        **{
            statistic: {name: list(fan[statistic]) for name, fan in fans.items()}
            for statistic in ("median", "lower", "upper")
        },
        "bound_probability": list(result.bound_probability),
        "no_lift_off": list(result.no_lift_off),
        "quarters_to_lift_off": result.quarters_to_lift_off,
        "plausibility": result.plausibility and asdict(result.plausibility),
        "cut_back": list(result.cut_back),
        "left_out": result.left_out,
        "notes": result.notes,
    }
