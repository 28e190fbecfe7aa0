"""An unknown map that a season or a covariate drives."""

import json
import math

import numpy as np
import pytest

import mlattractor as mla
from mlattractor.seasons.detection import Season

UNKNOWN = mla.Model("unknown")
SLOPE, PROCESS_SD = 0.5, 0.2


def responding(forcing):
    """A stable population, on the log scale, of which forcing[t] drives the step into t + 1."""
    errors, z = PROCESS_SD * np.random.default_rng(1).standard_normal(len(forcing)), np.zeros(len(forcing))
    for t in range(1, len(z)):
        z[t] = SLOPE * z[t - 1] + forcing[t - 1] + errors[t]
    return z


def expected(last, forcing):
    """The mean of the logarithm in the steps after `last`."""
    return np.array([last := SLOPE * last + push for push in forcing])


def monthly(values):
    return {"month": np.datetime64("2001-01") + np.arange(len(values)), "density": values}


SEASON = 1.2 * np.sin(2 * np.pi * np.arange(200) / 12) + 0.5 * np.cos(4 * np.pi * np.arange(200) / 12)
SEASONAL = responding(SEASON)


@pytest.fixture(scope="module")
def seasonal():
    return mla.fit(UNKNOWN, monthly(np.exp(SEASONAL[:125])))


def test_a_stable_seasonal_series_has_the_exponent_of_its_own_map(seasonal):
    assert seasonal.period == 12 and seasonal.chaotic is False and "a season of 12 steps" in str(seasonal)
    assert seasonal.lyapunov_interval[0] < math.log(SLOPE) < seasonal.lyapunov_interval[1] < 0


def test_a_forecast_carries_the_season_on_from_memory_from_a_file_and_after_newer_values(seasonal, tmp_path):
    ahead = seasonal.forecast(30)
    assert np.log(ahead["q50"]) == pytest.approx(expected(SEASONAL[124], SEASON[124:154]), abs=0.3)
    seasonal.save(tmp_path / "f.npz")
    assert mla.load(tmp_path / "f.npz").forecast(30).rows() == ahead.rows()
    later = seasonal.forecast(12, after=monthly(np.exp(SEASONAL[:130])))
    assert np.log(later["q50"]) == pytest.approx(expected(SEASONAL[129], SEASON[129:141]), abs=0.3)


@pytest.mark.parametrize("damage", [{"harmonics": 7}, {"harmonics": "two"}, {"period": None}, {"period": -1}])
def test_a_file_whose_season_does_not_match_its_maps_is_refused(seasonal, damage):
    result = seasonal.as_result()
    result.meta["config"] |= damage
    with pytest.raises(mla.InputError, match="damaged"):
        result.forecast(2)


def test_chaos_is_found_under_a_season():
    x, rng = [0.7], np.random.default_rng(1)
    for t in range(119):
        x.append(x[-1] * math.exp(3.2 + 0.6 * math.sin(2 * math.pi * t / 12) - x[-1]))
    fit = mla.fit(UNKNOWN, monthly(x * np.exp(0.05 * rng.standard_normal(120))), period=12)
    assert fit.period == 12 and fit.chaotic is True


def test_a_season_can_be_given_or_switched_off():
    values = np.exp(SEASONAL[:40])
    assert mla.fit(UNKNOWN, values, period=12.5).period == 12.5
    assert mla.fit(UNKNOWN, monthly(values), period="none").period is None
    for period, message in [(52, "less than one season"), (1, "at least 2")]:
        with pytest.raises(mla.InputError, match=message):
            mla.fit(UNKNOWN, values, period=period)


def test_a_season_that_no_dates_confirm_is_said_to_be_assumed(seasonal):
    fit = mla.fit(UNKNOWN, np.exp(SEASONAL[:72]))
    assert fit.period == 12 and "period='none'" in fit.warnings[0].replace('"', "'") and not seasonal.warnings


def test_a_cycle_that_may_be_a_season_is_named_beside_a_chaotic_verdict(monkeypatch):
    monkeypatch.setattr("mlattractor.fitting.learnt.find_season", lambda data: Season(None, "", doubtful_period=7.3))
    fit = mla.fit(UNKNOWN, mla.simulate(mla.Model("logistic"), {"a": 1.85, "noise_sd": 0.02}, 60, seed=1))
    assert fit.chaotic is True and fit.period is None and "period=7.3" in fit.warnings[0]


def test_a_stable_population_does_not_inherit_the_chaos_of_its_covariate(cli, tmp_path):
    food = mla.simulate(mla.Model("logistic"), {"a": 1.9, "noise_sd": 0.0}, 130, seed=1) * 3
    z = responding(food)
    np.savetxt(tmp_path / "d.txt", np.c_[z, food][:120], header="size food", comments="")
    np.savetxt(tmp_path / "next.txt", food[120:], header="food", comments="")
    report = json.loads(cli("fit", "d.txt", "--map", "unknown", "--covariate", "food", "--json", "--out", "f.npz")[1])
    assert report["covariates"] == ["food"] and report["chaotic"] is False
    assert report["lyapunov"] == pytest.approx(math.log(SLOPE), abs=0.15)

    code, _, err = cli("forecast", "f.npz", "--steps", 5)
    assert code == 2 and "next 4 values of the covariate food" in err
    ahead = mla.load(tmp_path / "f.npz").forecast(10, future=tmp_path / "next.txt")
    assert ahead["q50"] == pytest.approx(expected(z[119], food[119:129]), abs=0.25)


def test_covariates_go_on_after_newer_values_and_a_constant_one_does_no_harm():
    weather = np.random.default_rng(2).standard_normal(110)
    z, model = responding(weather), mla.Model("unknown", covariates=["weather", "depth"])

    def table(n):
        return {"size": z[:n], "weather": weather[:n], "depth": np.full(n, 0.1)}

    ahead = mla.fit(model, table(100)).forecast(5, after=table(104), future={"weather": weather[104:]})
    assert ahead["q50"] == pytest.approx(expected(z[103], weather[103:108]), abs=0.25)
