"""Keep a run's finished tasks on disk, beside its result, until the result itself is safe."""

import uuid
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.files.atomic import cannot_write, save_arrays


def _has_locks(folder: Path) -> bool:
    """Try a lock that nobody else can hold. NFS without its lock daemon, for one, refuses them all.

    Two runs can then work on one file. That wastes time but harms nothing, as every write is atomic and stamped.
    """
    probe = folder / f".{uuid.uuid4().hex}.tmp"
    try:
        # filelock warns as it falls back on a marker file, which a killed run would leave in the way.
        with warnings.catch_warnings(action="error", category=UserWarning), FileLock(probe, timeout=0):
            return True
    except (OSError, NotImplementedError, UserWarning):  # filelock's answer depends on its version
        return False
    finally:
        with suppress(OSError):
            probe.unlink()


class Checkpoints:
    """A context that holds the lock on one output file. Each saved task carries the `stamp` of what made it."""

    def __init__(self, out: Path, stamp: str) -> None:
        target = out.resolve()  # two names for one file must meet at one lock
        self.out, self.stamp, self.folder = out, stamp, target.with_name(target.name + ".partial")
        self._lock = FileLock(self.folder / "lock", timeout=0)  # the system frees it, however its holder dies
        self.stale = self.torn = 0

    def __enter__(self) -> "Checkpoints":
        try:
            self.folder.mkdir(exist_ok=True)
            if _has_locks(self.folder):
                self._lock.acquire()
        except Timeout:
            raise InputError(
                f"another run is writing {self.out}. Wait for it, or choose another {terms.option('out')}."
            ) from None
        except OSError as error:
            raise cannot_write(self.folder, error) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()
        if not any(self.folder.glob("*.task")):
            with suppress(OSError):
                (self.folder / "lock").unlink(missing_ok=True)
                self.folder.rmdir()

    def restore(self) -> dict[str, Array]:
        """The outcomes that are whole and have our stamp. The others are counted and left to be replaced."""
        outcomes = {}
        for path in self.folder.glob("*.task"):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                    if str(saved["stamp"]) == self.stamp + path.stem:
                        outcomes[path.stem] = saved["outcome"]  # reading it checks the archive's CRC
                    else:
                        self.stale += 1
            except Exception:  # whatever the damage, the cure is to do the task again
                self.torn += 1
        return outcomes

    def save(self, key: str, outcome: Array) -> None:
        save_arrays(self.folder / f"{key}.task", {"stamp": np.array(self.stamp + key), "outcome": outcome})

    def clear(self) -> None:
        """Delete the saved work, and any draft that a killed run left."""
        for path in [*self.folder.glob("*.task"), *self.folder.glob(".*.tmp")]:
            path.unlink(missing_ok=True)
