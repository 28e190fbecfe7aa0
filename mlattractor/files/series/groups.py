"""Choose a table's rows, and part stacked series by their labels."""

import re
import unicodedata
import warnings

from mlattractor.errors import InputError, unknown
from mlattractor.files.series.cells.column import check_calculated, is_missing
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import Table
from mlattractor.terms import leaving_out, option

_LISTED = 30  # of a column's values


def _rows_with(table: Table, name: str, value: str) -> set[int]:
    column = table.columns[table.find(name)]
    rows = {k for k, cell in enumerate(column) if cell in (value, f"{value}.0", value.removesuffix(".0"))}
    if not rows and is_missing(value):
        rows = {k for k, cell in enumerate(column) if is_missing(cell)}
    if not rows:
        raise InputError(f"{option('where')} {name}: {unknown('value', value, list(dict.fromkeys(column))[:_LISTED])}")
    return rows


def select_rows(table: Table, options: ReadOptions) -> Table:
    """The rows that `where` and `where_not` leave."""
    for name, value in options.where.items():
        table = table.take(sorted(_rows_with(table, name, value)))
    unwanted: set[int] = set()
    for name, values in options.where_not.items():
        for value in values:
            unwanted |= _rows_with(table, name, value)
    if len(unwanted) == len(table.lines):
        raise InputError(f"{option('where')} leaves no rows. Leave out fewer.")
    return table.take([k for k in range(len(table.lines)) if k not in unwanted]) if unwanted else table


def split_rows(table: Table, j: int) -> dict[str, Table]:
    """Each label's rows, in the order in which the labels first appear in column j."""
    column, rows = table.column(j), dict[str, list[int]]()
    check_calculated(column)
    for k, label in enumerate(column.cells):
        if is_missing(label):
            raise InputError(
                f"{column.place(k)} has no label in {table.label(j)!r}, so its series is not known. Fill it in, or "
                f"leave such rows out with {leaving_out(table.label(j), 'NA')}."
            )
        rows.setdefault(unicodedata.normalize("NFKC", label), []).append(k)
    spellings: dict[str, str] = {}  # the first label that reads so, but for its case, spaces and last stop
    for label in rows:
        other = spellings.setdefault(re.sub(r"\s|[.,;]$", "", label.casefold()), label)
        if other != label:
            warnings.warn(
                f"{other!r} and {label!r} are taken for two series. If they are one, mend that.", stacklevel=2
            )
    return {label: table.take(own) for label, own in rows.items()}
