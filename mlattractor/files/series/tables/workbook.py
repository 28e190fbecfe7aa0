"""The cells of an .xlsx workbook's one sheet of data, as text."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from mlattractor import limits
from mlattractor.errors import InputError, unknown
from mlattractor.files.series.cells.column import UNCALCULATED, as_text, is_value
from mlattractor.terms import option

Sheet = list[list[str]]
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")  # openpyxl reports this even where it is absent
_LITERALS = re.compile(r'\[[^]]*\]|"[^"]*"')  # in a number format, such as [$-x-systime]


def workbook_cells(content: bytes, sheet: str | None) -> Sheet:
    """The named sheet, or else the only visible one that holds data."""
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.require("the workbook's unpacked size in bytes", size, limits.DATA_BYTES, "Export the series as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not concern us
            sheets, hidden = _read_sheets(content)
    except InputError:
        raise
    except Exception:  # a zip archive of something else, or a damaged workbook
        raise InputError("this is an archive, but not a readable .xlsx workbook. Export the series as CSV.") from None
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(unknown("sheet", sheet, sheets))
        return sheets[sheet]
    filled = [name for name, rows in sheets.items() if sum(any(map(is_value, row)) for row in rows[:200]) > 2]
    visible = [name for name in filled if name not in hidden]
    if len(visible) > 1:
        raise InputError(f"several sheets hold numbers: {', '.join(visible)}. Choose one with {option('sheet')}.")
    if filled and not visible:
        raise InputError(f"only hidden sheets hold numbers: {', '.join(filled)}. Name one with {option('sheet')}.")
    return sheets[visible[0]] if visible else []


def _read_sheets(content: bytes) -> tuple[dict[str, Sheet], set[str]]:
    """Every sheet's cells, and the names of the hidden sheets."""
    import openpyxl

    values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    archive = zipfile.ZipFile(io.BytesIO(content))
    settings = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    calculated = not _NEVER_CALCULATED.search(settings)
    sheets = {page.title: _sheet_cells(page, formulas[page.title], calculated) for page in values.worksheets}
    return sheets, {page.title for page in values.worksheets if page.sheet_state != "visible"}


def _sheet_cells(values: Any, formulas: Any, calculated: bool) -> Sheet:
    """A program that writes formulas and cannot work them out stores nothing for each, or else a zero."""
    for page in (values, formulas):
        page.reset_dimensions()  # some programs record the wrong ones
    stored = [list(row) for row in values.iter_rows()]
    cells = [[_cell_text(cell, values.parent.epoch) for cell in row] for row in stored]
    for cell in (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f"):
        result = stored[cell.row - 1][cell.column - 1]
        absent = result.value is None and result.data_type != "str"  # "str" is a stored ""
        if absent or (not calculated and result.value in (0, datetime.time(0), datetime.timedelta(0))):
            cells[cell.row - 1][cell.column - 1] = UNCALCULATED + cell.coordinate
    return cells


def _cell_text(cell: Any, epoch: datetime.datetime) -> str:
    """A clock time that has run past its first day is stored as a date just after the epoch, and is a duration."""
    value = cell.value
    if isinstance(value, datetime.datetime) and value.year <= epoch.year + 1:
        from openpyxl.utils.datetime import to_excel

        shows_date = set("dy") & set(_LITERALS.sub("", cell.number_format.lower()))
        if not shows_date:
            value = datetime.timedelta(seconds=round(86_400 * to_excel(value, epoch), 3))
    return as_text(value)
