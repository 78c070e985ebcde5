"""Tables with no column of dates, whose rows are simply consecutive periods."""

import itertools
import re

from zlbest.data.files.columns import Column, key
from zlbest.data.files.dates import parse_dates
from zlbest.data.files.numbers import decimal_mark, is_figure, is_missing, match_number
from zlbest.data.files.sheets import Sheet, SheetRow, text_of
from zlbest.data.files.tables import DATE_NAMES, check_width, data_rows, position_names
from zlbest.data.quarters import numbered
from zlbest.errors import InputError

# A counter that starts here or later is taken for years.
_FIRST_YEAR = 1000


def first_figures(sheet: Sheet) -> int | None:
    """The position of the first row of a table of figures, if the sheet seems to hold one."""
    rows = sheet.rows
    counts = [sum(map(is_figure, row.cells)) for row in rows]
    if not any(counts):
        return None
    # A title may hold a number too, but fewer than the table's rows, or with a header below it.
    usual = sorted(filter(None, counts))[sum(map(bool, counts)) // 2]
    start = next(k for k, count in enumerate(counts) if count >= usual)
    while start and _is_data(rows[start - 1], counts[start - 1]):
        start -= 1
    return start


def _is_data(row: SheetRow, figures: int) -> bool:
    words = [cell for cell in row.cells if not is_figure(cell) and not is_missing(cell)]
    return figures > 0 or all(
        text_of(cell).startswith("#") and " " not in text_of(cell) for cell in words
    )


def undated_columns(sheet: Sheet, start: int) -> list[Column]:
    """The columns of the table whose figures begin at the position `start`."""
    if sheet.broken:
        raise InputError(sheet.broken)
    rows = data_rows(sheet, start)
    width = max(_width(row) for row in rows)
    names = [text_of(cell) for cell in sheet.rows[start - 1].cells] if start else []
    if names and sheet.delimiter:
        names[0] = names[0].lstrip("#% ")  # NumPy and MATLAB write the header as a comment.
        names = names[1:] if not names[0] and len(names) == len(rows[0].cells) + 1 else names
    if len(names) == len(rows[0].cells) - 1 and _counter(rows) is not None and all(names):
        names = ["", *names]  # R leaves out the heading of its row numbers.
    headless = not start
    names = [f"column{i + 1}" for i in range(width)] if headless else names
    for row in rows:
        check_width(sheet, row, names)
    first, skipped = _first_period(sheet, names, rows)
    rows = _with_empty_rows(sheet, rows, width)
    places = [sheet.where(row) for row in rows]
    cells = {
        i: [row.cells[i] if i < len(row.cells) else "" for row in rows]
        for i in range(skipped, len(names))
    }
    for i, column in cells.items():
        if not names[i] and any(cell != "" for cell in column):
            place = sheet.where(sheet.rows[start - 1])
            raise InputError(f"{place}: column {i + 1} has values but no name.")
    mark = decimal_mark(
        (pair for column in cells.values() for pair in zip(column, places, strict=True)),
        sheet.delimiter,
    )
    periods = numbered(len(rows), first)
    return [
        Column(
            names[i],
            sheet.origin,
            periods,
            column,
            places,
            mark,
            "",
            position_names(i),
            by_position=True,
        )
        for i, column in cells.items()
        if names[i]
    ]


def _width(row: SheetRow) -> int:
    return max((i for i, cell in enumerate(row.cells, start=1) if cell != ""), default=0)


def _counter(rows: list[SheetRow], column: int = 0) -> int | None:
    """The first of the whole numbers by which a column counts the rows, if it does."""
    texts = [text_of(row.cells[column]) if column < len(row.cells) else "" for row in rows]
    values = [match_number(text, ".") for text in texts]
    if values[0] is None or not 0 <= values[0] < 1e9 or values[0] % 1:
        return None
    first = int(values[0])
    return first if values == list(range(first, first + len(rows))) else None


def _first_period(sheet: Sheet, names: list[str], rows: list[SheetRow]) -> tuple[int, int]:
    """The first period's number, and 1 if the first column only labels the rows.

    Labels that are neither a count nor readable dates are refused, since the rows might be in any
    order and of any frequency.
    """
    first, skipped = 1, 0
    for i, name in enumerate(names):
        texts = [text_of(row.cells[i]) if i < len(row.cells) else "" for row in rows]
        dates = key(name) in (*DATE_NAMES, "year", "years")
        count = _counter(rows, i)
        if dates or (i == 0 and not name and any(texts)):
            doubtful = count is None or count >= _FIRST_YEAR
            if i == 0 and count is not None:
                first, skipped = count if key(name) == "quarter" else 1, 1
        elif i == 0 and count is not None:
            doubtful = len(rows) > 2 and 1800 <= count <= 2100
        else:
            labels = [
                t for t in texts if re.search("[0-9]", t) and not is_figure(t) and "%" not in t
            ]
            doubtful = i == 0 and 2 * len(labels) > len(texts)
        if doubtful:
            parse_dates(texts, [sheet.where(row) for row in rows])
            raise InputError(f"{sheet.origin}: put the dates in a column headed 'date'.")
    return first, skipped


def _with_empty_rows(sheet: Sheet, rows: list[SheetRow], width: int) -> list[SheetRow]:
    """With no dates, dropping a row whose values are all missing would shift the later ones."""
    steps = {after.number - before.number for before, after in itertools.pairwise(rows)}
    if len(steps) == 1 and len(rows) > 2:  # Evenly spaced, as in a file with doubled line ends.
        return rows
    filled = {row.number for row in sheet.rows}
    empty = [
        SheetRow(number, [])
        for number in range(rows[0].number, rows[-1].number)
        if number not in filled and (not sheet.delimiter or width == 1 or number in sheet.hollow)
    ]
    if sheet.delimiter:  # A row of bare delimiters under the header is a period too.
        above = itertools.takewhile(sheet.hollow.__contains__, range(rows[0].number - 1, 0, -1))
        empty += [SheetRow(number, []) for number in above if rows[0] is not sheet.rows[0]]
    return sorted([*rows, *empty], key=lambda row: row.number)
