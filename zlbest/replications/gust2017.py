"""Gust, Herbst, Lopez-Salido and Smith (2017), "The Empirical Implications of the Interest-Rate
Lower Bound"."""

import os

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest._warnings import warn
from zlbest.data import select_sample
from zlbest.display.drawing import plot_bands
from zlbest.errors import InputError
from zlbest.estimation import Posterior, estimate
from zlbest.experiments.cost import HistoricalCost, historical_cost
from zlbest.experiments.sources import posterior_histories
from zlbest.filters.refit import fit_to_data
from zlbest.filters.smoother import banded, smooth
from zlbest.model import load_model
from zlbest.progress import Progress
from zlbest.replications.posteriors import Published, mean_rows, plot_means
from zlbest.replications.rows import EXACT, Replication, Row, Tolerance, compare
from zlbest.solvers.dispatch import solve
from zlbest.solvers.table import METHODS

SAMPLE = "1983Q1:2014Q1"
_STEPS = 60  # as in the recipe us_global, where they give over 200 effective draws
_HISTORIES, _DRAWS = 400, 50  # at the paper's means; and posterior draws, with 16 histories each

# The sds of the authors' proposal, which stand in for their posterior's. Their means are the
# model's own values.
_SD = {
    "discount": 0.054,
    "pi_net": 0.078,
    "trend": 0.025,
    "alpha": 0.021,
    "habit": 0.042,
    "sigma_l": 0.66,
    "sigma_a": 1.03,
    "phi_x": 0.90,
    "phi_p": 21.2,
    "phi_w": 2118.0,
    "iota_p": 0.12,
    "iota_w": 0.13,
    "rho_r": 0.053,
    "gamma_pi": 0.32,
    "gamma_g": 0.21,
    "gamma_x": 0.075,
    "rho_g": 0.18,
    "rho_mu": 0.099,
    "sigma_g": 0.031,
    "sigma_mu": 0.76,
    "sigma_eta": 0.065,
    "sigma_z": 0.12,
    "sigma_r": 0.031,
}
_ABOUT = Tolerance(5.0, 'the abstract says "about 30 percent"')
_OTHER_RULES = (
    "not established; the authors' rules have no cross products and stop at 3 sds, and their "
    "smoothed shocks were not seen"
)


def recompute(
    progress: Progress,
    data: pd.DataFrame,
    posterior: Posterior | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Replication:
    """Without a stored `posterior`, one is estimated, with its checkpoint in `out`."""
    model, data = load_model("gust2017"), select_sample(data, SAMPLE)
    if posterior is not None:
        _check(posterior)
    progress("replaying history at the paper's means", 0, None)
    solution = solve(model)
    history = smooth(fit_to_data(solution, data), data, draws=_HISTORIES)
    at_theirs = historical_cost(history, risk=False)

    posterior = posterior or estimate(
        model, data, steps=_STEPS, out=out, resume=resume, progress=progress
    )
    histories = posterior_histories(
        posterior, method=solution.method, draws=_DRAWS, progress=progress
    )
    at_ours = historical_cost(histories, risk=False)

    means = model.parameters
    published = {n: Published(means[n], means[n] - sd, means[n] + sd) for n, sd in _SD.items()}
    rows = [
        *mean_rows("Table 1", published, posterior, "one sd of the authors' proposal"),
        *_share_rows("our posterior", at_ours),
        *_share_rows("the paper's means", at_theirs),
    ]
    bands = "Medians, with 90% of histories."
    notional = {"at the paper's means": history.shadow_rate.loc["2007Q4":]}
    figures = {
        "table_1": (
            "The paper's intervals are one sd of its proposal on each side.",
            plot_means(published, posterior, "one sd"),
        ),
        "figure_10": (f"Over our posterior. {bands}", _plot_levels(at_ours)),
        "figure_11": (bands, plot_bands(notional, "The notional rate, annual percent")),
    }
    return Replication("Gust, Herbst, López-Salido and Smith (2017)", tuple(rows), figures)


def _check(posterior: Posterior) -> None:
    stored, quarters = posterior.target.specification, posterior.data.index
    if lacking := [name for name in _SD if name not in posterior.priors]:
        raise InputError(f"this posterior of {stored.name} has no draws of {', '.join(lacking)}")
    if (span := f"{quarters[0]}:{quarters[-1]}") != SAMPLE:
        warn(f"this posterior is for {span}, and the paper's for {SAMPLE}")
    if not METHODS[stored.method].is_global:
        warn(f"this posterior is of a {stored.method} solution, and the paper's of a global one")


def _share_rows(source: str, cost: HistoricalCost) -> list[Row]:
    year, recovery = (
        cost.summary(*span)["mean"] for span in (("2009Q1", "2009Q4"), ("2008Q1", "2012Q4"))
    )
    return [
        compare(
            f"Abstract: percent of the 2009 fall in GDP due to the bound, {source}",
            30.0,
            100 * year["share"],
            _ABOUT,
            _OTHER_RULES,
        ),
        compare(
            f"Abstract: the share is larger over 2008-2012 (1 if so), {source}",
            1.0,
            recovery["cost"] > year["share"] * recovery["fall"],
            EXACT,
        ),
    ]


def _plot_levels(cost: HistoricalCost) -> Figure:
    paths: dict[str, np.ndarray] = {"with the bound": cost.actual, "without it": cost.unbound}
    tables = {name: banded(values, cost.quarters) for name, values in paths.items()}
    return plot_bands(tables, "Output per head, percent above 2007Q4")
