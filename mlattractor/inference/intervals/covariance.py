"""The estimates' covariance, for the parameters whose likelihood is near enough to normal for it to mean something.

A covariance has axes (parameter, parameter), in the parameters' own units. It is NaN for the others.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.objective import Objective
from mlattractor.inference.search.finite_differences import Order, differentiate
from mlattractor.inference.search.trust_region import Iterate

_DIFFERENCE = 0.2  # standard errors, over which the curvature is measured
_STEP = 1e-6  # of the cube, for the slopes of its axes
_NEARLY_NORMAL = 1.5  # the factor by which each half of an interval may differ from that of a normal likelihood


def inverse_information(objective: Objective, best: Iterate) -> Array:
    """The inverse of the cost's Hessian. Parameters on a bound are held there."""
    box, costs, point = objective.box, objective.coarse, best.point
    found = differentiate(costs, point, costs.at(point), best.hessian, length=_DIFFERENCE, order=Order.HESSIAN)
    free = np.flatnonzero((point > _STEP) & (point < 1 - _STEP))
    hessian, covariance = found.signed_hessian[free[:, None], free], np.full((len(point), len(point)), np.nan)
    if (np.linalg.eigvalsh(hessian) > 0).all():
        covariance[free[:, None], free] = np.linalg.inv(hessian)
    slopes = (box.from_unit(point + _STEP) - box.from_unit(point - _STEP)) / (2 * _STEP)
    return covariance * np.outer(slopes, slopes)


def where_normal(covariance: Array, estimate: Array, intervals: Array, reaches: Array | float) -> Array:
    """`reaches` is how many standard errors each interval would reach on either side, were the likelihood normal."""
    expected = np.sqrt(covariance.diagonal()) * reaches
    halves = np.abs(intervals.T - estimate)
    is_normal = ((halves < _NEARLY_NORMAL * expected) & (halves > expected / _NEARLY_NORMAL)).all(axis=0)
    return np.where(np.outer(is_normal, is_normal), covariance, np.nan)
