"""The `run` command."""

from typing import Annotated

from typer import Argument

import zlbest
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
