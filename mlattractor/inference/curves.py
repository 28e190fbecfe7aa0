"""The cost along each parameter, as a fit's file holds it and its figure draws it."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.estimation import Optimum
from mlattractor.inference.intervals.all_profiles import trace_profiles
from mlattractor.inference.intervals.from_profiles import profile_curve
from mlattractor.inference.intervals.result import CURVE_POINTS, Curve
from mlattractor.inference.objective import ParallelMap
from mlattractor.inference.problem import Problem
from mlattractor.inference.thresholds import regression_thresholds

_SLICE = 0.088  # of a range, either way from the estimate
_LONG = 1_000  # values; a longer series gets a quarter of the points in a slice


def _slices(problem: Problem, estimate: Array, parallel_map: ParallelMap) -> list[Curve]:
    """Each with the other parameters held at their estimates."""
    best, objective = problem.box.to_unit(estimate), problem.objective(parallel_map)
    count, curves = (CURVE_POINTS - 1) // (1 if len(problem.series) <= _LONG else 4), []
    lowest = objective.exact.at(best)
    for j, centre in enumerate(best):
        points = np.tile(best, (count + 1, 1))
        points[:, j] = np.sort(np.r_[np.linspace(max(centre - _SLICE, 0), min(centre + _SLICE, 1), count), centre])
        costs = objective.exact(points)
        curves.append(Curve(problem.box.from_unit(points)[:, j], costs - lowest))
    return curves


def cost_profiles(
    optimum: Optimum, estimate: Array, curves: list[Curve], parallel_map: ParallelMap
) -> tuple[Array, Array]:
    """Each parameter's values, and the cost there in nats above the best, with axes (parameter, point).

    They are the `curves` that the intervals were read from. A fit with none gets profiles if its likelihood is
    smooth, and slices if not.
    """
    problem = optimum.problem
    if not problem.ranges:
        return np.empty((0, CURVE_POINTS)), np.empty((0, CURVE_POINTS))
    if not curves and optimum.minima:
        thresholds = regression_thresholds(problem)
        traced = trace_profiles(problem.objective(parallel_map), optimum.minima, thresholds, new_beginnings=0)
        curves = [profile_curve(profile) for profile in traced.profiles]
    curves = curves or _slices(problem, estimate, parallel_map)
    longest = max(len(curve.values) for curve in curves)
    padded = np.array([np.pad(curve, ((0, 0), (0, longest - len(curve.values))), mode="edge") for curve in curves])
    return padded[:, 0], padded[:, 1]
