"""What the runner needs from an experiment."""

from collections.abc import Mapping
from typing import Any, Protocol

from mlattractor.arrays import Array
from mlattractor.parallel.task import Task


class Experiment(Protocol):
    """Constructing one checks its config in full, and does none of the work."""

    warnings: list[str]

    def tasks(self) -> list[Task]:
        """All the work, with the slowest first."""

    def assemble(self, outcomes: Mapping[str, Array]) -> dict[str, Any]:
        """The result's arrays, from every task's outcome."""
