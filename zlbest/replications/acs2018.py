"""Aruoba, Cuba-Borda and Schorfheide (2018), with three observables and a rule on output growth."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from zlbest._warnings import warn
from zlbest.data import select_sample
from zlbest.display.drawing import COLOURS, label, legend, panels, times
from zlbest.errors import SolutionError
from zlbest.estimation import estimate
from zlbest.filters.conventions import Conventions
from zlbest.filters.refit import fit_to_data
from zlbest.filters.result import run_filter
from zlbest.model import Model, load_model
from zlbest.progress import Progress
from zlbest.replications.posteriors import Published, mean_rows, plot_means
from zlbest.replications.rows import EXACT, Replication, Row, Tolerance, compare, last_digit
from zlbest.solvers.branch import Unreached
from zlbest.solvers.dispatch import solve
from zlbest.solvers.solution import Solution

_STEPS = 1000
_SHOCKS = ("sigma_r", "sigma_g", "sigma_z")
_INSIDE = 0.9  # of the way to the branch's end, at which the rules' slopes become infinite
# Appendix F.2. Its error on the level of output enters growth twice.
_ERRORS = {
    "output_growth": math.sqrt(2) * 0.7 * 0.16617,
    "inflation": 0.7 * 0.3056,
    "interest_rate": 0.2 * 0.75056,
}
_BY_EYE = Tolerance(0.1, "the figure is read by eye, and both filters are random")
_NO_SUNSPOT = (
    "the branch that we follow stops there; the paper minimises squared residuals, which gives "
    "rules whether or not the equations can hold"
)
_SMALLER = 'not established; people here expect smaller shocks, and the paper says only "roughly"'
_OTHER_FILTER = (
    "not established; people here expect smaller shocks, the filter sees growth where the paper's "
    "sees the level of output, and the data may be of another vintage"
)


class Country(NamedTuple):
    """`regimes` are points of figure 9: a span, what to take of the targeted regime's filtered
    probability over it, and the paper's value."""

    name: str
    defines: Mapping[str, str]
    estimated_on: str
    filtered_on: str
    target: float  # of inflation under the sunspot, from Table A-1
    table_a4: Mapping[str, tuple[float, float, float]]  # the mean and the 90% interval
    regimes: tuple[tuple[str, str, float], ...]
    other_rows: Callable[[Solution], list[Row]] = lambda _: []


def _us_rows(sunspot: Solution) -> list[Row]:
    column = sunspot.model.unknowns.index("inflation")
    return [
        compare(
            "Section 5.3: inflation in the deflation steady state",
            -2.8,
            sunspot.rest[sunspot.regimes.index("deflation"), column],
            last_digit(0.1),
        ),
        compare(
            "Section 5.2: mean inflation in the targeted regime",
            2.46,
            sunspot.moments.regimes["targeted"].mean["inflation"],
            last_digit(0.1),
            _SMALLER,
        ),
    ]


US = Country(
    name="United States",
    defines={},
    estimated_on="1984Q2:2007Q4",
    filtered_on="2000Q1:2015Q1",
    target=2.72,
    table_a4={
        "tau": (1.92, 1.56, 2.33),
        "kappa": (0.26, 0.17, 0.38),
        "psi1": (1.47, 1.38, 1.56),
        "psi2": (0.80, 0.79, 0.82),
        "rho_r": (0.67, 0.61, 0.73),
        "rho_g": (0.87, 0.84, 0.90),
        "rho_z": (0.10, 0.03, 0.20),
        "sigma_r": (0.22, 0.18, 0.26),
        "sigma_g": (0.61, 0.51, 0.73),
        "sigma_z": (0.64, 0.56, 0.74),
    },
    regimes=(
        ("2004Q1:2008Q3", "min", 1.0),
        ("2009Q1:2009Q4", "min", 0.41),
        ("2011Q1:2011Q4", "min", 0.23),
        ("2012Q2:2014Q3", "min", 0.99),
        ("2015Q1:2015Q1", "mean", 0.88),
    ),
    other_rows=_us_rows,
)


def recompute(progress: Progress, data: pd.DataFrame, country: Country = US) -> Replication:
    model, early = (
        load_model("acs2018", defines=country.defines),
        select_sample(data, country.estimated_on),
    )
    posterior = estimate(model, early, method="first-order", steps=_STEPS, progress=progress)
    published = {name: Published(*figures) for name, figures in country.table_a4.items()}
    rows = mean_rows("Table A-4", published, posterior, "half the width of the paper's interval")
    figures = {
        "table_A-4": ("Means and 90% intervals.", plot_means(published, posterior, "90% interval"))
    }

    progress("solving the sunspot equilibrium", 0, None)
    sunspot, reached, size = _largest_sunspot(model, country.target)
    name = "Section 5.3: share of the estimated shocks up to which the sunspot is found"
    rows.append(compare(name, 1.0, reached, EXACT, _NO_SUNSPOT))
    rows += country.other_rows(sunspot)

    progress("filtering the regimes", 0, None)
    if (chance := _targeted_chance(sunspot, size, data, country.filtered_on)) is not None:
        for span, statistic, value in country.regimes:
            first, last = span.split(":")
            words = f"in {first}" if first == last else f"{statistic} over {span}"
            found = chance.loc[first:last].agg(statistic)
            name = f"Figure 9: chance of the targeted regime, {words}"
            rows.append(compare(name, value, found, _BY_EYE, _OTHER_FILTER))
        caption = f"People expect shocks of {size:.2f} times the estimated size."
        figures["figure_9"] = caption, _plot_chance(chance)
    title = f"Aruoba, Cuba-Borda and Schorfheide (2018), {country.name}"
    return Replication(title, tuple(rows), figures)


def _largest_sunspot(model: Model, target: float) -> tuple[Solution, float, float]:
    """The solution; the share of the shocks up to which there is one; the share that it has."""
    try:
        return solve(model, "sunspot", parameters={"pi_a": target}), 1.0, 1.0
    except Unreached as failure:
        if not (reached := failure.reached):
            raise
    size = _INSIDE * reached
    warn(
        f"{model.name}: the sunspot equilibrium was found only up to {reached:.2f} times the "
        f"paper's shocks, so its rows are for people who expect {size:.2f} times those shocks"
    )
    smaller = {name: size * model.parameters[name] for name in _SHOCKS}
    return solve(model, "sunspot", parameters={"pi_a": target, **smaller}), reached, size


def _targeted_chance(
    sunspot: Solution, size: float, data: pd.DataFrame, sample: str
) -> pd.Series | None:
    """The shocks that hit the economy have their estimated size, whatever people expect."""
    first, last = (pd.Period(end, "Q") for end in sample.split(":"))
    if first < data.index[0] or data.index[-1] < last:
        warn(f"figure 9 is left out, because the data do not cover {sample}")
        return None
    data, scaled = select_sample(data, sample), Conventions(shock_scales={sample: 1 / size})
    try:
        fitted = fit_to_data(sunspot, data, measurement_sd=_ERRORS, conventions=scaled)
        filtered = run_filter(fitted, data, measurement_sd=_ERRORS, conventions=scaled)
    except SolutionError as failure:
        warn(f"figure 9 is left out: {failure}")
        return None
    return filtered.regime_probability["targeted"]


def _plot_chance(chance: pd.Series) -> Figure:
    figure, (ax,) = panels(1)
    ax.plot(times(ax, chance.index), chance, color=COLOURS[0], label="filtered")
    ax.axhline(0.5, color=COLOURS[5], linewidth=0.8, linestyle=":", label="even odds")
    ax.set_ylim(-0.02, 1.02)
    label(ax, "Probability of the targeted-inflation regime")
    legend(figure)
    return figure
