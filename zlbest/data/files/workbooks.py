"""The sheets of Excel workbooks."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator

from zlbest._warnings import ignoring
from zlbest.data.files.sheets import Cell, Sheet, SheetRow, is_blank, to_cell
from zlbest.errors import InputError

MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 2_000_000

_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

_Sheets = Iterator[tuple[str, Iterable[list[Cell]]]]


def is_workbook(content: bytes) -> bool:
    """Judged by content, since many a file named .xls is text."""
    return content.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE))


def workbook_sheets(content: bytes, origin: str) -> dict[str, Sheet]:
    """The sheets by title, in the workbook's order."""
    read = _xlsx_sheets if content.startswith(_XLSX_SIGNATURE) else _xls_sheets
    sheets, count = {}, 0
    try:
        # openpyxl warns about styles and extensions, which hold no data.
        with ignoring(Warning, module="openpyxl"):
            for title, lines in read(content, origin):
                rows = []
                for number, cells in enumerate(lines, start=1):
                    count += max(len(cells), 1)
                    if count > MAX_CELLS:
                        raise InputError(
                            f"{origin} has more cells than the limit of {MAX_CELLS:,}. "
                            "Save only the series that you need."
                        )
                    if not is_blank(cells):
                        rows.append(SheetRow(number, cells))
                sheets[title] = Sheet(f"{origin}, sheet {title!r}", rows)
    except InputError:
        raise
    except Exception as error:  # On a damaged file, both libraries raise almost anything.
        raise InputError(
            f"{origin} is a damaged or password-protected workbook ({error}). Save it again."
        ) from error
    return sheets


def choose_sheet(titles: list[str], sheet: str | int, origin: str) -> str:
    """The title that `sheet` gives, by name in any letter case or by number from 1."""
    text = str(sheet).strip()
    for title in titles:
        if not isinstance(sheet, int) and title.strip().casefold() == text.casefold():
            return title
    if text.isdecimal() and 1 <= int(text[:9]) <= len(titles):
        return titles[int(text) - 1]
    raise InputError(f"{origin} has no sheet {sheet!r}; it has {', '.join(map(repr, titles))}.")


def cropped(sheet: Sheet, cells: str) -> Sheet:
    """The part of a sheet in a range such as B1:D200, or in whole columns such as B:D."""
    from openpyxl.utils import column_index_from_string

    corner = "([A-Z]{1,3})([0-9]{0,7})"
    found = re.fullmatch(f"{corner}:{corner}", re.sub(r"[\s$]", "", cells.upper()))
    if found:
        left, right = map(column_index_from_string, (found[1], found[3]))
        top, bottom = int(found[2] or 1), int(found[4] or MAX_CELLS)
    if not found or left > right or top > bottom:
        raise InputError(f"{cells!r} is not a range of cells; write it like B1:D200.")
    rows = [SheetRow(n, row[left - 1 : right]) for n, row in sheet.rows if top <= n <= bottom]
    return Sheet(f"{sheet.origin}, {cells}", [row for row in rows if not is_blank(row.cells)])


def _xlsx_sheets(content: bytes, origin: str) -> _Sheets:
    from openpyxl.reader.excel import ExcelReader  # Slow to import, and most runs never need it.

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{origin} is a zip archive but not an Excel workbook. "
                "Unpack it, or save it as .xlsx or CSV."
            )
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{origin} would need {size / 1e6:.0f} MB of memory to unpack; the limit is "
            f"{MAX_UNPACKED_BYTES / 1e6:.0f} MB. Save only the series that you need."
        )
    reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
    # The author and the time of saving are not needed, and openpyxl rejects some programs' times.
    reader.read_properties = reader.read_custom = lambda: None
    reader.read()
    for sheet in reader.wb.worksheets:
        sheet.reset_dimensions()  # Some writers declare too small a range, which would cut rows.
        lines = ([_shown(cell.value, cell.number_format) for cell in row] for row in sheet.rows)
        yield sheet.title, lines


def _xls_sheets(content: bytes, origin: str) -> _Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def convert(cell: xlrd.sheet.Cell) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return to_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _shown(cell.value, style and style.format_str)

    for sheet in book.sheets():
        yield sheet.name, ([convert(cell) for cell in row] for row in sheet.get_rows())


def _shown(value: object, number_format: str | None) -> Cell:
    # Excel shows 5.25% and stores 0.0525. Either could be meant, so keep the sign for refusal.
    cell = to_cell(value)
    # A sign in quotes, or after a backslash, is only printed after the number.
    if isinstance(cell, float) and "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format or ""):
        return f"{100 * cell:g}%"
    return cell
