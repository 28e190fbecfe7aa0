"""One unit of time: a flow takes its times as they are, with dates in days, and a map counts its steps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from paths import ROOT

import mlattractor as mla
from mlattractor.fitting.data import as_series

DECAY = {"flow": {"x": "-k*x"}}
FLOW, MAP = mla.Model(DECAY, initial=100), mla.Model("0.5*x", process_noise="normal", initial="free")
HELD = {"k": 0.004, "noise_sd": 1.0}
FIRST = pd.Timestamp("2021-01-01")
DATES = {
    "daily": pd.date_range(FIRST, periods=12),
    "weekly": pd.date_range(FIRST, periods=12, freq="7D"),
    "weekly, with a gap": pd.date_range(FIRST, periods=13, freq="7D").delete(4),
    "fortnightly, one a few hours late": FIRST + pd.to_timedelta(14 * np.arange(12) + 0.25 * (np.arange(12) == 5), "D"),
    "monthly": pd.date_range(FIRST, periods=12, freq="MS"),
    "one in each month": pd.date_range(FIRST, periods=12, freq="MS") + pd.to_timedelta(np.arange(12) % 3, "D"),
    "yearly": pd.date_range(FIRST, periods=12, freq="YS"),
}
VALUES = np.array([97.1, 99.4, 92.0, 90.3, 94.6, 85.2, 88.9, 80.7, 83.3, 78.8, 79.5, 71.4])


def days(dates):
    return np.asarray((dates - FIRST) / pd.Timedelta(days=1))


def held(model, table, fixed=HELD, **options):
    return mla.fit(model, table, fixed=fixed, intervals=False, jobs=1, **options)


def normal_cost(errors):
    return 0.5 * np.sum(errors**2 + np.log(2 * np.pi))


@pytest.mark.parametrize("form", [dict, mla.read])
@pytest.mark.parametrize("name", DATES)
def test_rates_are_per_day_however_regular_the_dates(name, form):
    fit = held(FLOW, form({"date": DATES[name], "y": VALUES}))
    assert fit.cost_value == pytest.approx(normal_cost(VALUES - 100 * np.exp(-0.004 * days(DATES[name]))), rel=1e-6)
    assert fit.time_unit == "day" and "rates are per day" in str(fit)
    assert held(FLOW, fit.data).cost_value == fit.cost_value


@pytest.mark.parametrize("name", ["weekly, with a gap", "monthly"])
def test_the_time_t0_and_a_season_are_in_days_too(name):
    t, w = days(DATES[name]), 2 * np.pi / 70
    model = mla.Model({"flow": {"x": "b*t"}}, initial=90, covariates=["t"], t0="2020-12-22")
    fixed = {"b": -1e-4, "season_cos1": 0.3, "season_sin1": 0, "noise_sd": 1}
    fit = held(model, {"date": DATES[name], "y": VALUES}, fixed, covariate={"t": "date"}, period=70, harmonics=1)
    exact = 90 - 1e-4 * (t**2 - 10**2) / 2 + 0.3 * (np.sin(w * t) + np.sin(w * 10)) / w
    assert fit.cost_value == pytest.approx(normal_cost(VALUES - exact), rel=1e-5)


def test_a_second_column_of_times_runs_on_between_rows():
    model, day = mla.Model({"flow": {"x": "b*day"}}, initial=90, covariates=["day"]), 1 + days(DATES["weekly"])
    fit = held(model, {"date": DATES["weekly"], "day": day, "y": VALUES}, {"b": -0.01, "noise_sd": 1})
    assert fit.cost_value == pytest.approx(normal_cost(VALUES - 90 + 0.01 * (day**2 - 1) / 2))


@pytest.mark.parametrize(("name", "period"), [("monthly", 12), ("weekly", 52.18), ("weekly", 10)])
def test_a_flow_s_period_in_rows_is_refused(name, period):
    with pytest.raises(mla.InputError, match="the day.*period=365.25"):
        held(FLOW, {"date": DATES[name], "y": VALUES}, period=period)


@pytest.mark.parametrize("lengths", [(12, 4), (4, 12), (12, 3)])
def test_the_series_of_a_study_share_their_unit(lengths):
    daily, monthly = DATES["daily"][: lengths[0]], DATES["monthly"][: lengths[1]]
    dates, values = daily.append(monthly), np.r_[VALUES[: lengths[0]], VALUES[: lengths[1]]]
    study = {"site": np.repeat(["a", "b"], lengths), "date": dates, "y": values}
    exact = normal_cost(values - 100 * np.exp(-0.004 * days(dates)))
    assert held(FLOW, study, by="site").cost_value == pytest.approx(exact, rel=1e-6)
    if lengths[0] < lengths[1]:
        with pytest.raises(mla.InputError, match="do not go by months"):
            as_series(MAP, study, {"by": "site"})
    else:
        sparse = as_series(MAP, study, {"by": "site"}).parts()["b"]
        assert sparse.times[sparse.measured].tolist() == days(monthly).tolist()


def test_two_yearly_surveys_in_a_study_are_one_step_apart():
    dates = [*DATES["yearly"], pd.Timestamp("2022-01-05"), pd.Timestamp("2023-01-20")]
    study = {"site": ["a"] * 12 + ["b"] * 2, "date": dates, "y": [*VALUES, 3, 4]}
    assert as_series(MAP, study, {"by": "site"}).parts()["b"].times.tolist() == [1, 2]


def test_durations_have_one_unit_in_a_study_and_when_one_is_late():
    hours = np.r_[24 * np.arange(8) + 2 * (np.arange(8) == 3), 0, 1, 2, 3]
    study = {"site": ["a"] * 8 + ["b"] * 4, "time": pd.to_timedelta(hours, "h"), "y": VALUES}
    fit = held(FLOW, study, by="site")
    assert fit.time_unit == "day" and fit.data.times == pytest.approx(hours / 24)


@pytest.mark.parametrize(("name", "unit"), [("weekly", "week"), ("monthly", "month"), ("yearly", "year")])
def test_a_map_s_unit_is_its_step(name, unit):
    fixed = {"noise_sd": 1, "process_sd": 30}
    assert held(MAP, {"date": DATES[name], "y": VALUES}, fixed).time_unit == unit
    assert held(MAP, {"year": np.arange(1990, 2002), "y": VALUES}, fixed).time_unit is None


@pytest.mark.parametrize("when", [1.0, 2.7, 4.0, 23.1])
@pytest.mark.parametrize("times", [[0, 2, 6, 8, 10, 12, 14, 16, 18, 20, 22], [0, 2, 6, 10, 14, 16, 20]])
def test_a_row_with_no_value_changes_neither_the_step_nor_the_meaning_of_process_sd(times, when):
    model = mla.Model({"flow": {"x": "u - k*x"}}, process_noise="normal", initial=100, covariates=["u"])
    table = pd.DataFrame({"t": times, "u": np.arange(len(times)) % 2, "y": VALUES[: len(times)]})
    more = pd.concat([table, pd.DataFrame({"t": [when]})], ignore_index=True)
    plain, added = (held(model, own, HELD | {"process_sd": 2}) for own in (table, more))
    assert (added.dt, added.diffusion) == (plain.dt, plain.diffusion)
    assert added.cost_value == pytest.approx(plain.cost_value, abs=1e-3)


def test_the_report_says_how_the_process_noise_acts():
    model, fixed = mla.Model(DECAY, process_noise="normal", initial=100), HELD | {"process_sd": 2}
    even, late = (
        held(model, {"date": DATES[name], "y": VALUES}, fixed)
        for name in ("weekly", "fortnightly, one a few hours late")
    )
    assert "once in each step of 7" in str(even) and not even.warnings
    assert "per square root of day" in str(late) and "diffusion=True" in late.warnings[0]


def test_simulate_and_fit_agree_on_what_a_step_is():
    model = mla.Model({"flow": {"x": "0*x"}}, "none", "normal", initial=0)
    times = np.cumsum(np.tile([4, 4, 8], 200))
    series = mla.simulate(model, {"process_sd": 1}, times=times, seed=1)
    assert series.times.tolist() == times.tolist() and not as_series(model, series).uneven
    assert np.std(np.diff(np.ravel(series)) / np.sqrt(np.diff(times) / 4)) == pytest.approx(1, abs=0.1)


def test_dt_gives_equal_steps_a_unit_of_the_user_s_own():
    table = {"date": DATES["monthly"], "y": VALUES}
    fit = held(mla.Model(DECAY, initial=100, dt=1 / 12), table)
    assert fit.time_unit == "year"
    assert fit.cost_value == pytest.approx(normal_cost(VALUES - 100 * np.exp(-0.004 * np.arange(12) / 12)))
    forced = mla.Model({"flow": {"x": "-k*t"}}, initial=100, dt=0.1, covariates=["t"])
    with pytest.raises(mla.InputError, match="different units"):
        held(forced, {"t": np.arange(12), "y": VALUES})
    assert as_series(mla.Model(DECAY, dt=0.5), VALUES).times.tolist() == [k / 2 for k in range(12)]


def test_a_flow_asks_where_a_map_can_number_the_steps():
    ambiguous = {"date": [f"01/{k:02}/2020" for k in range(1, 13)], "y": VALUES}
    with pytest.warns(UserWarning, match="simply numbered"), pytest.raises(mla.InputError, match="date_order"):
        as_series(FLOW, ambiguous)
    with pytest.raises(mla.InputError, match="'age' may be the time"):
        as_series(FLOW, {"age": VALUES[::-1] / 7, "y": VALUES}, {"column": "y"})


@pytest.mark.parametrize("name", ["hour", "minutes", "t", "day", "time_h"])
def test_the_order_of_rows_does_not_matter(name):
    times = np.array([0.5, 1, 2, 3, 4, 6, 8, 12, 13, 14, 15, 16])
    for order in (np.roll(np.arange(12), -1), np.roll(np.arange(12), 5), np.random.default_rng(0).permutation(12)):
        series = as_series(FLOW, {name: times[order], "y": VALUES[order]}, {"column": "y"})
        assert series.times.tolist() == times.tolist() and series.values[:, 0].tolist() == VALUES.tolist()


def test_clock_times_that_may_be_out_of_order_are_not_put_a_day_later():
    with pytest.raises(mla.InputError, match="out of order"):
        as_series(FLOW, {"time": ["08:00", "08:30", "11:00", "10:10", "12:00"], "y": VALUES[:5]})


def test_times_are_written_in_full():
    table = {"time": 1_700_000_000_000 + 250 * np.arange(12), "y": VALUES}
    ahead = mla.fit(MAP, table, fixed={"noise_sd": 1, "process_sd": 30}, jobs=1).forecast(2)
    assert [row["time"] for row in ahead.rows()] == [1_700_000_003_000, 1_700_000_003_250]
    assert "1700000003250" in str(ahead)
    assert "1944.0164271047" in replace(ahead.past, times=np.array([1944.0164271047])).place(0)


@pytest.mark.parametrize("name", ["weekly, with a gap", "monthly", "one in each month"])
def test_dates_numbers_and_a_saved_file_give_one_forecast(name, tmp_path):
    model = mla.Model({"flow": {"x": "b*t - k*x"}}, initial=100, covariates=["t"], period=70, harmonics=1)
    fixed = HELD | {"b": 1e-3, "season_cos1": 0.3, "season_sin1": 0.1}
    dated, numbered = (
        mla.fit(model, {"when": times, "y": VALUES}, time="when", covariate={"t": "when"}, fixed=fixed, jobs=1)
        for times in (DATES[name], days(DATES[name]))
    )
    dated.save(tmp_path / "fit.npz")
    later = DATES[name][-1] + pd.to_timedelta([3, 40], "D")
    expected = numbered.forecast(times=days(later)).members
    assert dated.forecast(times=later).members == pytest.approx(expected)
    assert mla.load(tmp_path / "fit.npz").forecast(times=later).members == pytest.approx(expected)


@pytest.mark.parametrize(("version", "days_in_t"), [(3, 7), (4, 1)])
def test_a_saved_flow_forecasts_what_it_meant(version, days_in_t, tmp_path):
    """Each holds dx/dt = 0.001 t + 0.3 cos(w t), from 100, at 12 weekly dates, with a season of 10 weeks. In the older,
    the period and the covariate t count weeks."""
    mla.load(ROOT / f"tests/fixtures/v{version}_dated_flow.npz").save(tmp_path / "again.npz")
    saved, t, w = mla.load(tmp_path / "again.npz"), 7.0 * np.arange(12, 16), 2 * np.pi / 70
    assert saved.meta["report"]["period"] == 70
    assert saved.forecast(4)["mean"] == pytest.approx(100 + 5e-4 * t**2 / days_in_t + 0.3 * np.sin(w * t) / w, abs=0.01)
