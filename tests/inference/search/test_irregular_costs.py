"""Searches and profiles of a quadratic whose values have irregular errors, as a filter's do."""

import zlib

import numpy as np
import pytest

from mlattractor.inference.box import Box
from mlattractor.inference.intervals.all_profiles import trace_profiles
from mlattractor.inference.objective import Objective
from mlattractor.inference.search.guided_descent import is_jagged
from mlattractor.inference.search.multistart import minimum_below, multistart
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.work import WorkMeter, record_work

HESSIAN = np.array([[4000.0, 2800.0, 0.0], [2800.0, 2500.0, 300.0], [0.0, 300.0, 1000.0]])
BEST = Iterate(np.full(3, 0.5), 0.0, HESSIAN)
TRUE_WIDTHS = 4 * np.sqrt(np.linalg.inv(HESSIAN).diagonal())  # at a threshold of 2
THRESHOLDS = np.full(3, 2.0)


def quadratic(point):
    return (point - 0.5) @ HESSIAN @ (point - 0.5) / 2


def with_errors(sd, seed):
    def cost(point):
        return quadratic(point) + sd * np.random.default_rng([seed, zlib.crc32(point.tobytes())]).standard_normal()

    return cost


def widths(traced):
    return np.array([np.ptp(profile.interval()) for profile in traced.profiles])


def test_small_errors_are_not_taken_for_curvature():
    start = Iterate.unexplored(np.full(3, 0.6), quadratic(np.full(3, 0.6)))
    found = [minimum_below(Objective.of_function(with_errors(0.02, seed), 3), start) for seed in range(20)]
    ratios = [np.sqrt(np.linalg.inv(one.hessian).diagonal()) * 4 / TRUE_WIDTHS for one in found]
    assert np.median(ratios) > 0.7 and np.median([quadratic(one.point) for one in found]) < 0.03


def test_a_coarse_cost_does_not_lead_away_from_a_minimum_that_it_lacks():
    def cost(point, resolution):
        far = 5 + quadratic(point - 0.3)
        return far if resolution else min(far, quadratic(point))

    start = BEST.moved(np.full(3, 0.51), quadratic(np.full(3, 0.51)))
    assert minimum_below(Objective(Box.unit(3), cost, (-1, 0)), start).cost < 0.01


@pytest.mark.parametrize("sd, expected", [(0.0, False), (0.02, False), (0.5, True)])
def test_only_large_errors_make_a_cost_jagged(sd, expected):
    assert is_jagged(Objective.of_function(with_errors(sd, 0), 3).exact, BEST) == expected


def test_a_steep_and_skewed_cost_is_not_jagged():
    costs = Objective.of_function(lambda point: quadratic(point) + np.exp(30 * (0.55 - point[0])), 3).exact
    assert not is_jagged(costs, BEST)


@pytest.mark.parametrize("seed", range(5))
def test_a_jagged_coarse_cost_changes_neither_the_minimum_nor_the_intervals(seed):
    coarse = with_errors(1.0, seed)
    objective = Objective(Box.unit(3), lambda x, resolution: coarse(x) if resolution else quadratic(x), (-1, 0))
    minima = multistart(objective).minima
    assert minima[0].cost < 0.01
    assert widths(trace_profiles(objective, minima, THRESHOLDS)) == pytest.approx(TRUE_WIDTHS, rel=0.05)


def test_the_allowance_bounds_the_work_of_all_the_profiles_and_their_new_beginnings():
    """The coarse cost is no guide, and the search has stopped short, so the profiles come upon better points."""

    def cost(point, resolution):
        if resolution < 0:
            return with_errors(1.0, 0)(point)
        record_work(1)
        return quadratic(point)

    def work_with(allowance):
        meter, start = WorkMeter(), np.array([0.53, 0.45, 0.6])
        objective = Objective(Box.unit(3), cost, (-1, 0), allowance=allowance)
        with meter.counting():
            traced = trace_profiles(objective, [Iterate(start, quadratic(start), 1e3 * HESSIAN)], THRESHOLDS)
        return meter.total, all(profile.settled for profile in traced.profiles)

    (limited, limited_settled), (_, free_settled) = work_with(40), work_with(np.inf)
    assert free_settled and not limited_settled
    assert limited < 2.5 * 40  # checks may add half, and each end has a few more
