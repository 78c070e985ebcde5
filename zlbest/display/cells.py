"""Tables as text for people to read."""

import math
from typing import Any

import numpy as np
import pandas as pd

from zlbest._text import inert, printable


def cell(value: Any) -> str:
    """A table entry for people to read."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or not isinstance(value, float):
        return "" if value is None else printable(str(value))
    if math.isnan(value):
        return ""
    size = abs(value)
    if size < 1e-14:  # rounding error
        return "0"
    form = ".0f" if size >= 1000 else ".2f" if size >= 10 else ".3f" if size >= 0.1 else ".3g"
    return format(value, form)


def table_rows(table: pd.DataFrame) -> list[list[str]]:
    """Each row as its label followed by its cells."""
    labels = (
        ", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in table.index
    )
    return [
        [printable(text), *map(cell, row)]
        for text, row in zip(labels, table.itertuples(index=False), strict=True)
    ]


def csv_text(table: pd.DataFrame) -> str:
    """With no name, heading or note that a spreadsheet would take for a formula."""

    def safe(item: Any) -> Any:
        return inert(item) if isinstance(item, str) else item

    table = table.copy()
    for k, kind in enumerate(table.dtypes):
        if kind.kind not in "biuf":
            table.isetitem(k, table.iloc[:, k].map(safe))
    table = table.rename(index=safe, columns=safe)
    names = {"index": table.index.names, "columns": table.columns.names}
    table = table.rename_axis(**{axis: [*map(safe, own)] for axis, own in names.items()})
    return table.to_csv(lineterminator="\n")


def latex(table: pd.DataFrame) -> str:
    table = table.rename_axis(  # pandas 2 cannot escape the names of the axes
        index=[None] * table.index.nlevels, columns=[None] * table.columns.nlevels
    )
    style = table.style.format(cell, escape="latex")
    for axis in (0, 1):
        style = style.format_index(escape="latex", axis=axis)
    return style.to_latex(hrules=True, multicol_align="c", sparse_index=False)


def with_footnotes(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Move what follows the colon of each `note` to a numbered line, which rows can share."""
    if "note" not in table or not pd.api.types.is_string_dtype(table["note"]):
        return table, []
    parts = [text.partition(": ") for text in table["note"]]
    reasons = dict.fromkeys(reason for *_, reason in parts if reason)
    marks = {reason: f"[{k}]" for k, reason in enumerate(reasons, 1)}
    short = [f"{head} {marks.get(reason, '')}" for head, _, reason in parts]
    return table.assign(note=short), [f"{mark} {reason}" for reason, mark in marks.items()]
