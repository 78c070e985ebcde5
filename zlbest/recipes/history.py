"""What a recipe says of the past, given the whole sample: the bound, and the shocks behind it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zlbest.data import select_sample
from zlbest.display.drawing import plot_bands
from zlbest.experiments import Decomposition, decompose
from zlbest.experiments.plots import plot_decomposition
from zlbest.filters.smoother import Smoothed, banded
from zlbest.recipes.job import Job
from zlbest.recipes.schema import FilterTable
from zlbest.report import findings


def describe_history(job: Job, table: FilterTable) -> None:
    histories = {name: found for name in job.filtered if (found := _smoothed(job, name))}
    if not histories:
        return
    model, quarters = job.inputs.model, job.inputs.samples["filter"].index
    bands = "90% credible bands" if job.draws else "90% bands"
    job.page.heading("History")
    if model.bounds and model.find_role("interest_rate"):
        rates = job.document["shadow_rate"] = {
            name: banded(np.hstack([item.shadow_rates for item in found]), quarters)
            for name, found in histories.items()
        }
        job.page.findings.append(findings.of_shadow_rate(next(iter(rates.values()))))
        caption = f"What the rule prescribes, given the whole sample: medians, with {bands}."
        job.page.figure(plot_bands(rates, "shadow rate, annual percent"), caption)
    spells = {
        name: banded(np.hstack(known), quarters)
        for name, found in histories.items()
        if (known := [item.spells for item in found if item.spells is not None])
    }
    if spells:
        job.document["expected_spell"] = spells
        job.page.findings.append(findings.of_spell(next(iter(spells.values()))))
        caption = f"How long people expect the bound to bind: medians, with {bands}."
        job.page.figure(plot_bands(spells, "expected spell at the bound, quarters"), caption)
    for name, found in histories.items():
        for variable in table.decompose:
            with job.step(f"decomposing {variable} under the {name} equilibrium"):
                _decomposition(job, name, _within(decompose(found, variable), table))


def _smoothed(job: Job, name: str) -> list[Smoothed]:
    source = job.history(name)
    points = source if isinstance(source, list) else [source]
    return [point for point in points if isinstance(point, Smoothed)]


def _within(parts: Decomposition, table: FilterTable) -> Decomposition:
    quarters = select_sample(parts.mean, table.decompose_sample).index
    fields = ("mean", "lower", "upper", "bound_probability")
    return replace(parts, **{field: getattr(parts, field).loc[quarters] for field in fields})


def _decomposition(job: Job, name: str, parts: Decomposition) -> None:
    for key, table in (("", parts.mean), ("_lower", parts.lower), ("_upper", parts.upper)):
        entry = job.document.setdefault(f"decomposition{key}", {}).setdefault(name, {})
        entry[parts.variable] = table
    job.page.figure(plot_decomposition(parts), f"Shock decomposition, {name} equilibrium.")
    lowest = parts.mean.iloc[:, 1:].sum(axis=1).idxmin()
    columns = {"mean": parts.mean, "5%": parts.lower, "95%": parts.upper}
    table = pd.DataFrame({title: part.loc[lowest] for title, part in columns.items()})
    caption = f"Contributions to {parts.label} in {lowest}, when the shocks depress it most."
    job.page.table(table.rename(index=parts.names), caption)
    job.page.findings.append(findings.of_decomposition(parts, lowest))
