"""The `replicate` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import zlbest
from zlbest.cli import options as o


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
