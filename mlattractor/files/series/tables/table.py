"""The two forms that a file takes on its way to a series: its rows of cells, and then the table among them."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from mlattractor import limits
from mlattractor.errors import InputError, unknown
from mlattractor.files.series.cells.column import Column, is_measurement, is_missing


class FileRows(NamedTuple):
    """Every row of a file, titles and notes included. A blank line is a row with no cells."""

    cells: list[list[str]]
    lines: list[int]
    comments: dict[int, list[str]]  # by line, split like the rows: the last one may be the header
    delimiter: str | None = None


def check_row_count(rows: int) -> None:
    limits.require("the number of rows", rows, 2 * limits.SERIES_LENGTH, "Use a part of the file.")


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

    def key(self, j: int) -> str:
        """What `find` would take for this column."""
        return self.names[j] or str(j + 1)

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
        raise InputError(unknown("column", name, map(self.key, range(len(self.names)))))

    def take(self, rows: list[int]) -> "Table":
        """The table of these rows alone, such as those of one site."""
        lines = [self.lines[k] for k in rows]
        columns = [[column[k] for k in rows] for column in self.columns]
        blank = [line for line in self.blank if lines[0] < line < lines[-1]]
        return replace(self, columns=columns, lines=lines, blank=blank)

    def is_numeric(self, j: int) -> bool:
        """Mostly numbers, so that one mistyped cell is reported and does not hide its column."""
        present = [cell for cell in self.columns[j][:1_000] if not is_missing(cell)]
        return 2 * sum(map(is_measurement, present)) > len(present)
