"""Write a file so that it is either complete or untouched."""

import errno
import io
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mlattractor import terms
from mlattractor.errors import InputError

_NO_SYNC = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP}  # what a file system that cannot sync answers


def cannot_write(path: Path, error: OSError) -> InputError:
    """The message for a write that failed."""
    return InputError(
        f"cannot write {path} ({error.strerror}). Free some space, or give {terms.option('out')} another place."
    )


def check_output(path: Path, source: Path | None = None) -> None:
    """Make the file's folder, and refuse now if the file could not be written later or is the command's input."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give {terms.option('out')} a file name.")
        if source and source.exists() and path.exists() and path.samefile(source):
            raise InputError(f"{path} is the input, and would be overwritten. Give {terms.option('out')} another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        if not _is_stream(path):
            probe = _draft(path.resolve())  # not a TemporaryFile, which on Windows retries a refusal almost without end
            probe.touch()
            probe.unlink()
    except OSError as error:
        raise cannot_write(path, error) from None


def _draft(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")


def _sync(file: BinaryIO) -> None:
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a draft beside `path`, which takes its place only once it is safely on disk."""
    check_output(path)
    target = path.resolve()  # write through a link, not over it
    draft = _draft(target)
    try:
        if _is_stream(path):  # a pipe or a device is written to, never replaced
            with path.open("wb") as file:
                yield file
            return
        with draft.open("xb") as file:
            yield file
            _sync(file)
        draft.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an .npz without pickles. It is packed in memory, as NumPy 1 leaves its archive open if a write fails."""
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError("an array would need a pickle")
    packed = io.BytesIO()
    np.savez_compressed(packed, **arrays)
    with replacing(path) as file:
        file.write(packed.getbuffer())
