"""Published studies, recomputed."""

import io
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module

from zlbest._output import OutputFolder, output_folder
from zlbest.choices import require_choice
from zlbest.data.loading import Source, load_data
from zlbest.errors import InputError
from zlbest.model import load_model
from zlbest.progress import Progress, silent
from zlbest.replications.rows import Replication
from zlbest.report import findings
from zlbest.report.outputs import add_results, keeping_notices
from zlbest.report.page import Page

__all__ = ["Replication", "replicate"]

_PAPERS = ("as2013", "rt2014", "hns2015", "dennis2017", "dcgw2016", "eggertsson2021")
_WITH_DATA = ("as2013",)


def replicate(
    paper: str,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    data: Source | Sequence[Source] = (),
    fred: bool = False,
    vintage: str | None = None,
    progress: Progress = silent,
) -> Replication:
    """Recompute a paper's tables and figures.

    Parameters
    ----------
    paper
        "as2013", "rt2014", "hns2015", "dennis2017", "dcgw2016" or "eggertsson2021".
    out
        A folder in which to write a report, the results and the figures. By default, none.
    overwrite
        Replace the output of an earlier run in that folder.
    data
        Files or DataFrames, as `load_data` takes them, in place of the bundled snapshot. Only
        "as2013" uses data.
    fred
        Download those data from FRED.
    vintage
        With `fred`, the day as of which the data are wanted, such as "2012-11-30".
    progress
        Called with the stage, the parts done, and their total or None.

    Returns
    -------
    Replication
        Each published number beside the computed one, and the figures.
    """
    require_choice("paper", paper, _PAPERS)
    sources = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    if (sources or fred or vintage) and paper not in _WITH_DATA:
        raise InputError(f"the replication of {paper} uses no data")
    with keeping_notices() as notices, ExitStack() as stack:
        inputs = []
        if paper in _WITH_DATA:
            columns = load_model(paper).observables
            inputs.append(load_data(*sources, fred=fred, vintage=vintage, columns=columns))
        if out is not None:
            folder = stack.enter_context(
                output_folder(out, f"replicate {paper}", overwrite=overwrite)
            )
        result = import_module(f"zlbest.replications.{paper}").recompute(progress, *inputs)
        if inputs:
            result = replace(result, data={k: inputs[0].attrs[k] for k in ("source", "vintage")})
        if out is not None:
            _write(paper, result, Page(result.title, notices), folder)
    return result


def _write(paper: str, result: Replication, page: Page, folder: OutputFolder) -> None:
    page.findings.append(findings.of_comparison([row.agrees for row in result.rows]))
    page.heading("Published and computed")
    caption = "Every computed value comes from this run."
    if result.data:
        caption += " Data: {source}; vintage: {vintage}.".format(**result.data)
    page.table(result.table, caption)
    page.heading("Figures")
    for name, (caption, figure) in result.figures.items():
        page.figure(figure, f"{name.replace('_', ' ', 1).title()}. {caption}")
        figure.savefig(image := io.BytesIO(), format="png", dpi=150)
        folder.add(f"{name}.png", image.getvalue())
    add_results(folder, page, {"paper": paper, **result.to_document()})
    folder.finish()
