"""Move a starting point's noise between the process and the observations.

Short series tell the two apart poorly, and the likelihood often has a local maximum for each.
"""

from mlattractor.arrays import Array
from mlattractor.inference.problem import Problem

_MINOR = 0.25  # the size of the noise that a start plays down, beside the size that it would have alone
_UNGUESSED = 1 / 4  # of its upper end; the size that a noise would have alone, if the data suggest none


def with_noise(
    problem: Problem, point: Array, *, process: float | None = None, observation: float | None = None
) -> Array:
    """The point, with the free noises at these shares of the size that each would have if it were the only one."""
    point = point.copy()
    for j in problem.noise_sizes:
        axis = problem.box.axes[j]
        share = process if j in problem.process_sizes else observation
        if share is not None:
            point[j] = axis.coordinate(share * problem.guess.get(axis.name, _UNGUESSED * axis.high))
    return point


def with_mostly_process_noise(problem: Problem, point: Array) -> Array:
    return with_noise(problem, point, process=1.0, observation=_MINOR)


def with_mostly_observation_noise(problem: Problem, point: Array) -> Array:
    return with_noise(problem, point, process=_MINOR, observation=1.0)
