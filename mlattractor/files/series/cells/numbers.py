"""Read a column of text as numbers, with one decimal mark for the whole column."""

import re
from collections.abc import Sequence

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import Column, check_calculated, in_ascii, is_missing, is_number
from mlattractor.terms import choose, option

_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[,.][0-9]{3}")  # as in 1,234
_OTHER_MARK = {".": ",", ",": "."}
_LARGEST = 1e100
_PLAIN_NUMBER = re.compile(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?")
_SINGLE_ROUNDING = 2.0**-24  # a code that was once stored in single precision, as 99.9000015, is still the code

# Numbers that people write for a missing value: 99, 999.9, -9999 and so on
_NINES = [10.0**digits - 1 + decimals for digits in range(2, 8) for decimals in (0, 0.9, 0.99)]
_USUAL_CODES = np.round([*_NINES, *np.negative(_NINES), -1, -9, -32768], 2)


def _decimal_mark(column: Column, texts: dict[int, str]) -> str:
    """A column's decimal mark. 1,234 could be either, so one cell that cannot must settle it."""
    votes: dict[str, int] = {}  # for each mark, the first row that shows it to be the decimal one
    unsure = None
    for row, text in texts.items():
        marks = [c for c in text if c in ".,"]
        if _AMBIGUOUS.fullmatch(text):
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
    texts = {
        row: in_ascii(cell) for row, cell in enumerate(column.cells) if not is_missing(cell) and cell not in missing
    }

    def refuse(row: int) -> InputError:
        return InputError(f"{column.quote(row)} is not a number. Mend it, or name it with {option('missing')}.")

    for row, text in texts.items():
        if not is_number(text):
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
    for code in filter(_PLAIN_NUMBER.fullmatch, missing):
        values[np.isclose(values, float(code), rtol=_SINGLE_ROUNDING, atol=0)] = np.nan
    return values


def _stands_apart(code: float, others: Array) -> bool:
    """Whether a value that is a usual code lies too far from the others to be one of them."""
    low, high = others.min(), others.max()
    if code < 0 <= low and not (others % 1).any():  # a negative count
        return True
    if abs(code) <= 9:
        return False
    return bool(code < low - (high - low) / 2 or (code > 0 and code > high + 2 * (high - low)))


def check_for_codes(values: Array, column: Column) -> None:
    """Refuse a value such as -9999 that stands far outside all the others."""
    for code in np.unique(values[np.isin(values.round(2), _USUAL_CODES)]):
        others = values[np.isfinite(values) & (values != code)]
        if len(others) and _stands_apart(code, others):
            naming = choose(f"--missing={code:g}", f"missing={code:g}")
            raise InputError(
                f"{column.place(int(np.argmax(values == code)))}: {code:g} looks like a code for a missing value, as "
                f"the rest lie from {others.min():g} to {others.max():g}. Add {naming} if it is one, or "
                f"{option('missing', 'none')} if it is real."
            )
