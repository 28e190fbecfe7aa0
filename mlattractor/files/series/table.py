"""Find the header and the body among a file's rows."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace

from mlattractor.errors import InputError, unknown
from mlattractor.files.series.cells import UNCALCULATED, Column, is_missing, is_number, is_value
from mlattractor.files.series.rows import Rows
from mlattractor.terms import option

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average|median|s\.?d\.?)\b:?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The body's columns of text. `blank` holds the lines, inside the body, that have nothing on them."""

    names: list[str]  # empty where the file gives none
    columns: list[list[str]]
    lines: list[int]
    blank: list[int]
    european: bool = False  # parted by semicolons, so 1.000 may be a thousand
    noun: str = "line"  # what `lines` counts
    index: int | None = None  # the column that is the time if no other is: a data frame's index

    def column(self, j: int) -> Column:
        return Column(self.names[j], self.columns[j], self.lines, noun=self.noun, european=self.european)

    def label(self, j: int) -> str:
        return self.names[j] or f"column {j + 1}"

    def find(self, name: str) -> int:
        """The column with this name, or else this position, counted from 1."""
        for same in (lambda text: text == name, lambda text: text.casefold() == name.strip().casefold()):
            matches = [j for j, text in enumerate(self.names) if same(text)]
            if len(matches) > 1:
                raise InputError(f"columns {matches[0] + 1} and {matches[1] + 1} are both {name!r}. Give a position.")
            if matches:
                return matches[0]
        if re.fullmatch(r"[0-9]{1,6}", name) and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(unknown("column", name, [text or str(j + 1) for j, text in enumerate(self.names)]))

    def take(self, rows: list[int]) -> "Table":
        """The table of these rows alone, such as those of one site."""
        lines = [self.lines[k] for k in rows]
        columns = [[column[k] for k in rows] for column in self.columns]
        blank = [line for line in self.blank if lines[0] < line < lines[-1]]
        return replace(self, columns=columns, lines=lines, blank=blank)

    def is_numeric(self, j: int) -> bool:
        """Mostly numbers, so that one mistyped cell is reported and does not hide its column."""
        present = [cell for cell in self.columns[j][:1_000] if not is_missing(cell)]
        return 2 * sum(is_number(cell) or cell.startswith(UNCALCULATED) for cell in present) > len(present)


def _filled(row: list[str]) -> int:
    """The row's length without its trailing empty cells."""
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)


def _body(rows: list[list[str]]) -> list[int]:
    """The rows from the first that holds data to the last."""
    with_values = [k for k, row in enumerate(rows) if any(map(is_value, row))]
    if not with_values:
        raise InputError("found no numbers in it. Give a table with one row for each time step.")
    sample = [rows[k] for k in with_values[:500]]
    counts = Counter(j for row in sample for j, cell in enumerate(row) if is_value(cell))
    valued = [j for j, count in counts.items() if count > 0.4 * len(sample)] or list(counts)

    def is_data(row: list[str]) -> bool:
        cells = [row[j] if j < len(row) else "" for j in valued]
        known = sum(is_value(cell) or is_missing(cell) for cell in cells)
        mistyped = sum(bool(re.match(r"[-+<>]?[.\d]\S*$|#", cell)) and not is_value(cell) for cell in cells)
        first_is_value = is_value(row[min(valued)]) if min(valued) < len(row) else False
        if len(cells) > 1 and not any(map(is_value, cells)):  # a line of units, say
            return False
        return any(cells) and (known + mistyped == len(cells) or (first_is_value and 2 * known >= len(cells)))

    first = next((k for k, row in enumerate(rows) if is_data(row)), with_values[0])
    if len(rows[first]) > 1 and rows[first] == ["", *map(str, range(len(rows[first]) - 1))]:
        first += 1  # the header that pandas gives unnamed columns
    last = next((k for k in reversed(range(first, len(rows))) if is_data(rows[k])), with_values[-1])
    while last + 1 < len(rows) and rows[last + 1] == [""]:  # a quoted empty cell
        last += 1
    return list(range(first, last + 1))


def _header(rows: Rows, first: int, width: int) -> list[str]:
    """The names above the body. A line of units may follow them, and R leaves out its row names' heading."""
    above = [row for row in rows.cells[:first] if any(row) and not re.fullmatch(r"[-=_+: ]+", "".join(row))]
    wide = [row for row in above[-2:] if sum(map(bool, row)) >= max(width - 1, min(width, 2)) and _filled(row) <= width]
    if width == 1:
        wide = [row for row in above[-1:] if _filled(row) == 1]
    elif not wide:
        wide = [row for row in above[-1:] if _filled(row) <= width <= len(row) + 1 and (len(row) > 1 or width == 2)]
        wide = [row for row in wide if len(row) == 1 or any(row[1:])]
    comment = rows.comments.get(rows.lines[first] - 1, [])
    if not wide and len(comment) == width and not any(map(is_value, comment)):
        wide = [comment]
    names = wide[0] if wide else []
    return (([""] if len(names) == width - 1 else []) + names + [""] * width)[:width]


def _warn_left_out(what: str, line: int, row: list[str]) -> None:
    text = " ".join(filter(None, row))[:60]
    warnings.warn(f"left out {what} line {line} ({text!r}). If it is data, mend it.", stacklevel=2)


def _without_totals(rows: Rows, body: list[int]) -> list[int]:
    body = list(body)
    while body and any(_TOTAL.fullmatch(cell) for cell in rows.cells[body[-1]]):
        body.pop()
        while body and not any(rows.cells[body[-1]]):
            body.pop()
    return body


def _width(rows: Rows, kept: list[int]) -> int:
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


def _ends_in_values(rows: Rows, kept: list[int], width: int) -> bool:
    """Whether the last column holds values, and not remarks that a row may simply lack."""
    return any(is_value(rows.cells[k][-1]) for k in kept[:200] if len(rows.cells[k]) == width)


def _blank_lines(rows: Rows, body: list[int], kept: list[int], width: int) -> list[int]:
    """The blank lines that might be missing values."""
    blank = [k for k in body if not any(rows.cells[k]) and rows.cells[k] != [""]]
    if len(blank) >= len(kept) - 1 and all(b - a > 1 for a, b in zip(kept, kept[1:], strict=False)):
        return []  # double spacing
    return [rows.lines[k] for k in blank if width == 1 or len(rows.cells[k]) > 1]


def _report_left_out(rows: Rows, kept: list[int], names: list[str]) -> None:
    """Warn of whatever is not read and might be data. Titles, units and plain comments cannot be."""
    width, first, last = len(names), kept[0], kept[-1]
    valued = [j for j, cell in enumerate(rows.cells[kept[len(kept) // 2]]) if is_value(cell)]

    def like_data(row: list[str]) -> bool:
        return len(row) >= width >= _filled(row) and any(is_value(row[j]) for j in valued if j < width)

    pandas_header = ["", *map(str, range(width - 1))]
    above = [k for k in range(first) if any(rows.cells[k]) and rows.cells[k] != pandas_header]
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


def find_table(rows: Rows) -> Table:
    body, european = _without_totals(rows, _body(rows.cells)), rows.delimiter == ";"
    if len(body) == 1 and _filled(row := rows.cells[body[0]]) > 4:  # the whole series on one line
        return Table([""], [row[: _filled(row)]], [rows.lines[body[0]]] * _filled(row), blank=[], european=european)
    kept = [k for k in body if any(rows.cells[k]) or rows.cells[k] == [""]]
    if not kept:
        raise InputError("found no rows of data in it. Give a table with one row for each time step.")
    width = _width(rows, kept)
    names = _header(rows, body[0], width)
    _report_left_out(rows, kept, names)
    kept = [k for k in kept if not any(names) or rows.cells[k][:width] != names]
    columns = [[rows.cells[k][j] if j < len(rows.cells[k]) else "" for k in kept] for j in range(width)]
    blank = _blank_lines(rows, body, kept, width)
    return Table(names, columns, [rows.lines[k] for k in kept], blank=blank, european=european)
