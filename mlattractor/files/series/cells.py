"""What the cells of a column mean: numbers, missing values, dates or text."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.files.series.stamps import is_date
from mlattractor.terms import choose, option

UNCALCULATED = "=?"  # before a cell's address, in place of a formula whose value the workbook does not hold

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "-nan",
    "null",
    "none",
    "missing",
    "#n/a",
    "#nv",
    "<na>",
    "nat",
    ".",
    "-",
    "--",
    "?",
}
_SPELLINGS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-"})
_GROUP_MARK = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[-+]?([0-9]{1,3}([,.][0-9]{3})+([.,][0-9]*)?|[0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[,.][0-9]{3}")
_OTHER_MARK = {".": ",", ",": "."}
_LARGEST = 1e100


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


def _tidy(cell: str) -> str:
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    return _GROUP_MARK.sub("", unicodedata.normalize("NFKC", cell).translate(_SPELLINGS).lstrip("'"))


def is_missing(cell: str) -> bool:
    return _tidy(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or cell.startswith(UNCALCULATED)


def check_calculated(column: Column) -> None:
    """Refuse a formula that no spreadsheet has worked out."""
    addresses = [cell.removeprefix(UNCALCULATED) for cell in column.cells if cell.startswith(UNCALCULATED)]
    if addresses:
        raise InputError(
            f"cell {addresses[0]} is a formula with no stored value ({len(addresses):,} in this column). "
            "Open the workbook in a spreadsheet, recalculate it and save it."
        )


def _decimal_mark(column: Column, texts: dict[int, str]) -> str:
    """A column's decimal mark. 1,234 could be either, so one cell that cannot must settle it."""
    votes: dict[str, int] = {}
    unsure = None
    for row, text in texts.items():
        marks = [c for c in text if c in ".,"]
        if _THOUSANDS.fullmatch(text):
            unsure = row if unsure is None else unsure
        elif marks and marks.count(marks[-1]) == 1:
            votes.setdefault(marks[-1], row)
        elif marks:  # a mark that is repeated parts the thousands
            votes.setdefault(_OTHER_MARK[marks[-1]], row)
    if len(votes) > 1:
        point, comma = votes["."], votes[","]
        raise InputError(
            f"{column.place(point)} has {texts[point]!r} but {column.place(comma)} has {texts[comma]!r}. "
            "Use one decimal mark throughout."
        )
    if votes:
        return next(iter(votes))
    if unsure is not None and ("," in texts[unsure] or column.european):
        raise InputError(
            f"{column.quote(unsure)} could have a decimal mark or a thousands separator. "
            f"Say which the decimal mark is, with {option('decimal', ',')} or {option('decimal', '.')}"
        )
    return "."


def parse_numbers(column: Column, decimal: str | None = None, missing: Sequence[str] = ()) -> Array:
    """A column as floats, with NaN where a value is missing."""
    check_calculated(column)
    texts = {row: _tidy(cell) for row, cell in enumerate(column.cells) if not is_missing(cell) and cell not in missing}

    def refuse(row: int) -> InputError:
        return InputError(f"{column.quote(row)} is not a number. Mend it, or name it with {option('missing')}.")

    for row, text in texts.items():
        if not _NUMBER.fullmatch(text):
            raise refuse(row)
    mark = decimal or _decimal_mark(column, texts)
    group = _OTHER_MARK[mark]
    grouped = re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{group}[0-9]{{3}})+(\{mark}[0-9]*)?")
    values = np.full(len(column.cells), np.nan)
    for row, text in texts.items():
        if (group in text and not grouped.fullmatch(text)) or text.count(mark) > 1:
            raise InputError(
                f"{column.quote(row)} is not a number with the decimal mark {mark!r}. Check {option('decimal')}."
            )
        values[row] = float(text.replace(group, "").replace(mark, ".").lower().replace("d", "e"))
        if not abs(values[row]) < _LARGEST:
            raise refuse(row)
    codes = [float(code) for code in missing if re.fullmatch(r"[-+]?\d+\.?\d*", code)]
    return np.where(np.isin(values, codes), np.nan, values)


def check_for_codes(values: Array, column: Column) -> None:
    """Refuse a value such as -9999 that stands far outside all the others."""
    codes = [sign * (10.0**k - 1) + tail * sign for sign in (-1, 1) for k in range(2, 8) for tail in (0, 0.9, 0.99)]
    suspect = np.isin(values.round(2), np.round([*codes, -1, -9, -32768], 2))
    for k in np.flatnonzero(suspect)[np.unique(values[suspect], return_index=True)[1]]:
        code, rest = values[k], values[np.isfinite(values) & (values != values[k])]
        if not len(rest):
            continue
        low, high = rest.min(), rest.max()
        negative_count = code < 0 <= low and not (rest % 1).any()
        if (
            negative_count
            or (abs(code) > 9 and code < low - (high - low) / 2)
            or (code > 9 and code > high + 2 * (high - low))
        ):
            naming = choose(f"--missing={code:g}", f"missing={code:g}")
            raise InputError(
                f"{column.place(k)}: {code:g} looks like a code for a missing value, as the rest lie from {low:g} to "
                f"{high:g}. Add {naming} if it is one, or {option('missing', 'none')} if it is real."
            )
