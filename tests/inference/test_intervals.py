"""The intervals of rough likelihoods."""

from dataclasses import replace

import numpy as np
import pytest

import mlattractor as mla
from mlattractor.costs import find_cost
from mlattractor.costs.base import unprepared
from mlattractor.inference.estimation import Optimum
from mlattractor.inference.intervals.from_sample import SampledProfile, separate_maxima
from mlattractor.inference.intervals.temperature import fitted_temperature
from mlattractor.inference.objective import Objective
from mlattractor.inference.parametric_bootstrap import simulate_like
from mlattractor.inference.problem import Problem
from mlattractor.inference.sampling.around_search import searched_starts, tempered_density
from mlattractor.inference.sampling.importance import sample
from mlattractor.inference.uncertainty import find_uncertainty
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study


def test_simulations_keep_the_gaps_and_leave_out_orbits_that_escape():
    model, series = Study.of(mla.Model("logistic")), np.array([1.0, np.nan, 1.0])[:, None]
    parameters = [check_values(model, {"a": a, "noise_sd": 0.1}) for a in (2.5, 1.8)]
    kept, batch = simulate_like(model, parameters, series, np.random.default_rng(0))
    assert kept == [1] and np.array_equal(np.isnan(batch[0]), np.isnan(series))


def rough_sample(cost, best, tried=()):
    """As a fit takes it: flattened, and then weighted back."""
    dimension = len(best)
    density = tempered_density(Objective.of_function(cost, dimension).exact, 2.0)
    starts = searched_starts(density, np.array(best), np.reshape(tried, (-1, dimension)))
    return sample(density, starts, wanted=500, budget=3_000, rng=np.random.default_rng(0)).to_power(2.0)


def test_a_narrow_ridge_gets_the_textbook_threshold_and_intervals():
    centre, root = np.array([0.3, 0.6, 0.5]), np.array([[0.01, 0, 0], [0.02, 0.001, 0], [0, 0, 1e-4]])
    found = rough_sample(lambda point: 0.5 * np.square(np.linalg.solve(root, point - centre)).sum(), centre)
    for j, sd in enumerate(np.linalg.norm(root, axis=1)):
        profile = SampledProfile.of(found, j)
        assert (np.array(profile.central()) - centre[j]) / sd == pytest.approx([-1.96, 1.96], abs=0.25)
        assert (np.array(profile.span()) - centre[j]) / sd == pytest.approx([-2.1, 2.1], abs=0.3)
        assert profile.threshold == pytest.approx(1.92, abs=0.4)


@pytest.mark.parametrize("spike", [0.63, 0.7])  # a probe for the first width lands on 0.7, and so starts far too wide
def test_a_distant_spike_that_the_search_passed_is_sampled_and_named(spike):
    found = rough_sample(lambda x: 0.5 * (np.abs(x - [0.2, spike]).min() / 0.001) ** 2, [0.2], [0.2, spike + 0.01])
    assert found.weights[found.points[:, 0] > 0.5].sum() == pytest.approx(0.5, abs=0.1)
    assert SampledProfile.of(found, 0).span() == pytest.approx((0.198, spike + 0.002), abs=0.001)
    assert np.ravel(separate_maxima(found, np.array([0.2]), 1.92)) == pytest.approx([spike], abs=0.001)


def test_a_tall_needle_with_little_mass_does_not_take_the_interval_for_itself():
    """As a periodic window does, beside the chaotic values that hold the truth."""

    def cost(point):
        return -np.logaddexp(-0.5 * ((point[0] - 0.5) / 0.02) ** 2, 5 - 0.5 * ((point[0] - 0.52) / 1e-5) ** 2)

    found = rough_sample(cost, [0.52], np.linspace(0.45, 0.55, 9))
    assert SampledProfile.of(found, 0).span() == pytest.approx((0.459, 0.541), abs=0.005)


def test_an_interval_reaches_a_bound_that_cuts_it_off():
    profile = SampledProfile.of(rough_sample(lambda point: 0.5 * (point[0] / 0.1) ** 2, [0.0]), 0)
    assert profile.span()[0] == profile.central()[0] == 0


@pytest.mark.parametrize("counted", [1, 4])
def test_the_temperature_is_how_often_a_cost_counts_its_data(counted):
    rng = np.random.default_rng(0)
    means, sources = 1.5 * rng.standard_normal(50), np.repeat(np.arange(50), 40)
    costs = counted * 0.5 * np.square((means[sources] + rng.standard_normal(len(sources)))[:, None] - means)
    assert fitted_temperature(costs, sources) == pytest.approx(0.9 * counted, rel=0.15)
    assert fitted_temperature(costs[:10], sources[:10]) is None


@pytest.mark.slow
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
            return ml.of_series(model, batch)(values, accuracy) - depth * (len(batch) == 1) * (values["m"] == best[0])

        problem = Problem(
            Study.of(model), replace(ml, of_series=unprepared(dipped)), series, {"m": (0, 1)}, fixed, 1_000
        )
        optimum = Optimum(problem, best, tried=np.r_[0, best][None])
        return np.ptp(find_uncertainty(optimum, np.random.default_rng(1)).intervals)

    assert width(3.0) == pytest.approx(width(0.0), rel=0.2)
