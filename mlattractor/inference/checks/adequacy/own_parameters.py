"""Make the normals that stand for a study's residuals look as if each series' own parameters had been fitted to them.

Fitting p parameters to n values leaves residuals with a correlation of about -p / n, and with less spread where the
fit has most leverage. That is negligible in one series, but it adds up over many short ones. To first order, a fit
removes the part of the residuals r that lies along their derivatives J = dr / d(parameter):

    r -> r - J (J'J)^-1 J' r

Residuals have axes (time, quantity), and the normals (simulation, time, quantity).
"""

from collections.abc import Callable

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.inference.problem import Problem
from mlattractor.inference.residuals import Residuals

_STEP = 2e-3  # of a parameter's range; a smaller difference would be lost in the filter's own error


def as_if_fitted(
    normals: Array,
    problem: Problem,
    estimate: Array,
    *,
    residuals: Residuals,
    residuals_at: Callable[[Values], Residuals | None],
) -> Array:
    """The normals themselves, if no series has a parameter of its own that was searched."""
    moved = [found for values in _neighbours(problem, estimate) if (found := residuals_at(values))]
    if not moved:
        return normals
    rows = slice(normals.shape[1])
    derivatives = np.nan_to_num(np.stack([(found.values - residuals.values)[rows] for found in moved], axis=-1))
    left = normals.copy()
    for one in problem.study.members:
        own = derivatives[one.rows].reshape(-1, len(moved))
        flat = normals[:, one.rows].reshape(len(normals), -1)
        left[:, one.rows] -= (flat @ own @ np.linalg.pinv(own)).reshape(normals[:, one.rows].shape)
    if problem.noise_sizes:  # whose estimate then shrinks to suit what is left
        left /= left[:, ~np.isnan(residuals.values[rows])].std() + 1e-300
    return left


def _neighbours(problem: Problem, estimate: Array) -> list[dict[str, float]]:
    """For each per-series parameter, the estimate with that one moved a little in every series at once."""
    point, found = problem.range_box.to_unit(estimate), []
    for shared in problem.study.per_series:
        moving = np.isin(list(problem.ranges), problem.study.table.by_series(shared))
        if moving.any() and not problem.study.table[shared].is_noise_size:
            inwards = np.where(point < 0.5, _STEP, -_STEP)
            found.append(problem.values(problem.range_box.from_unit(point + moving * inwards)))
    return found
