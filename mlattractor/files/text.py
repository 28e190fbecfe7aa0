"""Read a file's bytes, and decode them as text."""

import codecs
import re
import sys
import warnings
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
    """A file's content, or standard input's if the path is -, or a refusal that says why it cannot be had."""
    try:
        if str(path) == "-":
            content = sys.stdin.buffer.read(limit + 1)
        else:
            limits.require("the file's size in bytes", path.stat().st_size, limit, "Is this the right file?")
            with path.open("rb") as file:
                content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Check the path.") from None
    limits.require("the input's size in bytes", len(content), limit, "Is this the right file?")
    return content


def _detect(content: bytes) -> str:
    """Digits are the same in every legacy code page, so a wrong guess among those can only misspell a name."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:4_000]
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        content.decode()
        return "utf-8"
    except UnicodeDecodeError:
        pass
    # A few accents among plain letters are too little evidence for a detector, and are nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(content[:200_000], cp_exclusion=["utf_16", "utf_16_be", "utf_16_le", "cp037", "cp500"]).best()
    return guess.encoding if guess else "latin-1"


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends, in the given encoding or the one detected."""
    chosen = encoding or _detect(content)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Try utf-8, cp1252 or utf-16.") from None
    except UnicodeError:
        raise InputError("this is not text in the encoding that it seems to have. Save it as UTF-8.") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise InputError("this is a binary file, not text. Unpack it, or export it as text.")
    if not encoding and not chosen.startswith("utf"):
        warnings.warn(f"the file is not UTF-8, so it was read as {chosen}. Names may be misspelt.", stacklevel=2)
    return text
