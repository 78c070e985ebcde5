"""The sheets of Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator

from zlbest.data.sheets import Cell, Row, Sheet, is_blank, to_cell
from zlbest.errors import InputError

MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 2_000_000

_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

_Sheets = Iterator[tuple[str, Iterable[list[Cell]]]]


def is_workbook(content: bytes) -> bool:
    """Judged by content, since many a file named .xls is text."""
    return content.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE))


def workbook_sheets(content: bytes, origin: str) -> list[Sheet]:
    read = _xlsx_sheets if content.startswith(_XLSX_SIGNATURE) else _xls_sheets
    sheets, count = [], 0
    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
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
                        rows.append(Row(number, cells))
                sheets.append(Sheet(f"{origin}, sheet {title!r}", rows))
    except InputError:
        raise
    except Exception as error:  # On a damaged file, both libraries raise almost anything.
        raise InputError(
            f"{origin} is a damaged or password-protected workbook ({error}). Save it again."
        ) from error
    return sheets


def _xlsx_sheets(content: bytes, origin: str) -> _Sheets:
    import openpyxl  # Slow to import, and most runs never need it.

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
    for sheet in openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True
    ).worksheets:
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
    if isinstance(cell, float) and "%" in (number_format or ""):
        return f"{100 * cell:g}%"
    return cell
