"""The options that write a command's table and figure to files."""

import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from zlbest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg", ".eps")


@dataclass(frozen=True)
class Exports:
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the whole table as CSV.")] = None
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the figure: .png, .pdf, .svg or .eps.")
    ] = None

    def check(self, inputs: Iterable[Path]) -> None:
        """Refuse, before the computation, what would fail or destroy an input after it."""
        if self.figure and self.figure.suffix.lower() not in _FORMATS:
            raise InputError(f"--figure {self.figure}: the name must end in {', '.join(_FORMATS)}")
        if self.csv and self.csv.suffix.lower() not in (".csv", ".txt"):
            raise InputError(f"--csv {self.csv}: the name must end in .csv or .txt")
        read = [path for path in inputs if path.is_file()]
        for path in filter(None, (self.csv, self.figure)):
            if path.is_dir():
                raise InputError(f"{path} is a folder; name a file")
            if path.exists() and any(map(path.samefile, read)):
                raise InputError(f"{path} is an input of this command; name another file")

    def write(self, table: Callable[[], "pd.DataFrame"], draw: Callable[[], "Figure"]) -> None:
        from zlbest._files import write_files
        from zlbest.display.cells import csv_text

        contents = {}
        if self.csv:
            contents[self.csv] = csv_text(flat(table())).encode()
        if self.figure:
            draw().savefig(image := io.BytesIO(), format=self.figure.suffix[1:].lower(), dpi=150)
            contents[self.figure] = image.getvalue()
        write_files(contents)


def flat(table: "pd.DataFrame") -> "pd.DataFrame":
    """With one row of headings, such as "inflation lower"."""
    if table.columns.nlevels == 1:
        return table
    return table.set_axis([" ".join(map(str, key)) for key in table.columns], axis=1)
