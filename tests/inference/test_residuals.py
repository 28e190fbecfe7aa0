"""One-step quantile residuals: against closed forms, and standard normal under every filter and noise."""

import numpy as np
import pytest
from scipy import stats

import mlattractor as mla
from mlattractor.inference.residuals import quantile_residuals
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study

M = mla.Model


def residuals(model, values, series, seed=0):
    bound = Study.of(model)
    return quantile_residuals(bound, check_values(bound, values), series.reshape(len(series), -1), seed).values


def whitened(covariance, series):
    return np.linalg.solve(np.linalg.cholesky(covariance), series)


@pytest.mark.parametrize("noise_sd", [0.001, 0.4, 5.0])
def test_a_linear_model_s_are_its_standardised_innovations(noise_sd):
    model, values = M("0.7*x", "normal", "normal"), {"noise_sd": noise_sd, "process_sd": 0.5, "scale": -2.0}
    series, steps = mla.simulate(model, values, 30, seed=1), np.arange(30)
    series[[4, 5]], series[20] = np.nan, series[20] + 2.5 * np.hypot(1, noise_sd)
    seen = ~np.isnan(series)
    covariance = 0.7 ** np.abs(steps[:, None] - steps) / 0.51 + noise_sd**2 * np.eye(30)
    found = residuals(model, values, series)[:, 0]
    assert found[seen] == pytest.approx(whitened(covariance[seen][:, seen], series[seen]), abs=0.01)
    assert np.isnan(found[~seen]).all()


def test_each_quantity_is_given_the_ones_before_it():
    model = M({"state": {"x": "0.6*x", "y": "0.6*y"}, "observe": ["x", "x + 0.3*y"]}, "normal", "normal")
    values, steps = {"noise_sd": 0.2, "process_sd": 0.8}, np.arange(15)
    series = mla.simulate(model, values, 15, seed=1)
    covariance = np.kron(0.6 ** np.abs(steps[:, None] - steps), [[1, 1], [1, 1.09]]) + 0.04 * np.eye(30)
    assert residuals(model, values, series).ravel() == pytest.approx(whitened(covariance, series.ravel()), abs=0.01)


def test_exact_observations_give_the_regression_s():
    model, values = M("delayed_ricker", "none", "lognormal", "free"), {"a": 0.5, "b": 0.6, "process_sd": 0.7}
    x = mla.simulate(model, values, 30, seed=1)
    expected = (np.log(x[2:] / x[1:-1]) - 0.5 * (1 - x[1:-1]) - 0.6 * (1 - x[:-2])) / 0.7
    found = residuals(model, values, x)[:, 0]
    assert np.isnan(found[:2]).all() and found[2:] == pytest.approx(expected, abs=1e-6)


def test_a_count_s_lies_between_its_two_probabilities_and_follows_the_seed():
    model, values = M("ricker", "poisson", initial=1), {"a": 1.0, "scale": 2.0}
    counts = mla.simulate(model, values, 50, seed=1)
    first, again, other = (residuals(model, values, counts, seed)[:, 0] for seed in (1, 1, 2))
    shares = stats.norm.cdf(first)
    assert (stats.poisson.cdf(counts - 1, 2) - 0.002 < shares).all() and (
        shares < stats.poisson.cdf(counts, 2) + 0.002
    ).all()
    assert (first == again).all() and (first != other).all()


def fitted(model, values, data, **options):
    return mla.fit(model, data, fixed=values, intervals=False, jobs=1, **options)


TIMES = np.cumsum(np.random.default_rng(0).uniform(0.1, 1.5, 25))
DECAY = {"flow": "-0.3*x"}


def test_one_trajectory_s_at_uneven_times_are_its_errors():
    errors = np.random.default_rng(1).standard_normal(25)
    errors[7] = np.nan
    path = 40 * np.exp(-0.3 * TIMES)
    table = {"time": TIMES, "x": path * np.exp(0.2 * errors)}
    fit = fitted(M(DECAY, "lognormal", initial=40, t0=0), {"noise_sd": 0.2}, table)
    times = np.searchsorted(TIMES, fit.data.times - 1e-9)
    assert fit.residuals[:, 0] == pytest.approx(errors[times], abs=1e-3, nan_ok=True)
    seen = ~np.isnan(errors[times])
    assert fit.as_result()["predictions"][seen, 0] == pytest.approx(path[times][seen], rel=1e-4)


def test_a_linear_diffusion_s_at_uneven_times_are_its_standardised_innovations():
    covariance = (
        0.5**2 / 0.6 * (np.exp(-0.3 * np.abs(TIMES[:, None] - TIMES)) - np.exp(-0.3 * (TIMES[:, None] + TIMES)))
    )
    errors = np.random.default_rng(1).standard_normal(25)
    x = 2 * np.exp(-0.3 * TIMES) + np.linalg.cholesky(covariance + 0.04 * np.eye(25)) @ errors
    model = M(DECAY, "normal", "normal", initial=2, t0=0)
    fit = fitted(model, {"noise_sd": 0.2, "process_sd": 0.5}, {"time": TIMES, "x": x})
    assert fit.residuals[:, 0] == pytest.approx(errors, abs=0.02)


def test_a_free_start_with_no_process_noise_gives_a_regression_s_recursive_residuals():
    weights = 0.9 ** np.arange(20)
    x = 5 * weights + 0.1 * np.random.default_rng(1).standard_normal(20)
    squares, products = np.cumsum(weights**2)[:-1], np.cumsum(weights * x)[:-1]
    expected = (x[1:] - weights[1:] * products / squares) / (0.1 * np.sqrt(1 + weights[1:] ** 2 / squares))
    found = residuals(M("0.9*x", initial="free"), {"noise_sd": 0.1}, x)[:, 0]
    assert np.isnan(found[0]) and found[1:] == pytest.approx(expected, abs=0.01)


def test_chaos_with_no_process_noise_gives_what_many_whole_orbits_do():
    model, values = M("logistic"), {"a": 2.0 - 1e-9, "noise_sd": 0.3}
    y = mla.simulate(model, values, 8, seed=1)
    x = np.cos(np.pi * (np.arange(200_000) + 0.5) / 200_000)  # the invariant measure
    weights, expected = np.ones(len(x)), []
    for value in y:
        expected.append(stats.norm.ppf(np.average(stats.norm.cdf(value, x, 0.3), weights=weights)))
        weights, x = weights * stats.norm.pdf(value, x, 0.3), 1 - 2 * x**2
    assert residuals(model, values, y)[:, 0] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("y", [-0.15, -0.02, 0.05, 1.5])
@pytest.mark.parametrize("process_sd", [0.1, 1.0])
def test_noise_on_a_square_root_folds_at_zero(y, process_sd):
    model, values = M("0.02 + 0*x", "normal", "sqrt", initial=0.02), {"process_sd": process_sd, "noise_sd": 0.1}
    draws = mla.simulate(model, values, 100_000, seed=1)
    found = stats.norm.cdf(residuals(model, values, np.array([0.02, y]))[1, 0])
    assert found == pytest.approx(np.mean(draws <= y), abs=0.01)


def test_each_series_of_a_study_has_its_own():
    model = M("a*x", "normal", "normal")
    values = {"a.A": 0.7, "a.B": -0.4, "noise_sd": 0.3, "process_sd": 0.5}
    x, steps = np.random.default_rng(1).standard_normal((2, 12)), np.arange(12)
    table = {"pot": np.repeat(["A", "B"], 12), "x": x.ravel()}
    expected = [
        whitened(0.25 / (1 - a**2) * a ** np.abs(steps[:, None] - steps) + 0.09 * np.eye(12), own)
        for a, own in zip((0.7, -0.4), x, strict=True)
    ]
    found = fitted(model, values, table, by="pot", per_series=["a"]).residuals
    assert found[:, 0] == pytest.approx(np.ravel(expected), abs=0.01)


def test_values_with_standard_errors_are_measured_against_those_too():
    rng = np.random.default_rng(1)
    sds, errors = rng.uniform(0.1, 2, 15), rng.standard_normal(15)
    table = {"x": 8 * 0.9 ** np.arange(15) + np.hypot(sds, 0.3) * errors, "se": sds}
    fit = fitted(M("0.9*x", initial=8), {"noise_sd": 0.3}, table, errors="se")
    assert fit.residuals[:, 0] == pytest.approx(errors, abs=1e-3)


def test_a_fit_s_are_saved_and_loaded(tmp_path):
    model, values = M("ricker", "poisson", "lognormal"), {"a": 1.5, "process_sd": 0.3, "scale": 3}
    counts = mla.simulate(model, values, 30, seed=1)
    counts[4] = np.nan
    fit = fitted(model, values, counts, seed=3)
    fit.save(tmp_path / "fit.npz")
    assert fit.residuals.shape == (30, 1) and np.flatnonzero(np.isnan(fit.residuals)).tolist() == [4]
    np.testing.assert_array_equal(mla.load(tmp_path / "fit.npz").residuals, fit.residuals)
    np.testing.assert_array_equal(residuals(model, values, counts, seed=3), fit.residuals)


PAIR = {"state": {"x": "x*exp(0.8*(1 - x))", "y": "x"}, "observe": ["x", "2*x"]}
RIGHT = {
    "grid, sparse counts": (M("ricker", "poisson", "lognormal"), {"a": 2.8, "process_sd": 0.3, "scale": 2}),
    "grid, negbin": (M("gompertz", "negbin", "lognormal"), {"a": 0.3, "process_sd": 0.5, "noise_sd": 0.4, "scale": 9}),
    "grid, detection limit": (
        M("gompertz", "lognormal", "lognormal", detection_limit=0.8),
        {"a": 0.3, "process_sd": 0.5, "noise_sd": 0.1},
    ),
    "grid, mixed scales": (M("gompertz", "normal", "lognormal"), {"a": 0.5, "process_sd": 0.7, "noise_sd": 0.1}),
    "grid, square roots": (M("0.1 + 0.5*x", "normal", "sqrt"), {"process_sd": 0.5, "noise_sd": 0.02}),
    "grid, a formula seen": (M("0.8*x", "normal", "normal", observe="exp(x)"), {"process_sd": 0.5, "noise_sd": 0.05}),
    "Gaussian sum": (
        M("delayed_ricker", "negbin", "lognormal"),
        {"a": 0.3, "b": 1.0, "process_sd": 0.3, "noise_sd": 0.2, "scale": 5},
    ),
    "two sparse counts of one state": (M(PAIR, "poisson", "lognormal"), {"process_sd": 0.8, "scale": 0.7}),
    "chaos on a line": (M("logistic"), {"a": 1.85, "noise_sd": 0.2}),
    "chaos in a plane": (M("henon"), {"a": 1.4, "b": 0.3, "noise_sd": 0.1}),
    "diffusion": (
        M({"flow": "x*(1 - x)"}, "lognormal", "lognormal", initial=1, diffusion=True),
        {"process_sd": 0.4, "noise_sd": 0.1},
    ),
}


@pytest.mark.parametrize("name", RIGHT)
def test_under_the_right_model_they_are_independent_standard_normals(name):
    model, values = RIGHT[name]
    found = residuals(model, values, mla.simulate(model, values, 800, seed=1)).ravel()
    assert stats.kstest(found, "norm").pvalue > 0.005 and np.abs(found).max() < 4.5
    assert abs(found.std() - 1) < 0.07 and abs(stats.skew(found)) < 0.25
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 3 / np.sqrt(len(found))
