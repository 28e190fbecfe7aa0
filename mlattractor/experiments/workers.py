"""Send tasks to workers. Serial and parallel runs take this one path."""

from collections.abc import Callable, Iterator, Sequence

import joblib

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.experiments.tasks import Task

Progress = Callable[[int, int], None]  # (tasks done, tasks in all)


def count_jobs(jobs: int | None) -> int:
    """How many workers `jobs` means: every core by default, and as in joblib if negative."""
    if jobs is not None and (not isinstance(jobs, int) or jobs == 0):
        raise InputError(f"jobs must be a whole number other than 0, not {jobs!r}. Leave it out to use every core.")
    return joblib.effective_n_jobs(-1 if jobs is None else jobs)


def _perform(task: Task) -> tuple[str, Array]:
    return task.key, task.work()


def perform(tasks: Sequence[Task], jobs: int) -> Iterator[tuple[str, Array]]:
    """Yield each task's key and outcome as it finishes."""
    with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(
            max(1, min(jobs, len(tasks))), return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        yield from parallel(joblib.delayed(_perform)(task) for task in tasks)
