"""Artificial process noise, which the coarsest resolutions add to a flow that has none.

Without process noise a chaotic flow's likelihood has a very narrow maximum, since an orbit with slightly wrong
parameters soon parts from the data. Adding some widens the maximum, so that a search can find it. The search then
lowers the noise in stages. For an observed coordinate,

    artificial s.d. = (the observation noise's s.d.) / (the data's decorrelation time, in steps).

Observations have axes (time, quantity), and the result has one entry for each coordinate.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import Observations
from mlattractor.kernels.gaussian_sum.components import FORMULA

_FORGOTTEN = 0.5  # of the autocorrelation at lag 1; the decorrelation time is the lag at which it falls to this


def _decorrelation_time(gaps: Array) -> float:
    """About how many steps the data take to change, given their differences from their means."""
    neighbours, lag = np.sum(gaps[1:] * gaps[:-1]), 2
    while lag < len(gaps) and np.sum(gaps[lag:] * gaps[:-lag]) > _FORGOTTEN * neighbours:
        lag += 1 + lag // 4
    return lag


def artificial_noise_sds(data: Observations, seen: Array, sizes: Array) -> Array:
    """The s.d. of each coordinate's artificial noise.

    Only the observed coordinates get any, as only their units are known. If formulas alone are observed, all do,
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
    return sds / _decorrelation_time(gaps / spreads)
