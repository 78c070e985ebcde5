"""Find the table in a sheet: its header, its dates and its named columns."""

import itertools
import re
from typing import NamedTuple

import pandas as pd

from zlbest._warnings import warn
from zlbest.data.files.columns import Column, key
from zlbest.data.files.dates import could_be_date, looks_like_date, parse_dates
from zlbest.data.files.numbers import decimal_mark, is_figure, is_missing
from zlbest.data.files.sheets import Cell, Sheet, SheetRow, text_of
from zlbest.data.observables import series_named_in
from zlbest.errors import InputError

DATE_NAMES = (
    *("date", "dates", "observation_date", "sasdate", "quarter", "month"),
    *("period", "time", "time_period", "timeline"),
)
# FRED-QD and FRED-MD put these rows of codes under the header; the figures are untransformed.
_CODE_ROWS = {"factors", "transform", "transform:"}
_TITLE_ROWS = 30
_FRED_BOOKKEEPING = {"realtime_start", "realtime_end"}


class Header(NamedTuple):
    """Where a table's names and dates stand."""

    start: int  # The position of the row under the header; 0 if there is no header.
    date_columns: tuple[int, ...]  # One column, or a year column and a quarter column.


def position_names(column: int) -> tuple[str, ...]:
    """The names that any column has by its place in the file."""
    return str(column + 1), f"column{column + 1}"


def _key(cell: Cell) -> str:
    return key(text_of(cell))


def _date_text(row: SheetRow, date_columns: tuple[int, ...]) -> str:
    parts = [text_of(row.cells[i]) if i < len(row.cells) else "" for i in date_columns]
    return parts[0] if len(parts) == 1 else f"{parts[0]}Q{parts[1].lstrip('Qq')}"


def _date_headings(row: SheetRow) -> list[tuple[int, ...]]:
    keys = [_key(cell) for cell in row.cells]
    if len(keys) - keys.count("") < 2:
        return []
    found: list[tuple[int, ...]] = [(i,) for i, key in enumerate(keys) if key in DATE_NAMES]
    if "year" in keys and "quarter" in keys:
        found.append((keys.index("year"), keys.index("quarter")))
    return found


def find_header(sheet: Sheet) -> Header | None:
    """A row that names a column of dates, or else the row above a column of dates."""
    for position, row in enumerate(sheet.rows):
        # Look past rows of codes or units, but not past the real header under a title.
        following = sheet.rows[position + 1 : position + 4]
        for heading in _date_headings(row):
            below = itertools.takewhile(lambda other: not _date_headings(other), following)
            texts = [_date_text(other, heading) for other in below]
            if any(could_be_date(text) and not re.fullmatch("[0-9]{4}", text) for text in texts):
                return Header(position + 1, heading)
    for position, row in enumerate(sheet.rows):
        # A title may start with a date too, but it has words where a row has figures.
        figures = any(is_figure(cell) or is_missing(cell) for cell in row.cells[1:])
        if figures and could_be_date(text := text_of(row.cells[0])):
            if not is_figure(text) or _mostly_dates(sheet.rows[position:], 0):
                return Header(position, (0,))
            break
    for position, row in enumerate(sheet.rows[:_TITLE_ROWS]):
        if any(map(is_figure, row.cells)):
            for i, cell in enumerate(row.cells):
                worded = not is_figure(cell) and looks_like_date(text_of(cell))
                if worded and _mostly_dates(sheet.rows[position:], i):
                    return Header(position, (i,))
    return None


def _mostly_dates(rows: list[SheetRow], column: int) -> bool:
    """Whether a column that no heading calls dates runs like them, as a series near 2000 cannot."""
    texts = [_date_text(row, (column,)) for row in rows[:_TITLE_ROWS] if not _is_footnote(row)]
    for part in (texts[:4], texts[-4:]):  # One of the two may hold a mistake.
        try:
            return len(parse_dates(part, part)) > 1
        except InputError:
            continue
    return False


def no_table(sheets: list[Sheet], origin: str) -> InputError:
    """Why no table was found in any of `sheets`."""
    if not any(sheet.rows or sheet.broken for sheet in sheets):
        return InputError(f"{origin} is empty.")
    for sheet in sheets:
        for row, below in zip(sheet.rows, [*sheet.rows[1:], None], strict=False):
            if headings := _date_headings(row):
                if below is None:
                    return InputError(sheet.broken or f"{origin} has a header but no rows of data.")
                # This raises, with the reason why the first date cannot be read.
                parse_dates([_date_text(below, headings[-1])], [sheet.where(below)])
    return InputError(
        next((sheet.broken for sheet in sheets if sheet.broken), None)
        or f"{origin} has no table of figures. It needs a header such as quarter,inflation and "
        "under it one row for each quarter, such as 1984Q1,4.2."
    )


def data_rows(sheet: Sheet, start: int) -> list[SheetRow]:
    """The rows from the position `start` on, without codes, comments and closing notes."""
    rows = [
        row
        for row in sheet.rows[start:]
        if _key(row.cells[0]) not in _CODE_ROWS and not _is_comment(row)
    ]
    while rows and _is_footnote(rows[-1]):
        row = rows.pop()
        message = f"{sheet.where(row)}: skipped the note {text_of(row.cells[0])[:40]!r}."
        warn(message, stacklevel=2)
    if not rows:
        raise InputError(f"{sheet.origin} has a header but no rows of data.")
    return rows


def _is_comment(row: SheetRow) -> bool:
    return (first := text_of(row.cells[0])).startswith("#") and not _is_error(first)


def _is_error(text: str) -> bool:
    """Whether `text` is one of Excel's errors, such as #REF!."""
    return bool(re.fullmatch(r"#[A-Z/0]+[!?]?", text))


def _is_footnote(row: SheetRow) -> bool:
    first = text_of(row.cells[0])
    wordy = re.match(r"\W*[^\W\d]{3}", first) and not looks_like_date(first)
    wordy = wordy and not is_missing(first) and not _is_error(first)
    return bool(wordy) and not any(is_figure(cell) for cell in row.cells[1:])


def check_width(sheet: Sheet, row: SheetRow, names: list[str]) -> None:
    """Refuse a row that does not fit under the header."""
    width = max((i for i, name in enumerate(names, start=1) if name), default=0)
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


def dated_columns(sheet: Sheet, header: Header, stem: str) -> list[Column]:
    """The table's series. `stem` names a lone one that is headed "value"."""
    if sheet.broken:
        raise InputError(sheet.broken)
    heading = sheet.rows[max(header.start - 1, 0)]
    names = [text_of(cell) for cell in heading.cells]
    if not header.start:
        names = [f"column{i + 1}" for i in range(len(names))]
    elif header.date_columns == (0,) and _lacks_first_name(sheet, header.start):
        names = ["", *names]
    wanted = [
        i
        for i, name in enumerate(names)
        if name and i not in header.date_columns and _key(name) not in _FRED_BOOKKEEPING
    ]
    if not wanted or any(is_figure(names[i]) for i in wanted):
        place = sheet.where(heading) if heading.number > 0 else sheet.origin
        raise InputError(f"{place}: expected names of series, found {', '.join(names)[:60]!r}.")
    rows = data_rows(sheet, header.start)
    places = [sheet.where(row) for row in rows]
    periods = parse_dates([_date_text(row, header.date_columns) for row in rows], places)
    for row in rows:
        check_width(sheet, row, names)
    cells = {
        i: [row.cells[i] if i < len(row.cells) else "" for row in rows] for i in range(len(names))
    }
    # An unnamed column left of the dates is the row number that pandas and R write.
    for i in range(header.date_columns[0] + 1, len(names)):
        if not names[i] and any(cell != "" for cell in cells[i]):
            raise InputError(f"{sheet.where(heading)}: column {i + 1} has values but no name.")
    for i in [i for i in wanted if re.sub(r"[._]?[0-9]+$", "", _key(names[i])) in DATE_NAMES]:
        texts = [text_of(cell) for cell in cells[i]]
        if any(map(looks_like_date, texts)):
            _check_same_dates(texts, periods, places)
            wanted.remove(i)
    mark = decimal_mark(
        (pair for i in wanted for pair in zip(cells[i], places, strict=True)), sheet.delimiter
    )
    notes = _notes(sheet.rows[: max(header.start - 1, 0)]) if len(wanted) == 1 else {}
    # The ECB heads a column with a long title, and the series' key in brackets after it.
    aliases = {
        i: (*position_names(i), names[i], *re.findall(r"\(([^()]+)\)$", names[i])) for i in wanted
    }
    if len(wanted) == 1 and _key(names[wanted[0]]) == "value":
        names[wanted[0]] = notes.get("series id") or series_named_in(stem) or stem
    return [
        Column(
            names[i],
            sheet.origin,
            periods,
            cells[i],
            places,
            mark,
            notes.get("units", ""),
            aliases[i],
        )
        for i in wanted
    ]


def _lacks_first_name(sheet: Sheet, start: int) -> bool:
    """R writes no heading, not even an empty one, above the labels of the rows."""
    names, rows = sheet.rows[start - 1].cells, sheet.rows[start:]
    if not sheet.delimiter or _key(names[0]) in (*DATE_NAMES, "") or len(rows) < 3:
        return False
    return sheet.delimiter == " " and all(len(row.cells) == len(names) + 1 for row in rows)


def _notes(rows: list[SheetRow]) -> dict[str, str]:
    """The "Series ID: GDPDEF" lines above the table in FRED's text files."""
    lines = (" ".join(text_of(cell) for cell in row.cells).partition(":") for row in rows)
    return {label.strip().casefold(): value.strip() for label, _, value in lines}
