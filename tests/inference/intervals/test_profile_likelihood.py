"""Profiles and their thresholds, on plain functions whose intervals are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from mlattractor.inference.box import Box
from mlattractor.inference.intervals import corrector
from mlattractor.inference.intervals.all_profiles import trace_profiles
from mlattractor.inference.intervals.from_profiles import separate_minima
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.objective import Objective
from mlattractor.inference.search.multistart import minimum_below, multistart
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.work import record_work

HESSIAN = np.array([[4000.0, 2800.0, 0.0], [2800.0, 2500.0, 300.0], [0.0, 300.0, 1000.0]])


def quadratic(point):
    return (point - 0.5) @ HESSIAN @ (point - 0.5) / 2


def banana(point):
    """Its profile along the first coordinate is 200 (x - 0.5)^2."""
    x, y = point - 0.5
    return 200 * x**2 + 5000 * (y - 8 * x**2) ** 2


def minima_below(objective, start):
    point = np.array(start)
    return [minimum_below(objective, Iterate.unexplored(point, objective.exact.at(point)))]


def profile_of(function, dimension, start=None, threshold=2.0, restarts=None):
    objective = Objective.of_function(function, dimension)
    minima = multistart(objective).minima if start is None else minima_below(objective, start)
    return Profile(objective, 0, minima, threshold, restarts).trace()


def test_a_quadratic_has_the_interval_of_its_inverse_hessian_at_any_threshold():
    profile, error = profile_of(quadratic, 3), np.sqrt(np.linalg.inv(HESSIAN)[0, 0])
    for threshold in (2.0, 4.5, 1.0):
        profile.extend_to(threshold)
        assert profile.interval() == pytest.approx(0.5 + np.sqrt(2 * threshold) * error * np.array([-1, 1]), abs=1e-3)
    assert profile.settled


def test_a_profile_follows_a_curved_valley():
    assert profile_of(banana, 2).interval() == pytest.approx([0.4, 0.6], abs=1e-3)


def test_a_skewed_profile_ends_on_its_threshold():
    def cost(x):
        return 8 * (x[0] / 0.2 - 1 - np.log(x[0] / 0.2 + 1e-12))

    ends = [brentq(lambda x: cost([x]) - 2, *bracket) for bracket in ((0.01, 0.2), (0.2, 1))]
    assert profile_of(cost, 1).interval() == pytest.approx(ends, abs=1e-3)


def test_a_profile_stops_once_it_has_crossed_its_threshold():
    costs = []
    objective = Objective.of_function(lambda point: costs.append(quadratic(point)) or costs[-1], 3)
    Profile(objective, 0, [Iterate(np.full(3, 0.5), 0.0, HESSIAN)], 2.0).trace()
    assert len(costs) <= 20 and max(costs) < 2.5


def test_a_profile_that_levels_off_at_its_threshold_is_followed_until_it_comes_down():
    def cost(x):
        return 2.08 * np.sin(np.pi / 2 * (x[0] - 0.2) / 0.5) ** 2

    assert profile_of(cost, 1, start=[0.25]).interval() == (0, 1)


def test_a_profile_ends_at_a_bound_or_where_the_cost_is_infinite():
    profile = profile_of(lambda x: np.inf if x[0] > 0.6 else 5 * (x[0] - 0.3) ** 2 + 100 * (x[1] - x[0]) ** 2, 2)
    assert profile.interval() == pytest.approx([0, 0.6], abs=0.005) and profile.settled


def test_the_exact_cost_corrects_a_coarse_one_that_leads_elsewhere():
    def cost(point, resolution):
        return banana(point + [0, 0.3 * resolution * (point[0] - 0.5)]) + resolution

    objective = Objective(Box.unit(2), cost, (-1, 0))
    assert Profile(objective, 0, multistart(objective).minima, 2.0).trace().interval() == pytest.approx(
        [0.4, 0.6], abs=2e-3
    )


def with_coarse_cost(coarse):
    """The quadratic's objective with this coarse version, and the resolutions that it has been asked for."""
    asked = []

    def cost(point, resolution):
        asked.append(resolution)
        if resolution < 0:
            return coarse(point)
        record_work(1)
        return quadratic(point)

    return Objective(Box.unit(3), cost, (-1, 0)), asked


def misleading(point):
    """Its valley leads off in another direction."""
    return quadratic(point + [0, 0, 2 * (point[0] - 0.5)])


BEST = Iterate(np.full(3, 0.5), 0.0, HESSIAN)
TRUE_INTERVAL = 0.5 + np.array([-2, 2]) * np.sqrt(np.linalg.inv(HESSIAN)[0, 0])


def test_a_coarse_cost_whose_minimum_is_elsewhere_needs_one_exact_evaluation_for_each_point():
    objective, asked = with_coarse_cost(lambda point: quadratic(point - [0, 0, 0.03]) + 5)
    profile = Profile(objective, 0, [BEST], 2.0).trace()
    assert profile.interval() == pytest.approx(TRUE_INTERVAL, abs=2e-3)
    assert asked.count(0) <= objective.dimension + len(profile.points())


def test_a_coarse_cost_whose_valley_leads_elsewhere_is_put_right_by_one_exact_gradient_for_each_point():
    objective, asked = with_coarse_cost(misleading)
    profile = Profile(objective, 0, [BEST], 2.0).trace()
    assert profile.interval() == pytest.approx(TRUE_INTERVAL, abs=2e-3) and profile.settled
    assert asked.count(0) <= (objective.dimension + 3) * len(profile.points())


def test_a_profile_with_no_work_left_for_the_exact_cost_still_has_both_ends_and_says_that_they_may_be_short():
    objective, _ = with_coarse_cost(misleading)
    roughly = BEST._replace(hessian=HESSIAN + np.diag([0.0, 800.0, 0.0]))
    free, limited = (Profile(replace(objective, allowance=work), 0, [roughly], 2.0).trace() for work in (1e9, 0))
    assert free.settled and free.interval() == pytest.approx(TRUE_INTERVAL, abs=2e-3)
    low, high = limited.interval()
    assert not limited.settled and TRUE_INTERVAL[0] < low < 0.47 and 0.53 < high < TRUE_INTERVAL[1]


@pytest.mark.parametrize("doubted", [False, True])
def test_a_cost_that_is_in_doubt_is_allowed_less_work(doubted):
    objective = replace(with_coarse_cost(misleading)[0], allowance=150)
    roughly = BEST._replace(hessian=HESSIAN + np.diag([0.0, 800.0, 0.0]))
    traced = trace_profiles(objective, [roughly], np.full(3, 2.0), is_in_doubt=lambda point: doubted)
    assert traced.profiles[0].settled != doubted


def test_an_interval_reaches_a_valley_that_only_another_profile_came_upon():
    def cost(x):
        return min(np.square(x - [[0.5, 0.2], [0.5, 0.8]]) * [[800, 500], [12.5, 500]] @ [1, 1] + [0, 1.5])

    profile, elsewhere = profile_of(cost, 2, [0.5, 0.25]), np.array([[0.4, 0.8], [0.6, 0.8], [0.9, 0.8]])
    profile.widen_to([Iterate(point, cost(point), np.eye(1)) for point in elsewhere])
    assert profile.interval() == pytest.approx([0.3, 0.7], abs=3e-3)


def test_an_interval_spans_a_separate_minimum_which_is_listed():
    objective = Objective.of_function(lambda x: min(np.square(x - [[0.2, 0.5], [0.8, 0.5]]) @ [200, 50] + [0, 1.5]), 2)
    traced = trace_profiles(objective, multistart(objective).minima, np.full(2, 2.0))
    assert traced.profiles[0].interval() == pytest.approx([0.1, 0.85], abs=1e-3)
    assert np.array(separate_minima(objective.box, traced)) == pytest.approx(np.array([[0.8, 0.5]]), abs=1e-3)


def test_a_restart_finds_a_wider_valley_that_has_no_minimum_of_its_own_in_the_list():
    def cost(x):
        return min(np.square(x - [[0.5, 0.2], [0.5, 0.8]]) * [[800, 500], [12.5, 500]] @ [1, 1] + [0, 1.5])

    assert profile_of(cost, 2, [0.5, 0.25]).interval() == pytest.approx([0.45, 0.55], abs=1e-3)
    restarted = profile_of(cost, 2, [0.5, 0.25], restarts=lambda end: [np.array([end[0], 0.9])])
    assert restarted.interval() == pytest.approx([0.3, 0.7], abs=3e-3)


def test_a_better_minimum_that_a_profile_meets_becomes_the_estimate():
    objective = Objective.of_function(lambda x: min(np.square(x - [[0.3, 0.5], [0.6, 0.5]]) @ [50, 500] + [3, 0]), 2)
    traced = trace_profiles(objective, minima_below(objective, [0.25, 0.5]), np.full(2, 2.0))
    assert traced.minima[0].point == pytest.approx([0.6, 0.5], abs=2e-3)
    assert traced.profiles[0].interval() == pytest.approx([0.4, 0.8], abs=2e-3)


def test_a_profile_that_runs_out_of_evaluations_says_so(monkeypatch):
    monkeypatch.setattr(corrector, "EVALUATIONS", 2)
    profile = profile_of(banana, 2)
    assert not profile.settled and np.ptp(profile.interval()) < 0.2


def test_which_better_minimum_is_taken_does_not_depend_on_the_order_of_the_profiles():
    centres, stiffness = np.array([[0.3, 0.3], [0.6, 0.3], [0.3, 0.6]]), np.array([[50], [500], [500]])

    def cost(x):
        return min((np.square(x - centres) * stiffness).sum(axis=1) + [3, 0.01, 0])

    def backwards(function, *iterables):
        return [function(*item) for item in list(zip(*iterables, strict=False))[::-1]][::-1]

    objective = Objective.of_function(cost, 2)
    minima = minima_below(objective, [0.28, 0.28])
    found = [trace_profiles(replace(objective, parallel_map=way), minima, np.full(2, 2.0)) for way in (map, backwards)]
    assert minima[0].cost == pytest.approx(3, abs=0.01) and found[0].minima[0].cost < 0.02
    assert np.array_equal(found[0].minima[0].point, found[1].minima[0].point)
    assert [one.interval() for one in found[0].profiles] == [one.interval() for one in found[1].profiles]
