"""Progress on long work: a bar on a terminal or in a notebook, and a line now and then in the command line's log."""

import html
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from mlattractor.reports.tables import printable

Draw = Callable[[str, str, float | None], None]  # the label, the work done in words, and its share if that is known
QUIET = 3.0  # seconds; quicker work shows nothing
_REDRAW = 0.25  # seconds between updates, each of which may be a message to a browser
_LOG_EVERY = 20.0  # seconds of work before a log's first line, and between its lines
_STARTING = "starting"  # shown in place of a count of nothing
_WORTH_SAYING = 10.0  # seconds; a shorter time left in one batch of a fit's tasks says nothing of the whole
_TIMED = 2.0  # seconds for which tasks must have been timed before their pace says anything


class Pace:
    """Estimates the time left for a known number of like tasks, from those that are `done`.

    The clock starts when the first task ends, since that one may have had to compile.
    """

    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self._first: tuple[float, int] | None = None  # a time, and the tasks that were done by then

    def seconds_left(self) -> float | None:
        """None until there is enough to go on."""
        if not 0 < self.done < self.total:
            return None
        self._first = self._first or (time.monotonic(), self.done)
        elapsed, timed = time.monotonic() - self._first[0], self.done - self._first[1]
        if elapsed < _TIMED or not timed:
            return None
        return elapsed / timed * (self.total - self.done)


class WorkDone(int):
    """A count of evaluations, which is all that a caller's own function need see in it.

    A fit does not know all of its work in advance. So `seconds_left` is for the tasks now under way, and more may
    follow. It is None if those cannot be counted, as in a search.
    """

    seconds_left: float | None

    def __new__(cls, count: int, seconds_left: float | None = None) -> "WorkDone":
        made = super().__new__(cls, count)
        made.seconds_left = seconds_left
        return made


def _duration(seconds: float) -> str:
    """With no more digits than an estimate deserves."""
    if seconds < 90:
        return f"{max(1, round(seconds)) if seconds < 20 else 5 * round(seconds / 5)} s"
    if seconds < 5_400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3_600:.1f} h"


@contextmanager
def _terminal() -> Iterator[Draw]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    label_column = TextColumn("{task.description}", markup=False)
    count_column = TextColumn("{task.fields[count]}", markup=False)
    console = Console(stderr=True)
    bar = Progress(label_column, BarColumn(), count_column, TimeElapsedColumn(), console=console, redirect_stdout=False)
    task = bar.add_task("", total=None, count="")

    def draw(label: str, work: str, share: float | None) -> None:
        bar.update(task, description=printable(label), completed=share, total=None if share is None else 1, count=work)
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
    handle = None

    def draw(label: str, work: str, share: float | None) -> None:
        nonlocal handle
        extent = "" if share is None else f' value="{share:.3f}"'
        bar = {"text/html": f"<progress{extent}></progress> {html.escape(label)}: {work}"}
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
    """The clock starts at the first report of work done, so that compiling does not make a short fit seem long."""
    logged: float | None = None

    def draw(label: str, work: str, share: float | None) -> None:
        nonlocal logged
        if work == _STARTING:
            return
        logged = logged or time.monotonic()
        if time.monotonic() >= logged + _LOG_EVERY:
            logged = time.monotonic()
            with suppress(BrokenPipeError):  # the work outlasts its log's reader
                print(printable(f"{label}: {work}"), file=sys.stderr)

    yield draw


def _display(logs: bool) -> AbstractContextManager[Draw]:
    silent = nullcontext(lambda label, work, share: None)
    if multiprocessing.current_process().name != "MainProcess" or threading.current_thread() != threading.main_thread():
        return silent  # several workers' bars would garble one another
    if "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _notebook()
    if sys.stderr is not None and sys.stderr.isatty():
        return _terminal()
    return _log() if logs else silent


@contextmanager
def _progress(quiet_for: float, logs: bool) -> Iterator[Draw]:
    due = time.monotonic() + quiet_for
    with _display(logs) as draw:

        def report(label: str, work: str, share: float | None) -> None:
            nonlocal due
            if time.monotonic() >= due or (share == 1 and time.monotonic() >= due - _REDRAW):
                due = time.monotonic() + _REDRAW
                draw(label, work, share)

        yield report


@contextmanager
def progress_bar(label: str, given: Any = None, *, logs: bool = False) -> Iterator[Callable[[int, int], None]]:
    """For a run, whose tasks can be counted in advance. `given` is a caller's own function, or False for silence."""
    if given is False or callable(given):
        yield given or (lambda done, total: None)
        return
    with _progress(0.0 if logs else QUIET, logs) as report:
        pace = Pace(0)

        def tasks_done(done: int, total: int) -> None:
            pace.done, pace.total = done, total
            work = f"{done:,} of {total:,} tasks"
            if (left := pace.seconds_left()) is not None:
                work += f", about {_duration(left)} left"
            report(label, work, done / max(total, 1))

        yield tasks_done


@contextmanager
def progress_counter(given: Any = None, *, logs: bool = False) -> Iterator[Callable[[str, int], None]]:
    """For a fit, whose length is not known. `given` is a caller's own function, or False for silence."""
    if given is False or callable(given):
        yield given or (lambda stage, done: None)
        return
    with _progress(QUIET, logs) as report:

        def evaluations_done(stage: str, done: int) -> None:
            work = f"{done:,} evaluations" if done else _STARTING
            if isinstance(done, WorkDone) and (done.seconds_left or 0) >= _WORTH_SAYING:
                work += f", {_duration(done.seconds_left or 0)} or more left"
            report(stage, work, None)

        yield evaluations_done
