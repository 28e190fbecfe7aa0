"""Bartlett's correction: how far down a smooth profile a 95% interval must reach in a short series.

Twice the profile's depth at the true value is about b times a chi-squared variable with one degree of freedom, where
the Bartlett factor b is its mean and tends to 1 in long series. So the threshold is b times the textbook's 1.92 nats.
For linear regression b is known to first order. Elsewhere it is measured on simulated series.

Bartlett (1937), Proc. R. Soc. A 160, 268; by simulation, Rocke (1989), J. Am. Stat. Assoc. 84, 598.
"""

from collections.abc import Callable

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import clip_to_cube
from mlattractor.inference.intervals.result import TEXTBOOK
from mlattractor.inference.objective import CostFunction, Objective, ParallelMap, Restriction
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise

_SIMULATIONS = 16  # in a round; after two, a factor's standard error is about 0.2
_FEWEST = 12  # usable depths, from which a factor is taken
_PLAINLY_SMALL = 0.8  # a factor that another round would hardly take above 1
_QUADRATIC = 0.1  # a depth within this share of what the Hessian predicts is taken as it is, with no descent
_DEPTH_ERROR = 0.05  # of a depth; far less than the simulations' own scatter, and it errs towards a wider interval
_REFITTING = Precision(tolerance=0.02, warm_start=True)


def threshold_of(factors: Array) -> Array:
    """In nats. A large factor comes from a bias, which shifts the depth's root and does not stretch it."""
    factors = np.maximum(factors, 1.0)
    stretched = TEXTBOOK * factors
    shifted = (np.sqrt(factors - 1) + np.sqrt(2 * TEXTBOOK)) ** 2 / 2
    return np.minimum(stretched, shifted)


def coefficient_factor(observations: int, coefficients: int) -> float:
    """For one coefficient of a linear regression with an unknown variance."""
    return 1 + (coefficients + 1.5) / observations


def variance_factor(observations: int, coefficients: int) -> float:
    """For the variance of such a regression."""
    return 1 + (3 * coefficients**2 + 6 * coefficients + 2) / (6 * observations)


def profile_depths(costs: CostFunction, truth: Iterate, tested: list[int]) -> Array:
    """For one simulated series, each tested parameter's profile at its true value, in nats. NaN for the others."""
    depths = np.full(len(truth.point), np.nan)
    start = truth._replace(cost=costs.at(truth.point))
    if not np.isfinite(start.cost):
        return depths
    best = minimise(costs, start, _REFITTING)
    for j in tested:
        held = Restriction(costs, truth.point, [j])
        free = held.free
        hessian = best.hessian[free[:, None], free]
        move = np.empty(len(truth.point))  # from the best point to the profile's, if the cost is quadratic
        move[j] = truth.point[j] - best.point[j]
        move[free] = -np.linalg.solve(hessian, best.hessian[free, j]) * move[j]
        predicted = clip_to_cube(best.point + move)[free]
        found = Iterate(predicted, held.at(predicted), hessian)
        depth = float(move @ best.hessian @ move) / 2
        if abs(found.cost - best.cost - depth) > _QUADRATIC * depth + _REFITTING.tolerance or found.cost > start.cost:
            if start.cost < found.cost:
                found = Iterate(truth.point[free], start.cost, hessian)
            found = minimise(held, found, _REFITTING._replace(tolerance=_REFITTING.tolerance + _DEPTH_ERROR * depth))
        depths[j] = found.cost
    return depths - min(best.cost, np.nanmin(depths))


def simulated_factors(
    simulate: Callable[[int], list[Objective]],
    truth: Iterate,
    groups: list[Array],
    *,
    tested_per_group: int,
    rounds: int,
    parallel_map: ParallelMap = map,
) -> Array:
    """One factor for each group of coordinates, or NaN if too few simulations were usable.

    `simulate(count)` gives the objectives of up to that many series, drawn at `truth`. A group's coordinates take turns
    to be tested. Those on a bound are not, as half of their depths would be zero.
    """
    inner = [group[(truth.point[group] > 0) & (truth.point[group] < 1)] for group in groups]
    factors = np.full(len(groups), np.nan)
    if not any(len(group) for group in inner):
        return factors

    def depths(numbered: tuple[int, Objective]) -> Array:
        turn, objective = numbered
        tested = []
        for group in inner:
            tested += np.roll(group, -turn * tested_per_group)[:tested_per_group].tolist()
        return profile_depths(objective.coarse, truth, tested)

    found: list[Array] = []
    for _ in range(rounds):
        found += parallel_map(depths, enumerate(simulate(_SIMULATIONS), len(found)))
        table = np.reshape(found, (-1, len(truth.point)))
        for k, group in enumerate(groups):
            usable = table[:, group][np.isfinite(table[:, group])]
            if len(usable) >= _FEWEST:
                factors[k] = 2 * usable.mean()
        if (factors < _PLAINLY_SMALL).all():
            break
    return factors
