"""The unit of work that is shared out."""

from collections.abc import Callable
from typing import NamedTuple

from mlattractor.arrays import Array


class Task(NamedTuple):
    """A short piece of work that any process can do, with the same outcome."""

    key: str  # unique within the experiment, and usable as a file name
    work: Callable[[], Array]
