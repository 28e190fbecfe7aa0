"""Compile on a second core. numba compiles one function at a time, but processes share the cache."""

import gc
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from mlattractor.kernels.runtime.cache import cache_folder
from mlattractor.kernels.runtime.jit import on_compiling

_log = logging.getLogger(__name__)
COMPILING = "compiling the numerical code, which may take a minute. It is kept, so this happens only once."
_SPARE_CORE = threading.Lock()  # held by the context that may start a helper


def _is_kernel(function: Callable[..., Any]) -> bool:
    return str(function.__module__).startswith("mlattractor.kernels.")


@contextmanager
def saying_if_compiling() -> Iterator[None]:
    """The log says so, once, as soon as a kernel turns out not to be in the cache."""
    said = False

    def say(compiled: Callable[..., Any]) -> None:
        nonlocal said
        if not said and _is_kernel(compiled) and cache_folder() is not None:
            said = True
            _log.info(COMPILING)

    with on_compiling(say):
        yield


class _Starter:
    """Starts the helper when the first kernel turns out not to be in the cache."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._command = [sys.executable, "-P", "-m", __name__, work.__module__, work.__name__]
        self._tried = False
        self.helper: subprocess.Popen[bytes] | None = None

    def start(self, compiled: Callable[..., Any]) -> None:
        if self._tried or not _is_kernel(compiled):
            return
        self._tried = True
        if not sys.executable or cache_folder() is None:
            return
        with suppress(OSError):  # without a helper, compiling only takes longer
            self.helper = subprocess.Popen(
                self._command,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )


@contextmanager
def compiling_ahead(work: Callable[[], None]) -> Iterator[None]:
    """If a kernel must be compiled in this context, another process calls `work`, a module's own function. It should
    use the kernels that this process will need last. That process ends with the context. Inside another such context,
    this one does nothing."""
    if not _SPARE_CORE.acquire(blocking=False):
        yield
        return
    starter = _Starter(work)
    try:
        with on_compiling(starter.start):
            yield
    finally:
        _SPARE_CORE.release()
        if starter.helper:
            with starter.helper:
                starter.helper.kill()


def _end_with_parent() -> None:
    """The pipe closes however the parent ends."""
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    gc.disable()  # the helper is short-lived, and makes little but the compiler's objects
    threading.Thread(target=_end_with_parent, daemon=True).start()
    getattr(import_module(sys.argv[1]), sys.argv[2])()
