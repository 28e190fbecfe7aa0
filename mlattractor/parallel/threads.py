"""Spread one fit's evaluations over the cores. Kernels release the interpreter lock, so threads are enough."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from mlattractor.parallel.workers import count_jobs
from mlattractor.reports.progress import Pace, WorkDone

_WORTH_SHARING = 1e-3  # seconds for each evaluation; a quicker one is mostly Python, which threads would only slow
_REPORT_EVERY = 0.25  # seconds, while waiting for other threads


class _ThreadState(threading.local):
    is_in_item = False  # of an outer call of `parallel_map`
    inner_items = 0  # that this thread has done


class Threads:
    """A context that offers an ordered `map`, and reports the progress of what passes through it.

    An item may call `parallel_map` itself, as a profile does for its evaluations. Only the outermost items are
    shared out, and only the innermost are counted as evaluations.
    """

    def __init__(self, jobs: int | None, progress: Callable[[str, int], None] | None = None) -> None:
        self._jobs, self._progress = count_jobs(jobs), progress or (lambda stage, done: None)
        self._pool = ThreadPoolExecutor(self._jobs)
        self._owner, self._thread = threading.get_ident(), _ThreadState()
        self._stage, self._evaluations, self._lock = "", 0, threading.Lock()
        self._pace = Pace(0)  # of the outermost items
        self._closed = False

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._pool.shutdown(wait=False, cancel_futures=True)

    def stage(self, name: str) -> None:
        self._stage = name
        self._progress(name, WorkDone(self._evaluations))

    def _report(self) -> None:
        """The caller's function is only ever called from the caller's thread."""
        if threading.get_ident() == self._owner:
            self._progress(self._stage, WorkDone(self._evaluations, self._pace.seconds_left()))

    def _count_evaluation(self) -> None:
        if self._closed and threading.get_ident() != self._owner:
            raise CancelledError  # the fit was interrupted, so a long item must not keep the process alive
        with self._lock:
            self._evaluations += 1
        self._report()

    @contextmanager
    def _outermost_item(self) -> Iterator[None]:
        thread, before = self._thread, self._thread.inner_items
        thread.is_in_item = True
        try:
            yield
        finally:
            thread.is_in_item = False
        with self._lock:
            self._pace.done += 1
        if thread.inner_items == before:
            self._count_evaluation()

    def parallel_map(self, function: Callable[..., Any], *iterables: Iterable[Any]) -> list[Any]:
        """Work alone until the evaluations prove slow, and then share out the rest."""
        items, results = list(zip(*iterables, strict=False)), []
        if self._thread.is_in_item:
            for arguments in items:
                results.append(function(*arguments))
                self._thread.inner_items += 1
                self._count_evaluation()
            return results
        self._pace = Pace(len(items))
        for arguments in items:
            start, before = time.perf_counter(), self._evaluations
            with self._outermost_item():
                results.append(function(*arguments))
            is_slow = time.perf_counter() - start > _WORTH_SHARING * (self._evaluations - before)
            if self._jobs > 1 and is_slow:
                return results + self._share_out(function, items[len(results) :])
        return results

    def _share_out(self, function: Callable[..., Any], items: list[tuple[Any, ...]]) -> list[Any]:
        def run(arguments: tuple[Any, ...]) -> Any:
            with self._outermost_item():
                return function(*arguments)

        futures = [self._pool.submit(copy_context().run, run, arguments) for arguments in items]
        for future in futures:
            while not wait([future], timeout=_REPORT_EVERY).done:
                self._report()
            self._report()
            future.result()  # raise an item's error without waiting for the others
        return [future.result() for future in futures]
