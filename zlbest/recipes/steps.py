"""The steps of a recipe. Each computes, and adds to the report and to results.json."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from zlbest import _netcdf
from zlbest._warnings import held_warnings, warn
from zlbest.experiments import counterfactual
from zlbest.experiments.plots import (
    in_percent,
    plot_effects,
    response_variables,
)
from zlbest.filters.accuracy import likelihood_error
from zlbest.filters.observations import Observations
from zlbest.filters.plots import plot_filter_health, plot_filtered
from zlbest.filters.refit import fit_to_data
from zlbest.filters.result import Filtered
from zlbest.filters.smoother import smooth
from zlbest.model.structure.ordering import order_equations
from zlbest.recipes.draws import histories_at_draws
from zlbest.recipes.history import describe_history
from zlbest.recipes.job import Job
from zlbest.recipes.schema import ExperimentTable, FilterTable
from zlbest.replications.as2013_tables import table_2, table_a1
from zlbest.replications.rows import rows_table
from zlbest.report import documents, findings
from zlbest.report.data import plot_data
from zlbest.report.labels import with_long_names
from zlbest.report.outputs import FORMAT_VERSION
from zlbest.solvers.plots import plot_ergodic
from zlbest.solvers.solution import Solution
from zlbest.solvers.summaries import moments_table

_DECISIVE = 10  # points of log-likelihood, or odds of 20,000 to 1


def describe_data(job: Job) -> None:
    if (data := job.inputs.data) is None:
        return
    spans = {name: f"{part.index[0]}:{part.index[-1]}" for name, part in job.inputs.samples.items()}
    job.document["data"] = {**data.attrs, "samples": spans}
    job.page.heading("Data")
    first = min(part.index[0] for part in job.inputs.samples.values())
    last = max(part.index[-1] for part in job.inputs.samples.values())
    used = "; ".join(f"{name} uses {span}" for name, span in spans.items())
    caption = f"Source: {data.attrs['source']}; vintage: {data.attrs['vintage']}; {used}."
    job.page.figure(plot_data(job.inputs.model, data.loc[first:last]), caption)


def run_solver(job: Job) -> None:
    if job.inputs.recipe.solve is None:
        return
    solutions: dict[str, Solution] = {}
    for name in job.solver.equilibria:
        with job.step(f"solving the {name} equilibrium"):
            entry = documents.solution_document(job.solution(name))
            job.document.setdefault("solve", {})[name], solutions[name] = entry, job.solution(name)
            job.page.findings.append(findings.of_solution(solutions[name]))
    if not solutions:
        return
    job.page.heading("Equilibria")
    caption = "Long-run moments at the given parameters. Euler errors are in consumption units."
    job.show("Equilibria", with_long_names(moments_table(solutions), job.inputs.model), caption)
    caption = "Long-run distributions; the contours hold 25%, 50%, 70%, 90% and 99% of quarters."
    job.page.figure(plot_ergodic(list(solutions.values())), caption)


def run_filters(job: Job) -> None:
    model, page = job.inputs.model, job.page
    if (table := job.inputs.recipe.filter) is None:
        return
    notices: dict[str, list[str]] = {}
    for name in (*table.equilibria, *table.variants):
        with job.step(f"filtering under the {name} equilibrium"), held_warnings() as notices[name]:
            _filter(job, table, name)
    _judge_fit(job, table)
    for notice in (text for name in notices if name not in job.rejected for text in notices[name]):
        warn(notice)
    if not job.filtered:
        return
    page.heading("Filtered states")
    rows = {name: _filter_row(job.document["filter"][name], r) for name, r in job.filtered.items()}
    caption = "A projection is refitted on the filtered states. Euler errors are means."
    caption += "".join(f" The data reject the row {name}." for name in sorted(job.rejected))
    job.show("Filters", pd.DataFrame(rows).T, caption)
    processes = [
        item.name for item in order_equations(model).exogenous if item.name in model.variables
    ]
    page.figure(
        plot_filtered(job.filtered, [*model.shocks, *processes][:12]),
        "Filtered shocks, with 90% bands.",
    )
    page.figure(
        plot_filter_health(job.filtered), "Regimes, the bound and the health of the filter."
    )
    describe_history(job, table)


def _filter(job: Job, table: FilterTable, name: str) -> None:
    """Later steps see this equilibrium only once all that they were to start from is there."""
    recipe, data, errors = job.inputs.recipe, job.inputs.samples["filter"], table.measurement_sd
    options: dict[str, Any] = {"measurement_sd": errors, "conventions": job.inputs.conventions}
    solution = fit_to_data(job.solution(name), data, **options)
    options["filter"] = table.filter
    result = job.filter(solution)
    if table.smooth or ((table.decompose or recipe.cost) and not table.posterior_draws):
        job.smoothed[name] = smooth(solution, data, seed=recipe.seed, **options)
    if table.posterior_draws and name not in table.variants:
        job.draws[name] = histories_at_draws(job, name, table.posterior_draws)
    dataset = result.to_xarray().assign_attrs(format_version=FORMAT_VERSION)
    job.folder.add(f"filtered_{name}.nc", _netcdf.image(dataset))
    entry = _filter_entry(result, recipe.multipliers.start if recipe.multipliers else None)
    observations = Observations.of(solution.model, data, errors, job.inputs.conventions)
    entry["solver_error"] = likelihood_error(solution, observations)
    job.document.setdefault("filter", {})[name], job.filtered[name] = entry, result


def _judge_fit(job: Job, table: FilterTable) -> None:
    """A likelihood is rejected if it lies far below the best one, whatever the errors of both."""
    entries = job.document.get("filter", {})

    def level(name: str, side: int) -> float:
        entry = entries[name]
        errors = np.nan_to_num(entry["solver_error"]) + 3 * entry["standard_error"]
        return entry["log_likelihood"] + side * errors

    for name, result in job.filtered.items():
        best = max(job.filtered, key=lambda other: level(other, -1))
        entries[name]["rejected"] = bool(level(name, 1) < level(best, -1) - _DECISIVE)
        changes = table.variants[name].parameters if name in table.variants else {}
        if entries[name]["rejected"]:
            job.rejected.add(name)
            job.page.findings.append(findings.of_rejection(result, job.filtered[best], changes))
        elif finding := findings.of_filter(result, changes):
            job.page.findings.append(finding)


def _filter_row(entry: documents.Document, result: Filtered) -> dict[str, float]:
    errors = {f"Euler error, {where}": e["mean"] for where, e in entry["euler_error"].items()}
    sample = result.ess.min()  # infinite for a filter with no particles
    return {
        "log-likelihood": result.log_likelihood,
        "standard error": result.standard_error,
        "solver's error": entry["solver_error"],
        **({} if sample == float("inf") else {"smallest effective sample": sample}),
        **errors,
    }


def _filter_entry(result: Filtered, start: str | None) -> documents.Document:
    errors = {"ergodic set": result.solution.euler_error}
    if np.isfinite(result.ess).any():  # it has particles
        errors["filtered states"] = result.euler_error()
        if start:
            errors[f"from {start}"] = result.euler_error(start)
    return {
        "log_likelihood": result.log_likelihood,
        "standard_error": result.standard_error,
        "collapsed": result.collapsed,
        "euler_error": {where: asdict(error) for where, error in errors.items()},
        "regime_probability": result.regime_probability,
    }


def run_experiments(job: Job) -> None:
    for item in job.inputs.recipe.experiment:
        with job.step(f"running the experiment '{item.name}'"):
            _experiment(job, item)


def _experiment(job: Job, item: ExperimentTable) -> None:
    dated = item.start or item.ex_post
    result = counterfactual(
        job.history(item.equilibrium) if dated else job.solution(item.equilibrium),
        item.scenario,
        item.baseline,
        start=item.start,
        quarters=item.quarters,
        ex_post=item.ex_post,
        seed=job.inputs.recipe.seed,
    )
    names = item.variables or response_variables(result.model)
    percent = {name: in_percent(result, name) for name in names}
    effects = {
        name: {"percent": flag, **result.effect(name, percent=flag).to_dict()}
        for name, flag in percent.items()
    }
    job.document.setdefault("experiments", {})[item.name] = effects
    job.page.findings.append(findings.of_experiment(item.name, result, names[0]))
    job.page.heading(item.name)
    bands = job.bands(item.equilibrium) if dated else "90% of paths"
    caption = f"Scenario less baseline: medians, with {bands}."
    job.page.figure(plot_effects({item.name: result}, names), caption)


def compare_with_paper(job: Job) -> None:
    rows = table_2(job.results) + (table_a1(job.posterior) if job.posterior else [])
    if job.inputs.recipe.compare_with is not None and rows:
        job.document["comparison"] = [asdict(row) for row in rows]
        job.page.findings.append(findings.of_comparison([row.agrees for row in rows]))
        job.page.heading("Beside the paper")
        job.show("Beside the paper", rows_table(rows), "Aruoba and Schorfheide (2013).")
