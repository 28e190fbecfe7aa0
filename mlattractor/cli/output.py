"""Text for people and for other programs. Results go to stdout; progress and warnings go to stderr."""

import csv
import io
import json
import math
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlattractor.cli.signals import last_words
from mlattractor.reports.tables import Rows, printable, table_text

if TYPE_CHECKING:
    from mlattractor.files.results import Result


def say(message: str) -> None:
    """Write a line to stderr. If nobody is reading any more, the work goes on."""
    with suppress(BrokenPipeError):
        print(printable(message), file=sys.stderr)


def save_and_show(out: Path | None, as_result: Callable[[], "Result"], show: Callable[[], None]) -> None:
    """Save first, so that a closed pipe loses nothing. The answer is shown even if saving fails or is stopped."""
    if out is None:
        show()
        return

    def stopped() -> None:
        show()
        say(f"stopped before {out} was written.")

    try:
        with last_words(stopped):
            result = as_result()
        result.save(out)
    finally:
        show()
    say(f"wrote {out}")


def print_table(rows: Rows) -> None:
    print(table_text(rows))


def print_fit(report: Mapping[str, Any]) -> None:
    from mlattractor.reports.fit import fit_text

    print(fit_text(report))


def print_json(value: Any) -> None:
    """Strict JSON: NaN and infinity become null."""
    from mlattractor.files.results import plain

    print(json.dumps(plain(value), indent=2, allow_nan=False))


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):  # a leading quote stops a spreadsheet from running text as a formula
        return printable("'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(rows: Rows, out: Path | None = None) -> None:
    """Write rows to a file, atomically, or to stdout."""
    from mlattractor.files.atomic import replacing

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if rows:
        writer.writerow(map(_csv_cell, rows[0]))
    writer.writerows(map(_csv_cell, row.values()) for row in rows)
    if out is None:
        sys.stdout.write(text.getvalue())
    else:
        with replacing(out) as file:
            file.write(text.getvalue().encode())
