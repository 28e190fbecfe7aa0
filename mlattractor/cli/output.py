"""Text for people and for other programs. Results go to stdout; progress and warnings go to stderr."""

import csv
import io
import json
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Rows = Sequence[Mapping[str, Any]]
_HEADINGS = {"noise_level": "level", "rmse": "RMSE", "low": "2.5%", "high": "97.5%", "eq_3": "Eq. 3"}


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """Write a line to stderr."""
    print(printable(message), file=sys.stderr)


def _cell(key: str, value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else format(value, ".3g" if key in ("bias", "rmse", "error") else ".6g")
    return "-" if value is None else printable(str(value))


def print_table(rows: Rows) -> None:
    """An aligned table that is never cut short, however narrow the terminal."""
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table

    table = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for key, value in rows[0].items():
        table.add_column(
            _HEADINGS.get(key, key.replace("_", " ")), justify="left" if isinstance(value, str) else "right"
        )
    for row in rows:
        table.add_row(*(_cell(key, value) for key, value in row.items()))
    Console(width=10_000, markup=False, emoji=False, highlight=False).print(table)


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
    writer.writerow(map(_csv_cell, rows[0]))
    writer.writerows(map(_csv_cell, row.values()) for row in rows)
    if out is None:
        sys.stdout.write(text.getvalue())
    else:
        with replacing(out) as file:
            file.write(text.getvalue().encode())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total). It draws a bar on a terminal, and a line now and then in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, redirect_stdout=False)
    task, logged = bar.add_task(printable(label)), time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal logged
        bar.start()
        bar.update(task, completed=done, total=total)
        if not console.is_terminal and time.monotonic() > logged + 10:
            logged = time.monotonic()
            say(f"{label}: {done} of {total} done")

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
