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
from mlattractor.errors import InputError
from mlattractor.reports.tables import Rows, printable, table_text

if TYPE_CHECKING:
    from mlattractor.experiments.analysis import Analysis
    from mlattractor.files.results import Result


def say(message: str) -> None:
    """Write a line to stderr. If nobody is reading any more, the work goes on."""
    with suppress(BrokenPipeError):
        print(printable(message), file=sys.stderr)


def check_outputs(data: Path, out: Path | None, config: Path | None) -> None:
    """Refuse now what could not be written after the work."""
    from mlattractor.files.atomic import check_output

    if config and (str(data) == "-" or data.is_fifo()):
        raise InputError("--save-config needs data that lie in a file. Save them, and give that file's name.")
    if config and out and config.resolve() == out.resolve():
        raise InputError("--save-config and --out name the same file. Give each its own.")
    for path in filter(None, (out, config)):
        check_output(path, source=data)


def save_analysis(
    analysis: "Analysis", found: Any, out: Path | None, config: Path | None, show: Callable[[], None]
) -> None:
    """Write the result and the config, where they were asked for, and show the answer."""

    def save_config_and_show() -> None:
        try:
            if config:
                analysis.save_config(config)
                say(f"wrote {config}")
        finally:
            show()

    _save_and_show(out, lambda: analysis.result_of(found, out.parent if out else Path()), save_config_and_show)


def _save_and_show(out: Path | None, as_result: Callable[[], "Result"], show: Callable[[], None]) -> None:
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
