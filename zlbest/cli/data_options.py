"""The options of every command that reads data for a model."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
        Option("--data", metavar="FILE", help="A data file; repeats. Default: the snapshot."),
    ] = None
    sample: o.Sample = None
    fred: o.Fred = False
    vintage: o.Vintage = None
    mask: o.Mask = None

    def load(self, model: "Model") -> "pd.DataFrame":
        from zlbest.filters.observations import observables

        return zlbest.load_data(
            *self.files or (),
            sample=self.sample,
            fred=self.fred,
            vintage=self.vintage,
            columns=observables(model),
            mask=self.mask or (),
        )
