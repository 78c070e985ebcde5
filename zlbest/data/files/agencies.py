"""The layouts of Eurostat, the OECD and the ECB: one observation a row, or one series a row.

Each series has its own dates there, may skip some, and is known by a string of codes.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from zlbest.data.files.columns import Column, key
from zlbest.data.files.dates import could_be_date, looks_like_date, parse_dates
from zlbest.data.files.numbers import decimal_mark, is_figure, is_missing
from zlbest.data.files.sheets import Cell, Sheet, SheetRow, text_of
from zlbest.data.files.tables import DATE_NAMES
from zlbest.errors import InputError

# The header stands under at most this many rows of titles and selections.
_TITLE_ROWS = 30
# Eurostat writes letters after a figure that is, say, provisional (p) or estimated (e).
_FLAGGED = re.compile(r"(:|[-+0-9.,]+)\s+(?:[a-z]{1,4}|\([a-z]{1,4}\)|@[A-Z])")


class _Observation(NamedTuple):
    date: str
    value: Cell
    place: str


def agency_columns(sheet: Sheet, stem: str) -> list[Column] | None:
    """The series of `sheet`, or None if it has none of these layouts. `stem` names a lone one."""
    for position, row in enumerate(sheet.rows[:_TITLE_ROWS]):
        below = sheet.rows[position + 1 :]
        if row.cells and (found := _long(sheet, row, below, stem) or _wide(sheet, row, below)):
            if sheet.broken:
                raise InputError(sheet.broken)
            return found
    return None


def without_ecb_titles(sheet: Sheet) -> Sheet:
    """The ECB's older files name the series in their second row, above rows of description."""
    rows = sheet.rows
    if len(rows) < 3 or not text_of(rows[0].cells[0]).startswith("Data Source in SDW"):
        return sheet
    if rows[1].cells[0] != "":
        return sheet
    body = [
        SheetRow(row.number, ["" if cell == "-" else cell for cell in row.cells])
        for row in rows[2:]
        if re.match("[0-9]", text_of(row.cells[0]))
    ]
    header = SheetRow(rows[1].number, ["date", *rows[1].cells[1:]])
    return Sheet(sheet.origin, [header, *body], sheet.delimiter, sheet.broken)


def _text(row: SheetRow, column: int) -> str:
    return text_of(row.cells[column]) if column < len(row.cells) else ""


def _long(sheet: Sheet, header: SheetRow, rows: list[SheetRow], stem: str) -> list[Column] | None:
    """SDMX-CSV and its forerunners: codes, then a date and a value."""
    if not any(isinstance(cell, str) and "value" in cell.casefold() for cell in header.cells):
        return None
    keys = [key(text_of(cell).partition(":")[0]) for cell in header.cells]
    time = next((keys.index(n) for n in ("time_period", *DATE_NAMES) if n in keys), None)
    value = next((keys.index(n) for n in ("obs_value", "value") if n in keys), None)
    if time is None or value is None or not rows:
        return None
    # Columns to the right of the value describe the observation, not the series.
    codes = [
        i
        for i in range(value)
        if keys[i]
        and i != time
        and not looks_like_date(_text(rows[0], i))
        and "update" not in keys[i]
    ]
    if keys[value] == "value":
        repeats = len({_text(row, time) for row in rows}) < len(rows)
        worded = [i for i in codes if not is_figure(_text(rows[0], i))]
        if not worded or not (repeats or (keys[time].startswith("time") and worded == codes)):
            return None
    for row in rows:
        if sheet.delimiter and len(row.cells) != len(header.cells) and len(row.cells) > 1:
            raise InputError(
                f"{sheet.where(row)}: the row has {len(row.cells)} fields but the header names "
                f"{len(header.cells)}."
            )
    rows = [row for row in rows if len(row.cells) > 1]
    labels = [[_text(row, i).partition(":")[0] for i in codes] for row in rows]
    names = _telling_codes(labels)
    series: dict[str, list[_Observation]] = {}
    for name, row in zip(names, rows, strict=True):
        cell = row.cells[value] if value < len(row.cells) else ""
        lone = _text(row, 0) if keys[0] == "key" else stem
        series.setdefault(name or lone, []).append(
            _Observation(_text(row, time), cell, sheet.where(row))
        )
    aliases = (_text(header, value), *labels[0]) if len(series) == 1 else ()
    return _columns(sheet, series, aliases) if series else None


def _wide(sheet: Sheet, header: SheetRow, rows: list[SheetRow]) -> list[Column] | None:
    """Dates across the top, perhaps with columns of flags between them."""
    texts = [text_of(cell) for cell in header.cells]
    eurostat = bool(re.search(r"[\\/]time(_period)?$", texts[0], re.IGNORECASE))
    if could_be_date(texts[0]):
        return None
    dates = [i for i, text in enumerate(texts) if could_be_date(text)]
    # Bare numbers are taken for dates only where the heading says so.
    if not eurostat and (len(dates) < 3 or any(is_figure(texts[i]) for i in dates)):
        return None
    if not dates or any(texts[i] for i in set(range(dates[0], len(texts))) - set(dates)):
        return None
    rows = [row for row in rows if any(is_figure(_unflagged(_text(row, i))) for i in dates)]
    if not rows or any(looks_like_date(_text(row, 0)) for row in rows):
        return None
    labels = [[_text(row, i) for i in range(dates[0])] for row in rows]
    if eurostat:
        labels = [",".join(label).split(",") for label in labels]
    series: dict[str, list[_Observation]] = {}
    for name, label, row in zip(_telling_codes(labels), labels, rows, strict=True):
        if sheet.delimiter and len(row.cells) <= dates[-1]:
            raise InputError(f"{sheet.where(row)}: the row has fewer fields than the header.")
        series.setdefault(name or ".".join(filter(None, label)), []).extend(
            _Observation(texts[i], row.cells[i], f"{sheet.where(row)} under {texts[i]}")
            for i in dates
            if i < len(row.cells)
        )
    return _columns(sheet, series, tuple(labels[0]) if len(series) == 1 else ())


def _telling_codes(labels: Sequence[Sequence[str]]) -> list[str]:
    """For each row, those of its codes that tell the series apart, joined by points."""
    names: list[tuple[str, ...]] = [()] * len(labels)
    for codes in zip(*labels, strict=False):
        longer = [(*name, code) for name, code in zip(names, codes, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    return [".".join(name) for name in names]


def _unflagged(cell: Cell) -> Cell:
    found = _FLAGGED.fullmatch(cell) if isinstance(cell, str) else None
    return found[1] if found else cell


def _columns(
    sheet: Sheet, series: dict[str, list[_Observation]], aliases: tuple[str, ...]
) -> list[Column]:
    everything = (item for items in series.values() for item in items)
    mark = decimal_mark(((_unflagged(o.value), o.place) for o in everything), sheet.delimiter)
    columns = []
    for name, items in series.items():
        # Years, quarters and months may share a header, each series filling only its own.
        items = [item for item in items if not is_missing(_unflagged(item.value))]
        cells, places = [_unflagged(item.value) for item in items], [item.place for item in items]
        try:
            if not items:
                raise InputError(f"{sheet.origin}: the series {name} has no figures.")
            periods = parse_dates([item.date for item in items], places, gaps=True)
        except InputError as problem:
            columns.append(Column.unreadable(name, sheet.origin, str(problem)))
        else:
            columns.append(Column(name, sheet.origin, periods, cells, places, mark, "", aliases))
    return columns
