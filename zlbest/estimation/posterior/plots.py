"""Figures of posteriors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, band, label, legend, panels
from zlbest.estimation.posterior.result import Posterior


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
