"""A recipe's fiscal multipliers, at given parameter values and across the posterior."""

import pandas as pd

from zlbest.display.drawing import plot_bands
from zlbest.errors import SolutionError
from zlbest.experiments import Multipliers, multiplier_history, multipliers
from zlbest.experiments.accuracy import multipliers_error
from zlbest.experiments.fiscal import POLICIES
from zlbest.experiments.plots import plot_effects, plot_multipliers
from zlbest.experiments.sources import Source
from zlbest.recipes.draws import histories_at_draws
from zlbest.recipes.job import Job
from zlbest.recipes.schema import MultipliersTable
from zlbest.report import findings
from zlbest.report.documents import Document, by_timing, multipliers_document, regimes_document
from zlbest.report.labels import TIMINGS, multipliers_table
from zlbest.solvers.approximation import Refinable
from zlbest.solvers.solution import Solution


def run_multipliers(job: Job) -> None:
    recipe, page = job.inputs.recipe, job.page
    if (table := recipe.multipliers) is None:
        return
    errors = {}
    for name in job.filtered:
        is_sunspot = job.filtered[name].solution.equilibrium == "sunspot"
        for path in (table.regime_paths if is_sunspot else None) or [""]:
            with (
                job.step(f"computing multipliers, {name} {path}".strip()),
                job.quiet_if_rejected(name),
            ):
                job.results[name, path] = _compute(job, table, job.history(name), path)
                errors[f"{name} {path}".strip()] = _error(job, table, name, path)
    if not job.results:
        return
    named = {" ".join(key).strip(): result for key, result in job.results.items()}
    job.document["multipliers"] = {name: _document(result) for name, result in named.items()}
    for name, error in errors.items():
        job.document["multipliers"][name]["solver_error"] = by_timing(error)
    page.heading("Fiscal multipliers")
    summary = pd.concat({name: multipliers_table(r, bool(job.draws)) for name, r in named.items()})
    caption = (
        f"The rise in output for each unit of spending, both summed up to the horizon, after a "
        f"stimulus in {table.start}. Ex ante, the stimulus is added and the future is unknown. Ex "
        "post, it is taken out of history."
    )
    largest = {name: error.max(axis=None) for name, error in errors.items()}
    if sizes := [f"{size:.2f} ({name})" for name, size in largest.items() if pd.notna(size)]:
        caption += f" The solver's error is at most {', '.join(sizes)}."
    caption += " Medians, with 90% credible bands." * bool(job.draws)
    paths = any(path for _, path in job.results)
    caption += "".join(
        f" The data reject the values behind the rows {name}." for name in sorted(job.rejected)
    )
    page.table(summary, caption + " In a regime path, 0 is deflation." * paths)
    for name, result in named.items():
        for note in result.notes:
            page.text(f"{name}: {note}")
    if recipe.compare_with is None:
        job.tables["Multipliers"] = summary
    (name, _), first = next(iter(job.results.items()))
    page.findings.append(findings.of_multipliers(first, name, name in job.draws))
    for name, variant in (recipe.filter.variants if recipe.filter else {}).items():
        for (_, path), result in [item for item in job.results.items() if item[0][0] == name][:1]:
            finding = findings.of_multipliers(
                result, variant.equilibrium, False, variant.parameters
            )
            page.findings.append(finding + f" Ex post, the regimes are {path}." * bool(path))
    if table.posterior_draws:
        with job.step("computing multipliers across the posterior"):
            _across_posterior(job, table, table.posterior_draws)
    _draw_responses(job, table)
    if table.by_quarter:
        with job.step("computing multipliers by quarter"):
            _by_quarter(job, table)


def _compute(job: Job, table: MultipliersTable, source: Source, path: str = "") -> Multipliers:
    seed = job.inputs.recipe.seed
    return multipliers(source, table.start, size=table.size, regimes=path or None, seed=seed)


def _error(job: Job, table: MultipliersTable, name: str, path: str) -> pd.DataFrame:
    """At the given parameters and from filtered states, whatever the reported ones start from."""
    own = job.filtered[name]

    def compute(solution: Solution) -> Multipliers:
        source = own if solution is own.solution else job.filter(solution)
        return _compute(job, table, source, path)

    result = job.results[name, path]
    if job.history(name) is not own and isinstance(own.solution.approximation, Refinable):
        result = compute(own.solution)
    return multipliers_error(own.solution, result, compute, f"{name} {path}".strip())


def _document(result: Multipliers) -> Document:
    ends = {end: multipliers_document(result, end) for end in ("lower", "upper")}
    return multipliers_document(result) | ends | regimes_document(result)


def _across_posterior(job: Job, table: MultipliersTable, draws: int) -> None:
    """Under the equilibrium that was estimated, by the method of the other steps."""
    if job.posterior is None:
        raise SolutionError("it needs the estimation, which failed")
    name = job.posterior.target.specification.equilibrium
    histories = histories_at_draws(job, name, draws)
    result = _compute(job, table, histories)
    job.document["posterior_multipliers"] = {name: _document(result)}
    caption = (
        f"The {name} equilibrium, solved and filtered at {len(histories)} draws from the "
        "posterior: medians, with 90% credible bands."
    )
    job.show("Multipliers across the posterior", multipliers_table(result, banded=True), caption)
    job.page.figure(plot_multipliers(result), caption)
    job.page.findings.append(findings.of_multipliers(result, name, True))


def _draw_responses(job: Job, table: MultipliersTable) -> None:
    for (name, path), result in job.results.items():
        if name in job.rejected:
            continue
        # Ex ante only a path's first regime matters, so the first path stands for all.
        repeats = path not in ("", *(table.regime_paths or ())[:1])
        for timing in ("ex_post",) if repeats else TIMINGS:
            pair = {words: result.experiments[timing, key] for key, words in POLICIES.items()}
            caption = f"Responses {TIMINGS[timing]}, {name} equilibrium"
            caption += f", regimes {path}." if path and timing == "ex_post" else "."
            if timing == "ex_ante" or name in job.smoothed | job.draws:
                caption += f" Medians, with {job.bands(name)}."
            job.page.figure(plot_effects(pair), caption)


def _by_quarter(job: Job, table: MultipliersTable) -> None:
    histories = {
        name: multiplier_history(job.history(name), size=table.size, seed=job.inputs.recipe.seed)
        for name in job.filtered
        if name not in job.rejected
    }
    job.document["multipliers_by_quarter"] = histories
    bands = " or ".join(dict.fromkeys(map(job.bands, histories)))
    caption = f"The ex-ante one-year multiplier of a stimulus in each quarter, with {bands}."
    job.page.figure(plot_bands(histories, "one-year fiscal multiplier"), caption)
