"""What the runner needs from an experiment."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from mlattractor.arrays import Array


class Task(NamedTuple):
    """A short piece of work that any process can do, with the same outcome."""

    key: str  # unique within the experiment, and usable as a file name
    work: Callable[[], Array]


class Experiment(Protocol):
    """Constructing one checks its config in full, and does none of the work."""

    warnings: list[str]

    def tasks(self) -> list[Task]:
        """All the work, with the slowest first."""

    def assemble(self, outcomes: Mapping[str, Array]) -> dict[str, Any]:
        """The result's arrays, from every task's outcome."""
