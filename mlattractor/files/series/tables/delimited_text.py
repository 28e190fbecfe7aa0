"""Split a text file into rows of cells, at a delimiter that is given or detected.

The delimiter is the one that makes columns of values. `csv.Sniffer` looks only for a character that occurs equally
often on every line, and so is misled by titles, decimal commas and padding with spaces. CleverCSV splits dates.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import is_missing, is_value
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import FileRows, check_row_count
from mlattractor.terms import option

_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV|DIV|VALUE|REF|NUM|NAME|[A-Z]+!)|%|//)')  # but not Excel's errors
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NO_DELIMITER = "\x1f"
_TWO_NUMBERS_OR_ONE = re.compile(r"\s*(?P<whole>[-+\u2212]?[\d.]+),(?P<decimals>\d+)([eE][-+]?\d+)?\s*")
_SAMPLE = 400  # lines from which the delimiter is detected
_LEAST_VALUES = 0.7  # the share of a column's cells that are values or missing, if it is not a column of text


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    """The `csv` module's rows. Padding is taken off first, so that a line of it has no cells."""
    if delimiter == " ":
        lines = (line.replace("\t", " ") for line in lines)
    padding = " " if delimiter == "\t" else None
    ended = (line.strip(padding) + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _tidy(row: list[str]) -> list[str]:
    return [cell.replace("\n", " ").strip() for cell in row]


def _split(line: str, delimiter: str) -> list[str]:
    """One line alone: a comment, or a trial of a delimiter."""
    try:
        return _tidy(next(_reader([line], delimiter)))
    except csv.Error:  # a cell beyond the module's limit on length
        return [line]


def _count_columns(lines: list[str], delimiter: str) -> tuple[int, int]:
    """How many columns this delimiter gives, and how many of them hold text."""
    body = lines[len(lines) // 2 :]  # past any title and header
    rows = [_split(line, delimiter) for line in body]
    rows = [row for row in rows if any(map(is_value, row))]
    if 3 * len(rows) <= len(body):
        return 1, 1
    width = Counter(map(len, rows)).most_common(1)[0][0]
    full_rows = [row for row in rows if len(row) == width]
    text_columns = 0
    for column in zip(*full_rows, strict=True):
        if sum(is_value(cell) or is_missing(cell) for cell in column) < _LEAST_VALUES * len(column):
            text_columns += 1
    return width, text_columns


def _commas_are_decimal(lines: list[str], options: ReadOptions) -> bool:
    """For lines such as 0,53: is that one number or two?"""
    pairs = [match for match in map(_TWO_NUMBERS_OR_ONE.fullmatch, lines) if match]
    with_commas = [line for line in lines if "," in line and any(map(is_value, _split(line, ",")))]
    if not pairs or len(pairs) < 0.9 * len(with_commas):
        return False
    first = lines.index(pairs[0].string)
    titles = [line for line in lines[:first] if not is_value(line.strip()) and not is_missing(line.strip())]
    if titles:  # the header says how many columns there are
        return len(_split(titles[-1], ",")) != 2
    if options.decimal == "," or any(re.match(r"0\d", pair["decimals"]) or pair["whole"] == "-0" for pair in pairs):
        return True
    could_be_times = len({pair["whole"] for pair in pairs}) == len(pairs)
    if could_be_times or options.decimal == "." or options.columns:
        return False
    raise InputError(
        f"a line such as {pairs[0][0].strip()!r} could be one number or two. Add {option('decimal', ',')} if it is "
        f"one, or {option('delimiter', ',')} if it is two."
    )


def _detect_delimiter(lines: list[str], options: ReadOptions) -> str:
    """Tabs, semicolons and bars come first, since commas and spaces also occur within a cell."""
    sample = [line for line in lines[:_SAMPLE] if line.strip()]
    for delimiter in "\t;|":
        if _count_columns([line.strip() for line in sample], delimiter)[0] > 1:
            return delimiter
    by_comma, text_by_comma = _count_columns(sample, ",")
    by_space, text_by_space = _count_columns(sample, " ")
    spaces_do_better = by_space > 1 and text_by_space < text_by_comma
    if by_comma > 1 and not spaces_do_better:
        return _NO_DELIMITER if _commas_are_decimal(sample, options) else ","
    return " " if by_space > 1 else _NO_DELIMITER


def _rows(numbered: list[tuple[int, str]], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Each row's cells, and the number of the line on which it begins."""
    lines = [line for _, line in numbered]
    reader, rows, numbers, first = _reader(lines, delimiter), [], [], 0
    try:
        for row in reader:
            if reader.line_num > first + 1:  # a stray quotation mark must not swallow the rows that follow
                next(_reader(lines[first : reader.line_num], delimiter, strict=True))
            rows.append(_tidy(row))
            numbers.append(numbered[first][0])
            first = reader.line_num
    except csv.Error:
        raise InputError(
            f"line {numbered[first][0]} has a quotation mark that is never closed, or an endless cell. Mend it."
        ) from None
    return rows, numbers


def text_rows(text: str, options: ReadOptions) -> FileRows:
    """The rows of a text file, with its comments set apart."""
    check_row_count(text.count("\n"))
    numbered = list(enumerate(text.split("\n"), 1))[options.skip :]
    delimiter = _NAMED_DELIMITERS.get(options.delimiter or "", options.delimiter)
    if numbered and (declared := re.fullmatch(r'"?sep=(.)"?[ ,;]*', numbered[0][1])):  # as Excel writes it
        delimiter, numbered = delimiter or declared[1], numbered[1:]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"{option('delimiter')} takes one character, or tab or space.")
    kept = [(number, line) for number, line in numbered if not _COMMENT.match(line)]
    delimiter = delimiter or _detect_delimiter([line for _, line in kept], options)
    comments = {n: _split(line.lstrip("#%/ "), delimiter) for n, line in numbered if _COMMENT.match(line)}
    return FileRows(*_rows(kept, delimiter), comments, delimiter)
