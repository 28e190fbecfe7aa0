"""Connect joblib to a Dask cluster, after checking that it can do our work."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import joblib

from mlattractor.errors import InputError
from mlattractor.identity import code_version

_PATIENCE = 5  # seconds to wait for the scheduler, and twice that for a first worker


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'mlattractor[cluster]'") from None
    for name in ("distributed", "distributed.client"):  # their failures reach the user as our own messages
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_PATIENCE)
    except (OSError, ValueError):
        raise InputError(
            f"cannot reach a Dask scheduler at {address}. Check the address, such as tcp://HOST:8786, and that "
            "`dask scheduler` is running."
        ) from None


def _check_workers(client: Any) -> None:
    def installed() -> str:  # local, so that it travels as code to a worker that may lack the package
        try:
            from mlattractor.identity import code_version
        except ImportError:
            return "no mlattractor"
        return f"mlattractor {code_version()}"

    try:
        client.wait_for_workers(1, timeout=2 * _PATIENCE)
    except TimeoutError:
        raise InputError("the scheduler has no workers. Start some with `dask worker ADDRESS`.") from None
    for worker, found in client.run(installed, on_error="return").items():
        if found != f"mlattractor {code_version()}":
            found = found if isinstance(found, str) else "another Python"
            raise InputError(
                f"the worker {worker} has {found}, but this is version {code_version()}. "
                "Install the same version on every machine, and restart the workers."
            )


@contextmanager
def cluster_backend(address: str) -> Iterator[None]:
    """While this is open, joblib's tasks go to the cluster. Dask itself redoes the work of a worker that dies."""
    with _connect(address) as client:
        from distributed import KilledWorker

        try:
            _check_workers(client)
            with joblib.parallel_config("dask", n_jobs=-1, client=client):
                # With one thread in the whole cluster, joblib would quietly do the work on this machine instead.
                backend = joblib.parallel.get_active_backend()[0]
                backend.effective_n_jobs = lambda n_jobs: max(2, sum(client.nthreads().values()))
                yield
        except (KilledWorker, CancelledError, OSError) as error:
            raise InputError(
                f"the cluster at {address} failed ({type(error).__name__}). Finished work is saved: check the "
                "scheduler and the workers' memory, then run the same command again."
            ) from None
