"""The `run` command."""

from typing import Annotated

from typer import Argument

from zlbest.cli import options as o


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
        from zlbest.recipes import attempt_recipe

        control = {"workers": workers, "scheduler": scheduler}
        result, failure = attempt_recipe(
            recipe, out, overwrite, resume, fred, vintage, progress, control
        )
    show(as_json, result.results, result.tables, f"The report is {result.folder / 'report.html'}")
    if failure is not None:
        raise failure
