"""A recipe's forecasts: the baseline, and alternatives under conditions or guidance."""

from zlbest.experiments import Forecast, forecast
from zlbest.experiments.sources import Source
from zlbest.recipes.job import Job
from zlbest.recipes.schema import AlternativeTable, ForecastTable
from zlbest.report import findings
from zlbest.report.forecasts import (
    forecast_document,
    forecast_table,
    main_variables,
    plot_alternative,
)


def run_forecasts(job: Job) -> None:
    if (table := job.inputs.recipe.forecast) is None or not job.filtered:
        return
    job.page.heading("Forecasts")
    baselines: dict[str | None, Forecast] = {}
    first = next(iter(job.filtered))
    for name in job.filtered:
        with job.step(f"forecasting under the {name} equilibrium"):
            result = _forecast(job, table, job.known_then(name, table.start), table.start)
            if name == first:
                baselines[table.start] = result
                job.page.findings.append(findings.of_forecast(result, _shown(job, table)))
            job.document.setdefault("forecast", {})[name] = forecast_document(result) | {
                "variables": {item: result.fan(item) for item in result.model.observables},
                "bound_probability": result.bound_probability,
            }
            caption = f"The {name} equilibrium. Expected quarters until lift-off: "
            caption += f"{result.quarters_to_lift_off:.1f}."
            job.page.figure(result.plot(*table.variables), " ".join([caption, *result.notes]))
            job.page.table(forecast_table(result, _shown(job, table), bands=False), "Means.")
    for item in table.alternative:
        with job.step(f"forecasting '{item.name}'"):
            source = job.known_then(first, start := item.start or table.start)
            if start not in baselines:
                baselines[start] = _forecast(job, table, source, start)
            _report(job, table, item, baselines[start], _forecast(job, table, source, start, item))


def _shown(job: Job, table: ForecastTable) -> list[str]:
    return table.variables or main_variables(job.inputs.model)


def _forecast(
    job: Job,
    table: ForecastTable,
    source: Source,
    start: str | None,
    item: AlternativeTable | None = None,
) -> Forecast:
    item = item or AlternativeTable(name="baseline")
    return forecast(
        source,
        item.scenario,
        start=start,
        quarters=table.quarters,
        paths=table.paths,
        conditions=item.conditions or None,
        using=item.using or None,
        announced=item.announced,
        seed=job.inputs.recipe.seed,
    )


def _report(
    job: Job, table: ForecastTable, item: AlternativeTable, baseline: Forecast, result: Forecast
) -> None:
    names = list(dict.fromkeys([*_shown(job, table), *item.conditions]))
    entry = forecast_document(result) | {"baseline": forecast_document(baseline)}
    job.document.setdefault("alternatives", {})[item.name] = entry
    job.page.findings.append(findings.of_alternative(item.name, baseline, result, names))
    job.page.heading(item.name)
    figure = plot_alternative(baseline, result, names, job.inputs.samples["filter"])
    job.page.figure(figure, " ".join(["Means, with 90% bands.", *result.notes]))
