"""No member of a forecast is left out, whether it dies out, escapes or is undefined."""

import numpy as np
import pytest
from scipy import stats

import mlattractor as mla
from mlattractor.errors import AccuracyWarning
from mlattractor.inference.forecast.statistics import summarise

QUANTILES = {"q5": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
PAST = np.array([38.0, 45, 31, 36, 52, 40])
KICKS = {
    "lognormal": lambda x, z: x * np.exp(z),
    "sqrt": lambda x, z: (np.sqrt(x) + z) ** 2,
    "normal": lambda x, z: np.maximum(x + z, 0),
}


def held(model, data, fixed):
    return mla.fit(model, data, fixed=fixed, jobs=1)


def assert_same_law(members, plain):
    """Of 2,000 members, this distance is passed by chance less than once in a thousand."""
    assert len(members) == 2000 and stats.ks_2samp(members, plain).statistic < 0.045


@pytest.mark.parametrize(("process_noise", "sd"), [("lognormal", 0.3), ("sqrt", 0.7), ("normal", 7)])
def test_a_harvested_population_is_zero_once_it_has_died_out(process_noise, sd):
    model = mla.Model("x*exp(r*(1 - x/K)) - h", "none", process_noise, "free")
    ahead = held(model, PAST, {"r": 0.4, "K": 40, "h": 0, "process_sd": sd}).forecast(30, fixed={"h": 4}, below=0)
    rng, x = np.random.default_rng(0), np.full(100_000, PAST[-1])
    for _ in range(30):
        left = x * np.exp(0.4 * (1 - x / 40)) - 4
        x = np.where(left > 0, KICKS[process_noise](np.abs(left), sd * rng.standard_normal(len(x))), 0)
    assert 0.2 < np.mean(x == 0) < 0.9 and ahead.members.min() == 0
    assert_same_law(ahead.members[:, -1], x)
    assert ahead["p_below"][-1] == pytest.approx(np.mean(x == 0), abs=0.035)
    assert ahead["mean"][-1] == pytest.approx(x.mean(), rel=0.12)


@pytest.mark.parametrize("noise", ["normal", "lognormal", "poisson"])
@pytest.mark.parametrize("process_noise", [None, "lognormal"])
def test_an_overfished_flow_stops_at_zero_and_its_predator_starves(noise, process_noise):
    """x is very nearly 40 - 4 t, until it runs out at t = 10. The predator's rate would rise again below zero."""
    model = mla.Model({"flow": {"x": "-h - 1e-8*x^2*h^4", "y": "(x^2/1600 - 1)*y/10"}}, noise, process_noise, [40, 50])
    fixed = (
        {"h": 0} | ({} if noise == "poisson" else {"noise_sd": 0.5}) | ({"process_sd": 1e-4} if process_noise else {})
    )
    fit = held(model, np.tile([40.0, 50.0], (5, 1)) + np.c_[[0, 1, -1, 0, 0]], fixed)
    measured, clean = (fit.forecast(times=[9, 24], fixed={"h": 4}, clean=clean) for clean in (False, True))
    assert clean["q50"][:, 0] == pytest.approx([20, 0], abs=0.05) and not measured.members[:, 1, 0].any()
    assert clean["q50"][1, 1] == pytest.approx(50 * np.exp(1 / 3 - 2), rel=0.01)


def test_a_quantity_that_may_be_negative_is_not_held_at_zero():
    fit = held(mla.Model("x + mu", "none", "normal", "free"), PAST, {"mu": -2, "process_sd": 5})
    ahead = fit.forecast(25)
    for key, level in QUANTILES.items():
        assert ahead[key][-1] == pytest.approx(stats.norm.ppf(level, -10, 25), abs=3.5)
    assert ahead["mean"][-1] == pytest.approx(-10, abs=2)


def test_members_that_escape_stay_in_the_quantiles():
    """The logarithm of x is doubled in each step, so x ends at zero or at infinity, each half of the time."""
    fit = held(mla.Model("x^2", "none", "lognormal", "free"), [1.0, 1.1, 1.0, 0.9, 1.0], {"process_sd": 0.1})
    ahead = fit.forecast(30, above=1e6)
    assert ahead["q25"][-1] < 1e-100 and ahead["q75"][-1] == np.inf and np.isnan(ahead["mean"][-1])
    assert ahead["p_above"][-1] == pytest.approx(0.5, abs=0.035)
    assert ahead["q75"][2] == pytest.approx(np.exp(0.1 * np.sqrt(21) * stats.norm.ppf(0.75)), rel=0.05)
    assert ahead.plot().axes


def test_a_flow_that_blows_up_is_infinite_from_then_on():
    fit = held(mla.Model({"flow": "x^2"}, initial=0.1), 1 / (10 - np.arange(5)), {"noise_sd": 0.01})
    assert fit.forecast(times=[9, 12], clean=True)["q50"] == pytest.approx([1, np.inf], rel=1e-4)


def test_nothing_is_stated_where_the_model_is_undefined():
    model = mla.Model("x + 0*sqrt(50 - x)", "none", "normal", "free")
    with pytest.warns(AccuracyWarning, match="undefined"):
        ahead = held(model, [38.0, 41, 39, 42, 40], {"process_sd": 2}).forecast(30, above=45)
    assert np.isfinite(ahead["q50"][0]) and np.isnan(ahead["q50"][-1]) and 0.5 < ahead["p_above"][-1] < 0.65


def test_a_mean_is_stated_only_while_the_members_can_estimate_it():
    ahead = held(mla.Model("x", "none", "lognormal", "free"), PAST, {"process_sd": 0.5}).forecast(50)
    exact, is_stated = 40 * np.exp(0.125 * np.arange(1, 51)), np.isfinite(ahead["mean"])
    assert is_stated[:5].all() and not is_stated[35:].any() and ahead.rows()[-1]["mean"] is None
    assert ahead["mean"][is_stated] == pytest.approx(exact[is_stated], rel=0.3)
    assert ahead["q50"][-1] == pytest.approx(40, rel=0.3)


def test_the_mean_of_rare_counts_or_of_few_parameter_sets_is_stated():
    rng = np.random.default_rng(0)
    assert np.isfinite(summarise(rng.poisson(0.01, (2000, 50)).astype(float))["mean"]).all()
    assert np.isfinite(summarise(np.repeat(rng.standard_normal((100, 50)), 20, axis=0))["mean"]).mean() > 0.95
