"""Count the work that likelihoods take, so that it can be limited without looking at the clock.

The unit is the work of carrying one Gaussian through one time step, which is about 2 microseconds for a small model.
Only the methods whose work varies widely from one set of parameter values to the next record any.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_thread = threading.local()


def record_work(units: int) -> None:
    """Add to what this thread has done."""
    _thread.done = getattr(_thread, "done", 0) + units


class WorkMeter:
    """The work that is recorded within its `counting` blocks, on any thread."""

    def __init__(self) -> None:
        self.total = 0
        self.blocks = 0  # how many there have been
        self._lock = threading.Lock()

    @contextmanager
    def counting(self) -> Iterator[None]:
        before = getattr(_thread, "done", 0)
        yield
        with self._lock:
            self.total += getattr(_thread, "done", 0) - before
            self.blocks += 1
