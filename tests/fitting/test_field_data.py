"""Fits to the kinds of series that field work gives: in any unit, off the attractor, with zeros."""

import numpy as np
import pytest

import mlattractor as mla
from mlattractor.inference.checks.adequacy.kinds import Kind
from mlattractor.inference.checks.misfit import suggest_remedy
from mlattractor.inference.preparation.transients import starts_off_attractor
from mlattractor.models.design.study import Study

GROWTH = "x*exp(r*(1 - x/K))"


def quick(model, series, **options):
    return mla.fit(model, series, intervals=False, jobs=1, **options)


def decline():
    rng = np.random.default_rng(1)
    return 7 + np.cumsum(-0.05 + 0.1 * rng.standard_normal(40)) + 0.1 * rng.standard_normal(40)


@pytest.mark.parametrize(
    ("noise", "process", "sizes"),
    [
        ("lognormal", None, {"noise_sd": 0.1}),
        ("lognormal", "lognormal", {"noise_sd": 0.2, "process_sd": 0.2}),
        ("normal", "sqrt", {"noise_sd": 0.1, "process_sd": 0.05}),
    ],
)
def test_units_never_matter(noise, process, sizes):
    model = mla.Model(GROWTH, noise, process)
    series = mla.simulate(model, {"r": 1.5 if process else 3.0, "K": 1} | sizes, 40, seed=1)
    fits = {u: quick(model, u * series, search={"r": (1, 4), "K": (0.3 * u, 3 * u)}) for u in (1, 1e-9, 1e9)}
    for unit, fit in fits.items():
        assert fit.estimates["K"] / unit == pytest.approx(fits[1].estimates["K"], rel=0.01)
        assert fit.estimates["r"] == pytest.approx(fits[1].estimates["r"], rel=0.01)
        assert fit.log_likelihood + 40 * np.log(unit) == pytest.approx(
            fits[1].log_likelihood, abs=0.01 if process else 1
        )


def test_a_cost_takes_the_attractor_that_each_series_is_on():
    model, values = mla.Model("x + 0.5*x*(1 - x^2)"), {"noise_sd": 0.1}
    series = 0.1 * np.random.default_rng(1).standard_normal(20) + [[1], [-1]]
    expected = (0.5 * ((series - [[1], [-1]]) / 0.1) ** 2 + np.log(0.1 * np.sqrt(2 * np.pi))).sum(axis=1)
    assert mla.cost("full", model, values, series) == pytest.approx(expected, abs=0.05)
    assert [mla.cost("full", model, values, one) for one in series] == pytest.approx(expected, abs=0.05)


def test_a_model_with_no_stationary_law_gets_a_free_start_and_says_so():
    asked, unasked = (
        quick(mla.Model("x + u", process_noise="normal", initial=start), decline(), search={"u": (-0.3, 0.3)})
        for start in ("free", None)
    )
    assert asked.estimates["u"] == pytest.approx(-0.0502, abs=5e-4)  # the Kalman filter's
    assert unasked.estimates == asked.estimates and unasked.conditioned_on == 1
    assert "no stationary law" in unasked.warnings[0] and 'initial="free"' in unasked.warnings[0]


def test_data_that_begin_off_the_attractor_get_advice_even_without_intervals():
    model = mla.Model("ricker", "negbin", "lognormal")
    values = {"a": 0.6, "scale": 500, "noise_sd": 0.1, "process_sd": 0.1}
    growth = mla.simulate(mla.Model("ricker", "negbin", "lognormal", initial=0.01), values, 30, seed=1)
    assert any('initial="free"' in warning for warning in quick(model, growth, search=["scale"]).warnings)
    for a in (0.3, 1.0, 3.0):
        series = [mla.simulate(model, values | {"a": a, "process_sd": 0.3}, 30, seed=seed) for seed in range(60)]
        assert sum(starts_off_attractor(Study.of(model), one[:, None]) for one in series) <= 3


def test_a_known_start_in_the_wrong_units_is_named():
    values = {"a": 0.6, "scale": 200, "process_sd": 0.1}
    series = mla.simulate(mla.Model("ricker", "poisson", "lognormal", initial=0.1), values, 25, seed=1)
    right, wrong = (quick(mla.Model("ricker", "poisson", "lognormal", x), series, fixed=values) for x in (0.1, 2))
    assert not right.warnings
    assert "in the map's units" in wrong.warnings[0] and "400" in wrong.warnings[0]


def test_an_estimate_against_infinite_costs_is_said_to_be_hemmed_in():
    series = mla.simulate(mla.Model("logistic"), {"a": 2.0, "noise_sd": 0.01}, 60, seed=1)
    fit = quick(mla.Model("logistic"), series, fixed={"noise_sd": 0.01})
    assert any("hemmed in by infinite costs" in warning for warning in fit.warnings)


def test_a_value_that_cannot_be_trusted_taints_the_estimate_without_intervals():
    model = mla.Model("logistic")
    series = mla.simulate(model, {"a": 1.85, "noise_sd": 0.01}, 60, seed=1)
    series[30] = 3.0
    fit = quick(model, series, search={"a": (1.8, 1.9)}, fixed={"noise_sd": 0.01})
    assert fit.aic is None and any("cannot be trusted either" in warning for warning in fit.warnings)


def test_with_every_parameter_fixed_a_fit_evaluates_and_checks(tmp_path):
    model, values = mla.Model("ricker", "poisson", "lognormal"), {"a": 1.0, "scale": 50, "process_sd": 0.2}
    series = mla.simulate(model, values, 60, seed=1)
    right, wrong = (mla.fit(model, series, fixed=values | {"a": a}, jobs=1) for a in (1.0, 3.0))
    assert right.estimates == {} and right.log_likelihood == pytest.approx(-mla.cost("full", model, values, series))
    assert right.adequacy_p > 0.05 >= wrong.adequacy_p
    right.save(tmp_path / "fit.npz")
    assert mla.load(tmp_path / "fit.npz").forecast(30)["q50"][-1] == pytest.approx(50, rel=0.1)


def test_the_exponents_with_and_without_noise_can_differ_in_sign():
    model, values = mla.Model("logistic_r", process_noise="normal"), {"r": 3.835, "process_sd": 0.01, "noise_sd": 0.01}
    fit = mla.fit(model, mla.simulate(model, values, 30, seed=1), fixed=values, jobs=1)
    x = [0.5]
    for _ in range(3_002):
        x.append(3.835 * x[-1] * (1 - x[-1]))
    assert fit.lyapunov_deterministic == pytest.approx(
        np.log(np.abs(3.835 * (1 - 2 * np.array(x[-3:])))).mean(), abs=0.01
    )
    assert fit.lyapunov_deterministic < 0 < fit.lyapunov


@pytest.mark.parametrize(
    ("options", "series", "cure"),
    [
        (("lognormal",), [3, 0, 5, 9, 4], 'noise="negbin"'),
        (("lognormal",), [0.3, 0, 0.5, 0.9, 0.4], "detection_limit=0.3"),
        (("poisson",), [0.3, 0.2, 0.5, 0.9, 0.4], 'noise="lognormal"'),
        (("none", "lognormal"), [3, 0, 5, 9, 4], 'noise="negbin"'),
        (("none", "sqrt"), [3, -1, 5, 9, 4], 'noise="normal"'),
    ],
)
def test_a_refusal_names_the_noise_that_suits_the_data(options, series, cure):
    with pytest.raises(mla.InputError, match=cure):
        quick(mla.Model("ricker", *options), series, search=["scale"])


def test_a_misfit_names_the_option_that_is_likeliest_to_help():
    counts = np.array([[30.0], [2], [55], [90], [4], [0], [41], [17], [70], [8]])
    assert 'process_noise="lognormal"' in suggest_remedy(Study.of(mla.Model("ricker", "negbin")), counts, Kind.SHAPE)
    assert 'noise="negbin"' in suggest_remedy(Study.of(mla.Model("ricker", "poisson", "lognormal")), counts, Kind.SHAPE)
    assert "delayed" in suggest_remedy(Study.of(mla.Model("ricker", "negbin", "lognormal")), counts, Kind.MEMORY)
    assert 'initial="free"' in suggest_remedy(Study.of(mla.Model("ricker")), decline()[:, None], Kind.SHAPE)


@pytest.mark.parametrize(
    ("model", "values", "cause"),
    [
        (mla.Model("logistic"), {"a": 2.5}, "escapes"),
        (mla.Model("log(a - 1 - x^2)"), {"a": 0.5}, "undefined"),
        (mla.Model("logistic", "poisson"), {"a": 1.85}, "positive signal"),
    ],
)
def test_an_escape_is_told_from_a_nan_and_from_a_negative_mean(model, values, cause):
    with pytest.raises(mla.InputError, match=cause):
        mla.simulate(model, values | dict.fromkeys(model.noise_parameters, 0.1), 20)


@pytest.mark.parametrize(("noise", "limit"), [("negbin", None), ("lognormal", 40.0), ("normal", 99.0)])
def test_each_noise_draws_what_its_density_says(noise, limit):
    family, rng = mla.Model("ricker", noise, detection_limit=limit).family, np.random.default_rng(1)
    drawn = family.draw(np.full(200_000, 100.0), 0.9, rng)
    if noise == "negbin":
        assert (drawn.mean(), drawn.var()) == pytest.approx((100, 100 + 90**2), rel=0.02)
    zero = np.exp(family.log_density(np.zeros(1), np.array([100.0]), 0.9))
    assert np.mean(drawn == 0) == pytest.approx(zero[0], abs=0.002, rel=0.02)


def test_growth_from_a_known_start_gets_the_profile_of_its_regression():
    steps = np.arange(12)
    logs = 0.3 * steps + np.random.default_rng(0).normal(0, 0.2, 12)
    fit = mla.fit(
        mla.Model("x*exp(r)", "lognormal", initial=1), np.exp(logs), search={"r": (0, 1)}, fixed={"noise_sd": 0.2}
    )
    best, error = steps @ logs / (steps @ steps), 0.2 / np.sqrt(steps @ steps)
    saved = fit.as_result()
    heights = 0.5 * ((saved["profile_values"][0] - best) / error) ** 2
    assert fit.estimates["r"] == pytest.approx(best, abs=0.03 * error)
    assert saved["profile_costs"][0] == pytest.approx(heights, abs=0.05)
