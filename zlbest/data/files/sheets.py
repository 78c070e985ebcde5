"""Files and DataFrames as sheets of cells, before any cell is given a meaning."""

import codecs
import csv
import datetime
import io
import numbers
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from zlbest._warnings import warn
from zlbest.errors import InputError

MAX_FILE_BYTES = 10_000_000
# A cell costs a Python object and a slot in its row, so a table takes far more than its file.
_MEMORY_PER_BYTE = 20

# A number that its source has typed stays a float, so no decimal mark need be guessed for it.
Cell = str | float

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # First, because it starts with UTF-16's mark.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class SheetRow(NamedTuple):
    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    """The non-blank rows of a text file, a sheet or a DataFrame."""

    origin: str
    rows: list[SheetRow]
    delimiter: str | None = None  # None unless the source is text.
    broken: str | None = None  # Why the rows stop before the end of the file, if they do.
    hollow: frozenset[int] = frozenset()  # The lines that hold delimiters and nothing else.

    def where(self, row: SheetRow) -> str:
        return f"{self.origin}, {'line' if self.delimiter else 'row'} {row.number}"


def to_cell(value: object) -> Cell:
    """A typed value as a cell: empty when missing, and ISO text for a date."""
    if isinstance(value, str):
        return value.strip().strip("\ufeff\u200b")
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Period):
        # The label of a fiscal quarter such as Q-SEP is not that of its calendar quarter.
        return str(value) if value.freqstr == "Q-DEC" else value.strftime("%Y-%m-%d")
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return str(value)


def text_of(cell: Cell) -> str:
    """A cell as its author saw it: 1984, not 1984.0."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_blank(cells: list[Cell]) -> bool:
    return all(cell == "" for cell in cells)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        size = max(len(content), path.stat().st_size)
    except OSError as error:
        raise InputError(f"Cannot read the data file {path}: {error.strerror}.") from None
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} has {size / 1e6:.1f} MB and would need about "
            f"{size * _MEMORY_PER_BYTE / 1e6:.0f} MB of memory; the limit for a data file is "
            f"{MAX_FILE_BYTES / 1e6:.0f} MB. Save only the series that you need."
        )
    return content


def decode(content: bytes, origin: str) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(
                f"{origin} starts as {encoding} text but is damaged at byte {error.start}."
            ) from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            message = f"{origin} is not UTF-8, so it was read as Windows-1252."
            warn(message, stacklevel=2)
    if "\0" in text:
        raise InputError(f"{origin} is neither text nor an Excel workbook. Save it as CSV.")
    # Old Windows programs end a file with Ctrl-Z.
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))


def text_sheets(text: str, origin: str) -> Iterator[Sheet]:
    """The text split at each possible delimiter; at most one of these holds a table."""
    for delimiter in ",;\t|":
        if delimiter in text or (delimiter == "," and '"' in text):
            yield _split(text, origin, delimiter)
    lines = list(enumerate(io.StringIO(text, newline=None), start=1))
    # Wide gaps come first because a date such as "Q1 1984" holds a single space.
    for gap in (r"\s{2,}", r"\s+"):
        rows = [
            SheetRow(n, [to_cell(cell) for cell in re.split(gap, line.strip())])
            for n, line in lines
        ]
        yield Sheet(origin, [row for row in rows if not is_blank(row.cells)], " ")


def _split(text: str, origin: str, delimiter: str) -> Sheet:
    reader = csv.reader(
        io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows, hollow, line = [], set(), 1
    try:
        for fields in reader:
            cells = [to_cell(field) for field in fields]
            if not is_blank(cells):
                rows.append(SheetRow(line, cells))
            elif len(cells) > 1:
                hollow.add(line)
            line = reader.line_num + 1
    except csv.Error as error:
        broken = f"{origin}, line {line}: not valid CSV ({error}). Check its quotation marks."
        return Sheet(origin, rows, delimiter, broken)
    return Sheet(origin, rows, delimiter, hollow=frozenset(hollow))


def frame_sheet(frame: pd.DataFrame, origin: str, keep_blank: bool = False) -> Sheet:
    """The frame under a header row. Rows keep their positions, counted from 0."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{origin} has several levels of column names; give it one.")
    names = [str(name).strip() for name in frame.columns]
    if isinstance(frame.columns, pd.RangeIndex):
        names = [f"column{i + 1}" for i in range(len(names))]
    values = list(frame.itertuples(index=False, name=None))
    if frame.index.nlevels > 1:
        names = [*(str(name) for name in frame.index.names), *names]
        values = [(*labels, *row) for labels, row in zip(frame.index, values, strict=True)]
    elif not pd.api.types.is_integer_dtype(frame.index) or _may_be_dates(frame.index):
        names = ["date", *names]
        values = [(label, *row) for label, row in zip(frame.index, values, strict=True)]
    rows = [SheetRow(n, [to_cell(value) for value in row]) for n, row in enumerate(values)]
    rows = [row for row in rows if keep_blank or not is_blank(row.cells)]
    return Sheet(origin, [SheetRow(-1, list(names)), *rows])


def _may_be_dates(index: pd.Index) -> bool:
    """Whole numbers such as 1984 or 195201, as against the row numbers that pandas gives."""
    return index.name is not None and len(index) > 0 and index.min() >= 1800
