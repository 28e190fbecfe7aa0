"""A fit's answer must not depend on what should not matter: units, default ranges, or the width of a range."""

import numpy as np
import pytest

import mlattractor as mla

TWO_UNITS = mla.Model({"flow": {"mass": "-k*mass", "share": "q*(1 - share)"}}, initial=[500, 0])
RATES = {"k": (0.01, 5), "q": (0.01, 5)}


def quick_fit(model, data, **options):
    return mla.fit(model, data, intervals=False, jobs=1, **options)


def two_quantities():
    time, noise = np.arange(16.0), np.random.default_rng(0).normal(size=(2, 16))
    return {"time": time, "mass": 500 * np.exp(-0.3 * time) + 15 * noise[0], "share": 1 - 0.6**time + noise[1] / 100}


def test_each_quantity_gets_the_noise_size_of_its_own_errors():
    data = two_quantities()
    found = quick_fit(TWO_UNITS, data, search=RATES).estimates
    errors = {
        "mass": data["mass"] - 500 * np.exp(-found["k"] * data["time"]),
        "share": data["share"] - 1 + np.exp(-found["q"] * data["time"]),
    }
    assert "noise_sd" not in found
    for name, own in errors.items():
        assert found[f"noise_sd.{name}"] == pytest.approx(np.sqrt(np.mean(own**2)), rel=0.01)


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"search": RATES | {"noise_sd": None}}, ["noise_sd"]),
        ({"search": RATES, "fixed": {"noise_sd": 3}}, []),
        ({"search": RATES, "fixed": {"noise_sd.mass": 3}}, ["noise_sd.share"]),
    ],
)
def test_the_plain_name_keeps_one_size_for_all(options, sizes):
    assert list(quick_fit(TWO_UNITS, two_quantities(), **options).estimates) == ["k", "q", *sizes]


@pytest.mark.parametrize(
    ("noise", "sizes"), [("normal", ["process_sd.u", "process_sd.v"]), ("lognormal", ["process_sd"])]
)
def test_only_a_process_noise_with_units_has_a_size_for_each_variable(noise, sizes):
    model = mla.Model({"state": {"u": "a*u + 50", "v": "a*v + 5"}}, "none", noise, "free")
    values = np.array([100, 10]) * np.exp(0.05 * np.random.default_rng(0).normal(size=(30, 2)))
    assert list(quick_fit(model, values, search={"a": (0, 1)}).estimates) == ["a", *sizes]


def test_a_long_series_is_fitted_whole_even_if_its_beginning_refutes_the_model():
    kicks, values = np.random.default_rng(3).standard_t(2, 2_100), np.zeros(2_100)
    for t in range(1, len(values)):
        values[t] = (0.1 if t < 500 else 0.9) * values[t - 1] + kicks[t]
    fit = mla.fit(mla.Model("c*x", "none", "normal", "free"), values, search={"c": (-1, 1)}, jobs=1)
    assert fit.adequacy_p <= 0.05
    assert fit.estimates["c"] == pytest.approx(values[1:] @ values[:-1] / (values[:-1] @ values[:-1]), abs=1e-3)


def autoregression(noise_sd):
    kicks, errors = np.random.default_rng(1).normal(size=(2, 80))
    states = np.zeros(80)
    for t in range(1, 80):
        states[t] = 0.6 * states[t - 1] + 0.1 * kicks[t]
    return states + noise_sd * errors


def test_precise_data_get_the_noise_size_of_their_own_errors():
    time = np.arange(20.0)
    values = np.exp(0.5 * time) + np.random.default_rng(0).normal(size=20)
    model = mla.Model({"flow": "a*x"}, initial="x0")
    fit = mla.fit(model, {"time": time, "x": values}, search={"a": (0, 2), "x0": (0.01, 10)}, jobs=1)
    errors = values - fit.estimates["x0"] * np.exp(fit.estimates["a"] * time)
    assert fit.estimates["noise_sd"] == pytest.approx(errors.std(), rel=0.05)
    assert fit.intervals["noise_sd"][0] < 1 < fit.intervals["noise_sd"][1] and not fit.warnings


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-4, 5, 50, 1e4])
def test_the_unit_in_which_a_state_is_observed_does_not_move_the_estimates(unit):
    def fit_in(unit):
        model = mla.Model({"state": {"x": "a*x"}, "observe": [f"x/{unit}"]}, process_noise="normal")
        return quick_fit(model, autoregression(0.05) / unit, search={"a": (-0.99, 0.99)}).estimates

    plain, found = fit_in(1), fit_in(unit)
    assert [found["a"], found["process_sd"]] == pytest.approx([plain["a"], plain["process_sd"]], rel=0.02)


def test_the_range_of_a_built_in_map_widens_but_the_users_does_not():
    model = mla.Model("lozi", "none", "normal", "free")
    values = mla.simulate(mla.Model("lozi", "none", "normal"), {"a": 0.2, "b": 0.3, "process_sd": 0.3}, 300, seed=0)
    regressors = np.c_[-np.abs(values[1:-1]), values[:-2]]
    by_regression = np.linalg.lstsq(regressors, values[2:] - 1, rcond=None)[0]
    fit = quick_fit(model, values)
    assert [fit.estimates["a"], fit.estimates["b"]] == pytest.approx(by_regression, abs=2e-3)
    assert fit.search["a"][0] < fit.estimates["a"] < 0.5 and not fit.warnings
    confined = quick_fit(model, values, search={"a": (0.5, 2.2)})
    assert confined.estimates["a"] == 0.5 and "a is on a bound" in confined.warnings[0]


def test_a_noise_that_the_best_fit_does_without_is_reported_as_zero():
    values = 0.9 ** np.arange(30) * (1 + 0.05 * (-1) ** np.arange(30))  # errors that no random walk would make
    fit = mla.fit(mla.Model("r*x", "lognormal", "lognormal", "free"), values, search={"r": (0.5, 1.5)}, jobs=1)
    assert fit.estimates["process_sd"] == fit.intervals["process_sd"][0] == 0 < fit.intervals["process_sd"][1]
    assert any("the best fit has no process_sd" in warning for warning in fit.warnings)


@pytest.mark.parametrize(("spec", "rate"), [("x*exp(r)", 0.1), ({"flow": "r*x"}, -0.2)])
def test_the_default_range_of_scale_suits_data_that_reach_no_attractor(spec, rate):
    steps = np.arange(20)
    logs = np.log(100) + rate * steps + 0.1 * np.random.default_rng(0).standard_normal(20)
    found = quick_fit(mla.Model(spec, "lognormal", initial=1), np.exp(logs), search={"r": (-1, 1), "scale": None})
    slope, intercept = np.polyfit(steps, logs, 1)
    assert (found.estimates["r"], found.estimates["scale"]) == pytest.approx((slope, np.exp(intercept)), rel=1e-3)
