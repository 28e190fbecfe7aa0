"""The likelihood of one dimension with process noise, against brute force, over random models and parameters."""

import math
import warnings

import numpy as np
import pytest
from quadrature import brute_force, random_case, stationary_brute_force, stationary_case
from random_models import bound_case
from reference_filters import over_first_states
from scipy.stats import gamma, norm

import mlattractor as mla
from mlattractor.errors import AccuracyWarning
from mlattractor.filters.base import COARSE, STANDARD
from mlattractor.filters.gaussian_sum.filter import kalman_log_likelihood
from mlattractor.filters.grid.filter import GridFilter
from mlattractor.filters.grid.forward import filtered_nodes, forward_pass
from mlattractor.filters.grid.inputs import GridInputs
from mlattractor.kernels.grid.arrays import make_grid
from mlattractor.kernels.grid.look_ahead import LOW, fill_windows

TOLERANCE = 0.05


def log_likelihood(model, values, series):
    """It must also vouch for itself."""
    with warnings.catch_warnings(action="error", category=AccuracyWarning):
        return -mla.cost("full", model, values, series)


@pytest.mark.parametrize("seed", range(15))
def test_known_and_free_starts_against_brute_force(seed):
    model, f, values, series = random_case(seed)
    expected, change = brute_force(model, f, values, series)
    assert change < TOLERANCE / 5
    assert log_likelihood(model, values, series) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("seed", range(10))
def test_a_stationary_start_against_brute_force(seed):
    model, f, values, series = stationary_case(seed)
    expected = stationary_brute_force(model, f, values, series)
    assert log_likelihood(model, values, series) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("sd", [0.01, 0.3, 2.0])
def test_exact_observations_give_the_transition_densities_and_bridge_a_gap(sd):
    rng = np.random.default_rng(1)
    logs = rng.normal(0, 3 * sd, 12)
    logs[6] = np.nan
    terms = norm.logpdf(logs[1:], 0.6 * logs[:-1], sd)
    bridged = norm.logpdf(logs[7], 0.36 * logs[5], sd * math.hypot(1, 0.6))
    given_first = np.nansum(terms) + bridged - np.nansum(logs[1:] + math.log(50))
    first = norm.logpdf(logs[0], 0, sd / 0.8) - logs[0] - math.log(50)
    values, series = {"a": 0.4, "process_sd": sd, "scale": 50}, 50 * np.exp(logs)
    free, stationary = (mla.Model("gompertz", "none", "lognormal", start) for start in ("free", None))
    assert log_likelihood(free, values, series) == pytest.approx(given_first, abs=0.005)
    assert log_likelihood(stationary, values, series) == pytest.approx(given_first + first, abs=0.005)
    no_size = mla.Model("gompertz", "lognormal", "lognormal", "free")
    assert log_likelihood(no_size, values | {"noise_sd": 0}, series) == pytest.approx(given_first, abs=0.005)


def test_the_state_given_the_whole_series_is_the_normal_posterior():
    model, n = mla.Model("0.8*x", process_noise="normal"), 20
    values = {"noise_sd": 0.5, "process_sd": 0.3}
    series = mla.simulate(model, values, n, seed=1)
    series[7] = np.nan
    prior = 0.09 / 0.36 * 0.8 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    posterior = np.linalg.inv(np.linalg.inv(prior) + np.diag(~np.isnan(series) / 0.25))
    smoothed = GridFilter().filter_series(*bound_case(model, values, series)[1:]).smoothed[:, 0] * [0.5, 0.25]
    assert smoothed == pytest.approx(np.c_[posterior @ np.nan_to_num(series) / 0.25, np.diag(posterior)], abs=1e-3)


@pytest.mark.parametrize("process", ["normal", "lognormal"])
@pytest.mark.parametrize("drift", [-0.3, -0.02, -0.002, 0.0, 0.002, 0.02, 0.3])
@pytest.mark.parametrize("sd", [0.01, 0.1, 1.0])
def test_a_random_walk_has_no_stationary_law(process, drift, sd):
    model = mla.Model("x + u" if process == "normal" else "x*exp(u)", process, process)
    assert mla.cost("full", model, {"u": drift, "process_sd": sd, "noise_sd": 0.1}, [5.0, 5.1, 4.9]) == math.inf


@pytest.mark.parametrize("slope", [1.001, 1.02, 1.2, -1.02])
def test_nor_has_an_unstable_fixed_point(slope):
    values = {"c": slope, "process_sd": 0.1, "noise_sd": 0.1}
    assert mla.cost("full", mla.Model("c*x", process_noise="normal"), values, [0.0, 0.1, -0.1]) == math.inf


def test_a_map_that_sometimes_escapes_is_simulated_fitted_and_checked():
    model, values = mla.Model("logistic", process_noise="normal"), {"a": 1.85, "process_sd": 0.05, "noise_sd": 0.05}
    series = mla.simulate(model, values, 100, seed=1)
    fit = mla.fit(model, series, fixed={"noise_sd": 0.05, "process_sd": 0.05}, jobs=1)
    assert fit.estimates["a"] == pytest.approx(1.85, abs=0.06)
    assert fit.adequacy_p is not None and 0.3 < fit.lyapunov < 0.7


@pytest.mark.parametrize("a", [0.001, 0.0002, 1.999])
def test_a_state_that_moves_very_slowly_has_its_whole_spread(a):
    model, values = mla.Model("x - a*x", "none", "normal"), {"a": a, "process_sd": 0.1}
    expected = norm.logpdf(0.5, 0, 0.1 / math.sqrt(1 - (1 - a) ** 2))
    assert log_likelihood(model, values, [0.5]) == pytest.approx(expected, abs=0.01)


def test_weak_density_dependence_gives_the_ricker_map_its_gamma_law():
    model, values = mla.Model("ricker", "none", "lognormal"), {"a": 0.002, "process_sd": 0.1}
    expected = gamma.logpdf(0.7, 0.4, scale=1 / 0.4)  # of shape 2 a / process_sd^2, in the limit of small steps
    assert log_likelihood(model, values, [0.7]) == pytest.approx(expected, abs=0.01)


SPARSE = mla.Model("ricker", "poisson", "lognormal", "free")


def sparse_counts(n):
    source = mla.Model("ricker", "poisson", "lognormal", 1.5)
    return mla.simulate(source, {"a": 3.2, "scale": 3, "process_sd": 0.3}, n, seed=1)


def test_far_too_little_process_noise_to_resolve_gives_the_likelihood_with_none():
    values, series = {"a": 3.2, "scale": 3}, sparse_counts(8)
    case = bound_case(mla.Model("ricker", "poisson", initial="free"), values, series)
    first_states = np.exp(np.linspace(-14, 3, 400_001))[None]
    expected = over_first_states(case.program, case.values, series, first_states)
    assert log_likelihood(SPARSE, values | {"process_sd": 1e-7}, series) == pytest.approx(expected, abs=0.01)


def test_the_nodes_are_bounded_however_small_the_process_noise():
    case = bound_case(SPARSE, {"a": 3.2, "scale": 3, "process_sd": 1e-9}, sparse_counts(40))
    inputs = GridInputs(*case[1:], COARSE)
    found = forward_pass(inputs, 40)
    counts = [len(nodes.z) for _, nodes in filtered_nodes(inputs, found.settings)]
    assert found.result.rationed and len(counts) == 40 and max(counts) <= 2 * inputs.resolution.most_nodes


def test_a_grid_that_cannot_resolve_the_process_noise_says_so():
    """The data were made with far more, so the value depends on how much the grid has to add."""
    values = {"a": 3.2, "scale": 300, "process_sd": 0.02, "noise_sd": 0.3}
    series = mla.simulate(mla.Model("ricker", "negbin", "lognormal", 1.5), values | {"process_sd": 0.3}, 100, seed=1)
    with pytest.warns(AccuracyWarning, match="too small to resolve"):
        mla.cost("full", mla.Model("ricker", "negbin", "lognormal", "free"), values | {"process_sd": 1e-7}, series)


@pytest.mark.parametrize("seed", range(15))
def test_taking_observations_as_given_divides_out_their_likelihood(seed):
    model, _, values, series = random_case(seed)
    _, bound, values, series = bound_case(model, values, series)
    whole, head = (GridFilter().log_likelihoods(bound, values, series[None, :n], STANDARD) for n in (8, 3))
    found = GridFilter().conditional_log_likelihoods(bound, values, series[None], STANDARD, given=3)
    assert found == pytest.approx(whole - head, abs=0.01)


@pytest.mark.parametrize(("resolution", "error"), [(COARSE, 0.02), (STANDARD, 0.005)])
@pytest.mark.parametrize("rule", ["x", "0.99*x + 0.02", "1.01*x"])
def test_far_too_few_nodes_for_the_process_noise_still_give_the_kalman_filter(rule, resolution, error):
    series = np.random.default_rng(0).standard_normal(200) + np.linspace(0, 1, 200)
    model = mla.Model(rule, "normal", "normal", "free")
    _, model, values, series = bound_case(model, {"noise_sd": 1.0, "process_sd": 1e-5}, series)
    # So scarce a grid magnifies rounding to about 0.01 nat, which the mean over nearly equal values takes out.
    nearly_equal = [values.changed({"noise_sd": 1 + 1e-9 * k}) for k in range(20)]
    found = np.array([GridFilter().log_likelihoods(model, one, series[None], resolution)[0] for one in nearly_equal])
    errors = found - kalman_log_likelihood(model, values, series)
    assert abs(errors.mean()) < error and np.abs(errors).max() < 0.03


def test_a_run_of_zeros_keeps_only_the_states_that_can_grow_to_the_next_count():
    """At low density the Ricker map adds a to the logarithm at each step."""
    values, series = {"a": 0.5, "scale": 100.0, "process_sd": 0.2}, np.array([50.0, 0, 0, 0, 0, 80, 0])
    inputs = GridInputs(*bound_case(mla.Model("ricker", "poisson", "lognormal", "free"), values, series)[1:], STANDARD)
    settings, grid, windows = forward_pass(inputs, 7).settings._replace(depth=50.0), make_grid(1, 64), np.empty((7, 2))
    fill_windows(inputs.system, inputs.data, settings, (0, 7), grid, (grid.states, grid.images), windows)
    steps = np.array([4, 3, 2, 1])
    assert windows[1:5, LOW] == pytest.approx(windows[5, LOW] - 0.5 * steps - 0.2 * np.sqrt(100 * steps), abs=0.02)
    assert windows[6, LOW] == -math.inf


@pytest.mark.parametrize("noise_sd", [3.0, 4.5, 6.0])
def test_a_free_start_under_noise_so_wide_that_it_hardly_bounds_the_state(noise_sd):
    """With next to no process noise a random walk stays at one level, so the likelihood is one integral."""
    series, model = np.array([40.0, 0, 0, 7000, 3, 0, 250, 0]), mla.Model("x", "negbin", "lognormal", "free")
    means = np.exp(np.linspace(-20, 230, 25_001))[:, None]
    densities = np.exp(model.family.log_probabilities(series, means, noise_sd).cumsum(axis=1)).sum(axis=0)
    found = -mla.cost("full", model, {"noise_sd": noise_sd, "process_sd": 1e-3}, series)
    assert found == pytest.approx(np.log(densities[-1] / densities[0]), abs=0.02)
