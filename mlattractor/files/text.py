"""Read a text file's bytes, and decode them."""

import codecs
from pathlib import Path

from mlattractor import limits
from mlattractor.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, or a refusal that says why it cannot be had."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
        size = max(len(content), path.stat().st_size)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Check the path.") from None
    limits.require("the file's size in bytes", size, limit, "Is this the right file?")
    return content


def decode(content: bytes) -> str:
    """Text from bytes, following a byte-order mark if there is one."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        raise InputError("this is not text that we can read. Save it as UTF-8.") from None
