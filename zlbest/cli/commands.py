"""The commands. Each imports what it needs, so that `--help` answers at once."""

import sys
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import zlbest
from zlbest.cli import options as o
from zlbest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(
    help="Solve, filter and estimate models with a zero lower bound, globally.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        print(zlbest.__version__)
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _observed(
    model: Any,
    files: list[Path] | None,
    sample: str | None,
    fred: bool,
    vintage: str | None,
    mask: list[str] | None,
) -> "pd.DataFrame":
    from zlbest.filters.observations import observables

    return zlbest.load_data(
        *files or (),
        sample=sample,
        fred=fred,
        vintage=vintage,
        columns=observables(model),
        mask=mask or (),
    )


def _method(method: str | None, filter: str | None) -> str | None:
    return method or ("first-order" if filter == "kalman" else None)


@app.command()
def run(
    recipe: Annotated[str, Argument(help="A .toml file, or a bundled name such as us.")],
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
    fred: o.Fred = False,
    vintage: o.Vintage = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> None:
    """Run a recipe, and write its report and results."""
    from zlbest.cli.terminal import show, showing_progress

    with showing_progress() as progress:
        progress("compiling and loading", 0, None)
        result = zlbest.run_recipe(
            recipe,
            out=out,
            overwrite=overwrite,
            resume=resume,
            fred=fred,
            vintage=vintage,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    show(as_json, result.results, result.tables, f"The report is {result.folder / 'report.html'}")


@app.command()
def data(
    files: Annotated[
        list[Path] | None, Argument(help="FRED downloads or ready-made observables.")
    ] = None,
    sample: o.Sample = None,
    fred: o.Fred = False,
    vintage: o.Vintage = None,
    mask: o.Mask = None,
    as_json: o.Json = False,
) -> None:
    """Print the observables as CSV."""
    frame = zlbest.load_data(
        *files or (), sample=sample, fred=fred, vintage=vintage, mask=mask or ()
    )
    if as_json:
        from zlbest.report.documents import dumps

        print(dumps({**frame.attrs, "quarter": list(frame.index), **frame.to_dict("list")}))
    else:
        frame.to_csv(sys.stdout, lineterminator="\n")


@app.command()
def solve(
    model: o.ModelName,
    equilibrium: o.Equilibrium = "targeted",
    method: o.Method = None,
    values: o.Set = None,
    order: o.Order = 4,
    as_json: o.Json = False,
) -> None:
    """Solve a model, and report its moments and accuracy."""
    from zlbest.cli.terminal import show
    from zlbest.report.documents import moments_table, solution_document, variables_table

    loaded, parameters = zlbest.load_model(model), o.numbers(values, "--set")
    for _ in range(2):  # the first round compiles
        began = time.perf_counter()
        solution = zlbest.solve(
            loaded, equilibrium, method=method, parameters=parameters, order=order
        )
        seconds = time.perf_counter() - began
    document, error = solution_document(solution) | {"seconds": seconds}, solution.euler_error
    tables = {
        f"{loaded.name} by {solution.method}": variables_table(solution),
        "Summary": moments_table({equilibrium: solution}),
    }
    show(
        as_json,
        document,
        tables,
        f"Euler error: mean {error.mean:.1e}, largest {error.max:.1e}. Solved in {seconds:.2f} s.",
    )


@app.command("filter")
def filter_data(
    model: o.ModelName,
    equilibrium: o.Equilibrium = "targeted",
    method: o.Method = None,
    values: o.Set = None,
    order: o.Order = 4,
    files: o.Data = None,
    sample: o.Sample = None,
    fred: o.Fred = False,
    vintage: o.Vintage = None,
    mask: o.Mask = None,
    filter: o.Filter = None,
    particles: o.Particles = None,
    measurement_sd: o.MeasurementSd = None,
    seed: o.Seed = 0,
    repeat: Annotated[int, Option(help="Passes, with seeds counting up from --seed.")] = 1,
    as_json: o.Json = False,
) -> None:
    """Evaluate the log-likelihood of the data."""
    import statistics

    from zlbest.cli.terminal import show

    if repeat < 1:
        raise InputError(f"--repeat must be at least 1, not {repeat}")
    loaded, errors = zlbest.load_model(model), o.numbers(measurement_sd, "--measurement-sd")
    frame = _observed(loaded, files, sample, fred, vintage, mask)
    solution = zlbest.solve(
        loaded,
        equilibrium,
        method=_method(method, filter),
        parameters=o.numbers(values, "--set"),
        order=order,
    )
    solution = zlbest.fit_to_data(solution, frame, measurement_sd=errors)
    with warnings.catch_warnings(action="ignore"):  # this pass only compiles
        zlbest.log_likelihood(
            solution, frame[:1], filter=filter, particles=64, measurement_sd=errors
        )
    began = time.perf_counter()
    logs = [
        zlbest.log_likelihood(
            solution,
            frame,
            filter=filter,
            particles=particles,
            measurement_sd=errors,
            seed=seed + k,
        )
        for k in range(repeat)
    ]
    seconds = (time.perf_counter() - began) / repeat
    spread = f" (mean of {repeat}; sd {statistics.stdev(logs):.3f})" if repeat > 1 else ""
    span = f"{frame.index[0]}:{frame.index[-1]}"
    line = f"Log-likelihood on {span}: {statistics.fmean(logs):.4f}{spread}."
    line += f" One pass took {seconds:.3f} s."
    show(as_json, {"log_likelihood": logs, "sample": span, "seconds": seconds}, {}, line)


@app.command()
def estimate(
    model: o.ModelName,
    equilibrium: o.Equilibrium = "targeted",
    method: o.Method = None,
    values: o.Set = None,
    order: o.Order = 4,
    files: o.Data = None,
    sample: o.Sample = None,
    fred: o.Fred = False,
    vintage: o.Vintage = None,
    mask: o.Mask = None,
    filter: o.Filter = None,
    particles: o.Particles = None,
    measurement_sd: o.MeasurementSd = None,
    seed: o.Seed = 0,
    prior: Annotated[
        list[str] | None,
        Option(metavar="NAME=PRIOR", help="Such as 'p00=beta(0.95,0.03)'; repeats."),
    ] = None,
    steps: Annotated[
        int, Option(help="Steps of each walker; the first quarter is discarded.")
    ] = 300,
    ensembles: Annotated[int, Option(help="Independent ensembles of walkers.")] = 2,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    resume: o.Resume = False,
    as_json: o.Json = False,
) -> None:
    """Sample the posterior. A parameter given with --set is held fixed."""
    from zlbest.cli.terminal import show, showing_progress
    from zlbest.report.documents import posterior_document
    from zlbest.report.outputs import keeping_notices, write_results
    from zlbest.report.page import Page
    from zlbest.report.sections import posterior_section

    with keeping_notices() as notices, showing_progress() as progress:
        loaded = zlbest.load_model(model)
        frame = _observed(loaded, files, sample, fred, vintage, mask)
        if out is not None and not resume and (out / "results.json").exists():
            raise InputError(
                f"{out} holds an earlier run's output; resume it, or choose another folder"
            )
        posterior = zlbest.estimate(
            loaded,
            frame,
            equilibrium,
            method=method,
            parameters=o.numbers(values, "--set"),
            priors=o.pairs(prior, "--prior"),
            order=order,
            filter=filter,
            particles=particles,
            measurement_sd=o.numbers(measurement_sd, "--measurement-sd"),
            steps=steps,
            ensembles=ensembles,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            out=out,
            resume=resume,
            progress=progress,
        )
    document = posterior_document(posterior)
    if out is not None:
        page = Page(f"Estimation of {loaded.name}", notices)
        posterior_section(page, posterior)
        write_results(out, page, {"estimate": document, "seed": seed, "data": frame.attrs})
    line = f"Log marginal likelihood {posterior.log_marginal_likelihood:.2f}"
    line += f" (standard error {posterior.log_marginal_likelihood_se:.2f})."
    show(as_json, document, {"Posterior": posterior.summary}, line)


@app.command()
def odds(
    runs: Annotated[list[Path], Argument(help="Folders of finished estimations on the same data.")],
    as_json: o.Json = False,
) -> None:
    """Compare estimations by their marginal likelihoods."""
    from zlbest.cli.terminal import show

    table = zlbest.posterior_odds(**{str(path): zlbest.load_posterior(path) for path in runs})
    show(as_json, table.T.to_dict(), {"Posterior odds, against the first": table})


@app.command()
def multipliers(
    model: o.ModelName,
    equilibrium: o.Equilibrium = "targeted",
    method: o.Method = None,
    values: o.Set = None,
    order: o.Order = 4,
    files: o.Data = None,
    sample: o.Sample = None,
    fred: o.Fred = False,
    vintage: o.Vintage = None,
    mask: o.Mask = None,
    filter: o.Filter = None,
    particles: o.Particles = None,
    measurement_sd: o.MeasurementSd = None,
    seed: o.Seed = 0,
    start: Annotated[str, Option(help="The quarter of the stimulus.")] = "2009Q1",
    size: Annotated[
        float | None, Option(help="The stimulus; for as2013, the shift in ln g.")
    ] = None,
    regimes: Annotated[
        str, Option(help="A sunspot's regimes from --start on; 0 is deflation.")
    ] = "01111111",
    as_json: o.Json = False,
) -> None:
    """Compute fiscal multipliers, ex ante and ex post.

    The sample defaults to 36 quarters before --start and 15 from it, and the measurement errors to
    the model's extraction_sd.
    """
    from zlbest.cli.terminal import show
    from zlbest.data import parse_quarter
    from zlbest.experiments.fiscal import HORIZONS
    from zlbest.experiments.sources import start_position
    from zlbest.filters.observations import extraction_sd
    from zlbest.report.documents import multipliers_document

    loaded, first = zlbest.load_model(model), parse_quarter(start)
    errors = extraction_sd(loaded) | o.numbers(measurement_sd, "--measurement-sd")
    frame = _observed(loaded, files, sample, fred, vintage, mask)
    start_position(frame.index, first, max(HORIZONS))
    frame = frame if sample else frame.loc[first - 36 : first + 14]
    solution = zlbest.solve(
        loaded,
        equilibrium,
        method=_method(method, filter),
        parameters=o.numbers(values, "--set"),
        order=order,
    )
    solution = zlbest.fit_to_data(solution, frame, measurement_sd=errors)
    filtered = zlbest.run_filter(
        solution, frame, filter=filter, particles=particles, measurement_sd=errors, seed=seed
    )
    result = zlbest.multipliers(
        filtered, first, size=size, regimes=regimes if equilibrium == "sunspot" else None, seed=seed
    )
    show(
        as_json,
        multipliers_document(result),
        {f"Multipliers of a stimulus in {first}": result.table().add_suffix("Q")},
    )


@app.command()
def replicate(
    paper: Annotated[str, Argument(help="as2013, rt2014, hns2015, dennis2017 or dcgw2016.")],
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Recompute a paper's tables, and draw its figures."""
    from dataclasses import asdict

    from zlbest._files import numbered_folder
    from zlbest.cli.terminal import show, showing_progress

    out = out or numbered_folder(Path("runs") / f"replicate_{paper}", overwrite)
    with showing_progress() as progress:
        result = zlbest.replicate(paper, out=out, overwrite=overwrite, progress=progress)
    rows = [asdict(row) for row in result.rows]
    show(
        as_json,
        {"rows": rows},
        {result.title: result.table},
        f"The report is {out / 'report.html'}",
    )
