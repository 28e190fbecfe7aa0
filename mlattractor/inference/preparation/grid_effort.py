"""How hard each rough cost is searched. More points find narrower minima, and take longer."""

from mlattractor.costs.base import Cost
from mlattractor.inference.search.grid_refinement import GridEffort

_SUM_OF_SQUARES = GridEffort(scan=64, beam=4, parabolic=True)
_LIKELIHOOD = GridEffort(scan=512, rescan=16, beam=8)
_GRID_EFFORTS = {"ls": _SUM_OF_SQUARES._replace(scan=128), "full": _LIKELIHOOD._replace(scan=256, rescan=8)}

# Realisations in one task of an ensemble: enough to share each orbit, and few enough to finish in seconds.
_SUM_OF_SQUARES_BATCH = 250
_LIKELIHOOD_BATCH = 100
_BATCHES = {"ml": 1_000}
_BOX_BATCH = 10  # if several parameters are searched, the realisations share only the first scan
_BATCH_LENGTH = 1_000  # longer series than this go in proportionally smaller batches


def grid_effort(cost: Cost) -> GridEffort:
    """For a search along one parameter."""
    return _GRID_EFFORTS.get(cost.name, _LIKELIHOOD if cost.likelihood else _SUM_OF_SQUARES)


def batch_size(cost: Cost, length: int, dimension: int) -> int:
    """How many series of this length to fit together, with `dimension` free parameters."""
    batch = _BATCHES.get(cost.name, _LIKELIHOOD_BATCH if cost.likelihood else _SUM_OF_SQUARES_BATCH)
    most = batch if dimension == 1 else _BOX_BATCH
    return max(1, min(most, batch * _BATCH_LENGTH // length))
