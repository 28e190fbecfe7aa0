"""Split a file of any supported kind into rows of text cells."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from mlattractor import limits
from mlattractor.errors import InputError
from mlattractor.files.series.cells import as_text, is_missing, is_value
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.workbook import workbook_cells
from mlattractor.files.text import decode
from mlattractor.terms import option

_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV|DIV|VALUE|REF|NUM|NAME|[A-Z]+!)|%|//)')
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NO_DELIMITER = "\x1f"


class Rows(NamedTuple):
    """A blank line is a row with no cells."""

    cells: list[list[str]]
    lines: list[int]
    comments: dict[int, list[str]]  # by line, split like the rows: the last one may be the header
    delimiter: str | None = None


def read_rows(content: bytes, options: ReadOptions) -> Rows:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or password-protected Excel file. Save it as plain .xlsx or CSV.")
    if content.startswith(b"\x93NUMPY"):
        table = _array_cells(content)
    elif content.startswith(b"PK\x03\x04"):
        table = workbook_cells(content, options.sheet)
    else:
        return _text_rows(decode(content, options.encoding), options)
    return Rows(table[options.skip :], list(range(1, len(table) + 1))[options.skip :], {})


def _check_length(rows: int) -> None:
    limits.require("the number of rows", rows, 2 * limits.SERIES_LENGTH, "Use a part of the file.")


def _array_cells(content: bytes) -> list[list[str]]:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise InputError(f"cannot read this .npy file ({str(error)[:80]}). Save a plain array of numbers.") from None
    _check_length(array.size)
    if array.dtype.names and array.ndim == 1:
        return [list(array.dtype.names), *([as_text(value) for value in row] for row in array.tolist())]
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"this .npy file holds {array.dtype} of shape {array.shape}. Save real numbers, one row a step."
        )
    return [[as_text(value) for value in row] for row in array.reshape(len(array), -1).tolist()]


def _split(line: str, delimiter: str) -> list[str]:
    if not line.strip() and delimiter not in line.replace(" ", ""):
        return []
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter) if cell or delimiter != " "]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _shape(lines: list[str], delimiter: str) -> tuple[int, int]:
    """How many columns this delimiter gives, and how many of them are not values."""
    body = lines[len(lines) // 2 :]  # past any title and header
    rows = [row for line in body if any(map(is_value, row := _split(line, delimiter)))]
    if 3 * len(rows) <= len(body):
        return 1, 1
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    return width, sum(sum(is_value(c) or is_missing(c) for c in column) < 0.7 * len(column) for column in columns)


def _commas_are_decimal(lines: list[str], options: ReadOptions) -> bool:
    """For lines such as 0,53: is that one number or two?"""
    pairs = [
        match for line in lines if (match := re.fullmatch(r"\s*([-+\u2212]?[\d.]+),(\d+)([eE][-+]?\d+)?\s*", line))
    ]
    others = [line for line in lines if "," in line and any(map(is_value, _split(line, ",")))]
    if not pairs or len(pairs) < 0.9 * len(others):
        return False
    first = lines.index(pairs[0].string)
    titles = [line for line in lines[:first] if not is_value(line.strip()) and not is_missing(line.strip())]
    if titles and len(_split(titles[-1], ",")) == 2:
        return False
    if titles or options.decimal == "," or any(re.match(r"0\d", pair[2]) or pair[1] == "-0" for pair in pairs):
        return True
    if len({pair[1] for pair in pairs}) == len(pairs) or options.decimal == "." or options.columns:
        return False
    raise InputError(
        f"a line such as {pairs[0][0].strip()!r} could be one number or two. Add {option('decimal', ',')} if it is "
        f"one, or {option('delimiter', ',')} if it is two."
    )


def _detect_delimiter(lines: list[str], options: ReadOptions) -> str:
    sample = [line for line in lines[:400] if line.strip()]
    for delimiter in "\t;|":
        if _shape([line.strip() for line in sample], delimiter)[0] > 1:
            return delimiter
    (by_comma, comma_text), (by_space, space_text) = _shape(sample, ","), _shape(sample, " ")
    if by_comma > 1 and not (by_space > 1 and space_text < comma_text):
        return _NO_DELIMITER if _commas_are_decimal(sample, options) else ","
    return " " if by_space > 1 else _NO_DELIMITER


def _text_rows(text: str, options: ReadOptions) -> Rows:
    _check_length(text.count("\n"))
    numbered: list[tuple[int, str]] = []
    for number, line in list(enumerate(text.split("\n"), 1))[options.skip :]:
        if (
            numbered
            and numbered[-1][1].count('"') % 2
            and re.search(r'(^|[,;\t])"[^"]*$', numbered[-1][1])
            and number < numbered[-1][0] + 20
        ):
            numbered[-1] = (numbered[-1][0], f"{numbered[-1][1]} {line}")  # a line break inside quotes
        else:
            numbered.append((number, line))
    delimiter = _NAMED_DELIMITERS.get(options.delimiter or "", options.delimiter)
    if numbered and (declared := re.fullmatch(r'"?sep=(.)"?[ ,;]*', numbered[0][1])):
        delimiter, numbered = delimiter or declared[1], numbered[1:]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"{option('delimiter')} takes one character, or tab or space.")
    kept = [(number, line) for number, line in numbered if not _COMMENT.match(line)]
    delimiter = delimiter or _detect_delimiter([line for _, line in kept], options)
    comments = {n: _split(line.lstrip("#%/ "), delimiter) for n, line in numbered if _COMMENT.match(line)}
    return Rows([_split(line, delimiter) for _, line in kept], [n for n, _ in kept], comments, delimiter)
