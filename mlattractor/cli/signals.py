"""Stop promptly and quietly on Ctrl-C or SIGTERM, even from inside compiled code."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_GRACE = 1.2  # seconds for an orderly stop
_STOPS = (signal.SIGINT, signal.SIGTERM)
_farewell: Callable[[], None] | None = None
_signalled = threading.Event()


def _leave(farewell: Callable[[], None] | None) -> None:
    try:
        if os.isatty(2):
            os.write(2, b"\x1b[?25h\n")  # the progress bar hides the cursor
        if farewell:
            farewell()
            sys.stdout.flush()
    finally:
        os._exit(INTERRUPTED)


def _watch(wakeups: socket.socket) -> None:
    """Python's handlers wait for a kernel to return, but the wake-up byte is written at once. Every file is written
    atomically and workers watch their parent, so it is safe to leave without unwinding."""
    while received := wakeups.recv(1):
        if received[0] in _STOPS:
            farewell = _farewell
            if farewell is None:
                time.sleep(_GRACE)
            _leave(farewell)
    wakeups.close()


def _handle(kind: int, frame: object) -> None:
    _signalled.set()
    if _farewell is None:
        raise KeyboardInterrupt


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Both signals raise KeyboardInterrupt, and end the process by force if that takes too long."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    handlers = {kind: signal.signal(kind, _handle) for kind in _STOPS}
    before = signal.set_wakeup_fd(writer.fileno())
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    try:
        yield
    except Exception:
        if _signalled.is_set():  # numba and extension modules turn an interrupt into errors of their own
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.set_wakeup_fd(before)
        writer.close()
        for kind, handler in handlers.items():
            signal.signal(kind, handler)


@contextmanager
def last_words(farewell: Callable[[], None]) -> Iterator[None]:
    """For work with nothing to clean up. A signal calls `farewell` and ends the process, and raises nothing: numba's
    compiler would print an exception and carry on."""
    global _farewell
    _farewell = farewell
    try:
        yield
    finally:
        if _signalled.is_set():
            time.sleep(_GRACE)  # the watcher is saying goodbye
        _farewell = None
