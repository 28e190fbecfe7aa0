"""How far down its profile an interval reaches: against closed forms, and under changes that should not matter."""

from dataclasses import replace

import numpy as np
import pytest
from kalman import GOMPERTZ_KALMAN, KALMAN, LINEAR, linear_series
from scipy import stats
from settings import SPARSE_CHAOS, intercepts, planned, sites

import mlattractor as mla
from mlattractor.inference.estimation import find_optimum
from mlattractor.inference.intervals import bartlett
from mlattractor.inference.intervals.all_profiles import ProfileSet
from mlattractor.inference.intervals.result import TEXTBOOK
from mlattractor.inference.level_bias import inherited_biases, level_bias
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.inference.thresholds import calibrated_thresholds, depth_of_bulk
from mlattractor.inference.uncertainty import first_profiles


def with_no_observation_noise(problem):
    ranges = {name: ends for name, ends in problem.ranges.items() if name != "noise_sd"}
    return replace(problem, ranges=ranges, fixed=problem.fixed | {"noise_sd": 1e-4})


@pytest.mark.parametrize(("n", "coefficients"), [(6, 3), (8, 3), (30, 2), (132, 36)])
def test_regressions_factors_are_the_means_of_its_likelihood_ratios(n, coefficients):
    freedom = n - coefficients
    of_coefficient = stats.t(freedom).expect(lambda t: n * np.log1p(t * t / freedom))
    of_variance = stats.chi2(freedom).expect(lambda q: q - n - n * np.log(q / n))
    assert bartlett.coefficient_factor(n, coefficients) == pytest.approx(of_coefficient, rel=1e-4)
    assert bartlett.variance_factor(n, coefficients) == pytest.approx(of_variance, rel=1e-4)


def test_an_intercept_for_each_series_biases_an_autoregression_as_nickell_found():
    setting, n = intercepts(6, 60), 60
    setting = setting._replace(truth=setting.truth | {"noise_sd": 1e-4})
    optimum = find_optimum(with_no_observation_noise(setting.case(0, setting.stand_in)))
    c, j = optimum.problem.values(optimum.estimate)["c"], list(optimum.problem.ranges).index("c")
    expected = -(1 + c) / n / np.sqrt((1 - c * c) / (6 * n))
    profile = first_profiles(optimum).profiles[j]
    found = level_bias(optimum.problem, profile.minima[0], profile.end(-1), profile.end(1))
    assert found == pytest.approx(expected, rel=0.2)

    names, best = list(optimum.problem.ranges), profile.minima[0]
    inherited = inherited_biases(optimum.problem, best, found * (np.arange(len(names)) == j))
    mean, error_of_c = optimum.problem.series[-n:].mean(), np.sqrt((1 - c * c) / (6 * n))
    error = np.hypot(0.4 / np.sqrt(n), mean * error_of_c)  # of the last intercept, which is its mean times 1 - c
    assert inherited[names.index("d.s5")] == pytest.approx(-mean * found * error_of_c / error, rel=0.2)


def test_many_levels_raise_the_thresholds_of_what_they_bias_and_not_of_a_covariate():
    optimum = find_optimum(sites(10, 15, 1).case(1, GOMPERTZ_KALMAN))
    found = calibrated_thresholds(optimum.problem, first_profiles(optimum)).final
    named = dict(zip(optimum.problem.ranges, found / TEXTBOOK, strict=True))
    assert named["process_sd"] > 1.5 and 1 < named["g"] < 1.25 and named["g"] < named["scale.s0"]


def test_the_bulk_of_a_normal_sample_is_where_a_closed_form_puts_it():
    """The likelihood times s^k is greatest at s^2 = n / (n - k) times the estimate's."""
    n, ratio = 12, 12 / (12 - 1.5)
    problem = with_no_observation_noise(planned(LINEAR, linear_series(0, n), {"d": (-5, 5), "c": (-0.9, 0.9)}, KALMAN))
    optimum = find_optimum(problem)
    expected = n / 2 * (np.log(ratio) + 1 / ratio - 1)
    assert depth_of_bulk(optimum.problem, first_profiles(optimum)) == pytest.approx(expected, abs=0.015)


def test_a_taller_spike_does_not_raise_the_level_of_the_intervals():
    optimum = find_optimum(SPARSE_CHAOS["scale_3"].case(0))
    problem, smooth = optimum.problem, optimum.minima[0]
    point = smooth.point.copy()
    point[problem.process_sizes] = 0.0
    level = smooth.cost + depth_of_bulk(problem, ProfileSet([smooth], [], []))
    for height in (0.5, 3.0):
        spike = Iterate(point, smooth.cost - height, 1e6 * np.eye(3))
        assert spike.cost + depth_of_bulk(problem, ProfileSet([spike], [], [])) == pytest.approx(level, abs=0.1)


@pytest.mark.slow
def test_neither_the_seed_nor_the_order_of_the_series_moves_an_interval():
    model = mla.Model("ricker", "poisson", "lognormal")
    truths = {label: {"a": 1.2, "scale": scale, "process_sd": 0.3} for label, scale in (("n", 20), ("e", 40), ("s", 9))}
    counts = {label: np.ravel(mla.simulate(model, truth, 14, seed=truth["scale"])) for label, truth in truths.items()}

    def widths(labels, seed):
        table = {"site": np.repeat(list(labels), 14), "x": np.concatenate([counts[label] for label in labels])}
        fit = mla.fit(model, table, search=["scale"], by="site", per_series=["scale"], seed=seed, jobs=1)
        return {name: np.ptp(ends) for name, ends in (fit.intervals | {"exponent": fit.lyapunov_interval}).items()}

    first = widths("nes", seed=0)
    assert widths("nes", seed=1) == first
    assert widths("sne", seed=2) == pytest.approx(first, rel=0.05)
