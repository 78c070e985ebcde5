"""How a track record is shown."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, band, label, legend, panels, times
from zlbest.display.views import Names, View, chosen, view
from zlbest.evaluation.record import LINEAR, MODEL, RANDOM_WALK, TrackRecord

OTHERS = {LINEAR: "the linear model", RANDOM_WALK: "a random walk"}
LEGEND = (
    "Bias is the outcome less the forecast's mean. A higher log score is better, and a lower RMSE "
    "or CRPS. Coverage is the share of outcomes within the 90% band."
)


def record_document(record: TrackRecord) -> dict[str, object]:
    """For JSON. Scripts rely on these field names."""
    scores: dict[str, dict[int, dict[str, object]]] = {}
    for (variable, horizon, name), row in record.table.to_dict("index").items():
        scores.setdefault(variable, {}).setdefault(horizon, {})[name] = row
    forecasts = record.forecasts.reset_index().to_dict("list")
    return {"scores": scores, "forecasts": forecasts, "failed": list(record.failed)}


def describe_record(record: TrackRecord, names: Sequence[str]) -> str:
    """How the nearest forecasts of these variables, by default of all, did."""
    table = record.table.loc[list(names) or slice(None)]
    nearest = table.xs(horizon := table.index.unique("horizon").min(), level="horizon")
    crps, own = nearest["crps"].unstack(), nearest.xs(MODEL, level="forecaster")
    wins = [f"{OTHERS[n]} for {(crps[MODEL] < crps[n]).sum()}" for n in OTHERS if n in crps]
    coverage = np.average(own["coverage"], weights=own["count"])
    return (
        f"At a horizon of {horizon}, the model has a lower CRPS than "
        f"{' and than '.join(wins)} of {len(crps)} series. Its 90% bands hold {coverage:.0%} of "
        "the outcomes."
    )


def plot_record(record: TrackRecord, names: Sequence[str]) -> Figure:
    """A row for each variable: the nearest forecasts, the errors by horizon, the calibration."""
    figure, axes = panels(3 * len(names), height=2.2)
    for row, name in enumerate(names):
        past, errors, calibration = axes[3 * row : 3 * row + 3]
        own, table = record.forecasts.xs(name), record.table.xs(name)
        nearest = own.xs(horizon := own.index[0][0])
        made = nearest.xs(MODEL)
        made = made.set_axis(pd.Index([origin + horizon for origin in made.index]))
        band(past, made[["mean", "lower", "upper"]])
        past.plot(times(past, made.index), made["outcome"], "k.", markersize=4, label="outcome")
        label(past, record.model.label(name), f"{horizon} quarter(s) ahead, with a 90% band")
        for k, forecaster in enumerate([MODEL, *OTHERS]):
            if forecaster not in nearest.index:
                continue
            style = {"color": COLOURS[k], "label": forecaster, "linewidth": 1.3}
            rmse = table.xs(forecaster, level="forecaster")["rmse"]
            errors.plot(times(errors, rmse.index), rmse, ".-", **style)
            pits = np.sort(nearest.xs(forecaster)["pit"])
            shares = np.arange(len(pits) + 2).clip(max=len(pits)) / len(pits)
            calibration.step([0, *pits, 1], shares, where="post", **style)
        errors.set_ylim(bottom=0)
        label(errors, "root mean squared error", "quarters ahead")
        calibration.plot([0, 1], [0, 1], color="0.6", linewidth=0.6)
        label(calibration, "calibration", "quantile of the forecast", "share of outcomes below")
    legend(figure)
    return figure


@view.register
def _(result: TrackRecord, names: Names) -> View:
    scored = [name for name in result.model.observables if name in result.forecasts.index]
    shown = chosen(result.model, names, scored, scored, "scored observable")
    return View(lambda: result.table.loc[shown], lambda: plot_record(result, shown), [LEGEND], None)
