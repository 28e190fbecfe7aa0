"""The sampler of plausible parameters, and the calibration of thresholds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import mlattractor as mla
from mlattractor.costs import find_cost
from mlattractor.inference.estimation import Optimum
from mlattractor.inference.parametric_bootstrap import simulate_like
from mlattractor.inference.problem import Problem
from mlattractor.inference.sampling.adaptive_importance import explore
from mlattractor.inference.thresholds import least_thresholds
from mlattractor.inference.uncertainty import find_uncertainty
from mlattractor.models.bound import BoundModel
from mlattractor.models.parameters import check_values


def test_simulations_keep_the_gaps_and_leave_out_orbits_that_escape():
    model, series = BoundModel(mla.Model("logistic")), np.array([1.0, np.nan, 1.0])[:, None]
    parameters = [check_values(model, {"a": a, "noise_sd": 0.1}) for a in (2.5, 1.8)]
    kept, batch = simulate_like(model, parameters, series, np.random.default_rng(0))
    assert kept == [1] and np.array_equal(np.isnan(batch[0]), np.isnan(series))


def test_the_cloud_follows_a_narrow_ridge():
    centre, root = np.array([0.3, 0.6, 0.5]), np.array([[0.01, 0, 0], [0.02, 0.001, 0], [0, 0, 1e-4]])

    def costs(points):
        return 0.5 * np.square(np.linalg.solve(root, (points - centre).T)).sum(axis=0)

    cloud = explore(costs, centre, np.empty((0, 3)), 1.0, np.random.default_rng(0))
    found = (np.array([cloud.quantiles(j, [0.1, 0.9]) for j in range(3)]).T - centre) / np.linalg.norm(root, axis=1)
    assert found == pytest.approx(np.outer(norm.ppf([0.1, 0.9]), np.ones(3)), abs=0.25)


@pytest.mark.parametrize("spike", [0.63, 0.7])  # a probe for the first width lands on 0.7, and so starts far too wide
def test_the_cloud_takes_in_a_distant_spike_that_the_search_saw(spike):
    def costs(points):
        return 0.5 * (np.abs(points - [0.2, spike]).min(axis=1) / 0.001) ** 2

    cloud = explore(costs, np.array([0.2]), np.array([[0.2], [spike + 0.001]]), 1.0, np.random.default_rng(0))
    assert cloud.effective_size > 60
    assert cloud.weights[cloud.points[:, 0] > 0.5].sum() == pytest.approx(0.5, abs=0.1)


def test_intervals_match_the_textbook_where_it_applies():
    model = mla.Model("m + 0*x")
    widths = []
    for seed in range(6):
        series = mla.simulate(model, {"m": 1.0, "noise_sd": 0.5}, 100, seed=seed)
        fit = mla.fit(model, series, search={"m": (0, 3)}, fixed={"noise_sd": 0.5}, seed=seed)
        assert fit.estimates["m"] == pytest.approx(series.mean(), abs=0.005)
        widths.append(np.ptp(fit.intervals["m"]))
    assert np.mean(widths) == pytest.approx(2 * 1.96 * 0.05, rel=0.15)


def test_a_narrow_dip_that_only_the_search_saw_does_not_shrink_the_interval():
    model, fixed = mla.Model("m + 0*x"), {"noise_sd": 0.5, "scale": 1, "offset": 0}
    series = mla.simulate(model, {"m": 0.5, "noise_sd": 0.5}, 100, seed=0).reshape(-1, 1)
    best, ml = series.mean(axis=0), find_cost("ml")

    def width(depth):
        def dipped(model, values, batch, accuracy):
            return ml.evaluate(model, values, batch, accuracy) - depth * (len(batch) == 1) * (values["m"] == best[0])

        problem = Problem(BoundModel(model), replace(ml, evaluate=dipped), series, {"m": (0, 1)}, fixed, 1_000)
        optimum = Optimum(problem, best, tried=np.r_[0, best][None])
        return np.ptp(find_uncertainty(optimum, np.random.default_rng(1)).intervals)

    assert width(3.0) == pytest.approx(width(0.0), rel=0.2)


@pytest.mark.parametrize(
    ("cost", "searched", "chaotic", "expected"),
    [
        ("full", ["a", "noise_sd"], True, [3, 3]),
        ("full", ["a", "b", "noise_sd"], True, [3.907, 3.907, 3]),
        ("full", ["a", "b"], False, [1.92, 1.92]),
        ("ml", ["a", "b"], True, [1.92, 1.92]),
    ],
)
def test_the_least_threshold_grows_with_a_chaotic_maps_parameters(cost, searched, chaotic, expected):
    model, ranges = BoundModel(mla.Model("henon")), dict.fromkeys(searched, (0.1, 2.0))
    fixed = check_values(model, {name: 0.3 for name in ("a", "b", "noise_sd") if name not in searched}, searched)
    least = least_thresholds(Problem(model, find_cost(cost), np.empty((0, 2)), ranges, fixed), chaotic=chaotic)
    assert least == pytest.approx(expected, abs=1e-3)
