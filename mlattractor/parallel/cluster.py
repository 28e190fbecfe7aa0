"""Do tasks on a Dask cluster, through its own client. Dask redoes the work of a worker that dies."""

import logging
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

import cloudpickle

from mlattractor import terms
from mlattractor.errors import InputError
from mlattractor.parallel.task import Outcomes, Perform, Task
from mlattractor.version import code_version

_CONNECTING = 5  # seconds to wait for the scheduler, and twice that for a first worker
_DESERTED = 60  # seconds to wait once no worker is left: time to replace them, against waiting for ever
_POLL = 1.0  # seconds without an outcome before the workers are counted
_RESUME = "Finished work is saved: check the scheduler and the workers' memory, then run the same command again."


@contextmanager
def cluster(address: str) -> Iterator[Perform]:
    """Connect, check that the workers can do our work, and yield the function that gives it to them."""
    with _connect(address) as client:
        with _explained(address):
            _check_workers(client)
        yield partial(_perform, client, address)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{terms.option('scheduler')} needs Dask. Install it with: pip install 'mlattractor[cluster]'"
        ) from None
    for name in ("distributed", "distributed.client"):  # their failures reach the user as our own messages
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"cannot reach a Dask scheduler at {address}. Check the address, such as tcp://HOST:8786, and that "
            "`dask scheduler` is running."
        ) from None


@contextmanager
def _explained(address: str) -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise InputError(
            f"one task keeps killing its workers on the cluster at {address}, perhaps for lack of memory. {_RESUME}"
        ) from None
    except (CancelledError, OSError) as error:
        raise InputError(f"the cluster at {address} failed ({type(error).__name__}). {_RESUME}") from None


def _remote_call() -> Callable[[bytes], tuple[str, Any]]:
    """A function that gives a worker's version, and does the pickled work only if that is ours.

    It is local, so that it travels as code, through a scheduler and to a worker that may both lack the package.
    """
    ours = code_version()

    def call(work: bytes) -> tuple[str, Any]:
        import pickle

        try:
            from mlattractor.version import code_version
        except ImportError:
            return "", None
        return code_version(), pickle.loads(work)() if work and code_version() == ours else None

    return call


def _check_version(worker: str, version: str) -> None:
    if version != code_version():
        found = f"mlattractor {version}" if version else "no mlattractor, or another Python"
        raise InputError(
            f"{worker} has {found}, but this is version {code_version()}. "
            "Install the same version on every machine, and restart the workers."
        )


def _check_workers(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=2 * _CONNECTING)
    except TimeoutError:
        raise InputError("the scheduler has no workers. Start some with `dask worker ADDRESS`.") from None
    for worker, reply in client.run(_remote_call(), b"", on_error="return").items():
        _check_version(f"the worker {worker}", "" if isinstance(reply, Exception) else reply[0])


def _perform(client: Any, address: str, tasks: Sequence[Task]) -> Outcomes:
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending, call, run = {}, _remote_call(), uuid.uuid4().hex
    with _explained(address):
        for place, task in enumerate(tasks):
            # Keys that share a prefix wait on the scheduler until a worker is free, so one that joins late gets some.
            future = client.submit(
                call, cloudpickle.dumps(task.work), key=(f"mlattractor-{run}", place), priority=-place
            )
            pending[future] = task.key
            future.add_done_callback(finished.put)
        while pending:
            future = _next_finished(client, address, finished)
            try:
                version, outcome = future.result(timeout=_CONNECTING)
            except TimeoutError:  # its worker died before handing the outcome over, so it is being done again
                future.add_done_callback(finished.put)
                continue
            _check_version("a worker that joined later", version)
            yield pending.pop(future), outcome
            future.release()


def _next_finished(client: Any, address: str, finished: queue.SimpleQueue[Any]) -> Any:
    """Wait for a task, for as long as there are workers. Dask would wait for ever, once a task had killed them all."""
    deserted_at = None
    while True:
        try:
            return finished.get(timeout=_POLL)
        except queue.Empty:
            pass
        if client.status != "running":
            raise ConnectionError
        if client.nthreads():
            deserted_at = None
        elif deserted_at is None:
            deserted_at = time.monotonic()
            warnings.warn(f"the cluster has no worker left. Waiting {_DESERTED} s for one.", stacklevel=2)
        elif time.monotonic() - deserted_at > _DESERTED:
            raise InputError(
                f"the cluster at {address} has lost all its workers, perhaps to a task that kills them. {_RESUME}"
            )
