"""The `replicate` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import zlbest
from zlbest.cli import options as o


def replicate(
    paper: Annotated[
        str,
        Argument(
            help="as2013, acs2018, acs2018_japan, gust2017, rt2014, hns2015, dennis2017, "
            "dcgw2016 or eggertsson2021."
        ),
    ],
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    files: Annotated[
        list[Path] | None,
        Option("--data", metavar="FILE", help="In place of the snapshot; repeats."),
    ] = None,
    fred: o.Fred = False,
    vintage: o.Vintage = None,
    posterior: Annotated[
        Path | None,
        Option(metavar="PATH", help="For gust2017, a stored posterior in place of its estimation."),
    ] = None,
    resume: o.Resume = False,
    as_json: o.Json = False,
) -> None:
    """Recompute a paper's tables, and draw its figures."""
    from zlbest._output import default_folder
    from zlbest._ownership import stored_results
    from zlbest.cli.terminal import show, showing_progress

    out = out or default_folder(
        Path("runs") / f"replicate_{paper}",
        f"replicate {paper}",
        overwrite or resume,
        inherits=lambda folder: stored_results(folder).get("paper") == paper,
    )
    with showing_progress() as progress:
        result = zlbest.replicate(
            paper,
            out=out,
            overwrite=overwrite,
            data=files or (),
            fred=fred,
            vintage=vintage,
            posterior=posterior,
            resume=resume,
            progress=progress,
        )
    lines = ["Data: {source}; vintage: {vintage}".format(**result.data)] if result.data else []
    lines.append(f"The report is {out / 'report.html'}")
    show(as_json, result.to_document(), {result.title: result.table}, *lines)
