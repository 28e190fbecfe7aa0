"""Find the header and the body among a file's rows, and warn of anything left out that might be data."""

import re
import warnings
from collections import Counter

from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import is_missing, is_value
from mlattractor.files.series.tables.table import FileRows, Table
from mlattractor.terms import option

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average|median|s\.?d\.?)\b:?", re.IGNORECASE)
_MISTYPED = re.compile(r"[-+<>]?[.\d]\S*$|#")  # it begins like a number, or is a spreadsheet's error
_RULE = re.compile(r"[-=_+: ]+")  # a line drawn under a header
_SAMPLE = 500  # rows that show which columns hold values
_LEAST_SHARE = 0.4  # of those rows, in which such a column has one
_FEWEST_ON_ONE_LINE = 5  # cells, for a lone row to be taken for a whole series


def _filled(row: list[str]) -> int:
    """The row's length without its trailing empty cells."""
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)


def _pandas_header(width: int) -> list[str]:
    """The header that pandas writes for an index and unnamed columns, which looks like a row of data."""
    return ["", *map(str, range(width - 1))]


def _is_data(row: list[str], value_columns: list[int]) -> bool:
    """Whether the row has values where most rows do. A mistyped one counts, so that it is reported later."""
    cells = [row[j] if j < len(row) else "" for j in sorted(value_columns)]
    if not any(cells):
        return False
    if len(cells) > 1 and not any(map(is_value, cells)):  # a line of units, say
        return False
    known = sum(is_value(cell) or is_missing(cell) for cell in cells)
    mistyped = sum(bool(_MISTYPED.match(cell)) and not is_value(cell) for cell in cells)
    return known + mistyped == len(cells) or (is_value(cells[0]) and 2 * known >= len(cells))


def _body(rows: list[list[str]]) -> list[int]:
    """The rows from the first that holds data to the last."""
    with_values = [k for k, row in enumerate(rows) if any(map(is_value, row))]
    if not with_values:
        raise InputError("found no numbers in it. Give a table with one row for each time step.")
    sample = [rows[k] for k in with_values[:_SAMPLE]]
    counts = Counter(j for row in sample for j, cell in enumerate(row) if is_value(cell))
    value_columns = [j for j, count in counts.items() if count > _LEAST_SHARE * len(sample)] or list(counts)

    first = next((k for k, row in enumerate(rows) if _is_data(row, value_columns)), with_values[0])
    if len(rows[first]) > 1 and rows[first] == _pandas_header(len(rows[first])):
        first += 1
    from_the_end = reversed(range(first, len(rows)))
    last = next((k for k in from_the_end if _is_data(rows[k], value_columns)), with_values[-1])
    while last + 1 < len(rows) and rows[last + 1] == [""]:  # a quoted empty cell
        last += 1
    return list(range(first, last + 1))


def _header_row(above: list[list[str]], width: int) -> list[str]:
    """Which of the rows above the body names its columns. Empty if none does."""
    if not above:
        return []
    last = above[-1]
    if width == 1:
        return last if _filled(last) == 1 else []
    for row in above[-2:]:  # a line of units may follow the names
        if sum(map(bool, row)) >= max(width - 1, 2) and _filled(row) <= width:
            return row
    # Failing that, a header with names missing. A title has only its first cell filled.
    if len(last) == 1:
        return last if width == 2 else []
    return last if _filled(last) <= width <= len(last) + 1 and any(last[1:]) else []


def _column_names(rows: FileRows, first: int, width: int) -> list[str]:
    """The names above the body, or in the comment just before it."""
    above = [row for row in rows.cells[:first] if any(row) and not _RULE.fullmatch("".join(row))]
    names = _header_row(above, width)
    comment = rows.comments.get(rows.lines[first] - 1, [])
    if not names and len(comment) == width and not any(map(is_value, comment)):
        names = comment
    if len(names) == width - 1:  # R leaves out the heading of its row names
        names = ["", *names]
    return (names + [""] * width)[:width]


def _warn_left_out(what: str, line: int, row: list[str]) -> None:
    text = " ".join(filter(None, row))[:60]
    warnings.warn(f"left out {what} line {line} ({text!r}). If it is data, mend it.", stacklevel=2)


def _without_totals(rows: FileRows, body: list[int]) -> list[int]:
    body = list(body)
    while body and any(_TOTAL.fullmatch(cell) for cell in rows.cells[body[-1]]):
        body.pop()
        while body and not any(rows.cells[body[-1]]):
            body.pop()
    return body


def _width(rows: FileRows, kept: list[int]) -> int:
    """The number of columns. A row whose cells cannot be told to their columns is refused."""
    usual = Counter(len(rows.cells[k]) for k in kept).most_common(1)[0][0]
    above = next((row for row in reversed(rows.cells[: kept[0]]) if any(row)), [])
    for k in kept:
        count = _filled(rows.cells[k])
        too_few = rows.delimiter == " " and 1 < count < usual and all(map(is_value, rows.cells[k]))
        if count > max(usual, len(above)) or (too_few and _ends_in_values(rows, kept, usual)):
            raise InputError(
                f"line {rows.lines[k]} has {count} cells, but most lines have {usual}. "
                f"Correct it, with NA for a missing value, or set {option('delimiter')}."
            )
    return max(*(_filled(rows.cells[k]) for k in kept), min(usual, _filled(above)), 1)


def _ends_in_values(rows: FileRows, kept: list[int], width: int) -> bool:
    """Whether the last column holds values, and not remarks that a row may simply lack."""
    return any(is_value(rows.cells[k][-1]) for k in kept[:200] if len(rows.cells[k]) == width)


def _blank_lines(rows: FileRows, body: list[int], kept: list[int], width: int) -> list[int]:
    """The blank lines that might be missing values."""
    blank = [k for k in body if not any(rows.cells[k]) and rows.cells[k] != [""]]
    if len(blank) >= len(kept) - 1 and all(b - a > 1 for a, b in zip(kept, kept[1:], strict=False)):
        return []  # double spacing
    return [rows.lines[k] for k in blank if width == 1 or len(rows.cells[k]) > 1]


def _report_left_out(rows: FileRows, kept: list[int], names: list[str]) -> None:
    """Warn of whatever is not read and might be data. Titles, units and plain comments cannot be."""
    width, first, last = len(names), kept[0], kept[-1]
    valued = [j for j, cell in enumerate(rows.cells[kept[len(kept) // 2]]) if is_value(cell)]

    def like_data(row: list[str]) -> bool:
        return len(row) >= width >= _filled(row) and any(is_value(row[j]) for j in valued if j < width)

    above = [k for k in range(first) if any(rows.cells[k]) and rows.cells[k] != _pandas_header(width)]
    if suspects := [k for k in above if like_data(rows.cells[k])]:
        _warn_left_out("the values above the table, on", rows.lines[suspects[0]], rows.cells[suspects[0]])
    elif width == 1 and len(above) > 1 and above[-2:] == [first - 2, first - 1] and " " not in rows.cells[first - 2][0]:
        _warn_left_out("the second heading, on", rows.lines[first - 1], rows.cells[first - 1])
    if suspects := [line for line, row in rows.comments.items() if line > rows.lines[first] and like_data(row)]:
        _warn_left_out("the values in the comment on", suspects[0], rows.comments[suspects[0]])
    if repeats := [k for k in range(first, last) if any(names) and rows.cells[k][:width] == names]:
        _warn_left_out("the repeated header, and joined the rows around", rows.lines[repeats[0]], names)
    if below := [k for k in range(last + 1, len(rows.cells)) if any(rows.cells[k])]:
        _warn_left_out("everything from", rows.lines[below[0]], rows.cells[below[0]])


def find_table(rows: FileRows) -> Table:
    """The table among the rows."""
    body, european = _without_totals(rows, _body(rows.cells)), rows.delimiter == ";"
    if len(body) == 1 and _filled(row := rows.cells[body[0]]) >= _FEWEST_ON_ONE_LINE:
        return Table([""], [row[: _filled(row)]], [rows.lines[body[0]]] * _filled(row), blank=[], european=european)
    kept = [k for k in body if any(rows.cells[k]) or rows.cells[k] == [""]]
    if not kept:
        raise InputError("found no rows of data in it. Give a table with one row for each time step.")
    width = _width(rows, kept)
    names = _column_names(rows, body[0], width)
    _report_left_out(rows, kept, names)
    kept = [k for k in kept if not any(names) or rows.cells[k][:width] != names]
    columns = [[rows.cells[k][j] if j < len(rows.cells[k]) else "" for k in kept] for j in range(width)]
    blank = _blank_lines(rows, body, kept, width)
    return Table(names, columns, [rows.lines[k] for k in kept], blank=blank, european=european)
