"""The options of every command that reads data for a model."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import zlbest
from zlbest.cli import options as o

if TYPE_CHECKING:
    import pandas as pd

    from zlbest.model import Model


@dataclass(frozen=True)
class DataOptions:
    files: Annotated[
        list[Path] | None,
        Option(
            "--data",
            metavar="FILE",
            help="A data file; repeats. Default: the model's datafile, or else the US snapshot.",
        ),
    ] = None
    sample: o.Sample = None
    fred: o.Fred = False
    vintage: o.Vintage = None
    mask: o.Mask = None
    rename: o.Rename = None
    first_quarter: o.FirstQuarter = None
    sheet: o.Sheet = None
    cells: o.Cells = None
    first_obs: Annotated[int | None, Option(help="The first row to use, counted from 1.")] = None
    nobs: Annotated[int | None, Option(help="The number of rows to use.")] = None

    def load(self, model: "Model") -> "pd.DataFrame":
        given: dict[str, Any] = {
            **vars(self),
            "mask": self.mask or (),
            "rename": o.pairs(self.rename, "--rename"),
        }
        return zlbest.model_data(model, *given.pop("files") or (), **given)
