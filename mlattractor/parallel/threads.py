"""Spread one fit's evaluations over the cores. Kernels release the interpreter lock, so threads are enough."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import Any

from mlattractor.parallel.workers import count_jobs
from mlattractor.reports.progress import Pace, WorkDone

_WORTH_SHARING = 1e-3  # seconds for each evaluation; a quicker one is mostly Python, which threads would only slow
_REPORT_EVERY = 0.25  # seconds, while waiting for other threads


class _ThreadState(threading.local):
    depth = 0  # how many calls of `parallel_map` this thread is inside
    calls = 0  # of `parallel_map`, by this thread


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

    def _run(self, function: Callable[[Any], Any], item: Any) -> Any:
        thread = self._thread
        if self._closed and threading.get_ident() != self._owner:
            raise CancelledError  # the fit was interrupted, so a long item must not keep the process alive
        calls = thread.calls
        thread.depth += 1
        try:
            result = function(item)
        finally:
            thread.depth -= 1
        with self._lock:
            self._evaluations += thread.calls == calls
            self._pace.done += thread.depth == 0
        self._report()
        return result

    def parallel_map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Work alone until the evaluations prove slow, and then share out the rest."""
        self._thread.calls += 1
        if self._thread.depth:
            return [self._run(function, item) for item in items]
        items, results = list(items), []
        self._pace = Pace(len(items))
        for item in items:
            start, before = time.perf_counter(), self._evaluations
            results.append(self._run(function, item))
            is_slow = time.perf_counter() - start > _WORTH_SHARING * (self._evaluations - before)
            if self._jobs > 1 and is_slow:
                return results + self._share_out(function, items[len(results) :])
        return results

    def _share_out(self, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        futures = [self._pool.submit(self._run, function, item) for item in items]
        for future in futures:
            while not wait([future], timeout=_REPORT_EVERY).done:
                self._report()
            self._report()
            future.result()  # raise an item's error without waiting for the others
        return [future.result() for future in futures]
