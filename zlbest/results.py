"""What every result offers: a table, a plot, and export."""

import html
import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from zlbest._files import replacing
from zlbest.display.cells import cell, csv_text, latex
from zlbest.display.views import Names, View, view

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def _view(result: "Result", names: Names) -> View:
    """Each package shows its results in its own `views`, so matplotlib loads only on demand."""
    for kind in type(result).__mro__:
        top, *inside = kind.__module__.split(".")
        if top == "zlbest" and len(inside) > 1:
            import_module(f"zlbest.{inside[0]}.views")
    return view(result, names)


class Result:
    """Shown as a table in Jupyter. `names` choose variables or parameters."""

    def to_frame(self, *names: str) -> "pd.DataFrame":
        """The result's main table.

        Parameters
        ----------
        names
            The variables or parameters to show; by default the main ones.

        Returns
        -------
        pandas.DataFrame
            The table that a notebook shows.
        """
        return _view(self, names).table()

    def plot(self, *names: str) -> "Figure":
        """The result's main figure.

        Parameters
        ----------
        names
            The variables or parameters to show; by default the main ones.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` stores it.
        """
        return _view(self, names).figure()

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The main table as CSV.

        Parameters
        ----------
        path
            A file to write as well.

        Returns
        -------
        str
            The text.
        """
        return written(csv_text(self.to_frame()), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """The main table as a booktabs tabular.

        Parameters
        ----------
        path
            A file to write as well.

        Returns
        -------
        str
            The text.
        """
        return written(latex(self.to_frame()), path)

    def _repr_html_(self) -> str:
        shown = _view(self, ())
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in shown.notes)
        return lines + shown.table().to_html(max_rows=shown.rows, float_format=cell, na_rep="")


def written(text: str, path: str | os.PathLike[str] | None) -> str:
    """`text`, once it has been written to `path` if there is one."""
    if path is not None:
        with replacing(Path(path)) as draft:
            draft.write_text(text, encoding="utf-8")
    return text
