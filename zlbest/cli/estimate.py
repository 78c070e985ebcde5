"""The `estimate` command."""

from contextlib import ExitStack
from typing import Annotated

from typer import Option

import zlbest
from zlbest.cli import options as o
from zlbest.cli.data_options import DataOptions
from zlbest.cli.filter_options import FilterOptions
from zlbest.cli.policy_options import PolicyOptions
from zlbest.cli.solver_options import SolverOptions
from zlbest.cli.survey_options import SurveyOptions


def estimate(
    model: o.ModelName,
    solver: SolverOptions,
    planner: PolicyOptions,
    data: DataOptions,
    surveys: SurveyOptions,
    filtering: FilterOptions,
    seed: o.Seed = 0,
    prior: Annotated[
        list[str] | None,
        Option(metavar="NAME=PRIOR", help="Such as 'p00=beta(0.95,0.03)'; repeats."),
    ] = None,
    steps: Annotated[
        int, Option(help="Steps of each walker; the first quarter is discarded.")
    ] = 300,
    ensembles: Annotated[int, Option(help="Independent ensembles of walkers.")] = 2,
    correction_draws: Annotated[
        int | None,
        Option(help="Draws at which a particle filter corrects a deterministic one; 0 for none."),
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    resume: o.Resume = False,
    define: o.Define = None,
    as_json: o.Json = False,
) -> None:
    """Sample the posterior. A parameter given with --set is held fixed."""
    from zlbest._output import REPORT_FILES, output_folder
    from zlbest._ownership import ESTIMATION
    from zlbest.cli.terminal import show, showing_progress
    from zlbest.data.provenance import data_document, describe_data
    from zlbest.report.documents import posterior_document
    from zlbest.report.outputs import add_results, keeping_notices
    from zlbest.report.page import Page
    from zlbest.report.sections import correction_line, modes_table, posterior_section

    with keeping_notices() as notices, showing_progress() as progress, ExitStack() as stack:
        loaded = planner.applied(
            surveys.applied(zlbest.load_model(model, defines=o.macros(define)))
        )
        frame = data.load(loaded)
        folder, writes = None, (*ESTIMATION, *REPORT_FILES)
        if out is not None:
            folder = stack.enter_context(output_folder(out, "estimate", writes, resume=resume))
        posterior = zlbest.estimate(
            loaded,
            frame,
            **solver.arguments(),
            **filtering.arguments(),
            priors=o.pairs(prior, "--prior"),
            steps=steps,
            ensembles=ensembles,
            correction_draws=correction_draws,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            out=folder,
            resume=resume,
            progress=progress,
        )
        document, source = posterior_document(posterior), data_document(frame)
        if folder is not None:
            page = Page(f"Estimation of {loaded.name}", notices)
            page.text(describe_data(frame))
            posterior_section(page, posterior)
            results = {"estimate": document, "seed": seed, "data": frame.attrs | source}
            add_results(folder, page, results)
            folder.finish()
    tables = {"Priors": posterior.prior_table, "Posterior": posterior.summary}
    if len(posterior.modes) > 1:
        tables["Modes"] = modes_table(posterior)
    line = f"Log marginal likelihood {posterior.log_marginal_likelihood:.2f}"
    line += f" (standard error {posterior.log_marginal_likelihood_se:.2f})."
    lines = [describe_data(frame), line, correction_line(posterior)]
    show(as_json, document | {"data": source}, tables, *filter(None, lines))
