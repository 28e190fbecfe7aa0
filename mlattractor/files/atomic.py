"""Write a file so that it is either complete or untouched."""

import io
import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mlattractor.errors import InputError


def cannot_write(path: Path, error: OSError) -> InputError:
    """The message for a write that failed."""
    return InputError(f"cannot write {path} ({error.strerror}). Free some space, or choose another place with --out.")


def check_output(path: Path, source: Path | None = None) -> None:
    """Make the file's folder, and refuse now if the file could not be written later or is the command's input."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --out a file name.")
        if source and source.exists() and path.exists() and path.samefile(source):
            raise InputError(f"{path} is the input, and would be overwritten. Give --out another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        if not _is_stream(path):
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise cannot_write(path, error) from None


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a draft beside `path`, which takes its place only once it is safely on disk."""
    check_output(path)
    target = path.resolve()  # write through a link, not over it
    draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        if _is_stream(path):  # a pipe or a device is written to, never replaced
            with path.open("wb") as file:
                yield file
            return
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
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
