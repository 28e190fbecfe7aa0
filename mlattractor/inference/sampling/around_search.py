"""Sample a likelihood over the unit cube, starting from what its search and its profiles have found.

The density is exp(-cost / temperature). A temperature above 1 flattens it.
"""

from collections.abc import Sequence

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.sampling.starts import LogDensity, Start, distant_peaks, rough_starts
from mlattractor.inference.search.trust_region import Iterate

_UNEXPECTED = 3.0  # s.d. by the curvature at the maximum; a plausible point further out than this gets a start
_MOST_OUTLYING = 6  # of such starts
_CANDIDATES = 30  # of the best points that the search of a rough cost tried
_MOST_PEAKS = 5  # among them
_DEPTH = 6.0  # nats of the flattened density, below which a peak gets no start


def tempered_density(costs: CostFunction, temperature: float) -> LogDensity:
    return lambda points: -costs(points) / temperature


def smooth_starts(minima: Sequence[Iterate], ends: Array, widths: Array, temperature: float) -> list[Start]:
    """The local minima, and those `ends` of the profiles that lie along a ridge which the best does not foretell.

    `widths` are the intervals', which bound the spread where the cost has a slope but no curvature, as on a bound.
    """
    bounded = np.diag(1 / np.maximum(widths, 1e-9) ** 2)
    starts = [Start(minimum.point, minimum.hessian / temperature + bounded) for minimum in minima]
    best = starts[0]
    distances = best.distances(ends)
    outlying = np.argsort(-distances, kind="stable")[:_MOST_OUTLYING]
    return starts + [best._replace(point=ends[k]) for k in outlying if distances[k] > _UNEXPECTED]


def searched_starts(log_density: LogDensity, best: Array, tried: Array) -> list[Start]:
    """The peaks of a rough density, from the `best` point and those that were `tried` on the way, best first."""
    candidates = np.concatenate([best[None], tried[:_CANDIDATES], distant_peaks(log_density, best, tried)])
    return rough_starts(log_density, candidates, most=_MOST_PEAKS, depth=_DEPTH)
