"""Find the table in a sheet: its header, its dates and its named columns."""

import itertools
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from zlbest.data.dates import looks_like_date, parse_dates
from zlbest.data.figures import decimal_mark, is_missing, match_number, parse_number
from zlbest.data.observables import series_named_in
from zlbest.data.sheets import (
    Cell,
    Row,
    Sheet,
    decode,
    frame_sheet,
    read_bytes,
    text_of,
    text_sheets,
)
from zlbest.data.workbooks import is_workbook, workbook_sheets
from zlbest.errors import InputError, ZlbestWarning

_DATE_NAMES = {"date", "dates", "observation_date", "sasdate", "quarter", "period", "time", "month"}
# FRED-QD and FRED-MD put these rows of codes under the header; the figures are untransformed.
_CODE_ROWS = {"factors", "transform", "transform:"}
_FRED_BOOKKEEPING = {"realtime_start", "realtime_end"}


@dataclass(frozen=True)
class Column:
    """One series. Its cells are parsed on demand, so a column that is not used does no harm."""

    name: str
    origin: str
    periods: pd.PeriodIndex
    cells: list[Cell]
    places: list[str]
    decimal_mark: str = "."
    units: str = ""

    def values(self) -> pd.Series:
        numbers = [
            parse_number(cell, self.decimal_mark, f"{place}, column {self.name}")
            for cell, place in zip(self.cells, self.places, strict=True)
        ]
        return pd.Series(numbers, index=self.periods, dtype=float).sort_index()

    def is_text(self) -> bool:
        return not any(map(_is_figure, self.cells)) and not all(map(is_missing, self.cells))

    def place_of(self, period: pd.Period) -> str:
        """The first row that falls in a month or a quarter."""
        return self.places[int((self.periods.asfreq(period.freq) == period).argmax())]


class _Header(NamedTuple):
    position: int
    date_columns: tuple[int, ...]  # One column, or a year column and a quarter column.


def read_file(path: Path) -> list[Column]:
    content, origin = read_bytes(path), str(path)
    if is_workbook(content):
        sheets = workbook_sheets(content, origin)
        # FRED puts each frequency on a sheet of its own, after a sheet of notes.
        tables = [(sheet, header) for sheet in sheets if (header := _find_header(sheet))]
        if tables:
            return [column for table in tables for column in _columns(*table, path.stem)]
    else:
        sheets = []
        for sheet in text_sheets(decode(content, origin), origin):
            if header := _find_header(sheet):
                return _columns(sheet, header, path.stem)
            sheets.append(sheet)
    raise _no_table(sheets, origin)


def read_frame(frame: pd.DataFrame, origin: str) -> list[Column]:
    sheet = frame_sheet(frame, origin)
    if header := _find_header(sheet):
        return _columns(sheet, header, "value")
    raise _no_table([sheet], origin)


def _key(cell: Cell) -> str:
    return re.sub(r"[\s-]+", "_", text_of(cell).casefold())


def _date_text(row: Row, date_columns: tuple[int, ...]) -> str:
    parts = [text_of(row.cells[i]) if i < len(row.cells) else "" for i in date_columns]
    return parts[0] if len(parts) == 1 else f"{parts[0]}Q{parts[1].lstrip('Qq')}"


def _date_headings(row: Row) -> list[tuple[int, ...]]:
    keys = [_key(cell) for cell in row.cells]
    if len(keys) - keys.count("") < 2:
        return []
    found: list[tuple[int, ...]] = [(i,) for i, key in enumerate(keys) if key in _DATE_NAMES]
    if "year" in keys and "quarter" in keys:
        found.append((keys.index("year"), keys.index("quarter")))
    return found


def _find_header(sheet: Sheet) -> _Header | None:
    """A row that names a column of dates, or else the row above a first column of dates."""
    for position, row in enumerate(sheet.rows):
        # Look past rows of codes or units, but not past the real header under a title.
        following = sheet.rows[position + 1 : position + 4]
        below = list(itertools.takewhile(lambda other: not _date_headings(other), following))
        for heading in _date_headings(row):
            if any(looks_like_date(_date_text(other, heading)) for other in below):
                return _Header(position, heading)
    for position, row in enumerate(sheet.rows):
        # A title may start with a date too, but it has words where a row has figures.
        figures = any(_is_figure(cell) or is_missing(cell) for cell in row.cells[1:])
        if figures and looks_like_date(text_of(row.cells[0])):
            return _Header(position - 1, (0,)) if position else None
    return None


def _is_figure(cell: Cell) -> bool:
    return any(match_number(text_of(cell), mark) is not None for mark in ".,")


def _no_table(sheets: list[Sheet], origin: str) -> InputError:
    if not any(sheet.rows or sheet.broken for sheet in sheets):
        return InputError(f"{origin} is empty.")
    for sheet in sheets:
        for row, below in zip(sheet.rows, [*sheet.rows[1:], None], strict=False):
            if headings := _date_headings(row):
                if below is None:
                    return InputError(sheet.broken or f"{origin} has a header but no rows of data.")
                # This raises, with the reason why the first date cannot be read.
                parse_dates([_date_text(below, headings[-1])], [sheet.where(below)])
        if sheet.rows and looks_like_date(text_of(sheet.rows[0].cells[0])):
            return InputError(
                f"{sheet.where(sheet.rows[0])}: there is no header. Add a row such as date,GDPC1."
            )
    return InputError(
        next((sheet.broken for sheet in sheets if sheet.broken), None)
        or f"{origin} has no table with a column of dates. It needs a header such as "
        "quarter,inflation and under it one row for each date, such as 1984Q1,4.2."
    )


def _data_rows(sheet: Sheet, header: _Header) -> list[Row]:
    rows = [
        row
        for row in sheet.rows[header.position + 1 :]
        if _key(row.cells[0]) not in _CODE_ROWS and not _is_comment(row)
    ]
    while rows and _is_footnote(rows[-1]):
        row = rows.pop()
        message = f"{sheet.where(row)}: skipped the note {text_of(row.cells[0])[:40]!r}."
        warnings.warn(message, ZlbestWarning, stacklevel=2)
    if not rows:
        raise InputError(f"{sheet.origin} has a header but no rows of data.")
    return rows


def _is_comment(row: Row) -> bool:
    # Excel's errors, such as #REF! in place of a date, start with the same sign.
    return bool(re.match(r"#(?![A-Z/0]+[!?]?$)", text_of(row.cells[0])))


def _is_footnote(row: Row) -> bool:
    first = text_of(row.cells[0])
    wordy = re.match(r"\W*[^\W\d]{3}", first) and not looks_like_date(first)
    return bool(wordy) and not any(_is_figure(cell) for cell in row.cells[1:])


def _check_width(sheet: Sheet, row: Row, names: list[str]) -> None:
    width = max(i for i, name in enumerate(names, start=1) if name)
    surplus = any(cell != "" for cell in row.cells[width:])
    # A sheet drops its empty last cells, but in text a short row may have lost any one of them.
    if surplus or (sheet.delimiter and len(row.cells) < width):
        raise InputError(
            f"{sheet.where(row)}: the row has {len(row.cells)} fields but the header names "
            f"{width}. Name every column, quote numbers that hold a comma, and keep the delimiter "
            "of an empty value."
        )


def _check_same_dates(texts: list[str], periods: pd.PeriodIndex, places: list[str]) -> None:
    """Downloads pasted side by side keep their own dates, which need not line up."""
    if not all(texts) or not parse_dates(texts, places).asfreq("Q").equals(periods.asfreq("Q")):
        raise InputError(
            f"{places[0]}: the table has two columns of dates that differ. "
            "Put each with its series in a file or sheet of its own."
        )


def _columns(sheet: Sheet, header: _Header, stem: str) -> list[Column]:
    if sheet.broken:
        raise InputError(sheet.broken)
    heading = sheet.rows[header.position]
    names = [text_of(cell) for cell in heading.cells]
    wanted = [
        i
        for i, name in enumerate(names)
        if name and i not in header.date_columns and _key(name) not in _FRED_BOOKKEEPING
    ]
    if not wanted or any(_is_figure(names[i]) for i in wanted):
        place = sheet.where(heading) if heading.number > 0 else sheet.origin
        raise InputError(f"{place}: expected names of series, found {', '.join(names)[:60]!r}.")
    rows = _data_rows(sheet, header)
    places = [sheet.where(row) for row in rows]
    periods = parse_dates([_date_text(row, header.date_columns) for row in rows], places)
    for row in rows:
        _check_width(sheet, row, names)
    cells = {
        i: [row.cells[i] if i < len(row.cells) else "" for row in rows] for i in range(len(names))
    }
    # An unnamed column left of the dates is the row number that pandas and R write.
    for i in range(header.date_columns[0] + 1, len(names)):
        if not names[i] and any(cell != "" for cell in cells[i]):
            raise InputError(f"{sheet.where(heading)}: column {i + 1} has values but no name.")
    for i in [i for i in wanted if re.sub(r"[._]?[0-9]+$", "", _key(names[i])) in _DATE_NAMES]:
        texts = [text_of(cell) for cell in cells[i]]
        if any(map(looks_like_date, texts)):
            _check_same_dates(texts, periods, places)
            wanted.remove(i)
    mark = decimal_mark(
        (pair for i in wanted for pair in zip(cells[i], places, strict=True)), sheet.delimiter
    )
    notes = _notes(sheet.rows[: header.position]) if len(wanted) == 1 else {}
    if len(wanted) == 1 and _key(names[wanted[0]]) == "value":
        names[wanted[0]] = notes.get("series id") or series_named_in(stem) or stem
    return [
        Column(names[i], sheet.origin, periods, cells[i], places, mark, notes.get("units", ""))
        for i in wanted
    ]


def _notes(rows: list[Row]) -> dict[str, str]:
    """The "Series ID: GDPDEF" lines above the table in FRED's text files."""
    lines = (" ".join(text_of(cell) for cell in row.cells).partition(":") for row in rows)
    return {label.strip().casefold(): value.strip() for label, _, value in lines}
