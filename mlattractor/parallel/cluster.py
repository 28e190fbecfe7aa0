"""Do tasks on a Dask cluster, through its own client. Dask redoes the work of a worker that dies."""

import itertools
import logging
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from mlattractor import terms
from mlattractor.errors import InputError
from mlattractor.parallel.remote import installation, lacks_package, packed
from mlattractor.parallel.task import Outcomes, Perform, Task

_CONNECTING = 5  # seconds to wait for the scheduler, and for a first worker before saying so
_DESERTED = 60  # seconds to wait once no worker can work: time to replace them, against waiting for ever
_POLL = 1.0  # seconds without an outcome before the workers are looked at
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


def _outcome(worker: str, reply: tuple[str, Any] | BaseException) -> Any:
    """What a worker made of its work, or a refusal if its installation is not ours."""
    if isinstance(reply, BaseException):
        if not lacks_package(reply):
            raise reply
        reply = "no mlattractor, or an older one", None
    found, outcome = reply
    if found != installation():
        raise InputError(
            f"{worker} has {found}, but this is {installation()}. "
            "Install the same versions on every machine, and restart the workers."
        )
    return outcome


def _check_workers(client: Any) -> None:
    """Check those that are there already. An adaptive cluster has none until it is given tasks."""
    for worker, reply in client.run(pickle.loads, packed(int), on_error="return").items():
        _outcome(f"the worker {worker}", reply)


def _perform(client: Any, address: str, tasks: Sequence[Task]) -> Outcomes:
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending: dict[Any, int] = {}  # each future's place among the tasks
    prefix, numbers, watch = f"mlattractor-{uuid.uuid4().hex}", itertools.count(), _Watch(client, address)

    def submit(place: int) -> None:
        # Keys that share a prefix wait on the scheduler until a worker is free, so one that joins late gets some.
        future = client.submit(pickle.loads, packed(tasks[place].work), key=(prefix, next(numbers)), priority=-place)
        pending[future] = place
        future.add_done_callback(finished.put)

    def take_back(workers: list[str]) -> None:
        """Dask would leave a paused worker with the tasks that it had been handed."""
        held = {tuple(key) for keys in client.processing(workers).values() for key in keys}
        for future in [future for future in pending if future.key in held]:
            future.cancel()
            submit(pending.pop(future))

    with _explained(address):
        watch.look()  # or a worker that the first task kills at once would seem never to have come
        for place in range(len(tasks)):
            submit(place)
        while pending:
            try:
                future = finished.get(timeout=_POLL)
            except queue.Empty:
                if paused := watch.look():
                    take_back(paused)
                continue
            if future not in pending:  # it was taken back
                continue
            watch.note_work()
            try:
                reply = future.exception() or future.result(timeout=_CONNECTING)
            except TimeoutError:  # its worker died before handing the outcome over, so it is being done again
                future.add_done_callback(finished.put)
                continue
            yield tasks[pending.pop(future)].key, _outcome("a worker that joined later", reply)
            future.release()


def _is_paused(worker: dict[str, Any]) -> bool:
    """Dask pauses a worker that is short of memory. That takes effect once its present tasks have ended."""
    return worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")


class _Watch:
    """Ends a run whose workers are all gone or paused, for which Dask would wait for ever."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._started = False  # whether there has been a worker yet
        self._warned = False
        self._last_work = time.monotonic()

    def note_work(self) -> None:
        self._started, self._warned, self._last_work = True, False, time.monotonic()

    def look(self) -> list[str]:
        """The addresses of the paused workers, if the run can go on."""
        if self._client.status != "running":
            raise ConnectionError
        workers = self._client.sync(self._client.scheduler.identity)["workers"]
        paused = [address for address, worker in workers.items() if _is_paused(worker)]
        waited = time.monotonic() - self._last_work
        if len(paused) < len(workers):
            self.note_work()
        elif not workers and not self._started:  # a batch queue may take hours to start one, so there is no limit
            if waited > _CONNECTING:
                self._warn("the cluster has no worker yet. Waiting for one: if none is due, run `dask worker ADDRESS`.")
        elif waited <= _DESERTED:
            state = "only workers that are paused for lack of memory" if workers else "no worker left"
            self._warn(f"the cluster has {state}. Waiting {_DESERTED} s for one that can work.")
        elif workers:
            raise InputError(f"every worker on the cluster at {self._address} is paused for lack of memory. {_RESUME}")
        else:
            raise InputError(
                f"the cluster at {self._address} has lost all its workers, perhaps to a task that kills them. {_RESUME}"
            )
        return paused

    def _warn(self, message: str) -> None:
        if not self._warned:
            warnings.warn(message, stacklevel=3)
        self._warned = True
