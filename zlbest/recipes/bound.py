"""The steps on the bound itself: how often and how long it binds, and what it cost."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import band, label, legend, panels, shade
from zlbest.experiments.cost import HistoricalCost, historical_cost
from zlbest.experiments.sources import points_of, solution_of, summing_up_warnings
from zlbest.experiments.spells import Spells, simulate_spells
from zlbest.filters.method import BAND
from zlbest.recipes.job import Job
from zlbest.recipes.schema import CostTable

_ROWS = {
    "fall": "fall in output, percent",
    "cost": "cost of the bound, percent of output",
    "risk": "of which the risk of it",
    "share": "cost over fall",
    "risk_share": "risk over cost",
}
_DEFINITIONS = (
    "The cost is the output that the same smoothed shocks would have given from {start} on in the "
    "model solved without the bound, less actual output. The fall is from {peak}. "
)
_RISK = (
    "The part of risk is that cost less the cost when people expect no further shocks: they see "
    "how long the bound will bind if nothing else happens, and fear nothing worse. Both use the "
    "nonlinear equations. "
)


def run_spells(job: Job) -> None:
    recipe = job.inputs.recipe
    if (table := recipe.spells) is None:
        return
    name = job.solver.equilibria[0] if recipe.filter is None else recipe.filter.equilibria[0]
    with job.step("simulating spells at the bound"):
        spells = simulate_spells(job.solution(name), quarters=table.quarters, seed=recipe.seed)
        seen = _longest_run(job.filtered[name].bound_probability) if name in job.filtered else 0
        found = _of_spells(spells, seen).to_frame("value")
        caption = f"From {spells.quarters:,} simulated quarters of the {name} equilibrium"
        if name in job.draws:
            points = points_of(job.draws[name], recipe.seed)
            each = max(table.quarters // len(points), 100_000)
            with summing_up_warnings(f"{len(points)} posterior draws"):
                drawn = [
                    simulate_spells(solution_of(p), quarters=each, seed=recipe.seed) for p in points
                ]
            across = pd.concat([_of_spells(item, seen) for item in drawn], axis=1)
            found[["mean", "lower", "upper"]] = np.column_stack(
                [across.mean(axis=1), across.quantile(list(BAND), axis=1).T]
            )
            caption += f"; then the mean and a 90% band over {len(points)} posterior draws"
        job.document["spells"] = found.T.to_dict() | {"longest_in_sample": seen}
        job.page.heading("Spells at the bound")
        words = {
            "frequency": "share of quarters at the bound",
            "mean_duration": "mean length of a spell, quarters",
            "over_a_year": "share of spells that last over a year",
            "as_long_as_in_sample": f"share that last {seen} quarters or more",
        }
        job.show("Spells at the bound", found.rename(index=words), f"{caption}.")
        job.page.findings.append(_spells_finding(found, seen))
        if not spells.counts.empty:
            job.page.figure(spells.plot(), "The lengths of spells, and the chance of ending.")


def _longest_run(chance: pd.Series) -> int:
    return max((len([*run]) for binds, run in itertools.groupby(chance > 0.5) if binds), default=0)


def _of_spells(spells: Spells, seen: int) -> pd.Series:
    lengths = {"over_a_year": 4} | ({"as_long_as_in_sample": seen - 1} if seen else {})
    tails = {
        name: np.nan if spells.counts.empty else spells.share_longer_than(length)
        for name, length in lengths.items()
    }
    return pd.Series(
        {"frequency": spells.frequency, "mean_duration": spells.mean_duration, **tails}
    )


def _spells_finding(found: pd.DataFrame, seen: int) -> str:
    middle = found["mean" if "mean" in found else "value"]

    def figure(name: str, form: str) -> str:
        ends = " (90% band: {:{f}} to {:{f}})" if "lower" in found else ""
        return f"{middle[name]:{form}}" + ends.format(*found.loc[name].iloc[2:], f=form)

    if not middle["frequency"]:
        return "The bound never binds in the simulation."
    text = f"The bound binds in {figure('frequency', '.1%')} of quarters, for "
    text += f"{figure('mean_duration', '.1f')} quarters at a time."
    if seen:
        text += f" The longest spell that the filter finds lasts {seen} quarters, and "
        text += f"{middle['as_long_as_in_sample']:.1%} of all spells are at least as long."
    return text


def run_cost(job: Job) -> None:
    if (table := job.inputs.recipe.cost) is None:
        return
    with job.step("computing the cost of the bound"):
        source, seed = job.history("targeted"), job.inputs.recipe.seed
        cost = historical_cost(source, table.start, growth=table.growth, seed=seed)
        _report_cost(job, table, cost)


def _report_cost(job: Job, table: CostTable, cost: HistoricalCost) -> None:
    year, peak, last = table.year, cost.quarters[0] - 1, cost.quarters[-1]
    spans = {"year": cost.summary(f"{year}Q1", f"{year}Q4")}
    titles = {"year": str(year), "afterwards": f"{year + 1}Q1-{last}"}
    if last.year > year:  # output has then mostly recovered, and a share of its fall says nothing
        spans["afterwards"] = cost.summary(f"{year + 1}Q1", last).drop(["fall", "share"])
    parts = {"actual": cost.actual, "unbound": cost.unbound, "cost": cost.cost, "risk": cost.risk}
    paths = {name: _banded(x, cost.quarters) for name, x in parts.items() if x is not None}
    job.document["cost"] = {name: span.T for name, span in spans.items()} | {"by_quarter": paths}
    job.page.heading("What the bound cost")
    definitions = _DEFINITIONS.format(start=cost.quarters[0], peak=peak) + _RISK * ("risk" in paths)
    job.page.text(definitions)
    shown = pd.concat({titles[name]: span.rename(index=_ROWS) for name, span in spans.items()})
    caption = "Averages over the quarters: means over the smoothed histories, with 90% bands."
    job.show("What the bound cost", shown, caption)
    binding = job.filtered["targeted"].bound_probability.loc[cost.quarters] > 0.5
    job.page.figure(_plot_cost(paths, binding, peak), "Means, with 90% bands.")
    own = spans["year"]["mean"]
    text = f"In {year} the bound cost {_percent(spans['year'].loc['cost'])} of output"
    if pd.notna(own["share"]):
        text += (
            f", which is {own['share']:.0%} of that year's fall of {own['fall']:.1f}% from {peak}"
        )
    if "afterwards" in spans:
        text += f". Over {titles['afterwards']} it cost {_percent(spans['afterwards'].loc['cost'])}"
    job.page.findings.append(f"{text}.")
    shares = [
        f"{share:.0%} in {titles[name]}"
        for name, span in spans.items()
        if pd.notna(share := span["mean"].get("risk_share"))
    ]
    if shares:
        job.page.findings.append(
            f"Of that cost, {' and '.join(shares)} came from risk: it would not have arisen had "
            "people expected no further shocks."
        )


def _percent(row: pd.Series) -> str:
    return "{:.1f}% (90% band: {:.1f} to {:.1f})".format(*row)


def _banded(values: np.ndarray, quarters: pd.Index) -> pd.DataFrame:
    ends = np.quantile(values, BAND, axis=1)
    return pd.DataFrame({"mean": values.mean(axis=1), "lower": ends[0], "upper": ends[1]}, quarters)


def _plot_cost(paths: dict[str, pd.DataFrame], binding: pd.Series, peak: pd.Period) -> Figure:
    figure, (levels, costs) = panels(2, height=3.0)
    names = {"actual": "actual", "unbound": "without the bound", "cost": "cost", "risk": "its risk"}
    for k, (name, table) in enumerate(paths.items()):
        band((levels, costs)[k // 2], table, k, names[name])
    label(levels, f"output, percent above {peak}")
    label(costs, "cost of the bound, percent of output")
    for ax in (levels, costs):
        ax.axhline(0, color="0.6", linewidth=0.6)
        shade(ax, binding, "probably at the bound")
    legend(figure)
    return figure
