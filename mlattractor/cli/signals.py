"""Stop promptly on Ctrl-C or SIGTERM, even from inside compiled code."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_GRACE = 1.2  # seconds for an orderly stop


def _watch(wakeups: socket.socket) -> None:
    """Python's handlers wait for a kernel to return, but the wake-up byte is written at once. Every file is written
    atomically and workers watch their parent, so it is safe to leave without unwinding."""
    while received := wakeups.recv(1):
        if received[0] in (signal.SIGINT, signal.SIGTERM):
            time.sleep(_GRACE)
            os.write(2, b"\x1b[?25h\n" if os.isatty(2) else b"")  # the progress bar hides the cursor
            os._exit(INTERRUPTED)
    wakeups.close()


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Both signals raise KeyboardInterrupt, and end the process by force if that takes too long."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    handlers = {kind: signal.signal(kind, signal.default_int_handler) for kind in (signal.SIGINT, signal.SIGTERM)}
    before = signal.set_wakeup_fd(writer.fileno())
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        writer.close()
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
