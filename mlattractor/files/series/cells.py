"""What one cell of a table means: a number, a missing value, a date or text."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError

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
    ".",
    "-",
    "--",
    "?",
}
_SPELLINGS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-"})
_GROUP_MARK = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[-+]?([0-9]{1,3}([,.][0-9]{3})+([.,][0-9]*)?|[0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[,.][0-9]{3}")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE_FORMS = (
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?",
    r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|\d{4}[- ]?Q[1-4]",
    r"\d\d?:\d\d(:[\d.]+)?",
    rf"(?=.*\d\d)[\w ,./:-]{{0,12}}\b({_MONTHS})[a-z]*\b[\w ,./:-]{{0,22}}",
)
_DATE = re.compile("|".join(_DATE_FORMS), re.IGNORECASE)


def _tidy(cell: str) -> str:
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    return _GROUP_MARK.sub("", unicodedata.normalize("NFKC", cell).translate(_SPELLINGS).lstrip("'"))


def is_missing(cell: str) -> bool:
    return _tidy(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def is_date(cell: str) -> bool:
    return len(cell) < 50 and _DATE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _decimal_mark(cells: Sequence[str], lines: Sequence[int], european: bool) -> str:
    """A column's decimal mark. 1,234 could be either, so one cell that cannot must settle it."""
    votes: dict[str, int] = {}
    unsure = None
    for k, cell in enumerate(cells):
        marks = [c for c in cell if c in ".,"]
        if _THOUSANDS.fullmatch(cell):
            unsure = k if unsure is None else unsure
        elif marks:
            votes.setdefault(marks[-1] if marks.count(marks[-1]) == 1 else ".,"[marks[-1] == "."], k)
    if len(votes) > 1:
        point, comma = votes["."], votes[","]
        raise InputError(
            f"line {lines[point]} has {cells[point]!r} but line {lines[comma]} has {cells[comma]!r}. "
            "Use one decimal mark throughout."
        )
    if votes:
        return next(iter(votes))
    if unsure is not None and ("," in cells[unsure] or european):
        raise InputError(
            f"line {lines[unsure]}: {cells[unsure]!r} could have a decimal mark or a thousands separator. "
            "Say which the decimal mark is, with --decimal , or --decimal ."
        )
    return "."


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], decimal: str | None, european: bool, missing: Sequence[str] = ()
) -> Array:
    """A column as floats, with NaN where a value is missing. `european` files may write a thousand as 1.000."""
    present = [k for k, cell in enumerate(cells) if not is_missing(cell) and cell not in missing]
    texts, places = [_tidy(cells[k]) for k in present], [lines[k] for k in present]

    def refuse(text: str, line: int) -> InputError:
        return InputError(f"line {line}: {text[:40]!r} is not a number. Mend it, or name it with --missing.")

    for text, line in zip(texts, places, strict=True):
        if not _NUMBER.fullmatch(text):
            raise refuse(text, line)
    mark = decimal or _decimal_mark(texts, places, european)
    group = "," if mark == "." else "."
    grouped = re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{group}[0-9]{{3}})+(\{mark}[0-9]*)?")
    values = np.full(len(cells), np.nan)
    for k, text, line in zip(present, texts, places, strict=True):
        if (group in text and not grouped.fullmatch(text)) or text.count(mark) > 1:
            raise InputError(
                f"line {line}: {text[:40]!r} is not a number with the decimal mark {mark!r}. Check --decimal."
            )
        values[k] = float(text.replace(group, "").replace(mark, ".").lower().replace("d", "e"))
        if not abs(values[k]) < 1e100:
            raise refuse(text, line)
    codes = [float(code) for code in missing if re.fullmatch(r"[-+]?\d+\.?\d*", code)]
    return np.where(np.isin(values, codes), np.nan, values)


def check_for_codes(values: Array, lines: Sequence[int]) -> None:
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
            raise InputError(
                f"line {lines[k]}: {code:g} looks like a code for a missing value, as the rest lie from {low:g} to "
                f"{high:g}. Add --missing={code:g} if it is one, or --missing none if it is real."
            )
