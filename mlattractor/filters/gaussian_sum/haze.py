"""Process noise that a sketch adds to a flow that has none.

Without it, a flow's likelihood is a needle: an orbit with slightly wrong parameters soon parts from the data. With it
the orbit is nudged along, and the needle stands in a funnel that a search can follow.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import Observations
from mlattractor.kernels.gaussian_sum.layout import FORMULA

_FORGOTTEN = 0.5  # of the correlation between neighbours


def _memory(gaps: Array) -> float:
    """About how many steps the data take to change, given their differences from their means."""
    neighbours, lag = np.sum(gaps[1:] * gaps[:-1]), 2
    while lag < len(gaps) and np.sum(gaps[lag:] * gaps[:-lag]) > _FORGOTTEN * neighbours:
        lag += 1 + lag // 4
    return lag


def haze(data: Observations, seen: Array, sizes: Array) -> Array:
    """For each coordinate, the s.d. of kicks that would each move it by the observation noise over one `_memory`.

    Only the observed coordinates are kicked, as only their units are known. If formulas alone are observed, all are,
    in proportion to their `sizes`.
    """
    present = np.isfinite(data.centres)
    counts = np.maximum(present.sum(axis=0), 1)
    gaps = np.where(present, data.centres - data.centres.sum(axis=0, where=present) / counts, 0.0)
    spreads = np.sqrt(np.square(gaps).sum(axis=0) / counts) + np.finfo(float).tiny
    widths, sds = data.widths.sum(axis=0, where=present) / counts, np.zeros(len(sizes))
    direct = seen != FORMULA
    sds[seen[direct]] = widths[direct]
    if not direct.any():
        sds = sizes * np.minimum(widths / spreads, 1.0).mean()
    return sds / _memory(gaps / spreads)
