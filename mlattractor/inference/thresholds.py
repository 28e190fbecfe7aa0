"""How many nats below its maximum each parameter's interval reaches. Nothing here is random.

threshold = 1.92 x (regression's Bartlett factor + the squared bias from the levels) + the depth of the bulk
"""

from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED
from mlattractor.inference.intervals import bartlett
from mlattractor.inference.intervals.all_profiles import ProfileSet
from mlattractor.inference.intervals.of_function import FunctionProfile
from mlattractor.inference.intervals.result import TEXTBOOK
from mlattractor.inference.level_bias import inherited_biases, level_bias, level_count
from mlattractor.inference.objective import ParallelMap
from mlattractor.inference.problem import Problem
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise
from mlattractor.inference.suggested_starts import FAINT, with_noise
from mlattractor.models.parameter_table import Role

# The power of process_sd that stands for a maximum's breadth. A flat prior gives 1 along process_sd itself, and under
# chaos the other parameters add up to 1 more. More widens the intervals, and less lets spikes narrow them.
_BREADTH = 1.5
_FROM_NEARBY = Precision(tolerance=0.002, warm_start=True, largest_hessian=5)
_FROM_AFAR = _FROM_NEARBY._replace(warm_start=False)


class Thresholds(NamedTuple):
    """In nats, for each parameter."""

    final: Array
    unbiased: Array  # without its own bias


def regression_thresholds(problem: Problem) -> Array:
    """For each parameter of a smooth likelihood, with the Bartlett factor of a linear regression."""
    return bartlett.threshold_of(_regression_factors(problem))


def calibrated_thresholds(problem: Problem, traced: ProfileSet, parallel_map: ParallelMap = map) -> Thresholds:
    """The same, raised for what process noise does to the profiles that have been `traced` that far."""
    factors, best = _regression_factors(problem), traced.minima[0]
    biases = np.zeros(len(factors))
    if _has_biasing_levels(problem, best):
        shared = np.flatnonzero(problem.box.owners == SHARED)
        ends = [(traced.profiles[j].end(-1), traced.profiles[j].end(1)) for j in shared]
        biases[shared] = list(parallel_map(lambda pair: level_bias(problem, best, *pair), ends))
        factors = _with_uncertain_levels(problem, factors, biases)
        biases += inherited_biases(problem, best, biases)
    unbiased = bartlett.threshold_of(factors) + depth_of_bulk(problem, traced, parallel_map)
    return Thresholds(unbiased + TEXTBOOK * biases**2, unbiased)


def derived_threshold(problem: Problem, profile: FunctionProfile, thresholds: Thresholds) -> float:
    """What a function of the parameters would get, if the model were rewritten to make it one of them."""
    unbiased, best = float(thresholds.unbiased[profile.coordinates].max()), profile.minima[0]
    if not _has_biasing_levels(problem, best):
        return unbiased
    low, high = (profile.follow(best, side, unbiased).nearest for side in (-1, 1))
    return unbiased + TEXTBOOK * level_bias(problem, best, low, high) ** 2


def _has_biasing_levels(problem: Problem, best: Iterate) -> bool:
    return (
        not problem.study.random
        and level_count(problem) > 0
        and problem.study.is_stochastic(problem.values_at(best.point))
    )


def _observations(problem: Problem, rows: slice = slice(None)) -> int:
    """Repeats share their time's process noise, so where there is some they count as one."""
    counts = problem.study.count_measurements(problem.series)[rows]
    return max(int(np.count_nonzero(counts) if problem.study.process else counts.sum()), 1)


def _regression_factors(problem: Problem) -> Array:
    """A noise size that belongs to one series of a study counts that series alone."""
    owners, observations = problem.box.owners, _observations(problem)
    coefficients = len(problem.coefficients)
    factors = np.full(len(owners), bartlett.curved_factor(observations, coefficients))
    if problem.noise_sizes:
        factors = np.maximum(factors, bartlett.coefficient_factor(observations, coefficients))
    factors[problem.noise_sizes] = bartlett.variance_factor(observations, coefficients)
    for k, replicate in enumerate(problem.study.members):
        own_sizes = [j for j in problem.noise_sizes if owners[j] == k]
        own_coefficients = int(np.sum(owners[problem.coefficients] == k))
        factors[own_sizes] = bartlett.variance_factor(_observations(problem, replicate.rows), own_coefficients)
    count = len(problem.study.members)
    for j, name in enumerate(problem.ranges):  # a random effect's median and s.d. are those of a sample of the series
        if name in problem.study.random:
            factors[j] = max(factors[j], bartlett.coefficient_factor(count, 1))
        elif problem.parameters[j].role is Role.RANDOM_SD:
            factors[j] = bartlett.variance_factor(count, 1)
    return factors


def _with_uncertain_levels(problem: Problem, factors: Array, biases: Array) -> Array:
    """The variance of the series' own levels is as ill known as if there were only a few values.

    For m means of n independent values in all, the squared biases sum to m^2 / 2n, which says how few.
    """
    levels, factors = level_count(problem), factors.copy()
    own = [j for j in problem.coefficients if problem.box.owners[j] != SHARED]
    values = levels**2 / (2 * max(float(biases @ biases), 1e-12))
    factors[own] = np.maximum(factors[own], bartlett.curved_factor(values, levels))
    return factors


def depth_of_bulk(problem: Problem, traced: ProfileSet, parallel_map: ParallelMap = map) -> float:
    """How many nats below the maximum lies the top of the likelihood's bulk, from which thresholds are measured.

    As process noise falls, a likelihood narrows, and under chaos it breaks into spikes. One of those is often the
    maximum, though it holds little of the likelihood's integral and is seldom at the truth. So the bulk is taken to be
    where the likelihood times a power of process_sd is greatest (Chung et al. 2013, Psychometrika 78, 685). If the data
    fix process_sd well, that is all but the maximum itself.
    """
    process, best = problem.process_sizes, traced.minima[0]
    if not process:
        return 0.0
    objective = problem.objective(parallel_map)

    def narrowness(point: Array) -> float:
        values = problem.values_at(point)
        return -_BREADTH * float(np.mean([np.log(values[problem.box.names[j]]) for j in process]))

    weighted = objective.coarse.plus(lambda points: np.array([*map(narrowness, points)]))
    if (best.point < with_noise(problem, best.point, process=FAINT))[process].all():  # its curvature is no guide
        noisy = with_noise(problem, best.point, process=1.0)
        top = minimise(weighted, Iterate.unexplored(noisy, weighted.at(noisy)), _FROM_AFAR)
    else:
        top = minimise(weighted, best._replace(cost=weighted.at(best.point)), _FROM_NEARBY)
    top = top._replace(cost=objective.exact.at(top.point))
    known = [point for profile in traced.whole for point in profile.points()]
    top = min([best, *known, top], key=lambda one: one.cost + narrowness(one.point))
    return max(top.cost - best.cost, 0.0)
