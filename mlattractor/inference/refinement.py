"""Whether estimates can be trusted although a finer filter changes the value of their likelihood.

An error that is the same for all plausible parameters moves no estimate. To first order, one whose s.d. over them is s
nats moves none by more than s standard errors. A chaotic likelihood has new structure at each resolution, so its error
is seldom that even. Its maximum is then found again with ever finer filters, until it stays within the intervals.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import FINE, STANDARD
from mlattractor.inference.objective import CostFunction, ParallelMap
from mlattractor.inference.problem import Problem
from mlattractor.inference.uncertainty import Uncertainty

_COMPARED = 20  # plausible points, at which the likelihood is computed again
_EVEN_ERROR = 0.5  # nats; a shift of so many standard errors leaves a 95% interval with 92%
_DOUBLINGS = 3  # of the resolution, if the filter has so many. Each costs twice the one before.
_MOST_SEARCHED = 8  # parameters; with more, so short a descent would stay where it began
_EVALUATIONS = 25  # for each parameter, among the plausible points, and as many again in the descent from their best


def refined_intervals(problem: Problem, found: Uncertainty, parallel_map: ParallelMap = map) -> Array | None:
    """The intervals, widened to hold each finer filter's maximum. None if refining does not settle the estimates."""
    objective, box = problem.objective(parallel_map), problem.box
    estimate, draws, intervals = box.to_unit(found.estimate), box.to_unit(found.draws), found.intervals
    points = np.vstack([estimate, draws[:_COMPARED]])
    standard, fine = (objective.at_resolution(resolution)(points) for resolution in (STANDARD, FINE))
    if np.isfinite([standard, fine]).all() and 0 < np.std(fine - standard) < _EVEN_ERROR:
        return intervals
    # A posterior's intervals need not hold the likelihood's maximum.
    if found.posterior or len(estimate) > _MOST_SEARCHED:
        return None
    for resolution in range(FINE, FINE + _DOUBLINGS):
        finer = objective.at_resolution(resolution)
        if finer.at(estimate) == objective.at_resolution(resolution - 1).at(estimate):  # there is no finer filter
            return None
        best = _best_near(finer, np.vstack([estimate, draws[: _EVALUATIONS * len(estimate)]]))
        if best is None:
            return None
        low, high = box.to_unit(intervals.T)
        if ((low <= best) & (best <= high)).all():
            return intervals
        intervals = np.c_[
            np.minimum(intervals[:, 0], box.from_unit(best)), np.maximum(intervals[:, 1], box.from_unit(best))
        ]
    return None


def _best_near(cost: CostFunction, points: Array) -> Array | None:
    """Descend from the best of these points, in steps as large as their spread."""
    from scipy.optimize import minimize

    costs, dimension = cost(points), points.shape[1]
    if not np.isfinite(costs).any():
        return None
    start = points[costs.argmin()]
    inward = np.where(start > 0.5, -1.0, 1.0) * points.std(axis=0)
    options = {"initial_simplex": np.vstack([start, start + np.diag(inward)]), "maxfev": _EVALUATIONS * dimension}
    with np.errstate(invalid="ignore"):  # infinite costs are compared
        return minimize(cost.at, start, method="Nelder-Mead", bounds=[(0, 1)] * dimension, options=options).x
