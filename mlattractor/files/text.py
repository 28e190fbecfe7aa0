"""Read a file's bytes, and decode them as text."""

import sys
import warnings
from pathlib import Path

import chardet

from mlattractor import limits
from mlattractor.errors import InputError

# A table has too few letters to choose among old code pages: "µg" would be read as Chinese, and "año" as Cyrillic.
# Digits are the same in them all, so reading another as the Western one can only misspell a name.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_BINARY = "this is a binary file, not text. Unpack it, or export it as text."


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


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends, in the given encoding or the one detected."""
    unpadded = content.rstrip(b"\x00\x1a")  # loggers and DOS end a file with these
    chosen = encoding or chardet.detect(unpadded, include_encodings=_ENCODINGS, max_bytes=len(content) + 1)["encoding"]
    if chosen is None:
        raise InputError(_BINARY)
    is_guess = not encoding and not chosen.lower().startswith(("ascii", "utf"))
    try:
        text = content.decode(chosen, errors="replace" if is_guess else "strict")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Try utf-8, cp1252 or utf-16.") from None
    except UnicodeError:
        raise InputError("this is not text in the encoding that it seems to have. Save it as UTF-8.") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise InputError(_BINARY)
    if is_guess:
        warnings.warn(f"the file is not UTF-8, so it was read as {chosen}. Names may be misspelt.", stacklevel=2)
    return text
