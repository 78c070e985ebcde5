"""The steps of a recipe. Each computes, and adds to the report and to results.json."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from zlbest._files import replacing
from zlbest.display.drawing import plot_bands
from zlbest.estimation import Posterior, estimate
from zlbest.experiments import (
    Multipliers,
    counterfactual,
    decompose,
    forecast,
    multiplier_history,
    multipliers,
    posterior_histories,
)
from zlbest.experiments.plots import (
    in_percent,
    plot_decomposition,
    plot_effects,
    plot_forecast,
    response_variables,
)
from zlbest.experiments.sources import Source
from zlbest.filters.plots import plot_filter_health, plot_filtered
from zlbest.filters.refit import fit_to_data
from zlbest.filters.result import Filtered, run_filter
from zlbest.filters.smoother import Smoothed, smooth
from zlbest.model.structure.ordering import order_equations
from zlbest.progress import Progress
from zlbest.recipes.inputs import Inputs
from zlbest.recipes.schema import SolveTable
from zlbest.replications.as2013_tables import table_2, table_a1
from zlbest.replications.rows import rows_table
from zlbest.report import documents
from zlbest.report.data import plot_data
from zlbest.report.outputs import FORMAT_VERSION
from zlbest.report.page import Page
from zlbest.report.sections import posterior_section
from zlbest.solvers.dispatch import solve
from zlbest.solvers.plots import plot_ergodic
from zlbest.solvers.solution import Solution
from zlbest.solvers.summaries import moments_table


@dataclass
class Job:
    """A run in progress. `tables` are those worth printing at the end."""

    inputs: Inputs
    folder: Path
    page: Page
    progress: Progress
    document: documents.Document = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    posterior: Posterior | None = None
    solutions: dict[str, Solution] = field(default_factory=dict)
    filtered: dict[str, Filtered] = field(default_factory=dict)
    smoothed: dict[str, Smoothed] = field(default_factory=dict)
    draws: dict[str, Source] = field(default_factory=dict)
    results: dict[tuple[str, str], Multipliers] = field(default_factory=dict)

    @cached_property
    def solver(self) -> SolveTable:
        return self.inputs.recipe.solve or SolveTable()

    def solution(self, name: str) -> Solution:
        if name not in self.solutions:
            self.progress(f"solving the {name} equilibrium", 0, None)
            options = self.solver.model_dump(exclude={"equilibria"})
            self.solutions[name] = solve(
                self.inputs.model, name, parameters=self.inputs.recipe.parameters, **options
            )
        return self.solutions[name]

    def history(self, name: str) -> Source:
        """What dated experiments start from."""
        return self.draws.get(name) or self.smoothed.get(name) or self.filtered[name]

    def show(self, title: str, table: pd.DataFrame, caption: str) -> None:
        self.tables[title] = table
        self.page.table(table, caption)

    @property
    def bands(self) -> str:
        return "90% credible bands" if self.draws else "90% of paths"


def describe_data(job: Job) -> None:
    if (data := job.inputs.data) is None:
        return
    spans = {name: f"{part.index[0]}:{part.index[-1]}" for name, part in job.inputs.samples.items()}
    job.document["data"] = {**data.attrs, "samples": spans}
    job.page.heading("Data")
    first = min(part.index[0] for part in job.inputs.samples.values())
    used = "; ".join(f"{name} uses {span}" for name, span in spans.items())
    caption = f"Source: {data.attrs['source']}; vintage: {data.attrs['vintage']}; {used}."
    job.page.figure(plot_data(job.inputs.model, data.loc[first:]), caption)


def run_estimation(job: Job, **control: Any) -> None:
    recipe, page = job.inputs.recipe, job.page
    if recipe.estimate is None:
        return
    options = recipe.estimate.model_dump(exclude={"sample"})
    job.posterior = posterior = estimate(
        job.inputs.model,
        job.inputs.samples["estimate"],
        **options,
        **control,
        parameters=recipe.parameters,
        seed=recipe.seed,
        out=job.folder,
        progress=job.progress,
    )
    job.document["estimate"] = documents.posterior_document(posterior)
    job.tables["Posterior"] = posterior.summary
    posterior_section(page, posterior)


def run_solver(job: Job) -> None:
    if job.inputs.recipe.solve is None:
        return
    solutions: dict[str, Solution] = {name: job.solution(name) for name in job.solver.equilibria}
    job.document["solve"] = {name: documents.solution_document(s) for name, s in solutions.items()}
    job.page.heading("Equilibria")
    caption = "Ergodic moments at the calibrated parameters. Euler errors are in consumption units."
    job.show("Equilibria", moments_table(solutions), caption)
    caption = "Ergodic distributions; the contours hold 25%, 50%, 70%, 90% and 99% of quarters."
    job.page.figure(plot_ergodic(list(solutions.values())), caption)


def run_filters(job: Job) -> None:
    recipe, model, page = job.inputs.recipe, job.inputs.model, job.page
    if (table := recipe.filter) is None:
        return
    data, errors, rows = job.inputs.samples["filter"], table.measurement_sd, {}
    for name in table.equilibria:
        solution = fit_to_data(job.solution(name), data, measurement_sd=errors)
        job.progress(f"filtering under the {name} equilibrium", 0, None)
        options: dict[str, Any] = {
            "filter": table.filter,
            "measurement_sd": errors,
            "seed": recipe.seed,
        }
        job.filtered[name] = result = run_filter(
            solution, data, particles=table.particles, **options
        )
        if table.smooth or table.decompose:
            job.smoothed[name] = smooth(solution, data, **options)
        if table.posterior_draws and job.posterior is not None:
            job.draws[name] = posterior_histories(
                job.posterior,
                data,
                equilibrium=name,
                method=solution.method,
                measurement_sd=errors,
                draws=table.posterior_draws,
                seed=recipe.seed,
                progress=job.progress,
            )
        with replacing(job.folder / f"filtered_{name}.nc") as draft:
            dataset = result.to_xarray().assign_attrs(format_version=FORMAT_VERSION)
            dataset.to_netcdf(draft, engine="h5netcdf")
        entry = job.document.setdefault("filter", {})[name] = _filter_entry(
            result, recipe.multipliers.start if recipe.multipliers else None
        )
        rows[name] = {
            "log-likelihood": result.log_likelihood,
            "smallest effective sample": result.ess.min(),
        }
        rows[name] |= {
            f"Euler error, {where}": error["mean"] for where, error in entry["euler_error"].items()
        }
    page.heading("Filtered states")
    job.show(
        "Filters",
        pd.DataFrame(rows).T,
        "The solutions are refitted on the filtered states. Euler errors are means.",
    )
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
    if job.smoothed and model.bounds and model.find_role("interest_rate"):
        rates = {name: result.shadow_rate for name, result in job.smoothed.items()}
        job.document["shadow_rate"] = rates
        page.figure(
            plot_bands(rates, "shadow rate"),
            "What the rule prescribes, smoothed, with 90% bands.",
        )
    for name in table.equilibria:
        for variable in table.decompose:
            parts = decompose(job.history(name), variable)
            job.document.setdefault("decomposition", {}).setdefault(name, {})[variable] = parts.mean
            page.figure(plot_decomposition(parts), f"Shock decomposition, {name} equilibrium.")


def _filter_entry(result: Filtered, start: str | None) -> documents.Document:
    errors = {"ergodic set": result.solution.euler_error}
    if result.inputs is not None:
        errors["filtered states"] = result.euler_error()
        if start:
            errors[f"from {start}"] = result.euler_error(start)
    return {
        "log_likelihood": result.log_likelihood,
        "collapsed": result.collapsed,
        "euler_error": {where: asdict(error) for where, error in errors.items()},
        "regime_probability": result.regime_probability,
    }


def run_multipliers(job: Job) -> None:
    recipe, page = job.inputs.recipe, job.page
    if (table := recipe.multipliers) is None:
        return
    options: dict[str, Any] = {"size": table.size, "seed": recipe.seed}
    for name in job.filtered:
        for path in (table.regime_paths if name == "sunspot" else None) or [""]:
            job.progress(f"multipliers, {name} {path}".strip(), 0, None)
            job.results[name, path] = multipliers(
                job.history(name), table.start, regimes=path or None, **options
            )
    named = {" ".join(key).strip(): result for key, result in job.results.items()}
    job.document["multipliers"] = {
        name: {
            **documents.multipliers_document(result),
            **{end: documents.multipliers_document(result, end) for end in ("lower", "upper")},
        }
        for name, result in named.items()
    }
    page.heading("Fiscal multipliers")
    summary = pd.concat({name: result.table() for name, result in named.items()}).add_suffix("Q")
    page.table(
        summary,
        f"Cumulative multipliers of a stimulus in {table.start}. In a regime path, 0 is deflation.",
    )
    if recipe.compare_with is None:
        job.tables["Multipliers"] = summary
    for (name, path), result in job.results.items():
        for timing in (
            ("ex_ante", "ex_post")
            if path in ("", *(table.regime_paths or ())[:1])
            else ("ex_post",)
        ):
            pair = {
                policy.replace("_", " + "): e
                for (when, policy), e in result.experiments.items()
                if when == timing
            }
            where = f"{name} {path}" if timing == "ex_post" else name
            spread = (
                ""
                if timing == "ex_post" and name not in job.smoothed | job.draws
                else f" Medians, with {job.bands}."
            )
            page.figure(
                plot_effects(pair),
                f"Responses {timing.replace('_', ' ')}, {where.strip()}.{spread}",
            )
    if table.by_quarter:
        job.progress("multipliers by quarter", 0, None)
        histories = {
            name: multiplier_history(job.history(name), **options) for name in job.filtered
        }
        job.document["multipliers_by_quarter"] = histories
        caption = (
            f"The ex-ante one-year multiplier of a stimulus in each quarter, with {job.bands}."
        )
        page.figure(plot_bands(histories, "one-year fiscal multiplier"), caption)


def run_forecasts(job: Job) -> None:
    if (table := job.inputs.recipe.forecast) is None:
        return
    job.page.heading("Forecasts")
    for name in job.filtered:
        # A smoothed history has seen the future, so a point forecast starts from the filter.
        source = job.draws.get(name) or job.filtered[name]
        result = forecast(
            source, start=table.start, quarters=table.quarters, seed=job.inputs.recipe.seed
        )
        job.document.setdefault("forecast", {})[name] = {
            "variables": {variable: result.fan(variable) for variable in result.model.observables},
            "bound_probability": result.bound_probability,
            "quarters_to_lift_off": result.quarters_to_lift_off,
        }
        caption = f"The {name} equilibrium. Expected quarters until lift-off: "
        caption += f"{result.quarters_to_lift_off:.1f}."
        job.page.figure(plot_forecast(result), caption)


def run_experiments(job: Job) -> None:
    recipe = job.inputs.recipe
    for item in recipe.experiment:
        job.progress(item.name, 0, None)
        source = (
            job.history(item.equilibrium)
            if item.start or item.ex_post
            else job.solution(item.equilibrium)
        )
        result = counterfactual(
            source,
            item.scenario,
            item.baseline,
            start=item.start,
            quarters=item.quarters,
            ex_post=item.ex_post,
            seed=recipe.seed,
        )
        names = item.variables or response_variables(result.model)
        percent = {name: in_percent(result, name) for name in names}
        effects = {
            name: {"percent": flag, **result.effect(name, percent=flag).to_dict()}
            for name, flag in percent.items()
        }
        job.document.setdefault("experiments", {})[item.name] = effects
        job.page.heading(item.name)
        job.page.figure(
            plot_effects({item.name: result}, names),
            f"Scenario less baseline: medians, with {job.bands}.",
        )


def compare_with_paper(job: Job) -> None:
    rows = table_2(job.results) + (table_a1(job.posterior) if job.posterior else [])
    if job.inputs.recipe.compare_with is not None and rows:
        job.document["comparison"] = [asdict(row) for row in rows]
        job.page.heading("Beside the paper")
        job.show("Beside the paper", rows_table(rows), "Aruoba and Schorfheide (2013).")
