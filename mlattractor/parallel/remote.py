"""Send work to a cluster's worker, which may have another Python, another version of this package, or none.

A function that cloudpickle sends is bytecode, which can crash another Python. So a worker is sent only names and bytes,
and unpacks the work once it has found that it is like the sender.
"""

import pickle
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle

from mlattractor.version import code_version


def installation() -> str:
    """All that must be the same on every machine."""
    return f"mlattractor {code_version()} on Python {sys.version_info.major}.{sys.version_info.minor}"


def _perform_if_alike(sender: str, work: bytes) -> tuple[str, Any]:
    return installation(), pickle.loads(work)() if installation() == sender else None


class _Call:
    def __init__(self, work: Callable[[], Any]) -> None:
        self.work = work

    def __reduce__(self) -> tuple[Any, ...]:
        return _perform_if_alike, (installation(), cloudpickle.dumps(self.work))


def packed(work: Callable[[], Any]) -> bytes:
    """Bytes of which `pickle.loads` gives the worker's installation, and the work's outcome if that is ours.

    A scheduler passes them on unopened, so it need not have this package.
    """
    return pickle.dumps(_Call(work))


def lacks_package(error: BaseException) -> bool:
    """Whether a worker failed because it has no version of this package that could open those bytes."""
    return isinstance(error, ModuleNotFoundError) and __name__.startswith(str(error.name))
