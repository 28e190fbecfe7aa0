"""Count the work that likelihoods take, so that it can be limited without looking at the clock.

The unit is the work of carrying one Gaussian through one time step, which is about 2 microseconds for a small model.
Only the methods whose work varies widely from one set of parameter values to the next record any.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_counting: ContextVar[tuple["WorkMeter", ...]] = ContextVar("counting", default=())
_lock = threading.Lock()


def record_work(units: int) -> None:
    """Add to every meter that is counting."""
    with _lock:
        for meter in _counting.get():
            meter.total += units


class WorkMeter:
    """The work that is recorded within its `counting` blocks, and by any threads to which they hand their context."""

    def __init__(self) -> None:
        self.total = 0
        self.evaluations = 0  # of a cost that has been given this meter

    @contextmanager
    def counting(self) -> Iterator[None]:
        token = _counting.set((*_counting.get(), self))
        try:
            yield
        finally:
            _counting.reset(token)
