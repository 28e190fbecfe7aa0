"""Whether the residuals of a study's series go together at each time.

Residuals have axes (time, quantity), with the series end to end, and sets of them have one more axis in front.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.models.design.study import Study

FEWEST_PAIRS = 10
_SAME_TIME = 3  # decimals of a step


def _occasions(study: Study, rows: int) -> Array:
    """A number for each row, which those at one time share."""
    assert study.row_times is not None
    return np.unique(study.row_times[:rows].round(_SAME_TIME), return_inverse=True)[1]


def mean_correlations(study: Study, sets: Array) -> tuple[Array, Array]:
    """Between two series' residuals at one time, with axes (set, quantity); and each quantity's number of such pairs.
    The first set says which are missing."""
    present, occasions = ~np.isnan(sets[0]), _occasions(study, sets.shape[1])
    means = sets.sum(axis=1, keepdims=True, where=present) / np.maximum(present.sum(axis=0), 1)
    sets = np.where(present, sets - means, 0.0)
    totals = np.zeros((occasions.max() + 1, len(sets) + 1, sets.shape[2]))
    np.add.at(totals, occasions, np.concatenate([present[None], sets]).swapaxes(0, 1))
    counts, sums = totals[:, 0], totals[:, 1:]
    squares, pairs = np.square(sets).sum(axis=1), (counts * (counts - 1)).sum(axis=0) / 2
    variances = squares / np.maximum(present.sum(axis=0), 1)
    return (np.square(sums).sum(axis=0) - squares) / np.maximum(2 * pairs * variances, 1e-300), pairs


def as_synchronous(normals: Array, study: Study, residuals: Array, rng: np.random.Generator) -> Array:
    """Independent normals, made to go together as the residuals do, as they should in a fit with synchrony."""
    shares = mean_correlations(study, residuals[None, : normals.shape[1]])[0][0].clip(0, 1)
    occasions = _occasions(study, normals.shape[1])
    common = rng.standard_normal((len(normals), occasions.max() + 1, normals.shape[2]))[:, occasions]
    return np.sqrt(1 - shares) * normals + np.sqrt(shares) * common
