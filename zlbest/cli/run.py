"""The `run` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from zlbest.cli import options as o
from zlbest.errors import InputError


def run(
    recipe: Annotated[
        str,
        Argument(metavar="FILE", help="A .mod file, a .toml recipe, or a bundled one such as us."),
    ],
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
    define: o.Define = None,
    values: o.Set = None,
    seed: Annotated[int | None, Option(help="The seed of a .mod file's random numbers.")] = None,
    dynare_only: Annotated[
        bool, Option("--dynare-only", help="Leave out the results with the bound, for a .mod file.")
    ] = False,
    fred: o.Fred = False,
    vintage: o.Vintage = None,
    posterior: Annotated[
        Path | None,
        Option(metavar="PATH", help="A stored posterior, in place of the recipe's estimation."),
    ] = None,
    files: Annotated[
        list[Path] | None,
        Option("--data", metavar="FILE", help="Add a data file to the recipe's; repeats."),
    ] = None,
    survey: o.Survey = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> None:
    """Carry out a .mod file's commands or a recipe, and write the report and results."""
    from zlbest.cli.terminal import show, showing_progress

    is_model = recipe.lower().endswith((".mod", ".dyn"))
    if is_model and (fred or vintage):
        raise InputError("--fred and --vintage are for a recipe; a .mod file names its own data")
    if is_model and (posterior or files or survey):
        raise InputError("--posterior, --data and --survey are for a recipe, not a .mod file")
    if not is_model and (values or dynare_only or seed is not None):
        raise InputError("--set, --seed and --dynare-only are for a .mod file, not a recipe")
    control: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
    result: Any
    with showing_progress() as progress:
        progress("loading", 0, None)
        if is_model:
            from zlbest.modfile import attempt_file

            control |= {"parameters": o.numbers(values, "--set"), "defines": o.macros(define)}
            control |= {"seed": seed or 0, "bounds": not dynare_only, "progress": progress}
            result, failure = attempt_file(recipe, out, overwrite, resume, **control)
        else:
            from zlbest.recipes import attempt_recipe, settings_given

            given = settings_given(posterior, files or (), o.pairs(survey, "--survey"))
            result, failure = attempt_recipe(
                recipe,
                out,
                overwrite,
                resume,
                fred,
                vintage,
                progress,
                control,
                o.macros(define),
                given,
            )
    findings = [f"- {finding}" for finding in result.results["findings"]]
    report = f"The report is {result.folder / 'report.html'}"
    tables = result.tables if is_model or not findings else {}
    show(as_json, result.results, tables, *findings, report)
    if failure is not None:
        raise failure
