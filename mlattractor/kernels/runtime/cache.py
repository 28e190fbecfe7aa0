"""Keep machine code on disk, in place of numba's own cache.

numba's is renewed only when a function's own file changes, shares an index between processes without a lock, and
trusts whatever it reads. Here each compiled variant is one file with a checksum, named after all that it was made
from. So nothing is shared or locked, and a damaged or outdated file is only a miss.
"""

import getpass
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import compiler, config, serialize
from numba.core.runtime import rtsys

_KERNELS = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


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


class KernelCache:
    """What a numba dispatcher or C function asks of its cache."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._options = {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}
        self._source = _source_digest(function.__code__.co_filename)  # now: the file may be edited once imported

    @property
    def cache_path(self) -> str:
        return str(cache_folder())

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder, function = cache_folder(), self._function
        if folder is None:
            return None
        closure = serialize.dumps([cell.cell_contents for cell in function.__closure__ or ()])
        code = (self._source, function.__module__, function.__qualname__, _instructions(function.__code__), closure)
        tools = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, codegen.magic_tuple())
        settings = (self._options, getattr(config, "BOUNDSCHECK", None), getattr(config, "OPT", None))
        digest = hashlib.sha256(repr((code, str(signature), tools, settings)).encode()).hexdigest()
        return folder / f"{function.__name__.strip('<>')}-{digest[:32]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if it must be compiled."""
        path = self._path(signature, context.codegen())
        if path is None:
            return None
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, payload):
            return None
        rtsys.initialize(context)  # all that loaded code needs; numba would import its whole compiler here
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        if path is None or compiled.library.has_dynamic_globals:  # such code holds this process's addresses
            return
        payload, draft = serialize.dumps(compiled._reduce()), _draft(path.parent)
        with suppress(OSError):  # a full disk costs only the cache
            try:
                draft.write_bytes(_checksum(path, payload) + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)


def _checksum(path: Path, payload: bytes) -> bytes:
    """It covers the name too, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + payload).digest()
