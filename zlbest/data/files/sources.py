"""The columns of a file or a DataFrame, whatever its format and layout."""

import dataclasses
import io
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from zlbest._warnings import held_warnings, ignoring, warn
from zlbest.data.files.agencies import agency_columns, without_ecb_titles
from zlbest.data.files.columns import Column, listing
from zlbest.data.files.numbers import is_figure, is_missing
from zlbest.data.files.sheets import Sheet, decode, frame_sheet, read_bytes, text_sheets
from zlbest.data.files.tables import dated_columns, find_header, no_table
from zlbest.data.files.undated import first_figures, undated_columns
from zlbest.data.files.workbooks import (
    MAX_CELLS,
    choose_sheet,
    cropped,
    is_workbook,
    workbook_sheets,
)
from zlbest.data.quarters import is_consecutive, is_numbered, numbered
from zlbest.errors import InputError


class Part(NamedTuple):
    """The part of a workbook to read. With `first_only`, no `sheet` means its first table."""

    sheet: str | int | None = None
    cells: str | None = None
    first_only: bool = False


def read_file(path: Path, part: Part) -> list[Column]:
    """The columns of a data file. `part` applies only if it is a workbook."""
    content, origin, suffix = read_bytes(path), str(path), path.suffix.lower()
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{origin} is a Git LFS pointer, not the data. Run git lfs pull.")
    if is_workbook(content):
        return _workbook_columns(workbook_sheets(content, origin), origin, path.stem, part)
    if suffix == ".dta" or content.startswith(b"<stata_dta>"):
        return read_frame(_stata_frame(content, origin), origin)
    if suffix in (".mat", ".m") or content.startswith(b"MATLAB "):
        from zlbest.data.files import matlab  # Its parser is slow to import.

        if suffix == ".m":
            return matlab.script_columns(_script_text(content, origin), path)
        return matlab.mat_columns(content, origin)
    sheets = []
    for sheet in text_sheets(decode(content, origin), origin):
        if read := _dated_reader(sheet, path.stem):
            return read()
        sheets.append(sheet)
    return _undated(_likeliest(sheets), sheets, origin)


def read_frame(frame: pd.DataFrame, origin: str) -> list[Column]:
    """The columns of a DataFrame."""
    sheet = frame_sheet(frame, origin)
    if read := _dated_reader(sheet, "value"):
        return read()
    if frame.empty:
        raise no_table([sheet], origin)
    index = frame.index
    if pd.api.types.is_integer_dtype(index) and not is_consecutive(index.rename("quarter")):
        raise InputError(
            f"{origin} has no dates, and its row numbers skip or go back. Keep every period's "
            "row, with NaN for what is missing."
        )
    columns = undated_columns(frame_sheet(frame, origin, keep_blank=True), 1)
    periods = numbered(len(columns[0].cells), int(index[0])) if is_numbered(index) else None
    return [c if periods is None else dataclasses.replace(c, periods=periods) for c in columns]


def _dated_reader(sheet: Sheet, stem: str) -> Callable[[], list[Column]] | None:
    sheet = without_ecb_titles(sheet)
    if (columns := agency_columns(sheet, stem)) is not None:
        return lambda: columns
    if header := find_header(sheet):
        return lambda: dated_columns(sheet, header, stem)
    return None


def _likeliest(sheets: list[Sheet]) -> Sheet:
    """Of one text split in several ways, the split that leaves the fewest cells unexplained."""

    def misfit(sheet: Sheet) -> tuple[bool, float, bool]:
        if (start := first_figures(sheet)) is None:
            return True, 0, False
        rows = sheet.rows[start : start + 200]
        cells = [cell for row in rows for cell in row.cells]
        stray = sum(not (is_figure(cell) or is_missing(cell)) for cell in cells) / len(cells)
        # The header settles whether 1,5 is one figure or two.
        return False, stray, len(sheet.rows[max(start - 1, 0)].cells) != len(rows[0].cells)

    return min(sheets, key=misfit)


def _undated(sheet: Sheet, sheets: list[Sheet], origin: str) -> list[Column]:
    if (start := first_figures(sheet)) is None:
        raise no_table(sheets, origin)
    return undated_columns(sheet, start)


def _workbook_columns(sheets: dict[str, Sheet], origin: str, stem: str, part: Part) -> list[Column]:
    if part.sheet is not None:
        title = choose_sheet(list(sheets), part.sheet, origin)
        sheets = {title: sheets[title]}
    dated = {title: read for title, sheet in sheets.items() if (read := _dated_reader(sheet, stem))}
    # A sheet of notes holds no data, even if a number or two stand in it.
    filled = [t for t, sheet in sheets.items() if t in dated or _rows_of_numbers(sheet) > 1]
    first = filled[0] if filled else next(iter(sheets), None)
    if first is None:
        raise InputError(f"{origin} is empty.")
    # FRED puts each frequency on a sheet of its own. Without dates, sheets cannot be lined up.
    used = list(dated) if first in dated and not (part.first_only or part.cells) else [first]
    if others := [repr(title) for title in filled if title not in used]:
        warn(
            f"{origin}: read the sheet {listing(map(repr, used))} and not {listing(others)}. "
            "Choose one with --sheet.",
            stacklevel=2,
        )
    if first in dated and not part.cells:
        return [column for title in used for column in dated[title]()]
    sheet = cropped(sheets[first], part.cells) if part.cells else sheets[first]
    read = _dated_reader(sheet, stem)
    return read() if read else _undated(sheet, [sheet], sheet.origin)


def _rows_of_numbers(sheet: Sheet) -> int:
    return sum(any(map(is_figure, row.cells)) for row in sheet.rows)


def _script_text(content: bytes, origin: str) -> str:
    with held_warnings():  # Only its comments can hold letters beyond ASCII.
        return decode(content, origin)


def _stata_frame(content: bytes, origin: str) -> pd.DataFrame:
    try:
        with ignoring(Warning):  # about the encoding of labels, which are not used
            frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except Exception:  # On a damaged file, pandas raises almost anything.
        raise InputError(f"{origin} is damaged, or is not a Stata file. Save it again.") from None
    if frame.size > MAX_CELLS:
        raise InputError(
            f"{origin} has more cells than the limit of {MAX_CELLS:,}. "
            "Save only the series that you need."
        )
    # Stata's floats have seven digits. Through their shortest text, 1.17 stays 1.17.
    short = frame.select_dtypes("float32").columns
    return frame.astype(dict.fromkeys(short, str)).astype(dict.fromkeys(short, float))
