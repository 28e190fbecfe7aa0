"""A forecast is the fit, continued: through newer data, and through every change of a covariate."""

import numpy as np
import pandas as pd
import pytest

import mlattractor as mla

DECAY = mla.Model({"flow": {"x": "-k*x"}}, initial=100)
DOSED = mla.Model({"flow": {"x": "D*u - k*x"}}, initial=0, covariates=["u"])
CLOCKS = {
    "even": np.arange(17.0),
    "weekly, with a gap": np.delete(7.0 * np.arange(18), 12),
    "uneven": np.cumsum(np.random.default_rng(0).integers(1, 9, 17)).astype(float),
    "even, then uneven": np.r_[np.arange(10.0), 10.5, 12, 12.25, 15, 16, 18, 19],
}


def held(model, table, fixed, **options):
    return mla.fit(model, table, fixed=fixed, jobs=1, **options)


def as_dates(days):
    return pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")


@pytest.mark.parametrize("form", [np.asarray, as_dates])
@pytest.mark.parametrize("name", CLOCKS)
def test_newer_rows_do_not_restart_a_trajectory(name, form):
    t = CLOCKS[name]
    table = pd.DataFrame({"time": form(t), "y": 100 * np.exp(-0.02 * (t - t[0]))})
    fit = held(DECAY, table[:10], {"k": 0.02, "noise_sd": 0.3})
    for after in (table[10:15], table[:15], table[7:15], table[14:15], table[12:15][::-1], table[:4]):
        ahead = fit.forecast(times=form(t[15:]), after=after, clean=True)
        assert ahead["q50"] == pytest.approx(table["y"][15:].to_numpy(), rel=1e-5)


@pytest.mark.parametrize("form", [np.asarray, as_dates])
@pytest.mark.parametrize("spec", ["x*exp(-k)", {"flow": "-k*x"}])
def test_the_repeats_of_one_newer_time_are_enough(spec, form):
    t = np.repeat(np.arange(7.0), 2)
    table = pd.DataFrame({"time": form(t), "y": 100 * np.exp(-0.02 * t) + np.tile([-0.2, 0.2], 7)})
    fit = held(mla.Model(spec, initial=100), table[:12], {"k": 0.02, "noise_sd": 0.3}, repeats=True)
    assert fit.forecast(1, after=table[12:], clean=True)["q50"] == pytest.approx(100 * np.exp(-0.14))


@pytest.mark.parametrize("first", [0, 30, 50, 57, 64])
def test_newer_rows_do_not_restart_a_trend(first):
    t = np.arange(70)
    table = pd.DataFrame({"date": pd.date_range("2001-01-01", periods=70, freq="MS"), "y": 0.2 * t - 0.4})
    model = mla.Model("0.5*x + b*t", process_noise="normal", covariates=["t"], initial="free")
    fit = held(model, table[:50], {"b": 0.1, "process_sd": 0.1, "noise_sd": 0.05}, covariate={"t": "date"})
    ahead = fit.forecast(4, after=table[first:65])
    assert ahead["mean"] == pytest.approx(table["y"][65:69].to_numpy(), abs=0.02)
    assert np.array_equal(ahead.times, table["date"][65:69])


def test_a_study_s_newer_rows_go_on_from_their_own_series():
    days = np.r_[np.arange(8.0), 3 + np.arange(8.0)]
    table = pd.DataFrame({"site": np.repeat(["a", "b"], 8), "date": as_dates(days)})
    table["y"] = np.tile(100 * np.exp(-0.1 * np.arange(8)), 2)
    is_old = table.index % 8 < 5
    fit = held(DECAY, table[is_old], {"k": 0.1, "noise_sd": 0.3}, by="site")
    ahead = fit.forecast(1, after=table[~is_old][::-1], clean=True)
    assert [ahead[site]["q50"][0] for site in "ab"] == pytest.approx([100 * np.exp(-0.8)] * 2, rel=1e-5)


def test_bare_values_keep_the_fitted_step_and_must_say_where_they_begin():
    t = 7.0 * np.arange(12)
    y = 100 * np.exp(-0.02 * t)
    fit = held(DECAY, {"date": as_dates(t[:8]), "y": y[:8]}, {"k": 0.02, "noise_sd": 0.3})
    ahead = fit.forecast(2, after=y[:10], clean=True)
    assert ahead["q50"] == pytest.approx(y[10:], rel=1e-5) and np.array_equal(ahead.times, as_dates(t[10:]))
    with pytest.raises(mla.InputError, match="does not say when"):
        fit.forecast(2, after=y[8:10])
    with pytest.raises(mla.InputError, match="begins before"):
        fit.forecast(2, after={"date": as_dates(t - 7), "y": y})


def test_newer_rows_cannot_change_what_a_step_is():
    model = mla.Model({"flow": {"x": "-k*x"}}, process_noise="normal", initial=100)
    fit = held(model, {"t": np.arange(8), "y": 100.0 - np.arange(8)}, {"k": 0.01, "noise_sd": 1, "process_sd": 1})
    with pytest.raises(mla.InputError, match="between two steps"):
        fit.forecast(1, after={"t": [8.5, 10], "y": [90.0, 91.0]})


@pytest.mark.parametrize("form", [np.asarray, as_dates])
@pytest.mark.parametrize("past", [np.arange(11.0), np.array([0, 1, 2.5, 3, 4.25, 6, 7, 8.5, 10])], ids=len)
@pytest.mark.parametrize("times", [[20.0], [11.0, 20.0], [13.0, 20.0], [12.75, 19.5, 20.0]])
def test_the_times_asked_for_skip_no_change_of_a_covariate(past, times, form):
    table = {"time": form(past), "u": 1.0 * (past == 0), "y": 2 * np.exp(-0.1 * past)}
    fit = held(DOSED, table, {"k": 0.1, "D": 2, "noise_sd": 1})
    exact = 20 * (np.exp(-1.9) - np.exp(-2)) + 20 * (np.exp(-0.4) - np.exp(-0.75))
    for changes, doses in (([12.5, 16], [1, 0]), ([11, 12.5, 14, 16, 30], [0, 1, 1, 0, 5])):
        future = {"time": form(np.array(changes, float)), "u": doses}
        assert fit.forecast(times=form(times), future=future, clean=True)["q50"][-1] == pytest.approx(exact, rel=1e-5)
    with pytest.raises(mla.InputError, match="covariate u"):
        fit.forecast(times=form(times))


@pytest.mark.parametrize(("process_noise", "diffusion"), [(None, False), ("normal", False), ("normal", True)])
@pytest.mark.parametrize("initial", [0, "free"])
def test_a_short_daily_dose_is_not_stepped_over(process_noise, diffusion, initial):
    flow = {"flow": {"x": "where(abs(mod(t, 24) - 8.5) < 0.5, 10, 0) - k*x"}}
    model = mla.Model(flow, "normal", process_noise, initial, covariates=["t"], diffusion=diffusion)
    days = np.arange(12)
    exact = 200 * (np.exp(-0.75) - np.exp(-0.8)) * (1 - np.exp(-1.2 * days)) / (1 - np.exp(-1.2))
    fixed = {"k": 0.05, "noise_sd": 0.01} | ({"process_sd": 0.01} if process_noise else {})
    fit = held(model, {"t": 24 * days[:8], "y": exact[:8]}, fixed)
    assert fit.forecast(times=[24 * 9, 24 * 11])["mean"] == pytest.approx(exact[[9, 11]], rel=0.005)
