"""Published studies, recomputed."""

import io
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from typing import Any

from zlbest._output import REPORT_FILES, OutputFolder, output_folder
from zlbest._ownership import ESTIMATION
from zlbest.choices import require_choice
from zlbest.data.for_model import model_data
from zlbest.data.loading import Source
from zlbest.errors import InputError
from zlbest.estimation import Posterior, load_posterior
from zlbest.progress import Progress, silent
from zlbest.replications.rows import Replication
from zlbest.report import findings
from zlbest.report.outputs import add_results, keeping_notices
from zlbest.report.page import Page

__all__ = ["Replication", "replicate"]

# The model whose observables each paper takes.
_WITH_DATA = {
    "as2013": "as2013",
    "acs2018": "acs2018",
    "acs2018_japan": "acs2018",
    "gust2017": "gust2017",
}
_PAPERS = (*_WITH_DATA, "rt2014", "hns2015", "dennis2017", "dcgw2016", "eggertsson2021")
_NOT_US = ("acs2018_japan",)
_LONG = ("gust2017",)  # their estimation has a checkpoint, or is the user's


def replicate(
    paper: str,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    data: Source | Sequence[Source] = (),
    fred: bool = False,
    vintage: str | None = None,
    posterior: Posterior | str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> Replication:
    """Recompute a paper's tables and figures.

    Parameters
    ----------
    paper
        "as2013", "acs2018", "acs2018_japan", "gust2017", "rt2014", "hns2015", "dennis2017",
        "dcgw2016" or "eggertsson2021".
    out
        A folder in which to write a report, the results and the figures. By default, none.
    overwrite
        Replace the output of an earlier run in that folder.
    data
        Files or DataFrames, as `load_data` takes them, in place of the bundled snapshot. Only
        the first four papers use data, and "acs2018_japan" has no snapshot.
    fred
        Download those data from FRED.
    vintage
        With `fred`, the day as of which the data are wanted, such as "2012-11-30".
    posterior
        For "gust2017", a posterior or its file or folder, in place of the long estimation. The
        data are then its own.
    resume
        For "gust2017", continue the estimation from its checkpoint in `out`.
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
    if paper in _NOT_US and not sources:
        raise InputError(f"{paper} has no bundled data; give yours with --data")
    if (posterior is not None or resume) and paper not in _LONG:
        raise InputError(f"the replication of {paper} takes no posterior, and cannot be resumed")
    if posterior is not None and (sources or fred or vintage or resume):
        raise InputError("a stored posterior brings its own data, and leaves nothing to resume")
    if resume and out is None:
        raise InputError("resuming needs the folder of the earlier run")
    with keeping_notices() as notices, ExitStack() as stack:
        inputs, options = [], dict[str, Any]()
        if posterior is not None:
            stored = posterior if isinstance(posterior, Posterior) else load_posterior(posterior)
            inputs, options = [stored.data], {"posterior": stored}
        elif paper in _WITH_DATA:
            inputs.append(model_data(_WITH_DATA[paper], *sources, fred=fred, vintage=vintage))
        if out is not None:
            estimates = paper in _LONG and posterior is None
            writes, owner = (
                [*REPORT_FILES, *(ESTIMATION if estimates else ())],
                f"replicate {paper}",
            )
            folder = stack.enter_context(
                output_folder(out, owner, writes, overwrite=overwrite, resume=resume)
            )
            options |= {"out": folder, "resume": resume} if estimates else {}
        study = import_module(f"zlbest.replications.{paper}")
        result = study.recompute(progress, *inputs, **options)
        if inputs:
            said = {key: inputs[0].attrs.get(key, "unknown") for key in ("source", "vintage")}
            result = replace(result, data=said)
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
