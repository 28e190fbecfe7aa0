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


def print_fit(report: Mapping[str, Any]) -> None:
    """A fit's estimates, and below them whatever else it has to say."""
    rows = []
    for name, value in report["estimates"].items():
        (low, high), ends = report["intervals"].get(name, (None, None)), report["search"][name]
        rows.append(
            {
                "parameter": name,
                "estimate": value,
                "low": low,
                "high": high,
                "searched": "{:.4g} to {:.4g}".format(*ends),
            }
        )
    print_table(rows)
    lines = {"cost": f"{report['cost']}, on {report['n']:,} steps ({report['missing']:,} missing)"}
    lines["fixed"] = ", ".join(f"{name} = {value:g}" for name, value in report["fixed"].items())
    if report["log_likelihood"] is not None:
        note = "" if report["cost"] == "full" else " (of overlapping windows, so there is no AIC)"
        lines["log-likelihood"] = f"{report['log_likelihood']:.2f}{note}"
    if report["aic"] is not None:
        lines["AIC"] = f"{report['aic']:.2f}"
    if report["lyapunov"] is not None:
        lines["Lyapunov exponent"] = f"{report['lyapunov']:.3f} per step"
    if report["lyapunov_interval"]:
        low, high = report["lyapunov_interval"]
        verdict = (
            "chaotic" if low > 0 else "not chaotic" if high < 0 else "the data do not settle whether it is chaotic"
        )
        verdict = "no verdict, as the model does not fit" if (report["adequacy_p"] or 1) <= 0.05 else verdict
        lines["Lyapunov exponent"] += f" (95%: {low:.3f} to {high:.3f}): {verdict}"
    if report["adequacy_p"] is not None:
        lines["adequacy p"] = f"{report['adequacy_p']:.3f}"
    print("", *(printable(f"{label:<19}{text}") for label, text in lines.items() if text), sep="\n")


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
def _progress(quiet_for: float) -> Iterator[Callable[[str, int, int | None], None]]:
    """Yield a function of (label, done, total). It draws a bar on a terminal, and a line now and then in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    label_column, count_column = (
        TextColumn(f"{{task.{key}}}", markup=False) for key in ("description", "fields[count]")
    )
    bar = Progress(label_column, BarColumn(), count_column, TimeElapsedColumn(), console=console, redirect_stdout=False)
    task, began = bar.add_task("", total=None, count=""), time.monotonic()
    logged = began

    def report(label: str, done: int, total: int | None) -> None:
        nonlocal logged
        now, count = time.monotonic(), f"{done:,} evaluations" if total is None else f"{done:,} of {total:,} tasks"
        if now >= began + quiet_for:
            bar.update(task, description=printable(label), completed=done, total=total, count=count)
            bar.start()
        if not console.is_terminal and now > logged + 10:
            logged = now
            say(f"{label}: {count}")

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """For a run, whose tasks can be counted in advance."""
    with _progress(0) as report:
        yield lambda done, total: report(label, done, total)


@contextmanager
def progress_counter() -> Iterator[Callable[[str, int], None]]:
    """For a fit, whose length is not known. A quick one shows nothing."""
    with _progress(3) as report:
        yield lambda stage, done: report(stage, done, None)
