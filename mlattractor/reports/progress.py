"""Progress on long work: a bar on a terminal or in a notebook, and a line now and then in the command line's log."""

import html
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from mlattractor.reports.tables import printable

Draw = Callable[[str, int, int | None], None]  # the label, the work done, and the work in all if that is known
QUIET = 3.0  # seconds; quicker work shows nothing
_REDRAW = 0.25  # seconds between a notebook's updates, each of which is a message to the browser
_LOG_EVERY = 10.0


def _count(done: int, total: int | None) -> str:
    return f"{done:,} evaluations" if total is None else f"{done:,} of {total:,} tasks"


@contextmanager
def _terminal() -> Iterator[Draw]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    label_column = TextColumn("{task.description}", markup=False)
    count_column = TextColumn("{task.fields[count]}", markup=False)
    console = Console(stderr=True)
    bar = Progress(label_column, BarColumn(), count_column, TimeElapsedColumn(), console=console, redirect_stdout=False)
    task = bar.add_task("", total=None, count="")

    def draw(label: str, done: int, total: int | None) -> None:
        bar.update(task, description=printable(label), completed=done, total=total, count=_count(done, total))
        bar.start()

    try:
        yield draw
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def _notebook() -> Iterator[Draw]:
    """An HTML bar, which needs no widget extension and is gone when the work ends."""
    display = sys.modules["IPython.display"]
    handle, drawn = None, -_REDRAW

    def draw(label: str, done: int, total: int | None) -> None:
        nonlocal handle, drawn
        if time.monotonic() < drawn + _REDRAW:
            return
        drawn, extent = time.monotonic(), f' value="{done}" max="{total}"' if total else ""
        bar = {"text/html": f"<progress{extent}></progress> {html.escape(label)}: {_count(done, total)}"}
        if handle is None:
            handle = display.display(bar, raw=True, display_id=True)
        else:
            handle.update(bar, raw=True)

    try:
        yield draw
    finally:
        if handle is not None:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def _log() -> Iterator[Draw]:
    logged = time.monotonic()

    def draw(label: str, done: int, total: int | None) -> None:
        nonlocal logged
        if time.monotonic() > logged + _LOG_EVERY:
            logged = time.monotonic()
            print(printable(f"{label}: {_count(done, total)}"), file=sys.stderr)

    yield draw


def _display(logs: bool) -> AbstractContextManager[Draw]:
    silent = nullcontext(lambda label, done, total: None)
    if multiprocessing.current_process().name != "MainProcess" or threading.current_thread() != threading.main_thread():
        return silent  # several workers' bars would garble one another
    if "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _notebook()
    if sys.stderr is not None and sys.stderr.isatty():
        return _terminal()
    return _log() if logs else silent


@contextmanager
def _progress(quiet_for: float, logs: bool) -> Iterator[Draw]:
    began = time.monotonic()
    with _display(logs) as draw:

        def report(label: str, done: int, total: int | None) -> None:
            if time.monotonic() >= began + quiet_for:
                draw(label, done, total)

        yield report


@contextmanager
def progress_bar(label: str, given: Any = None, *, logs: bool = False) -> Iterator[Callable[[int, int], None]]:
    """For a run, whose tasks can be counted in advance. `given` is a caller's own function, or False for silence."""
    if given is False or callable(given):
        yield given or (lambda done, total: None)
        return
    with _progress(0.0 if logs else QUIET, logs) as report:
        yield lambda done, total: report(label, done, total)


@contextmanager
def progress_counter(given: Any = None, *, logs: bool = False) -> Iterator[Callable[[str, int], None]]:
    """For a fit, whose length is not known. `given` is a caller's own function, or False for silence."""
    if given is False or callable(given):
        yield given or (lambda stage, done: None)
        return
    with _progress(QUIET, logs) as report:
        yield lambda stage, done: report(stage, done, None)
