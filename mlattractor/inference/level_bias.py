"""The bias that comes of estimating the level of a series that has memory.

A short series is made to vary about its own mean, so it seems to return there sooner, and to be less noisy, than it
is. With a level for each of many series, that bias outgrows the standard error (Nickell 1981, Econometrica 49, 1417).
The profile that is free of it has the adjustment of Cox & Reid (1987, J. R. Stat. Soc. B 49, 1) added to its cost:

    A = sum over the levels of log(J) / 2,      J = the cost's curvature in that level.

So the slope of A along a profile, per standard error, is that parameter's bias in standard errors. The adjustment needs
a level that is orthogonal to the dynamics, which an intercept is not. So J is always that of `scale` or `offset`.
"""

from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy
from mlattractor.inference.box import SHARED
from mlattractor.inference.intervals.profile_likelihood import root
from mlattractor.inference.problem import Problem
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.models.design.study import Part, parts
from mlattractor.models.parameter_array import ParameterArray

_LEAST_SPAN = 1.0  # standard errors; a profile that its range cuts shorter than this shows no slope worth trusting


def level_count(problem: Problem) -> int:
    """How many levels are estimated: one for each series that has a coefficient of its own, or else one in all."""
    has_own = problem.box.owners[problem.coefficients].max(initial=-1) >= 0
    return len(problem.study.members) if has_own else min(len(problem.coefficients), 1)


def level_bias(problem: Problem, best: Iterate, low: Iterate, high: Iterate) -> float:
    """A parameter's bias in standard errors, given a point of its profile on each side."""
    span = root(low.cost - best.cost) + root(high.cost - best.cost)
    return (_adjustment(problem, high.point) - _adjustment(problem, low.point)) / max(span, _LEAST_SPAN)


def inherited_biases(problem: Problem, best: Iterate, biases: Array) -> Array:
    """Those of the series' own parameters, such as intercepts, which follow the shared coefficients' `biases` as far
    as they are correlated with them. They are zero for the shared parameters."""
    is_shared = problem.box.owners == SHARED
    leading = np.array([j for j in problem.coefficients if is_shared[j] and 0 < best.point[j] < 1], dtype=int)
    covariance = np.linalg.inv(best.hessian)
    errors = np.sqrt(covariance.diagonal())
    moves = covariance[:, leading] @ np.linalg.solve(covariance[leading[:, None], leading], (biases * errors)[leading])
    return np.where(is_shared, 0.0, moves / errors)


def _adjustment(problem: Problem, point: Array) -> float:
    """The 1 is what is known anyway, that a level is within about one s.d. of the data. A random walk tells no more."""
    curvatures = [_curvature(problem, part) for part in parts(problem.study, problem.values_at(point))]
    if level_count(problem) == 1:
        curvatures = [sum(curvatures)]
    return float(np.log1p(curvatures).sum()) / 2


def _curvature(problem: Problem, part: Part) -> float:
    """Of one series' cost in its level, whose unit is the s.d. of the data. It is 0 if the level cannot be moved."""
    program, series = part.program, problem.series[part.rows]
    if program.matches_first:  # the first state would follow the level, and match that row still
        program = replace(program, given=1, matches_first=False)
    is_multiplied = program.family.logarithmic or (program.process is not None and program.process.power < 1)
    seen = np.log(series[series > 0]) if is_multiplied else series[np.isfinite(series)]
    if len(seen) < 2:
        return 0.0
    step = 1 / np.sqrt(len(seen))  # the standard error of a mean of independent values
    accuracy = Accuracy(problem.orbit_length, max(problem.resolutions[0], -1))

    of_series, layout = problem.cost.of_series(program, series[None]), part.values.layout

    def cost(shift: float) -> float:
        moved = part.values.array.copy()
        if is_multiplied:
            moved[layout.scales] *= np.exp(shift)
        else:
            moved[layout.offset] += shift
        return float(of_series(ParameterArray(layout, moved), accuracy)[0])

    shift = step * seen.std()
    curvature = (cost(-shift) - 2 * cost(0.0) + cost(shift)) / step**2
    return max(curvature, 0.0) if np.isfinite(curvature) else 0.0
