"""The search and the intervals of smooth likelihoods, against SciPy on exact likelihoods."""

from dataclasses import replace

import numpy as np
import pytest
from kalman import GOMPERTZ_KALMAN, KALMAN, kalman
from scipy.optimize import minimize
from settings import SETTINGS, planned, sites, study_of
from twins import driven_by, packed

import mlattractor as mla
from mlattractor.costs.base import unprepared
from mlattractor.filters.grid.forward import forward_pass
from mlattractor.filters.grid.inputs import GridInputs
from mlattractor.inference.box import SHARED
from mlattractor.inference.checks import identifiability
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.estimation import find_optimum
from mlattractor.inference.intervals.per_series import PerSeriesProfiles
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.intervals.result import TEXTBOOK
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.search.finite_differences import Order, differentiate
from mlattractor.inference.starting_points.conditional_least_squares import regression_guesses
from mlattractor.inference.uncertainty import find_uncertainty, first_profiles
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from mlattractor.models.simulation import draw


def searched(setting, seed, cost):
    return find_optimum(setting.case(seed, cost))


def slow_minimum(problem, held=None, value=None):
    """Of the linear model's exact cost, from many starts, perhaps with one parameter held."""
    y, bounds = problem.series[:, 0].copy(), list(problem.ranges.values())
    if held is not None:
        bounds[held] = (value, value)
    starts = [(y.mean() * (1 - c), c, *sizes) for c in (-0.7, 0.3, 0.9) for sizes in ((0.1, 0.5), (0.5, 0.1))]
    low, high = np.transpose(bounds)
    return min(minimize(lambda x: kalman(y, *x), np.clip(x, low, high), bounds=bounds).fun for x in starts)


@pytest.mark.parametrize("seed", range(3))
def test_the_maximum_is_global_and_each_end_lies_on_the_true_profile(seed):
    optimum = searched(SETTINGS["linear_30"], seed, KALMAN)
    assert optimum.minima[0].cost < slow_minimum(optimum.problem) + 0.02
    for profile in first_profiles(optimum).profiles:
        for end in set(profile.interval()) - {profile.axis.low, profile.axis.high}:
            assert slow_minimum(optimum.problem, profile.j, end) == pytest.approx(profile.level, abs=0.1)


def test_twenty_parameters():
    terms = [f"b{k}*u{k}" for k in range(17)]
    model = mla.Model(f"c*x + {' + '.join(terms)}", "normal", "normal", covariates=[f"u{k}" for k in range(17)])
    rng = np.random.default_rng(0)
    model = driven_by(Study.of(model), dict(zip(model.covariates, rng.standard_normal((80, 17)).T, strict=True)))
    truth = {"c": 0.5, "noise_sd": 0.2, "process_sd": 0.3} | {f"b{k}": rng.uniform(-1, 1) for k in range(17)}
    series = draw(model, check_values(model, truth), 80, [rng])[0]
    problem = planned(model, series, {"c": (-0.9, 0.9)} | {f"b{k}": (-3, 3) for k in range(17)})
    estimates = problem.values(find_optimum(problem).estimate)
    assert max(abs(estimates[name] - value) for name, value in truth.items()) < 0.25


def test_no_optimum_is_listed_twice():
    for seed in range(2):
        optimum = searched(SETTINGS["linear_30"], seed, KALMAN)
        found = find_uncertainty(
            optimum._replace(search=optimum.search._replace(minima=2 * optimum.minima)), np.random.default_rng(0)
        )
        listed = np.array([found.estimate, *found.other_optima])
        gaps = np.abs(listed[:, None] - listed).max(axis=2)
        assert (gaps[np.triu_indices(len(listed), 1)] > 0.05).all()


def test_a_sound_pass_is_not_doubted_for_the_images_of_its_last_step():
    problem = SETTINGS["quiet_chaos"].case(1001)
    values = problem.values(np.array([2.977, 0.137, 0.005]))
    assert forward_pass(GridInputs(*packed(problem.study, values), problem.series, 0), 50).result.error < 0.005


def test_the_guess_knows_series_covariates_and_variables():
    rule = {"state": {"L": "0.5*L + b*u", "P": "c*L"}}
    model = mla.Model(rule, "normal", "normal", covariates=["u"])
    rng = np.random.default_rng(0)
    model = study_of(model, ["n", "s"], {"u": rng.standard_normal(600)}, ["b"])
    truth = {"b.n": 1.0, "b.s": -2.0, "c": 0.7, "process_sd.L": 0.5, "process_sd.P": 0.1, "scale.P": 10.0}
    values = check_values(model, truth | {"noise_sd": 1e-3})
    ranges = {name: (0.01, 3) if "sd" in name else (-3, 3) for name in truth if name != "scale.P"}
    fixed = {name: value for name, value in values.items() if name not in ranges}
    found = regression_guesses(model, ranges, fixed, draw(model, values, 600, [rng])[0])[0]
    assert {name: found[name] for name in ranges} == pytest.approx({name: truth[name] for name in ranges}, rel=0.1)


def test_a_study_has_the_slopes_of_its_whole_cost_at_a_price_in_proportion_to_its_series():
    def measured(count):
        optimum = searched(sites(count, 20, 0), 0, GOMPERTZ_KALMAN)
        calls = []

        def counting(model, values, batch, accuracy):
            calls.append(1)
            return GOMPERTZ_KALMAN.of_series(model, batch)(values, accuracy)

        cost = replace(GOMPERTZ_KALMAN, of_series=unprepared(counting))
        point, value, hessian = optimum.minima[0][:3]
        counted = replace(optimum.problem, cost=cost).objective().coarse
        plain = CostFunction(optimum.problem.objective().coarse, np.full(len(optimum.estimate), SHARED))
        found, expected = (
            differentiate(costs, point, value, hessian, length=0.01, order=Order.HESSIAN).signed_hessian
            for costs in (counted, plain)
        )
        assert found == pytest.approx(expected, abs=0.01 * np.abs(expected).max())
        return len(calls)

    assert measured(6) <= 3 * measured(2)


@pytest.fixture(scope="module")
def large_study():
    return searched(sites(10, 15, 1), 1, GOMPERTZ_KALMAN)


def test_profiles_of_one_series_agree_with_those_of_the_whole_study(large_study):
    objective, minima = large_study.problem.objective(), list(large_study.minima)
    per_series = PerSeriesProfiles(objective, minima)
    for j in (4, 13):
        whole = Profile(objective, j, minima, TEXTBOOK).trace()
        expected = pytest.approx(whole.interval(), abs=0.02 * np.ptp(whole.interval()))
        assert per_series.profile(j, TEXTBOOK, whole.points()).interval() == expected
        assert per_series.profile(j, TEXTBOOK, [whole.end(1)._replace(cost=whole.lowest)]) is None


def test_the_plausible_parameters_of_a_large_study_are_distinct_and_spread_as_its_intervals_are():
    optimum = searched(sites(20, 30, 0), 0, GOMPERTZ_KALMAN)
    found, coefficients = find_uncertainty(optimum, np.random.default_rng(0)), optimum.problem.coefficients
    low, high = found.intervals.T
    inside = ((low <= found.draws) & (found.draws <= high)).mean(axis=0)[coefficients]
    assert len(np.unique(found.draws, axis=0)) == len(found.draws)
    assert inside.min() > 0.88 and 0.93 < inside.mean() < 0.97


def test_a_warning_stays_short_in_a_large_study():
    problem = sites(30, 10, 0).case(0)
    low, high = np.array(list(problem.ranges.values())).T
    estimate = problem.range_box.from_unit(np.full(len(low), 0.5))
    rival = np.r_[0.1, estimate[1:]]
    (warning,) = identifiability.check(FitToCheck(problem, estimate, np.c_[low, high], [rival]))
    assert "(a = 0.1)" in warning and len(warning) < 300
