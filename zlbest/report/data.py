"""The data's part of a report."""

import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, label, legend, panels, shade, times
from zlbest.model import Model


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
