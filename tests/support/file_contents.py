"""Read a series from a file's content, without writing the file."""

from mlattractor.files.series.assembly import table_series
from mlattractor.files.series.tables.formats import file_table


def parse_series(content, wanted, options):
    return table_series(file_table(content, options), wanted, options)
