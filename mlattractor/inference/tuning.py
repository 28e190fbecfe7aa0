"""How hard each cost is searched. More points find narrower minima, and take longer."""

from typing import NamedTuple

from mlattractor.costs.base import Cost

_BOX_BATCH = 10  # realisations in one task if several parameters are searched, where they share only the scan
_BATCH_LENGTH = 1_000  # longer series than this go in proportionally smaller batches


class Tuning(NamedTuple):
    scan: int = 64  # points in a global scan of one parameter; a power of two
    rescan: int = 1  # for a rough cost, how many times finer the plausible stretches are scanned again
    beam: int = 4  # how many of the best points the search keeps refining
    batch: int = 250  # realisations in one task, for one searched parameter

    def block(self, n: int, searched: int) -> int:
        """Realisations in one task: enough to share each orbit, few enough to finish in seconds."""
        most = self.batch if searched == 1 else _BOX_BATCH
        return max(1, min(most, self.batch * _BATCH_LENGTH // n))


_ROUGH = Tuning(scan=512, rescan=16, beam=8, batch=100)
_BY_NAME = {
    "ls": Tuning(scan=128),
    "ml": _ROUGH._replace(batch=1_000),
    "full": Tuning(scan=256, rescan=8, beam=8, batch=100),
}


def tuning(cost: Cost) -> Tuning:
    """A likelihood with no entry of its own is taken to be rough, and a sum of squares smooth."""
    return _BY_NAME.get(cost.name, _ROUGH if cost.likelihood else Tuning())
