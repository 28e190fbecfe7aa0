"""The starting points that a problem hands to the search of a smooth likelihood, and to its profiles.

Short series tell process noise from observation noise poorly, and the likelihood often has a local maximum for each.
So these points put the noise down to one cause or to the other. To add a source of starting points, add its values to
`Problem.guesses`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.problem import Problem
from mlattractor.inference.roughness import FAINT, has_small_maxima
from mlattractor.inference.search.multistart import Starts
from mlattractor.models.parameter_table import Role

# Noise sizes are given here as shares of the size that each would have if it were the only noise.
_MINOR = 0.25  # the noise that a start plays down
_FAINTER = (0.0, 0.015, 0.04)  # process noise, in further restarts where the likelihood has many small maxima
_UNGUESSED = 2.0  # times its axis's knee; the size that a noise would have alone, if the data suggest none


def with_noise(
    problem: Problem, point: Array, *, process: float | None = None, observation: float | None = None
) -> Array:
    """The point, with the free noises at these shares of the size that each would have if it were the only one."""
    point = point.copy()
    for j in problem.noise_sizes:
        axis = problem.box.axes[j]
        share = process if j in problem.process_sizes else observation
        if share is not None and problem.parameters[j].role is not Role.RANDOM_SD:
            point[j] = axis.coordinate(share * problem.guess.get(axis.name, _UNGUESSED * axis.knee))
    return point


def other_noise_shares(problem: Problem, point: Array) -> list[Array]:
    """The point with its noise put down to each cause in turn, as far as the searched sizes allow."""
    points = []
    if 0 < len(problem.process_sizes) < len(problem.noise_sizes):
        points.append(with_noise(problem, point, process=1.0, observation=_MINOR))
    if problem.process_sizes and not problem.study.is_noiseless(problem.values_at(point)):
        points.append(with_noise(problem, point, process=FAINT, observation=1.0))
    return points


def _restarts(problem: Problem, best: Array) -> list[Array]:
    points = other_noise_shares(problem, best)
    if problem.process_sizes and has_small_maxima(problem, best):
        points += [with_noise(problem, best, process=share) for share in _FAINTER]
    return points


def starts_from(problem: Problem, points: Sequence[Array], descents: Sequence[int], made: int) -> Starts:
    """These points first, and then whatever else the problem suggests. Of the descents `made` so far, `descents` ended
    at each point."""
    low_ends = [(j, 0) for j in problem.coefficients]  # the restarts take each noise towards its own
    return Starts(
        suggested=points,
        descents=descents,
        other_descents=made - sum(descents),
        restarts=partial(_restarts, problem),
        distinguishing=problem.coefficients,
        skips_scan=bool(problem.study.random) and problem.study.process is None,  # its guesses have searched the ranges
        unscanned=problem.seasonal_coefficients,  # they act as those of a regression, which has one maximum
        ends=low_ends + [(j, 1) for j in range(problem.box.dimension)],
    )


def suggested_starts(problem: Problem, also_from: Array | None = None) -> Starts:
    """The least-squares fits, after any estimate that another search found. Those of a model with process noise put
    their errors down to it."""
    points = [problem.box.to_unit(np.array([guess[name] for name in problem.ranges])) for guess in problem.guesses]
    descents, made = [1] * len(points), len(points)
    if problem.is_one_trajectory:
        descents, made = list(problem.shots.descents), problem.shots.made
    elif problem.process_sizes or not problem.study.random:
        points = [with_noise(problem, point, process=1.0, observation=_MINOR) for point in points]
    if also_from is not None:
        points, descents, made = [problem.box.to_unit(also_from), *points], [1, *descents], made + 1
    return starts_from(problem, points, descents, made)
