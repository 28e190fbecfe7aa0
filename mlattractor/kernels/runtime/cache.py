"""Keep machine code on disk, in files that are named after everything that it was made from.

numba's own cache is renewed only when a function's own file changes, shares an index between processes without a
lock, and trusts whatever it reads. Here each compiled variant is one file with a checksum. So no result depends on
a lock, and a damaged or outdated file only means compiling again. `numba_internals` decides what goes in the files.
"""

import getpass
import hashlib
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs

_KERNELS = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT = 60.0  # seconds for another process to compile a kernel; one that takes longer may have been suspended


def _user_folder() -> Path:
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()) / "mlattractor"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"mlattractor-{getattr(os, 'getuid', getpass.getuser)()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        raise PermissionError(folder)  # code is loaded from here, so nobody else may write to it
    return folder


def _draft(folder: Path) -> Path:
    return folder / f"{uuid.uuid4().hex}.tmp"


@cache
def cache_folder() -> Path | None:
    """A writable folder for machine code, or None if there is none."""
    for make in (_user_folder, _private_temporary_folder):
        with suppress(OSError):
            probe = _draft(make())  # not a TemporaryFile, which on Windows retries a refusal almost without end
            probe.touch()
            probe.unlink()
            return probe.parent
    return None


@cache
def _sources(path: Path) -> dict[Path, bytes]:
    """The content of this file and of the kernel files that it imports, however indirectly."""
    sources = {path: path.read_bytes()}
    for name in re.findall(rb"^from mlattractor\.kernels\.([\w.]+) import", sources[path], re.MULTILINE):
        imported = _KERNELS.joinpath(*name.decode().split("."))
        sources |= _sources(imported / "__init__.py" if imported.is_dir() else imported.with_suffix(".py"))
    return sources


@cache
def _source_digest(filename: str) -> str:
    """Generated code has no file. It may call the primitives, and no other kernel."""
    paths = [Path(filename)] if os.path.isfile(filename) else [_KERNELS / "common" / "primitives.py"]
    return hashlib.sha256(b"".join(content for path in paths for content in _sources(path).values())).hexdigest()


def _instructions(code: CodeType) -> tuple[Any, ...]:
    constants = [_instructions(value) if isinstance(value, CodeType) else value for value in code.co_consts]
    return code.co_firstlineno, code.co_code, code.co_names, constants


def fingerprint(function: Callable[..., Any], options: dict[str, Any]) -> str:
    """A digest of the function, the kernels that its file imports, the compiler's options and the tools' versions.

    Take it when the function is defined, since its file may be edited once it has been imported.
    """
    source = _source_digest(function.__code__.co_filename)
    code = (source, function.__module__, function.__qualname__, _instructions(function.__code__))
    settings = {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}
    tools = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    return hashlib.sha256(repr((code, settings, tools)).encode()).hexdigest()


def read_entry(name: str) -> bytes | None:
    """What was written under this name, or None if it is missing or damaged."""
    folder = cache_folder()
    if folder is None:
        return None
    try:
        content = (folder / name).read_bytes()
    except OSError:
        return None
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return payload if checksum == _checksum(name, payload) else None


def write_entry(name: str, payload: bytes) -> None:
    """Write the whole file or none of it. A full disk costs only the cache."""
    folder = cache_folder()
    if folder is None:
        return
    draft = _draft(folder)
    with suppress(OSError):
        try:
            draft.write_bytes(_checksum(name, payload) + payload)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def turn_to_write(name: str) -> Iterator[None]:
    """Wait for any other process that is making this entry, which is quicker than making it too."""
    folder = cache_folder()
    with ExitStack() as held:
        if folder is not None and not (folder / name).exists():
            from filelock import FileLock  # it is slow to import, and a warm start never needs it

            with suppress(OSError, NotImplementedError):  # the wait ran out, or the file system has no locks
                held.enter_context(FileLock(folder / "locks" / name, timeout=_LONGEST_WAIT))
        yield


def _checksum(name: str, payload: bytes) -> bytes:
    """It covers the name too, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(name.encode() + payload).digest()
