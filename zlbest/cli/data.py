"""The `data` command."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

import zlbest
from zlbest.cli import options as o


def data(
    files: Annotated[
        list[Path] | None, Argument(help="FRED downloads or ready-made observables.")
    ] = None,
    sample: o.Sample = None,
    fred: o.Fred = False,
    vintage: o.Vintage = None,
    mask: o.Mask = None,
    rename: o.Rename = None,
    first_quarter: o.FirstQuarter = None,
    sheet: o.Sheet = None,
    cells: o.Cells = None,
    as_json: o.Json = False,
) -> None:
    """Print the observables as CSV."""
    frame = zlbest.load_data(
        *files or (),
        sample=sample,
        fred=fred,
        vintage=vintage,
        mask=mask or (),
        rename=o.pairs(rename, "--rename"),
        first_quarter=first_quarter,
        sheet=sheet,
        cells=cells,
    )
    if as_json:
        from zlbest.cli.terminal import show

        show(True, {**frame.attrs, "quarter": list(frame.index), **frame.to_dict("list")}, {})
    else:
        from zlbest.display.cells import csv_text

        sys.stdout.write(csv_text(frame))
