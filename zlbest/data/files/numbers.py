"""Cells as numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from zlbest._warnings import warn
from zlbest.data.files.sheets import Cell
from zlbest.errors import InputError

_MISSING = {"", ".", "..", ":", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "null", "none"}
_MARK_NAMES = {".": "point", ",": "comma"}
_SEPARATORS = {".": ", '\u00a0\u202f\u2019", ",": ". '\u00a0\u202f\u2019"}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, separators in _SEPARATORS.items()
}
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")  # most cells, which need no rewriting


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_figure(cell: Cell) -> bool:
    return isinstance(cell, float) or any(match_number(cell, mark) is not None for mark in ".,")


def match_number(text: str, mark: str) -> float | None:
    """The number that `text` spells with this decimal mark, or None."""
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = text.replace("\u2212", "-")
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return float(re.sub(f"[{_SEPARATORS[mark]}]", "", text).replace(mark, "."))


def decimal_mark(cells: Iterable[tuple[Cell, str]], delimiter: str | None) -> str:
    """The mark of the first figure that can be read in only one way, given (cell, place) pairs."""
    doubtful = None
    for cell, place in cells:
        if isinstance(cell, float):
            continue
        point, comma = match_number(cell, "."), match_number(cell, ",")
        if (point is None) != (comma is None):
            return "," if point is None else "."
        if point != comma and (doubtful is None or "," in cell):
            doubtful = cell, place
    if doubtful is None:
        return "."
    cell, place = doubtful
    if "," not in cell:
        if delimiter == ";":
            message = f"{place}: the point in {cell} was read as a decimal point, not as thousands."
            warn(message, stacklevel=2)
        return "."
    if delimiter == ";":  # Spreadsheets write semicolons because the comma is their decimal mark.
        return ","
    raise InputError(
        f"{place}: the comma in {cell!r} could mark decimals or thousands. "
        "Save the file with decimal points and no thousands separators."
    )


def parse_number(cell: Cell, mark: str, place: str) -> float:
    """A finite number, or NaN for a cell that is marked as missing."""
    if is_missing(cell):
        return math.nan
    value = cell if isinstance(cell, float) else match_number(cell, mark)
    if value is not None and math.isfinite(value):
        return value
    text = str(cell)[:40]
    if text.endswith("%"):
        cause = "has a percent sign; write the plain number, in the units that the model uses"
    elif value is None and any(match_number(text, other) is not None for other in _PATTERNS):
        cause = f"does not use the decimal {_MARK_NAMES[mark]} of the other figures"
    else:
        cause = "is not a finite number; leave a missing value empty"
    raise InputError(f"{place}: {text!r} {cause}.")
