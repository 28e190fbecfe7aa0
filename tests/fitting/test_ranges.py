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
