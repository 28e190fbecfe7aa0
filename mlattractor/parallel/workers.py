"""Send tasks to workers. Serial, parallel and cluster runs take this one path, and differ only in joblib's backend."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager
from typing import Any

import joblib

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.identity import code_version
from mlattractor.parallel.task import Task

_ATTEMPTS = 3


def count_jobs(jobs: int | None) -> int:
    """How many workers `jobs` means: every core by default, and as in joblib if negative."""
    if jobs is not None and (not isinstance(jobs, int) or jobs == 0):
        raise InputError(f"jobs must be a whole number other than 0, not {jobs!r}. Leave it out to use every core.")
    cores = joblib.cpu_count()
    return cores if jobs is None else jobs if jobs > 0 else max(1, cores + 1 + jobs)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it: joblib's workers would, if it were killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def local_backend(jobs: int) -> AbstractContextManager[Any]:
    """Worker processes on this machine, or none if jobs is 1."""
    return joblib.parallel_config(
        "loky", n_jobs=jobs, inner_max_num_threads=1, initializer=_start_worker, initargs=(os.getpid(),)
    )


def _perform(task: Task, version: str) -> tuple[str, Array]:
    if code_version() != version:
        raise InputError(f"a worker has mlattractor {code_version()}, not {version}. Install the same everywhere.")
    return task.key, task.work()


def perform(tasks: Sequence[Task]) -> Generator[tuple[str, Array], None, None]:
    """Yield each task's key and outcome as it finishes, on the active backend. A killed worker's tasks are redone."""
    pending, version = {task.key: task for task in tasks}, code_version()
    for attempt in range(1, _ATTEMPTS + 1):
        parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, max_nbytes=None)
        outcomes = None
        try:
            outcomes = parallel([joblib.delayed(_perform)(task, version) for task in pending.values()])
            for key, outcome in outcomes:
                del pending[key]
                yield key, outcome
            return
        except BrokenExecutor:
            if attempt < _ATTEMPTS:
                warnings.warn("a worker was killed. Its tasks are being done again.", stacklevel=2)
        finally:
            if outcomes is not None:
                with warnings.catch_warnings(action="ignore"):  # joblib reports the tasks that this cancels
                    outcomes.close()
    raise InputError(
        f"workers were killed {_ATTEMPTS} times, perhaps for lack of memory. Finished work is saved: "
        "run the same command again, with fewer --jobs."
    )
