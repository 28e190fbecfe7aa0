"""Split a text file into rows of cells, at a delimiter that is given or detected.

The delimiter is the one that makes columns of values. `csv.Sniffer` looks only for a character that occurs equally
often on every line, and so is misled by titles, decimal commas and padding with spaces.
"""

import csv
import re
from collections import Counter

from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import is_missing, is_value
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import FileRows, check_row_count
from mlattractor.terms import option

_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV|DIV|VALUE|REF|NUM|NAME|[A-Z]+!)|%|//)')  # but not Excel's errors
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NO_DELIMITER = "\x1f"
_TWO_NUMBERS_OR_ONE = re.compile(r"\s*(?P<whole>[-+\u2212]?[\d.]+),(?P<decimals>\d+)([eE][-+]?\d+)?\s*")
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')
_LONGEST_QUOTE = 20  # lines; past these, the quotation mark is taken for a stray one
_SAMPLE = 400  # lines from which the delimiter is detected
_LEAST_VALUES = 0.7  # the share of a column's cells that are values or missing, if it is not a column of text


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


def _numbered_lines(text: str, skip: int) -> list[tuple[int, str]]:
    """Each line with its number. Lines that a break inside quotation marks has parted are joined again."""
    numbered: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n")[skip:], skip + 1):
        begun, before = numbered[-1] if numbered else (0, "")
        if before.count('"') % 2 and _OPEN_QUOTE.search(before) and number < begun + _LONGEST_QUOTE:
            numbered[-1] = (begun, f"{before} {line}")
        else:
            numbered.append((number, line))
    return numbered


def text_rows(text: str, options: ReadOptions) -> FileRows:
    """The rows of a text file, with its comments set apart."""
    check_row_count(text.count("\n"))
    numbered = _numbered_lines(text, options.skip)
    delimiter = _NAMED_DELIMITERS.get(options.delimiter or "", options.delimiter)
    if numbered and (declared := re.fullmatch(r'"?sep=(.)"?[ ,;]*', numbered[0][1])):  # as Excel writes it
        delimiter, numbered = delimiter or declared[1], numbered[1:]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"{option('delimiter')} takes one character, or tab or space.")
    kept = [(number, line) for number, line in numbered if not _COMMENT.match(line)]
    delimiter = delimiter or _detect_delimiter([line for _, line in kept], options)
    comments = {n: _split(line.lstrip("#%/ "), delimiter) for n, line in numbered if _COMMENT.match(line)}
    return FileRows([_split(line, delimiter) for _, line in kept], [n for n, _ in kept], comments, delimiter)
