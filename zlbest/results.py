"""What every result offers: a table, a plot, and export."""

import html
import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zlbest._files import replacing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def _views() -> Any:
    return import_module("zlbest.report.views")  # matplotlib loads only for those who draw


class Result:
    """Shown as a table in Jupyter. `names` choose variables or parameters."""

    def to_frame(self, *names: str) -> "pd.DataFrame":
        """The result's main table."""
        return _views().view(self, names).table()

    def plot(self, *names: str) -> "Figure":
        """A matplotlib figure, which a notebook shows and `savefig` stores."""
        return _views().view(self, names).figure()

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The main table as CSV, also written to `path` if there is one."""
        return _written(self.to_frame().to_csv(lineterminator="\n"), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """The main table as a booktabs tabular, also written to `path` if there is one."""
        return _written(_views().latex(self.to_frame()), path)

    def _repr_html_(self) -> str:
        view = _views().view(self, ())
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in view.notes)
        return lines + view.table().to_html(
            max_rows=view.rows, float_format=_views().cell, na_rep=""
        )


def _written(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        with replacing(Path(path)) as draft:
            draft.write_text(text, encoding="utf-8")
    return text
