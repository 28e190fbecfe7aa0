"""Events against closed forms. A dose into a linear system adds its own decay to that of every other."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mlattractor as mla
from mlattractor.fitting.data import as_series
from mlattractor.inference.preparation.coordinates import range_box
from mlattractor.inference.starting_points.prediction_error import fit_prediction_errors
from mlattractor.models.design.binding import bind

DOSES = np.array([0.0, 2.5, 4.0, 7.25, 11.5, 14.0])
EVEN, UNEVEN = np.arange(1.0, 11), np.array([0.5, 1, 2, 4, 4.5, 6, 7, 8.5, 9, 10])
AHEAD = np.array([11.0, 14, 15])
FIRST_DATE = pd.Timestamp("2021-03-01")


def decays(times, rate, doses=DOSES):
    """What is left of a unit given at each of the doses. A row at a dose's time is seen first."""
    since = np.subtract.outer(times, doses)
    return np.where(since > 0, np.exp(-rate * since.clip(0)), 0).sum(axis=1)


def dosed(at=DOSES, **options):
    return mla.Model({"flow": {"x": "-k*x"}, "events": [{"at": at, "set": {"x": "x + D"}}]}, **options)


def held(model, table, fixed, **options):
    return mla.fit(model, table, fixed=fixed, jobs=1, **options)


def clean(fit, **options):
    return fit.forecast(clean=True, **options)["q50"]


def noisy(values):
    return values + np.random.default_rng(0).normal(0, 0.3, len(values))


@pytest.mark.parametrize("ka", [1.5, 1e6], ids=["mild", "stiff"])
@pytest.mark.parametrize("times", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_doses_before_between_and_on_rows_are_simulated_fitted_and_forecast(times, ka, tmp_path):
    flow = {
        "flow": {"g": "-ka*g", "c": "ka*g - k*c"},
        "observe": "c",
        "events": [{"at": DOSES, "set": {"g": "g + 10"}}],
    }
    model, values = mla.Model(flow, initial=[0, 0], t0=0), {"ka": ka, "k": 0.3}

    def exact(t):
        return 10 * ka / (ka - 0.3) * (decays(t, 0.3) - decays(t, ka))

    assert np.ravel(mla.simulate(model, values | {"noise_sd": 0}, times=times)) == pytest.approx(exact(times), rel=1e-5)
    y = noisy(exact(times))
    fit = held(model, {"t": times, "c": y}, values | {"noise_sd": 0.3})
    assert fit.log_likelihood == pytest.approx(stats.norm.logpdf(y, exact(times), 0.3).sum(), abs=1e-3)
    assert fit.states().bands[:, 1, 0] == pytest.approx(exact(times), rel=1e-5)
    fit.save(tmp_path / "fit.npz")
    saved = mla.load(tmp_path / "fit.npz")
    assert clean(saved, times=AHEAD) == pytest.approx(exact(AHEAD), rel=1e-5)
    assert saved["between_signal"][:, 0, 0].max() >= exact(times).max()


def kicks_covariance(times, *, diffusion):
    """Of dx = -0.3 x dt from a known state at time 0, with a kick of s.d. 1 in each unit of time, or all the time."""
    shared = np.minimum.outer(times, times)
    built_up = (1 - np.exp(-0.6 * shared)) / (0.6 if diffusion else 1 - np.exp(-0.6))
    return np.exp(-0.3 * np.abs(np.subtract.outer(times, times))) * built_up


@pytest.mark.parametrize(("times", "diffusion"), [(EVEN, False), (EVEN, True), (UNEVEN, True)])
def test_events_between_rows_do_not_change_what_the_process_noise_is(times, diffusion):
    model = dosed(process_noise="normal", initial=0, t0=0, diffusion=diffusion)
    values, both = {"k": 0.3, "D": 10, "process_sd": 1, "noise_sd": 0.3}, np.r_[times, 15]
    means, covariance = 10 * decays(both, 0.3), kicks_covariance(both, diffusion=diffusion) + 0.09 * np.eye(11)
    y = noisy(means[:-1])
    fit = held(model, {"t": times, "x": y}, values)
    assert fit.diffusion == diffusion
    assert fit.log_likelihood == pytest.approx(
        stats.multivariate_normal(means[:-1], covariance[:-1, :-1]).logpdf(y), abs=0.01
    )
    gain = np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1])
    ahead = fit.forecast(times=[15]).members
    assert ahead.mean() == pytest.approx(means[-1] + gain @ (y - means[:-1]), abs=0.12)
    assert ahead.var() == pytest.approx(covariance[-1, -1] - gain @ covariance[:-1, -1], rel=0.12)
    study = mla.simulate(model, values, times=both[:10], replicates=300, seed=0)
    last = np.ravel(study)[9::10]
    assert last.mean() == pytest.approx(means[9], abs=0.3) and last.var() == pytest.approx(covariance[9, 9], rel=0.3)


@pytest.mark.parametrize("process_sd", [None, 0.5])
def test_a_free_start_takes_in_the_events_before_it(process_sd):
    model = dosed(process_noise=process_sd and "normal")
    y, decay = noisy(10 * decays(EVEN, 0.3)), np.exp(-0.3 * (EVEN - 1))
    covariance = 0.09 * (np.eye(9) + np.outer(decay[1:], decay[1:]))
    covariance += (process_sd or 0) ** 2 * kicks_covariance(EVEN[:-1], diffusion=False)
    means = y[0] * decay[1:] + 10 * decays(EVEN[1:], 0.3, DOSES[1:])
    values = {"k": 0.3, "D": 10, "noise_sd": 0.3} | ({"process_sd": process_sd} if process_sd else {})
    found = -mla.cost("full", model, values, {"t": EVEN, "x": y})
    assert model.initial == "free"
    assert found == pytest.approx(stats.multivariate_normal(means, covariance).logpdf(y[1:]), abs=0.01)


@pytest.mark.parametrize("options", [{"initial": 0, "t0": 0}, {}, {"process_noise": "normal"}], ids=str)
def test_the_size_of_a_dose_is_estimated(options):
    times = np.arange(1.0, 17)
    data = {"t": times, "x": noisy(10 * decays(times, 0.3))}
    fit = mla.fit(dosed(**options), data, search={"k": (0.01, 3), "D": (0, 100)}, intervals=False, jobs=1)
    assert (fit.estimates["k"], fit.estimates["D"]) == pytest.approx((0.3, 10), rel=0.06)


def test_the_first_guess_for_a_chaotic_flow_sees_events_between_rows():
    times = np.arange(1.0, 17)
    data = as_series(dosed([2.5, 7.25, 11.5]), {"t": times, "x": noisy(10 * decays(times, 0.3, [2.5, 7.25, 11.5]))})
    model = bind(dosed([2.5, 7.25, 11.5]), data)
    box = range_box(model, {"k": (0.01, 3), "D": (0, 100)})
    guesses = fit_prediction_errors(model, box, {"noise_sd": 0.3, "scale": 1.0, "offset": 0.0}, data.values)
    assert box.from_unit(guesses[0][0]) == pytest.approx([0.3, 10], rel=0.1)


def test_a_list_a_repeat_dates_and_a_column_are_one_schedule():
    times, doses = np.array([0, 1, 2.5, 3, 5, 6, 7, 8.5, 9, 10]), 3.0 * np.arange(6)
    y, fixed = noisy(10 * decays(times, 0.3, doses)), {"k": 0.3, "noise_sd": 0.3}
    dates, later = (FIRST_DATE + pd.to_timedelta(own, "D") for own in (times, AHEAD))
    fits = [
        (held(dosed(at, initial=0), {"time": when, "x": y}, fixed | {"D": 10}), {"times": ahead})
        for at, when, ahead in (
            (doses, times, AHEAD),
            ({"from": 0, "every": 3}, times, AHEAD),
            ({"from": 0, "to": 12, "every": 3}, times, AHEAD),
            (FIRST_DATE + pd.to_timedelta(doses, "D"), dates, later),
            ({"from": "2021-03-01", "every": 3}, dates, later),
        )
    ]
    column = held(dosed("rows", initial=0, covariates=["D"]), {"t": times, "x": y, "D": 10.0 * (times % 3 == 0)}, fixed)
    fits.append((column, {"times": AHEAD, "future": {"t": [12], "D": [10]}}))
    for fit, request in fits:
        assert fit.log_likelihood == pytest.approx(
            stats.norm.logpdf(y, 10 * decays(times, 0.3, doses), 0.3).sum(), abs=1e-3
        )
        assert clean(fit, **request) == pytest.approx(10 * decays(AHEAD, 0.3, doses), rel=1e-5)


def test_a_dose_from_a_column_is_not_given_again_where_the_table_has_no_row():
    times, amounts = np.array([0.0, 1, 2, 5, 6, 7]), np.array([0, 0, 10, 0, 0, 4])
    model, y = dosed("rows", initial=0, covariates=["D"]), 10 * decays(times, 0.3, [2])
    fit = held(model, {"t": times, "x": y, "D": amounts}, {"k": 0.3, "noise_sd": 1})
    assert fit.states()["estimate"][[0, 1, 2, 5, 6, 7]] == pytest.approx(y, rel=1e-5)
    exact = 10 * decays(AHEAD, 0.3, [2]) + 4 * decays(AHEAD, 0.3, [7]) + 3 * decays(AHEAD, 0.3, [9.5])
    assert clean(fit, times=AHEAD, future={"t": [9.5], "D": [3]}) == pytest.approx(exact, rel=1e-5)
    with pytest.raises(mla.InputError, match="Write 0"):
        held(model, {"t": [*times, 3], "x": [*y, np.nan], "D": [*amounts, np.nan]}, {"k": 0.3, "noise_sd": 1})


def test_each_series_of_a_study_meets_the_events_at_its_own_rows():
    """Only the second has an event between two rows, and exact values could otherwise be taken all at once."""
    times = np.r_[np.arange(4.0, 7), np.arange(0.0, 5)]
    table = {"site": ["a"] * 3 + ["b"] * 5, "t": times, "x": noisy(10 * decays(times, 0.3))}
    model, values = dosed(noise="none", process_noise="normal"), {"k": 0.3, "D": 10, "process_sd": 0.5}
    errors = np.delete(noisy(0 * times)[1:] - np.exp(-0.3) * noisy(0 * times)[:-1], 2)
    assert -mla.cost("full", model, values, table, by="site") == pytest.approx(
        stats.norm.logpdf(errors, 0, 0.5).sum(), abs=1e-3
    )


def test_events_act_in_their_order_and_each_sets_its_variables_at_once():
    events = [{"at": 1.5, "set": {"x": "y", "y": "x"}}, {"at": 1.5, "set": {"x": "10*x"}}]
    model = mla.Model({"flow": {"x": 0, "y": 0, "C": "x"}, "reset": "C", "events": events}, initial=[1, 2, 0])
    found = mla.simulate(model, {"noise_sd": 0}, 4)
    assert np.asarray(found) == pytest.approx(np.array([[1, 2, 0], [1, 2, 1], [20, 1, 10.5], [20, 1, 20]]))


def test_a_map_is_culled_after_it_is_seen_and_before_it_grows():
    spec = {"rule": "x*exp(r)", "events": [{"at": [1998, 2002, 2007], "set": {"x": "x*(1 - c)"}}]}
    years, values = np.arange(2000, 2010), {"r": 0.1, "c": 0.5}
    exact = 100 * np.exp(0.1 * (years - 1997)) * 0.5 ** np.digitize(years, [1998, 2002, 2007], right=True)
    known = mla.Model(spec, initial=100, t0=1997)
    assert np.ravel(mla.simulate(known, values | {"noise_sd": 0}, times=years)) == pytest.approx(exact)
    fit = held(mla.Model(spec, "none", "lognormal"), {"year": years[:6], "x": exact[:6]}, values | {"process_sd": 0.2})
    assert fit.log_likelihood == pytest.approx(stats.lognorm.logpdf(exact[1:6], 0.2, scale=exact[1:6]).sum())
    assert clean(fit, steps=4, fixed={"process_sd": 0}) == pytest.approx(exact[6:])
    assert clean(fit, steps=4, fixed={"process_sd": 0, "c": 0}) == pytest.approx(exact[6:] * [1, 1, 2, 2])


@pytest.mark.parametrize("spec", [{"rule": "x*exp(-0.3*log(x/40))"}, {"flow": "-0.3*x*log(x/40)"}], ids=str)
@pytest.mark.parametrize("kind", ["lognormal", "normal"])
def test_a_cull_of_more_than_there_are_leaves_none(spec, kind):
    model = mla.Model(spec | {"events": [{"at": 7, "set": {"x": "x - 500"}}]}, "none", kind)
    ahead = held(model, [38.0, 45, 31, 36, 52, 40], {"process_sd": 0.1}).forecast(4, below=0)
    assert ahead["p_below"].tolist() == [0, 0, 1, 1] and not ahead.members[:, 2:].any()


def test_the_peak_just_after_a_dose_counts_towards_a_risk():
    fit = held(dosed(initial=0, t0=0), {"t": EVEN, "x": 10 * decays(EVEN, 3)}, {"k": 3, "D": 10, "noise_sd": 1})
    assert fit.forecast(times=[11, 13], above=9.99)["p_above"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"at": 1}, "sets no variable"),
        ({"at": 1, "set": {"y": 0}}, "state variable"),
        ({"at": 1, "set": {"x": "x +"}}, "formula"),
        ({"at": 1, "set": {"x": "noise_sd"}}, "every model"),
        ({"when": 1, "set": {"x": 0}}, "when"),
        ({"at": "tau", "set": {"x": 0}}, "`at` is a time"),
        ({"at": [2, 2], "set": {"x": 0}}, "twice"),
        ({"at": {"from": 1}, "set": {"x": 0}}, "every"),
        ({"at": {"from": 3, "to": 2, "every": 1}, "set": {"x": 0}}, "no earlier"),
        ({"at": {"from": 1, "every": 1e-9}, "set": {"x": 0}}, "limit"),
        ({"at": 2.5, "set": {"x": 0}}, "whole steps"),
        ({"at": "2020-01-01", "set": {"x": 0}}, "must be numbers"),
        ({"at": 0, "set": {"x": 0}}, "before the first row"),
    ],
)
def test_an_event_that_means_nothing_is_refused(event, message):
    with pytest.raises(mla.InputError, match=message):
        held(mla.Model({"rule": "x", "events": [event]}, initial=1), {"t": EVEN, "x": EVEN}, {"noise_sd": 1})
