"""A seasonal term on a map or a flow: simulated, fitted, saved and forecast."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from season_cases import SEASONAL

import mlattractor as mla

WAVES = {"season_cos1": 0.3, "season_sin1": -0.2, "season_sin2": 0.1}
EXACT = mla.Model("gompertz", "none", "lognormal")
TWO_PEAKS = SEASONAL["two peaks"](np.random.default_rng(0), 96)


def wave(t, period):
    angle = 2 * np.pi * t / period
    return 0.3 * np.cos(angle) - 0.2 * np.sin(angle) + 0.1 * np.sin(2 * angle)


def regression(values, period, count):
    """Of each logarithm on the one before, and on the harmonics at the time of the one before."""
    angles = 2 * np.pi * np.outer(np.arange(len(values) - 1), np.arange(1, count + 1)) / period
    design = np.c_[np.ones(len(angles)), np.log(values[:-1]), np.cos(angles), np.sin(angles)]
    return np.linalg.lstsq(design, np.log(values[1:]), rcond=None)[0]


def test_the_term_multiplies_a_population_and_is_added_to_anything_else():
    t = np.arange(29)
    x = mla.simulate(mla.Model("ricker", "lognormal"), WAVES | {"a": 0.7, "noise_sd": 0}, 30, period=7.3)
    assert x[1:] == pytest.approx(x[:-1] * np.exp(0.7 * (1 - x[:-1]) + wave(t, 7.3)))
    x = mla.simulate(mla.Model("c*x + b*x[-1]", period=7.3), WAVES | {"c": 0.5, "b": 0.2, "noise_sd": 0}, 30)
    assert x[2:] == pytest.approx(0.5 * x[1:-1] + 0.2 * x[:-2] + wave(t[1:], 7.3))


def test_a_simulation_begins_on_its_seasonal_cycle():
    x = mla.simulate(mla.Model("gompertz", "lognormal"), WAVES | {"a": 0.1, "noise_sd": 0}, 24, period=12)
    assert x[:12] == pytest.approx(x[12:])


def test_each_observed_variable_has_its_own_term():
    model = mla.Model({"state": {"u": "0.5*u", "v": "0.5*v + w", "w": "0.1*u"}}, observe=["u", "v"], period=2)
    assert model.parameters[:2] == ("season_cos1_u", "season_cos1_v") and model.covariates == ()
    x = mla.simulate(model, {"season_cos1_u": 1.5, "noise_sd": 0}, 4)
    assert x[:, 0] == pytest.approx([-1, 1, -1, 1])


@pytest.mark.parametrize("times", [np.arange(9) / 2, np.array([0, 0.5, 0.7, 1.2, 3, 3.5])])
def test_a_flow_s_season_runs_on_within_a_step(times):
    model = mla.Model({"flow": "-k*x"}, initial=1, t0=-1)
    x = mla.simulate(model, WAVES | {"k": 0.8, "noise_sd": 0}, times=times, period=2.5)
    solved = solve_ivp(lambda t, x: -0.8 * x + wave(t, 2.5), (-1, times[-1]), [1.0], t_eval=times, rtol=1e-9, atol=1e-9)
    assert np.asarray(x) == pytest.approx(solved.y[0], abs=1e-4)


@pytest.fixture(scope="module")
def fitted():
    months = np.datetime64("2001-01") + np.arange(96)
    return mla.fit(EXACT, {"date": months[:90], "n": TWO_PEAKS[:90]}, search=["scale"], period=12, jobs=1)


def test_a_fit_is_the_regression_with_the_harmonics_that_the_data_have(fitted):
    _, slope, *waves = regression(TWO_PEAKS[:90], 12, 2)
    names = ["season_cos1", "season_cos2", "season_sin1", "season_sin2"]
    assert set(fitted.estimates) == {"a", "scale", "process_sd", *names}
    assert [fitted.estimates[name] for name in ("a", *names)] == pytest.approx([1 - slope, *waves], abs=2e-3)
    assert fitted.as_dict()["period"] == 12 and fitted.covariates == [] and "12 steps" in str(fitted)
    assert fitted.lyapunov == pytest.approx(np.log(slope), abs=0.02)


def test_forecasts_carry_the_season_on(fitted, tmp_path):
    level, slope, *waves = regression(TWO_PEAKS[:90], 12, 2)
    z, expected = np.log(TWO_PEAKS[89]), []
    for t in range(89, 101):
        angles = 2 * np.pi * t * np.array([1, 2]) / 12
        z = level + slope * z + np.r_[np.cos(angles), np.sin(angles)] @ waves
        expected.append(z)
    ahead = fitted.forecast(12)
    assert np.log(ahead["q50"]) == pytest.approx(expected, abs=0.06)
    fitted.save(tmp_path / "fit.npz")
    assert np.array_equal(mla.load(tmp_path / "fit.npz").forecast(12).members, ahead.members)


def test_newer_data_keep_their_place_in_the_season(fitted):
    months = np.datetime64("2001-01") + np.arange(96)
    whole = fitted.forecast(6, after=TWO_PEAKS)
    assert fitted.forecast(6, after={"date": months[65:], "n": TWO_PEAKS[65:]})["q50"] == pytest.approx(whole["q50"])
    with pytest.raises(mla.InputError, match="does not say when"):
        fitted.forecast(6, after=TWO_PEAKS[65:])


def test_the_series_of_a_study_share_one_calendar():
    months = np.r_[0:40, 55:96]
    study = {"site": np.where(months < 50, "a", "b"), "month": months, "n": TWO_PEAKS[months]}
    values = WAVES | {"a": 0.5, "process_sd": 0.3}
    z, steps = np.log(TWO_PEAKS), np.r_[0:39, 55:95]
    errors = (z[steps + 1] - 0.5 * z[steps] - wave(steps, 12)) / 0.3
    expected = np.sum(errors**2 / 2 + np.log(0.3 * np.sqrt(2 * np.pi)) + z[steps + 1])
    model = mla.Model("gompertz", "none", "lognormal", period=12)
    assert mla.cost("full", model, values, study, by="site") == pytest.approx(expected)


def test_the_command_line_and_a_config_take_a_period(cli):
    model = ("--map", "gompertz", "--noise", "none", "--process-noise", "lognormal", "--period", 6.5)
    values = ("--fix", "a=0.5", "--fix", "process_sd=0.05", "--fix", "season_sin1=0.4")
    assert cli("simulate", *model, *values, "--seed", 1, "--out", "x.csv")[0] == 0
    report = json.loads(cli("fit", "x.csv", *model, "--harmonics", 2, "--no-intervals", "--json")[1])
    assert report["period"] == 6.5 and report["estimates"]["season_sin1"] == pytest.approx(0.4, abs=0.03)
    assert report["estimates"]["season_cos2"] == pytest.approx(0, abs=0.03)
    config = {
        "map": "gompertz",
        "noise": "none",
        "process_noise": "lognormal",
        "period": 6.5,
        "parameters": {"a": 0.5, "process_sd": 0.05, "season_sin1": 0.4},
        "search": {"season_sin1": [-1, 1]},
        "costs": ["full"],
        "N": 60,
        "realisations": 2,
    }
    assert mla.run(config, jobs=1).estimates == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"period": 1}, "at least 2"),
        ({"period": "year"}, "length in steps"),
        ({"period": 400}, "less than one season"),
        ({"period": 4, "harmonics": 3}, "from 1 to 2 harmonics"),
        ({"harmonics": 2}, "needs a season"),
        ({"fixed": {"season_cos1": 0}}, "Give its length"),
        ({"period": 12, "cost": "ls"}, "a season"),
    ],
)
def test_a_season_that_cannot_be_fitted_is_refused(arguments, said):
    with pytest.raises(mla.InputError, match=said):
        mla.fit(mla.Model("gompertz", "lognormal", "lognormal"), TWO_PEAKS, **arguments)


def test_a_simulated_season_needs_a_size():
    with pytest.raises(mla.InputError, match="season_cos1 or season_sin1"):
        mla.simulate(EXACT, {"a": 0.5, "process_sd": 0.1}, 20, period=12)
