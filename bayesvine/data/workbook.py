"""Excel workbooks: choose the sheet, and turn its cells into text without losing a digit."""

import datetime
import decimal
import io
import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from bayesvine.data.cells import Kind, kind_of
from bayesvine.data.content import check_bytes, check_cells
from bayesvine.data.grid import Grid
from bayesvine.data.table import Notes, fold
from bayesvine.support.errors import unknown
from bayesvine.support.phrases import listing

_MAX_ROWS = 2**20
_PREVIEW_ROWS = 200
# openpyxl passes on whatever its zip and XML readers raise. XML errors are SyntaxErrors.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, SyntaxError, TypeError)


def read_workbook(content: bytes, sheet: str | int | None, notes: Notes) -> Grid:
    """The cells of the named sheet, or of the only one that holds a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never unpacks more than a member declares, so this bounds a zip bomb.
            check_bytes(sum(part.file_size for part in archive.infolist()), "the unpacked workbook")
            if not any(name.endswith("workbook.xml") for name in archive.namelist()):
                raise ValueError("this is not an Excel workbook; save the table as .xlsx or CSV")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _choose_sheet(book.worksheets, sheet)
            if len(book.worksheets) > 1:
                notes.add(f"Read the sheet {chosen.title!r}.")
            rows = list(_rows(chosen))
    except _DAMAGE as error:
        raise ValueError(f"the Excel workbook is damaged ({error})") from None
    return Grid.from_lists(rows, list(range(1, len(rows) + 1)), "row")


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    if wanted is not None:
        for key in (str(wanted), fold(str(wanted))) if isinstance(wanted, str) else ():
            for sheet in sheets:
                if key in (sheet.title, fold(sheet.title)):
                    return sheet
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise unknown("sheet", wanted, (sheet.title for sheet in sheets))
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = [sheet for sheet in visible if _holds_table(sheet)] if len(visible) > 1 else []
    if len(tables) > 1:
        titles = listing(repr(sheet.title) for sheet in tables)
        raise ValueError(f"the sheets {titles} each hold a table; choose one with sheet=")
    return (tables or visible)[0]


def _holds_table(sheet: Any) -> bool:
    rows = itertools.islice(_rows(sheet), _PREVIEW_ROWS)
    kinds = ([kind_of(cell.strip()) for cell in row[:50]] for row in rows)
    return sum(row.count(Kind.NUMBER) + (Kind.DATE in row) >= 2 for row in kinds) >= 2


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # many writers declare a wrong size
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        check_cells(cells)
        if number > _MAX_ROWS:
            raise ValueError(f"the sheet is longer than Excel's limit of {_MAX_ROWS:,} rows")
        yield [_as_text(value) for value in row]


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, float):
        # 1.234 becomes 1234e-3, which reads the same beside text cells with either decimal mark.
        sign, digits, exponent = decimal.Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return str(value)
