"""How kernels are compiled, and where their machine code is kept.

numba renews a cached function only when its own file changes, so a kernel would keep an outdated callee from
another file. Each file's cache folder is therefore named after its content and that of the kernels that it imports.
"""

import getpass
import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

# These flags let sums vectorise. Full fastmath would also remove every test for NaN and infinity.
_REORDER = {"reassoc", "nsz", "contract"}
_CONFIG_LOCK = threading.RLock()


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"mlattractor-{getattr(os, 'getuid', getpass.getuser)()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        raise PermissionError(folder)  # code is loaded from here, so nobody else may write to it
    return folder


def _user_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()) / "mlattractor"


def _sources(path: Path) -> set[Path]:
    """This file and the kernel files that it imports, however indirectly."""
    names = re.findall(rb"^from mlattractor\.kernels\.(\w+) import", path.read_bytes(), re.MULTILINE)
    return {path}.union(*(_sources(Path(__file__).with_name(f"{name.decode()}.py")) for name in names))


@cache
def cache_folder(source: str = __file__) -> Path | None:
    """A writable folder for the code compiled from one source file, or None if there is none."""
    sources = b"".join(path.read_bytes() for path in sorted(_sources(Path(source))))
    for base in (_user_folder, _private_temporary_folder):
        with suppress(OSError):
            folder = base() / hashlib.sha256(sources).hexdigest()[:16]
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@contextmanager
def caching(source: str = __file__) -> Iterator[bool]:
    """Point numba at our cache folder while a function is decorated. Yields whether caching is possible."""
    config: Any = numba.config
    with _CONFIG_LOCK:
        before, folder = config.CACHE_DIR, cache_folder(source)
        config.CACHE_DIR = str(folder) if folder else before
        try:
            yield folder is not None
        finally:
            config.CACHE_DIR = before


def _guard_saving(dispatcher: Any, folder: Path) -> None:
    """numba numbers a function's cached variants without a lock, so two processes can file different machine code
    under one number. It also lets a full disk stop the program, when all that is lost is the cache."""
    store = getattr(dispatcher, "_cache", None)  # absent if NUMBA_DISABLE_JIT is set
    if store is None:
        return
    save = store.save_overload

    def save_safely(*arguments: Any) -> None:
        from filelock import FileLock

        with suppress(OSError), FileLock(folder / "lock", timeout=10):
            save(*arguments)

    store.save_overload = save_safely


def _decorator(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        source = function.__code__.co_filename
        with caching(source) as possible:
            dispatcher = numba.njit(cache=possible, error_model="numpy", nogil=True, **options)(function)
        if folder := cache_folder(source):
            _guard_saving(dispatcher, folder)
        return dispatcher

    return decorate


exact = _decorator(fastmath=False)  # for orbits, where chaos amplifies any change of rounding
kernel = _decorator(fastmath=_REORDER)
inline = _decorator(fastmath=_REORDER, inline="always")
