"""The starting points that a problem hands to the search of a smooth likelihood.

To add a source of starting points, put its values into `first` or `further` in `suggested_starts`.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.objective import Spread
from mlattractor.inference.problem import Problem
from mlattractor.inference.search.multistart import Starts
from mlattractor.inference.starting_points.low_process_noise import low_noise_starts, nearby_dips
from mlattractor.inference.starting_points.noise_shares import with_mostly_observation_noise, with_mostly_process_noise


def suggested_starts(problem: Problem, spread: Spread = map) -> Starts:
    """The least-squares guess, with the noise put down first to the process and then to the observations."""
    first, further = [], []
    if problem.is_one_trajectory:
        first = [problem.box.to_unit(np.array([shot[name] for name in problem.ranges])) for shot in problem.shots.ends]
    elif problem.guess:
        guess = problem.box.to_unit(np.array([problem.guess[name] for name in problem.ranges]))
        first.append(with_mostly_process_noise(problem, guess))
        if problem.noise_sizes:
            further.append(with_mostly_observation_noise(problem, guess))
    return Starts(
        first=first,
        further=further,
        distinguishing=problem.coefficients,
        elsewhere=lambda best, ceiling: low_noise_starts(problem, problem.objective(spread), best.point, ceiling),
        nearby=lambda best: nearby_dips(problem, best),
    )


def other_noise_shares(problem: Problem, point: Array) -> list[Array]:
    """The point with its noise put down to each cause in turn. A profile tries these at its interval's ends."""
    if len(problem.noise_sizes) < 2:
        return []
    return [with_mostly_process_noise(problem, point), with_mostly_observation_noise(problem, point)]
