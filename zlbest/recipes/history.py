"""What a recipe says of the past, given the whole sample: the bound, and the shocks behind it."""

import pandas as pd

from zlbest.data import select_sample
from zlbest.display.drawing import plot_bands
from zlbest.experiments import Decomposition
from zlbest.experiments.plots import plot_decomposition
from zlbest.filters.plots import plot_guidance
from zlbest.filters.smoother import Smoothed
from zlbest.recipes.job import Job
from zlbest.recipes.schema import FilterTable
from zlbest.report import findings
from zlbest.report.history import decomposed, derived_series, guidance_share


def describe_history(job: Job, table: FilterTable) -> None:
    histories = {name: found for name in job.filtered if (found := _smoothed(job, name))}
    if not histories:
        return
    bands = "90% credible bands" if job.draws else "90% bands"
    job.page.heading("History")
    series: dict[str, dict[str, pd.DataFrame]] = {}
    for name, found in histories.items():
        for kind, values in derived_series(found).items():
            series.setdefault(kind, {})[name] = values
    job.document |= series
    if rates := series.get("shadow_rate"):
        job.page.findings.append(findings.of_shadow_rate(next(iter(rates.values()))))
        caption = f"The rate that the rule prescribes, or notional rate: medians, with {bands}."
        job.page.figure(plot_bands(rates, "shadow rate, annual percent"), caption)
    if spells := series.get("expected_spell"):
        job.page.findings.append(findings.of_spell(next(iter(spells.values()))))
        caption = f"How long people expect the bound to bind: medians, with {bands}."
        job.page.figure(plot_bands(spells, "expected spell at the bound, quarters"), caption)
    for name, guidance in series.get("guidance", {}).items():
        job.document["guidance_share"] = share = guidance_share(histories[name]) or 0.0
        job.page.findings.append(findings.of_guidance(share, guidance))
        caption = "Guidance is the part of the expected spell that the rule does not give"
        caption += ", here at one posterior draw." if name in job.draws else "."
        job.page.figure(plot_guidance(histories[name][0]), caption)
    for name, found in histories.items():
        for variable in table.decompose:
            with job.step(f"decomposing {variable} under the {name} equilibrium"):
                shown = select_sample(found[0].data, table.decompose_sample).index
                _decomposition(job, name, decomposed(found, variable, shown))


def _smoothed(job: Job, name: str) -> list[Smoothed]:
    source = job.history(name)
    points = source if isinstance(source, list) else [source]
    return [point for point in points if isinstance(point, Smoothed)]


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
