"""The search and the intervals of smooth likelihoods, against SciPy on exact likelihoods."""

from dataclasses import replace

import numpy as np
import pytest
from kalman import GOMPERTZ_KALMAN, KALMAN, kalman
from scipy.optimize import minimize
from settings import SETTINGS, planned, sites

import mlattractor as mla
from mlattractor.costs import FULL
from mlattractor.filters.grid import filter as lattice
from mlattractor.inference import thresholds
from mlattractor.inference.checks import identifiability
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.intervals.from_profiles import first_profiles, smooth_uncertainty
from mlattractor.inference.intervals.per_series import Focus
from mlattractor.inference.intervals.profile_likelihood import Guide, Profile
from mlattractor.inference.intervals.result import SPIKY, TEXTBOOK
from mlattractor.inference.search.finite_differences import measure
from mlattractor.inference.starting_points.conditional_least_squares import guess
from mlattractor.inference.thresholds import calibrated_thresholds
from mlattractor.models.simulation import draw
from mlattractor.models.study import plan_study


def searched(setting, seed, cost):
    estimator, series = setting.case(seed, cost)
    found = estimator.search(series)
    return found.landscape, list(found.peaks)


def slow_minimum(landscape, held=None, value=None):
    """Of the linear model's exact cost, from many starts, perhaps with one parameter held."""
    y, bounds = landscape.series[:, 0].copy(), [(axis.low, axis.high) for axis in landscape.chart.axes]
    if held is not None:
        bounds[held] = (value, value)
    starts = [(y.mean() * (1 - c), c, *sizes) for c in (-0.7, 0.3, 0.9) for sizes in ((0.1, 0.5), (0.5, 0.1))]
    low, high = np.transpose(bounds)
    return min(minimize(lambda x: kalman(y, *x), np.clip(x, low, high), bounds=bounds).fun for x in starts)


@pytest.mark.parametrize("seed", range(3))
def test_the_maximum_is_global_and_each_end_lies_on_the_true_profile(seed):
    landscape, peaks = searched(SETTINGS["linear_30"], seed, KALMAN)
    assert peaks[0].cost < slow_minimum(landscape) + 0.02
    for profile in first_profiles(landscape, peaks).profiles:
        for end in set(profile.interval()) - {profile.axis.low, profile.axis.high}:
            assert slow_minimum(landscape, profile.j, end) == pytest.approx(profile.level, abs=0.1)


def test_twenty_parameters():
    terms = [f"b{k}*u{k}" for k in range(17)]
    model = mla.Model(f"c*x + {' + '.join(terms)}", "normal", "normal", covariates=[f"u{k}" for k in range(17)])
    rng = np.random.default_rng(0)
    model = model.but(drivers=rng.standard_normal((80, 17)))
    truth = {"c": 0.5, "noise_sd": 0.2, "process_sd": 0.3} | {f"b{k}": rng.uniform(-1, 1) for k in range(17)}
    series = draw(model, model.check_values(truth), 80, [rng])[0]
    estimator = planned(model, series, {"c": (-0.9, 0.9)} | {f"b{k}": (-3, 3) for k in range(17)})
    estimates = estimator.values(estimator.search(series).estimate)
    assert max(abs(estimates[name] - value) for name, value in truth.items()) < 0.25


def test_no_optimum_is_listed_twice():
    for seed in range(2):
        landscape, peaks = searched(SETTINGS["linear_30"], seed, KALMAN)
        found = smooth_uncertainty(landscape, [*peaks, *peaks], np.random.default_rng(0))
        listed = np.array([found.estimate, *found.rivals])
        gaps = np.abs(listed[:, None] - listed).max(axis=2)
        assert (gaps[np.triu_indices(len(listed), 1)] > 0.05).all()


def test_a_sound_pass_is_not_doubted_for_the_images_of_its_last_step():
    estimator, series = SETTINGS["quiet_chaos"].case(1001)
    values = estimator.values(np.array([2.977, 0.137, 0.005]))
    assert lattice._Filter(estimator.model, values, series, lattice._EXACT).forward(len(series))[0].error < 0.005


def test_the_guess_knows_series_covariates_and_variables():
    rule = {"state": {"L": "0.5*L + b*u", "P": "c*L"}}
    model = mla.Model(rule, "normal", "normal", covariates=["u"])
    rng = np.random.default_rng(0)
    model = plan_study(model, {"n": 300, "s": 300}, {"u": rng.standard_normal(600)}, ["b"])
    truth = {"b.n": 1.0, "b.s": -2.0, "c": 0.7, "process_sd.L": 0.5, "process_sd.P": 0.1, "scale.P": 10.0}
    values = model.check_values(truth | {"noise_sd": 1e-3})
    ranges = {name: (0.01, 3) if "sd" in name else (-3, 3) for name in truth if name != "scale.P"}
    fixed = {name: value for name, value in values.items() if name not in ranges}
    found = guess(model, ranges, fixed, draw(model, values, 600, [rng])[0])
    assert {name: found[name] for name in ranges} == pytest.approx({name: truth[name] for name in ranges}, rel=0.1)


def test_a_study_has_the_slopes_of_its_whole_cost_at_a_price_in_proportion_to_its_series():
    def measured(count):
        landscape, peaks = searched(sites(count, 20, 0), 0, GOMPERTZ_KALMAN)
        calls = []
        counting = replace(landscape.cost, evaluate=lambda *given: calls.append(1) or GOMPERTZ_KALMAN.evaluate(*given))
        slopes = measure(replace(landscape, cost=counting).sketch, *peaks[0], reach=0.01, whole=True)
        plain = replace(landscape)
        vars(plain)["layout"] = landscape.layout._replace(owners=np.full(landscape.dimension, -1))
        expected = measure(plain.sketch, *peaks[0], reach=0.01, whole=True)
        assert slopes.signed == pytest.approx(expected.signed, abs=0.01 * np.abs(expected.signed).max())
        return len(calls)

    assert measured(6) <= 3 * measured(2)


@pytest.fixture(scope="module")
def large_study():
    return searched(sites(10, 15, 1), 1, GOMPERTZ_KALMAN)


def test_profiles_of_one_series_agree_with_those_of_the_whole_study(large_study):
    landscape, peaks = large_study
    focus = Focus(landscape, peaks)
    for j in (4, 13):
        whole = Profile(landscape, j, peaks, TEXTBOOK, Guide.of(landscape, peaks[0]))
        whole.follow(peaks)
        expected = pytest.approx(whole.interval(), abs=0.02 * np.ptp(whole.interval()))
        assert focus.profile(j, TEXTBOOK, whole.places()).interval() == expected
        assert focus.profile(j, TEXTBOOK, [whole.end(1)._replace(cost=whole.lowest)]) is None


def test_many_levels_raise_the_thresholds_of_what_they_bias(large_study):
    landscape, peaks = large_study
    levels = calibrated_thresholds(landscape, peaks[0], np.random.default_rng(0))
    assert levels.min() >= TEXTBOOK and levels[landscape.sizes].max() > 1.5 * TEXTBOOK


@pytest.mark.parametrize(("name", "raised"), [("chaotic_ricker", True), ("stable_ricker", False)])
def test_only_chaos_raises_the_threshold_of_the_process_noise(name, raised, monkeypatch):
    monkeypatch.setattr(thresholds, "needs_simulation", lambda landscape: False)
    landscape, peaks = searched(SETTINGS[name], 1, FULL)
    levels = calibrated_thresholds(landscape, peaks[0], np.random.default_rng(0))
    assert np.flatnonzero(levels >= SPIKY).tolist() == (landscape.process_sizes if raised else [])


def test_a_warning_stays_short_in_a_large_study():
    estimator, _ = sites(30, 10, 0).case(0)
    low, high = np.array(list(estimator.ranges.values())).T
    estimate = estimator.from_unit(np.full(len(low), 0.5))
    rival = np.r_[0.1, estimate[1:]]
    (warning,) = identifiability.check(FitToCheck(estimator, np.empty((0, 1)), estimate, np.c_[low, high], [rival]))
    assert "(a = 0.1)" in warning and len(warning) < 300
