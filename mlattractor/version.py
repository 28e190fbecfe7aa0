"""Tell one version of the code from another, even between releases."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def code_version() -> str:
    """The version number and a digest of the package's source, whatever its line ends."""
    sources = (path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(Path(__file__).parent.rglob("*.py")))
    return f"{__version__}+{hashlib.sha256(b''.join(sources)).hexdigest()[:12]}"
