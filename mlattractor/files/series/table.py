"""Find the header and the body among a file's rows."""

import re
from collections import Counter
from dataclasses import dataclass, field

from mlattractor.errors import InputError, unknown
from mlattractor.files.series.cells import is_missing, is_number, is_value
from mlattractor.files.series.rows import Rows

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|mean|average|median|s\.?d\.?)\b:?", re.IGNORECASE)


@dataclass
class Table:
    """The body's columns of text. `blank` holds the lines, inside the body, that have nothing on them."""

    names: list[str]  # empty where the file gives none
    columns: list[list[str]]
    lines: list[int]
    blank: list[int]
    european: bool
    notes: list[str] = field(default_factory=list)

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

    def keep(self, rows: list[int]) -> None:
        self.columns = [[column[k] for k in rows] for column in self.columns]
        self.lines = [self.lines[k] for k in rows]

    def is_numeric(self, j: int) -> bool:
        """Mostly numbers, so that one mistyped cell is reported and does not hide its column."""
        present = [cell for cell in self.columns[j][:1_000] if not is_missing(cell)]
        return 2 * sum(map(is_number, present)) > len(present)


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


def find_table(rows: Rows) -> Table:
    body = _body(rows.cells)
    notes = []
    while body and any(_TOTAL.fullmatch(cell) for cell in rows.cells[body[-1]]):
        notes.append(f"left out the summary row on line {rows.lines[body.pop()]}")
        while body and not any(rows.cells[body[-1]]):
            body.pop()
    if len(body) == 1 and _filled(row := rows.cells[body[0]]) > 4:  # the whole series on one line
        return Table([""], [row[: _filled(row)]], [rows.lines[body[0]]] * _filled(row), [], rows.european)
    kept = [k for k in body if any(rows.cells[k]) or rows.cells[k] == [""]]
    if not kept:
        raise InputError("found no rows of data in it. Give a table with one row for each time step.")
    usual = Counter(len(rows.cells[k]) for k in kept).most_common(1)[0][0]
    above = next((row for row in reversed(rows.cells[: body[0]]) if any(row)), [])
    width = max(_filled(rows.cells[k]) for k in kept)
    if width > max(usual, len(above)):
        wide = next(k for k in kept if _filled(rows.cells[k]) > max(usual, len(above)))
        raise InputError(
            f"line {rows.lines[wide]} has {_filled(rows.cells[wide])} cells, but most lines have {usual}. "
            "Correct it, or set --delimiter."
        )
    width = max(width, min(usual, _filled(above)), 1)
    names = _header(rows, body[0], width)
    repeats = {k for k in kept if any(names) and rows.cells[k][:width] == names}
    kept = [k for k in kept if k not in repeats]
    columns = [[rows.cells[k][j] if j < len(rows.cells[k]) else "" for k in kept] for j in range(width)]
    blank = [rows.lines[k] for k in sorted(set(body) - set(kept) - repeats)]
    if len(blank) >= len(kept) - 1 and all(b - a > 1 for a, b in zip(kept, kept[1:], strict=False)):
        blank = []  # double spacing
    elif width > 1:
        blank = [line for k in body if len(rows.cells[k]) > 1 and not any(rows.cells[k]) for line in [rows.lines[k]]]
    if after := [rows.lines[k] for k in range(body[-1] + 1, len(rows.cells)) if any(rows.cells[k])]:
        notes += [] if notes else [f"left out the text from line {after[0]} on"]
    return Table(names, columns, [rows.lines[k] for k in kept], blank, rows.european, notes)
