"""Whether a likelihood is too rough for a descent to follow. That chooses both the search and the intervals.

Chaos makes a likelihood rough, unless process noise smooths it. Before a search, only the model can say which to
expect. Its best fit then bears that out or not.

| The model | Expected | The best fit shows otherwise if |
|---|---|---|
| has process noise or random effects | smooth | the noise is held faint, the map is chaotic, and the cost has ripples |
| is one trajectory | smooth, unless least squares find chaos | neighbouring orbits part within the series, or do not |
| has another first state | rough | neighbouring orbits do not part |
| is on its attractor, or its cost is not `full` | rough | |
"""

from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.inference.box import clip_to_cube
from mlattractor.inference.lyapunov import deterministic_exponent, lyapunov_exponent
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.problem import Problem
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.models.design.study import parts
from mlattractor.models.orbits.trajectory import can_be_chaotic
from mlattractor.models.parameter_table import Role

FAINT = 0.1  # of the size that process noise would have as the only noise; more than this smooths any likelihood
_PARTED = 3.0  # e-folds by which neighbouring orbits must part within the series, to make its likelihood rough
_ORBIT = 6_400  # points, which are enough to tell clear chaos
_POINTS = 12  # each way from a minimum, one standard error apart, at which to look for ripples
_RIPPLE = 0.3  # nats that the cost must fall again, on the way out
_RELEVANT = 10.0  # nats above the minimum; higher ripples do not matter


def as_expected(problem: Problem) -> Problem:
    """The problem, smooth or rough as it should first be searched."""
    if problem.smooth or not problem.is_one_trajectory:
        return problem
    smooth = replace(problem, found_smooth=True)
    is_chaotic = any(_orbits_part(problem, {**problem.fixed, **shot}) for shot in smooth.shots.beginnings)
    return problem if is_chaotic else smooth


def is_rough(problem: Problem, estimate: Array, minimum: Iterate | None) -> bool:
    """Whether it proves so at a search's best `estimate`, which is NaN if there is none. A search that took it to be
    smooth also gives the `minimum` there."""
    study = problem.study
    if study.random:
        return False
    if not problem.cost.whole_series:
        return True
    if problem.process_sizes or study.is_stochastic(problem.fixed):
        return _is_rough_despite_noise(problem, minimum) if minimum else not problem.smooth
    if np.isnan(estimate).any():
        return not problem.smooth or _can_be_chaotic(problem)
    return not study.initial or _orbits_part(problem, problem.values(estimate))


def _can_be_chaotic(problem: Problem) -> bool:
    return any(can_be_chaotic(one.program) for one in problem.study.members)


def _orbits_part(problem: Problem, values: Values) -> bool:
    """Whether neighbouring orbits would part within the series."""
    if not _can_be_chaotic(problem):
        return False
    duration = problem.study.dt * len(problem.series) / len(problem.study.members)
    each = parts(problem.study, values)
    return any(lyapunov_exponent(one.program, one.values, _ORBIT) * duration > _PARTED for one in each)


def _is_rough_despite_noise(problem: Problem, best: Iterate) -> bool:
    searched = [problem.box.axes[j] for j in problem.process_sizes]
    if any(axis.high > FAINT * problem.guess.get(axis.name, 0.0) for axis in searched):
        return False  # the search was free to raise it far enough
    if not is_nearly_deterministic_chaos(problem, best.point):
        return False
    return has_ripples(problem.objective().coarse, best, problem.coefficients)


def has_ripples(costs: CostFunction, minimum: Iterate, coordinates: list[int]) -> bool:
    """Whether the cost falls again along any of these coordinates, with the others held."""
    for j in coordinates:
        for side in (-1, 1):
            points = np.tile(minimum.point, (_POINTS + 1, 1))
            points[:, j] += side * np.arange(_POINTS + 1) / np.sqrt(minimum.hessian[j, j])
            found = costs(clip_to_cube(points))
            if ((found < found[0] + _RELEVANT) & (found < np.maximum.accumulate(found) - _RIPPLE)).any():
                return True
    return False


def _has_faint_noise(problem: Problem, point: Array) -> bool:
    sizes = problem.study.table.select(Role.PROCESS_SD, problem.values_at(point)).values()
    return max(sizes, default=0.0) <= FAINT * problem.guess.get("process_sd", np.inf)


def is_nearly_deterministic_chaos(problem: Problem, point: Array) -> bool:
    """Whether the map is chaotic here and its process noise faint."""
    if not _has_faint_noise(problem, point):
        return False
    each = parts(problem.study, problem.values_at(point))
    return any(deterministic_exponent(one.program, one.values, _ORBIT) > 0 for one in each)


def has_small_maxima(problem: Problem, point: Array) -> bool:
    """Whether a smooth likelihood may have many near here. Under faint process noise it does if an orbit keeps its
    memory, as a chaotic one does, or the barely damped cycle of a map with a delay."""
    if problem.study.map.delayed:
        return _has_faint_noise(problem, point)
    return is_nearly_deterministic_chaos(problem, point)
