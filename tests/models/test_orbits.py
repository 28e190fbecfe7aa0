"""Orbits and simulation, against plain iteration and closed-form measures."""

import numpy as np
import pytest
from scipy.stats import kstest, kurtosis
from twins import at_level, batch, packed

import mlattractor as mla
from mlattractor.kernels.common.primitives import any_exp, any_log, apply_rule, fast_cos, fast_exp, fast_sin
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.compiler import vectorised_rules
from mlattractor.models.orbits.invariant_measure import orbit, signal_sd


def bound(rule, **options):
    return Study.of(mla.Model(rule, **options))


def test_fast_exp_matches_exp():
    x = np.linspace(-339, 600, 5001)
    assert np.allclose([fast_exp(value) for value in x], np.exp(x), rtol=1e-10, atol=0)
    assert fast_exp(-1e9) == fast_exp(-np.inf) == 0


@pytest.mark.parametrize(("fast", "slow"), [(any_exp, np.exp), (any_log, np.log)])
def test_the_exponential_and_logarithm_of_a_vectorised_map_match_numpys_everywhere(fast, slow):
    sizes = np.r_[np.geomspace(1e-300, 1e300, 601), np.linspace(0, 720, 1441), np.inf, np.nan]
    x = np.r_[sizes, -sizes]
    with np.errstate(all="ignore"):
        assert [fast(value) for value in x] == pytest.approx(slow(x), rel=2e-10, abs=1e-290, nan_ok=True)


def test_a_vectorised_map_agrees_with_the_exact_one_which_orbits_still_use():
    model, p = bound("delayed_gompertz").members[0].program, np.array([0.3, 0.5])
    x = np.random.default_rng(0).normal(2, 2, (2, 101))
    exact, quick = np.empty((2, *x.shape))
    apply_rule(model.rules.step, x, p, exact)
    apply_rule(vectorised_rules(model.map).step, x, p, quick)
    assert np.isnan(exact).any() and quick == pytest.approx(exact, rel=1e-9, nan_ok=True)
    assert model.rules.step != vectorised_rules(model.map).step


@pytest.mark.parametrize(("fast", "slow"), [(fast_sin, np.sin), (fast_cos, np.cos)])
def test_the_fast_sine_and_cosine_match_numpys(fast, slow):
    x = np.r_[np.outer([1e-9, 1, 1e3, 1e8], np.linspace(-1, 1, 501)).ravel(), np.pi / 2 * np.arange(-9, 10)]
    assert [fast(value) for value in x] == pytest.approx(slow(x), abs=1e-15)
    assert np.isnan([fast(np.inf), fast(np.nan)]).all() and abs(fast(1e60)) <= 1


def test_every_step_of_an_orbit_obeys_the_map():
    x = orbit(*packed(bound("henon"), {"a": 1.4, "b": 0.3}), 10_000)[:, 0]
    assert np.allclose(x[2:], 1 - 1.4 * x[1:-1] ** 2 + 0.3 * x[:-2], rtol=0, atol=1e-13)


@pytest.mark.parametrize("start", [None, 0.0, 0.5])
def test_logistic_at_two_keeps_the_arcsine_measure(start):
    x = orbit(*packed(bound("logistic", start=start), {"a": 2.0}), 10_000_000)[-50_000:, 0]
    assert np.allclose((x**2).mean(axis=0), 1 / 2, atol=0.01)  # in every lane, so none has stuck
    assert np.mean(x**4) == pytest.approx(3 / 8, abs=0.002)


@pytest.mark.parametrize(("rule", "values"), [("tent", {"a": 2.0}), ("mod(2*x, 1)", {})])
def test_orbits_that_rounding_collapses_keep_the_uniform_measure(rule, values):
    model = mla.Model(rule)
    assert kstest(orbit(*packed(model, values), 200_000).ravel(), "uniform").statistic < 0.01
    assert kstest(mla.simulate(model, {**values, "noise_sd": 0}, 20_000, seed=1), "uniform").statistic < 0.02


def test_tiny_states_are_not_swamped_by_the_nudge():
    x = orbit(*packed(bound("ricker"), {"a": 6.0}), 10_000)[:, 0]
    assert x.min() < 1e-40
    assert np.allclose(x[1:], x[:-1] * np.exp(6 * (1 - x[:-1])), rtol=1e-12, atol=0)


def test_a_start_is_found_far_from_the_origin():
    x = orbit(*packed(bound("20 + 10*(1 - a*((x - 20)/10)^2)"), {"a": 1.85}), 10_000)
    assert 11 < x.min() < 12 and 29.9 < x.max() <= 30


def test_no_start_is_reported():
    with pytest.raises(mla.InputError, match="escapes from every start tried"):
        mla.simulate(mla.Model("a*x^2 + 1"), {"a": 2, "noise_sd": 0.1}, 10)


def test_start_chooses_between_coexisting_attractors():
    sides = [orbit(*packed(bound("a*x - x^3", start=start), {"a": 2.5}), 1_000) for start in (0.5, -0.5)]
    assert sides[0].min() > 0 > sides[1].max()


def test_signal_sd_at_two():
    assert signal_sd(bound("logistic"), {"a": 2.0, "scale": 3.0, "offset": 1.0}) == pytest.approx(3 / 2**0.5, 2e-3)


@pytest.mark.parametrize(("noise", "excess"), [("normal", 0), ("uniform", -1.2), ("lognormal", 0)])
def test_noise_has_the_stated_size_and_shape(noise, excess):
    model, values = mla.Model("ricker", noise), {"a": 3.0, "scale": 5, "offset": 2}
    clean, noisy = (mla.simulate(model, {**values, "noise_sd": sd}, 40_000, seed=3) for sd in (0, 0.2))
    errors = np.log(noisy / clean) if noise == "lognormal" else noisy - clean
    assert errors.std() == pytest.approx(0.2, rel=0.02)
    assert kurtosis(errors) == pytest.approx(excess, abs=0.1)


def test_poisson_counts_have_equal_mean_and_variance():
    counts = mla.simulate(mla.Model("ricker", "poisson"), {"a": 1.0, "scale": 12}, 40_000, seed=1)
    assert (counts.mean(), counts.var()) == pytest.approx((12, 12), rel=0.03)


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
def test_process_noise_acts_after_the_step(kind):
    x = mla.simulate(mla.Model("ricker", process_noise=kind), {"a": 1.5, "noise_sd": 0, "process_sd": 0.05}, 20_000, 1)
    images = x[:-1] * np.exp(1.5 * (1 - x[:-1]))
    kicks = x[1:] - images if kind == "normal" else np.log(x[1:] / images)
    assert (kicks.mean(), kicks.std()) == pytest.approx((0, 0.05), abs=0.0015)


def test_initial_is_the_first_state():
    x = mla.simulate(mla.Model("henon", initial=[0.2, 0.1]), {"a": 1.4, "b": 0.3, "noise_sd": 0}, 2)
    assert x == pytest.approx([0.2, 1 - 1.4 * 0.04 + 0.03])


def test_a_cycle_starts_in_a_random_phase():
    model = mla.Model("logistic")
    assert 0.3 < (batch(model, at_level(model, {"a": 1.0}, 0.01), 1, 100) > 0.5).mean() < 0.7
