"""Spread one fit's evaluations over the cores. Kernels release the interpreter lock, so threads are enough."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mlattractor.parallel.workers import count_jobs

_WORTH_SHARING = 1e-3  # seconds; a quicker evaluation is mostly Python, which threads would only slow


class Threads:
    """A context that offers an ordered `map`, and counts what passes through it for a progress report."""

    def __init__(self, jobs: int | None, progress: Callable[[str, int], None] | None = None) -> None:
        self._jobs, self._progress = count_jobs(jobs), progress or (lambda stage, done: None)
        self._pool = ThreadPoolExecutor(self._jobs)
        self._stage, self._done = "", 0

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def stage(self, name: str) -> None:
        self._stage = name
        self._progress(name, self._done)

    def _count(self, result: Any) -> Any:
        self._done += 1
        self._progress(self._stage, self._done)
        return result

    def spread(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Work alone until an item proves slow, and then share out the rest."""
        results, rest = [], iter(items)
        for item in rest:
            start = time.perf_counter()
            results.append(self._count(function(item)))
            if self._jobs > 1 and time.perf_counter() - start > _WORTH_SHARING:
                results += map(self._count, self._pool.map(function, rest))
        return results
