"""A column of text, and the kind of thing that each of its cells holds."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mlattractor.errors import InputError
from mlattractor.files.series.cells.date_fields import is_date

UNCALCULATED = "=?"  # before a cell's address, in place of a formula whose value the workbook does not hold

_MISSING = {"", *"na n/a n.a. nan -nan null none missing #n/a #nv <na> nat . - -- ?".split()}
_DASHES = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-"})
# A space or an apostrophe that parts thousands
_GROUP_MARK = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_CENSORED = re.compile("([<>\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}])=? *(.+)")
_NUMBER = re.compile(
    r"""[-+]?
    ( [0-9]{1,3} ([,.][0-9]{3})+ ([.,][0-9]*)?  # with thousands: 1,234.5
    | [0-9]+ [.,]? [0-9]*                       # 1234.5
    | [.,] [0-9]+                               # .5
    ) ([eEdD][-+]?[0-9]+)?                      # Fortran writes its exponents with D
    """,
    re.VERBOSE,
)


class Column(NamedTuple):
    """A column's text, and where each cell came from."""

    name: str  # empty if it has none
    cells: list[str]
    lines: list[int]
    noun: str = "line"  # what `lines` counts
    european: bool = False  # from a file parted by semicolons, so 1.000 may be a thousand

    def place(self, row: int) -> str:
        return f"{self.noun} {self.lines[row]}"

    def quote(self, row: int) -> str:
        return f"{self.place(row)}: {self.cells[row][:40]!r}"


def as_text(value: Any) -> str:
    """A value from a workbook, an array or a data frame, as a text file would hold it."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(abs(value), datetime.timedelta(minutes=1))
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}".removesuffix(".000000")
    return "" if value is None else str(value).strip()


def as_texts(values: Iterable[Any], stored_as: np.dtype[Any]) -> list[str]:
    """A column's values as text. A single-precision 99.9 is written so, and not as the 99.9000015 that it widens to."""
    if stored_as in (np.float16, np.float32):
        values = [None if value is None else stored_as.type(value) for value in values]
    return [as_text(value) for value in values]


def in_ascii(cell: str) -> str:
    """The cell with plain digits and minus signs, and with no spaces between thousands."""
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    return _GROUP_MARK.sub("", unicodedata.normalize("NFKC", cell).translate(_DASHES).lstrip("'"))


def is_missing(cell: str) -> bool:
    return in_ascii(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(in_ascii(cell)) is not None


def censored_side(cell: str) -> tuple[int, str]:
    """-1 for a cell such as <20, +1 for >500, and otherwise 0; and the cell without that mark."""
    marked = _CENSORED.fullmatch(in_ascii(cell))
    if marked and is_number(marked[2]):
        return (-1 if marked[1] in "<\N{LESS-THAN OR EQUAL TO}" else 1), marked[2]
    return 0, cell


def is_measurement(cell: str) -> bool:
    """Whether it is a number, a censored one, or a formula that should be one."""
    return is_number(cell) or cell.startswith(UNCALCULATED) or censored_side(cell)[0] != 0


def is_value(cell: str) -> bool:
    """Whether the cell holds data, as opposed to a heading or a remark."""
    return is_measurement(cell) or is_date(cell)


def check_calculated(column: Column) -> None:
    """Refuse a formula that no spreadsheet has worked out."""
    addresses = [cell.removeprefix(UNCALCULATED) for cell in column.cells if cell.startswith(UNCALCULATED)]
    if addresses:
        raise InputError(
            f"cell {addresses[0]} is a formula with no stored value ({len(addresses):,} in this column). "
            "Open the workbook in a spreadsheet, recalculate it and save it."
        )
