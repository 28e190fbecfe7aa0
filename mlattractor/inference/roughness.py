"""Whether a likelihood is too rough for a descent to follow.

Chaos makes it rough, unless process noise smooths it. `Problem.smooth` is what the model alone leads one to expect. The
rest depends on the parameters, so `estimation` asks here once it has some.
"""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.inference.lyapunov import deterministic_exponent, lyapunov_exponent
from mlattractor.inference.problem import Problem
from mlattractor.inference.search.ripples import has_ripples
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.models.design.study import parts
from mlattractor.models.orbits.trajectory import can_be_chaotic
from mlattractor.models.parameter_table import Role

FAINT = 0.1  # of the size that process noise would have as the only noise; more than this smooths any likelihood
_PARTED = 3.0  # e-folds by which neighbouring orbits must part within the series, to make its likelihood rough
_ORBIT = 6_400  # points, which are enough to tell clear chaos


def orbits_part(problem: Problem, values: Values) -> bool:
    """Whether neighbouring orbits would part within the series. With no process noise, that makes it rough."""
    if not any(can_be_chaotic(one.model) for one in problem.model.members):
        return False
    duration = problem.model.dt * len(problem.series) / len(problem.model.members)
    each = parts(problem.model, values)
    return any(lyapunov_exponent(one.model, one.values, _ORBIT) * duration > _PARTED for one in each)


def _has_faint_noise(problem: Problem, point: Array) -> bool:
    sizes = problem.model.table.select(Role.PROCESS_SD, problem.values_at(point)).values()
    return max(sizes, default=0.0) <= FAINT * problem.guess.get("process_sd", np.inf)


def is_nearly_deterministic_chaos(problem: Problem, point: Array) -> bool:
    """Whether the map is chaotic here and its process noise faint."""
    if not _has_faint_noise(problem, point):
        return False
    each = parts(problem.model, problem.values_at(point))
    return any(deterministic_exponent(one.model, one.values, _ORBIT) > 0 for one in each)


def has_small_maxima(problem: Problem, point: Array) -> bool:
    """Whether the likelihood may have many near here. Under faint process noise it does if an orbit keeps its memory,
    as a chaotic one does, or the barely damped cycle of a map with a delay."""
    if problem.model.map.delayed:
        return _has_faint_noise(problem, point)
    return is_nearly_deterministic_chaos(problem, point)


def is_rough_despite_noise(problem: Problem, best: Iterate) -> bool:
    """Whether the process noise is held too small to smooth the likelihood around this minimum."""
    searched = [problem.box.axes[j] for j in problem.process_sizes]
    if any(axis.high > FAINT * problem.guess.get(axis.name, 0.0) for axis in searched):
        return False  # the search was free to raise it far enough
    if not is_nearly_deterministic_chaos(problem, best.point):
        return False
    return has_ripples(problem.objective().coarse, best, problem.coefficients)
