"""Tell a file's format from its first bytes, and read its table."""

import io

import numpy as np

from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import as_texts
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.delimited_text import text_rows
from mlattractor.files.series.tables.header_and_body import find_table
from mlattractor.files.series.tables.table import FileRows, Table, check_row_count
from mlattractor.files.series.tables.workbook import workbook_cells
from mlattractor.files.text import decode


def file_table(content: bytes, options: ReadOptions) -> Table:
    """The table in a workbook, a .npy file or a text file."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    if content.startswith(b"\x93NUMPY"):
        cells = _array_cells(content)
    elif content.startswith(b"PK\x03\x04"):
        cells = workbook_cells(content, options.sheet)
    else:
        return find_table(text_rows(decode(content, options.encoding), options))
    lines = list(range(1, len(cells) + 1))
    return find_table(FileRows(cells[options.skip :], lines[options.skip :], comments={}))


def _array_cells(content: bytes) -> list[list[str]]:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise InputError(f"cannot read this .npy file ({str(error)[:80]}). Save a plain array of numbers.") from None
    check_row_count(array.size)
    if array.dtype.names and array.ndim == 1:
        columns = [as_texts(array[name].tolist(), array.dtype[name]) for name in array.dtype.names]
        return [list(array.dtype.names), *map(list, zip(*columns, strict=True))]
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"this .npy file holds {array.dtype} of shape {array.shape}. Save real numbers, one row a step."
        )
    return [as_texts(row, array.dtype) for row in array.reshape(len(array), -1).tolist()]
