"""Published studies, recomputed."""

import os
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from zlbest._files import claim_folder, replacing
from zlbest.choices import require_choice
from zlbest.progress import Progress, silent
from zlbest.replications.rows import Replication
from zlbest.report.outputs import RESULT_FILES, keeping_notices, write_results
from zlbest.report.page import Page

__all__ = ["Replication", "replicate"]

_PAPERS = ("as2013", "rt2014", "hns2015", "dennis2017", "dcgw2016")


def replicate(
    paper: str,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Replication:
    """Recompute a paper's tables and figures. With `out`, write them there with a report."""
    require_choice("paper", paper, _PAPERS)
    if out is not None:
        claim_folder(Path(out), RESULT_FILES, overwrite)
    with keeping_notices() as notices:
        result = import_module(f"zlbest.replications.{paper}").recompute(progress)
    if out is not None:
        page = Page(result.title, notices)
        page.heading("Published and computed")
        page.table(result.table, "Every computed value comes from this run.")
        page.heading("Figures")
        for name, (caption, figure) in result.figures.items():
            page.figure(figure, f"{name.replace('_', ' ', 1).title()}. {caption}")
            with replacing(Path(out) / f"{name}.png") as draft:
                figure.savefig(draft, format="png", dpi=150)
        write_results(
            Path(out), page, {"paper": paper, "rows": [asdict(row) for row in result.rows]}
        )
    return result
