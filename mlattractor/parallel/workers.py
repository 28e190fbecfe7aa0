"""Do tasks in worker processes on this machine."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.parallel.task import Outcomes, Task
from mlattractor.version import code_version

_ATTEMPTS = 3
_WATCH_INTERVAL = 0.1  # seconds that a worker may outlive its parent


def count_jobs(jobs: int | None) -> int:
    """How many workers `jobs` means: every core by default, and as in joblib if negative."""
    if jobs is not None and (not isinstance(jobs, int) or jobs == 0):
        raise InputError(f"jobs must be a whole number other than 0, not {jobs!r}. Leave it out to use every core.")
    if jobs is not None and jobs > 0:
        return jobs
    import joblib

    cores = joblib.cpu_count()
    return cores if jobs is None else max(1, cores + 1 + jobs)


def _start_worker(parent_id: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it: joblib's workers would, if it were killed outright."""
    import psutil  # on Windows, os.getppid does not change when the parent dies

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_INTERVAL)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _perform(task: Task, version: str) -> tuple[str, Array]:
    if code_version() != version:
        raise InputError(f"a worker has mlattractor {code_version()}, not {version}. Restart Python.")
    return task.key, task.work()


def perform_locally(tasks: Sequence[Task], jobs: int) -> Outcomes:
    """Do the tasks in this process if `jobs` is 1, and otherwise in workers. A killed worker's tasks are redone."""
    import joblib

    pending, version = {task.key: task for task in tasks}, code_version()
    for attempt in range(1, _ATTEMPTS + 1):
        with joblib.parallel_config(
            "loky", inner_max_num_threads=1, initializer=_start_worker, initargs=(os.getpid(),)
        ):
            parallel = joblib.Parallel(
                n_jobs=max(1, min(jobs, len(tasks))), return_as="generator_unordered", batch_size=1, max_nbytes=None
            )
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
        f"run the same command again, with fewer {terms.option('jobs')}."
    )
