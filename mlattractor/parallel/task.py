"""The unit of work that is shared out."""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

from mlattractor.arrays import Array


class Task(NamedTuple):
    """A short piece of work that any process can do, with the same outcome."""

    key: str  # unique within the experiment, and usable as a file name
    work: Callable[[], Array]


# Each task's key and outcome, as it finishes. Closing the generator cancels the rest.
Outcomes = Generator[tuple[str, Array], None, None]
Perform = Callable[[Sequence[Task]], Outcomes]
