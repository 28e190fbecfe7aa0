"""Repeats, standard errors and trials, from a table to a fit, its file, its forecast and its simulations."""

import json

import numpy as np
import pytest
from measured import KINDS, made_up_table
from scipy import optimize, stats

import mlattractor as mla

GROWTH = {"flow": "r*x*(1 - x)"}
TIMES = np.array([0.0, 0.7, 1.5, 2.9, 4.0, 4.4, 6.1, 8.0])
RANGES = {"r": (0.05, 3), "x0": (0.001, 0.9)}
TRUTH = {"r": 0.8, "x0": 0.05}


def logistic_curve(r, x0, times):
    return 1 / (1 + (1 / x0 - 1) * np.exp(-r * times))


def growth(noise="normal"):
    return mla.Model(GROWTH, noise, initial=["x0"])


def test_repeats_give_least_squares_over_every_row():
    times = np.repeat(TIMES[:4], 3)
    y = logistic_curve(0.8, 0.2, times) + 0.02 * np.random.default_rng(1).standard_t(4, len(times))
    best, covariance = optimize.curve_fit(lambda t, r, x0: logistic_curve(r, x0, t), times, y, [1, 0.1])
    errors = y - logistic_curve(*best, times)
    fit = mla.fit(growth(), {"time": times, "y": y}, repeats=True, search=RANGES, jobs=1)
    assert list(fit.estimates.values()) == pytest.approx([*best, np.sqrt(np.mean(errors**2))], rel=2e-3)
    assert fit.log_likelihood == pytest.approx(
        stats.norm.logpdf(errors, 0, np.sqrt(np.mean(errors**2))).sum(), abs=1e-3
    )
    assert np.ptp(fit.intervals["r"]) / 2 == pytest.approx(stats.t(10).ppf(0.975) * covariance[0, 0] ** 0.5, rel=0.03)


def test_standard_errors_give_weighted_least_squares(tmp_path):
    se = np.array([0.01, 0.1, 0.02, 0.2, 0.01, 0.05, 0.1, 0.01])
    y = logistic_curve(0.8, 0.05, TIMES) + se * np.random.default_rng(2).standard_normal(len(se))
    best, _ = optimize.curve_fit(lambda t, r, x0: logistic_curve(r, x0, t), TIMES, y, [1, 0.1], sigma=se)
    table = {"time": TIMES, "y": y, "se": se}
    fit = mla.fit(growth(), table, errors="se", search=RANGES, fixed={"noise_sd": 0}, jobs=1)
    assert list(fit.estimates.values()) == pytest.approx(best, rel=2e-3)
    assert np.ravel(fit.residuals) == pytest.approx((y - logistic_curve(*best, TIMES)) / se, abs=0.02)
    fit.save(tmp_path / "fit.npz")
    ahead = mla.load(tmp_path / "fit.npz").forecast(future={"time": [20, 21], "se": [0.01, 0.3]})
    assert ahead.members.std(axis=0) == pytest.approx([0.01, 0.3], rel=0.1)


def test_binomial_counts_on_the_command_line(cli, tmp_path):
    model = ["--map", "x + r*x*(1 - x)", "--initial", "x0", "--noise", "binomial"]
    assert (
        cli("simulate", *model, "--fix=r=0.4", "--fix=x0=0.05", "-N15", "--trials=40", "--seed=1", "--out", "y.csv")[0]
        == 0
    )
    _, successes, trials = np.loadtxt(tmp_path / "y.csv", delimiter=",", skiprows=1).T

    def direct(point):
        x = [point[1]]
        for _ in range(14):
            x.append(x[-1] + point[0] * x[-1] * (1 - x[-1]))
        return -stats.binom.logpmf(successes, trials, x).sum()

    best = optimize.minimize(direct, [0.4, 0.05], method="Nelder-Mead")
    search = ["--search=r=0.05:0.9", "--search=x0=0.001:0.9"]
    code, out, err = cli("fit", "y.csv", *model, "--trials=trials", *search, "--json", "--out", "fit.npz", "--jobs=1")
    assert code == 0, err
    assert json.loads(out)["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)
    members = mla.load(tmp_path / "fit.npz").forecast(2, future={"trials": [4, 10]}).members
    assert (members * [4, 10]).round(9) % 1 == pytest.approx(0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_study_is_the_sum_of_its_series(kind):
    noise, reading, values = KINDS[kind]
    model, values = mla.Model("0.3*(x/0.3)^c", noise, "lognormal"), values | {"c": 0.5, "process_sd": 0.2}
    tables = [made_up_table(kind, np.arange(n), seed=n) for n in (6, 9)]
    study = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    study["site"] = np.repeat(["a", "b"], [len(table["y"]) for table in tables])
    each = [mla.cost("full", model, values, table, **reading) for table in tables]
    assert mla.cost("full", model, values, study, by="site", **reading) == pytest.approx(sum(each))


@pytest.mark.parametrize("kind", KINDS)
def test_residuals_at_the_truth_are_standard_normal(kind):
    noise, reading, values = KINDS[kind]
    model, values = mla.Model("0.3*(x/0.3)^c", noise, "lognormal"), values | {"c": 0.5, "process_sd": 0.1}
    plan = {"repeats": [1, 6, 2] * 100, "errors": [0.003, 0.03] * 150, "trials": [3, 100] * 150}
    series = mla.simulate(model, values, 300, seed=1, **{name: plan[name] for name in reading})
    residuals = mla.fit(model, series, fixed=values, intervals=False, jobs=1).residuals[:, 0]
    assert stats.kstest(residuals, "norm").pvalue > 0.001
    assert residuals.reshape(-1, 3).std(axis=0) == pytest.approx(1, abs=0.25)


def test_simulated_repeats_share_their_state_and_have_their_own_errors():
    model, values = mla.Model("0*x", "normal", "normal"), {"process_sd": 1.0, "noise_sd": 0.3}
    series = mla.simulate(model, values, 2_000, seed=1, repeats=2, errors=[0.0, 0.4] * 1_000)
    pairs = np.asarray(series).reshape(1_000, 2, 2)
    assert np.diff(pairs, axis=2).std(axis=0).ravel() / np.sqrt(2) == pytest.approx([0.3, 0.5], rel=0.07)
    assert pairs[:, 0].std() == pytest.approx(np.hypot(1, 0.3), rel=0.07)


def test_a_simulation_takes_its_rows_from_times_or_from_a_design():
    times = [0, 0, 1.3, 2, 2, 2]
    listed = mla.simulate(growth(), TRUTH | {"noise_sd": 0}, times=times, repeats=True)
    assert np.asarray(listed) == pytest.approx(logistic_curve(0.8, 0.05, np.array(times)), rel=1e-5)
    design = {"time": times, "n": [10**9, 10**10] * 3}
    drawn = mla.simulate(growth("binomial"), TRUTH, seed=1, design=design, repeats=True, trials="n")
    assert np.asarray(drawn) / design["n"] == pytest.approx(np.asarray(listed), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "sd"),
    [
        ({"parameters": {"p": 0.3, "noise_sd": 0.1}, "repeats": 4}, 0.05),
        ({"parameters": {"p": 0.3, "noise_sd": 0}, "errors": [0.02, 5] * 5}, 0.02 * 2**0.5),
        ({"parameters": {"p": 0.3}, "noise": "binomial", "trials": 21}, 0.1),
    ],
)
def test_an_ensemble_errs_as_a_weighted_mean_does(keys, sd):
    config = {"map": "p + 0*x", "initial": ["p"], "N": 10, "realisations": 3, "costs": "full", "search": {"p": [0, 1]}}
    estimates = mla.run(config | keys, jobs=1).estimates
    assert 0.1 < np.abs(estimates - 0.3).max() / (sd / 10**0.5) < 3.5


TABLE = {"time": TIMES, "y": [1, 2, 3, 5, 8, 9, 9, 10], "n": [10] * 8, "se": [0.5] * 8}


@pytest.mark.parametrize(
    ("noise", "change", "reading", "message"),
    [
        ("normal", {"se": [0.5, -0.2] * 4}, {"errors": "se"}, "row 2: '-0.2' is a negative standard error"),
        ("normal", {"se": [0.5, np.nan] * 4}, {"errors": "se"}, "row 2 has no standard error"),
        ("binomial", {"n": [8] * 8}, {"trials": "n"}, r"row 6 has more successes \(9\) than trials \(8\)"),
        ("binomial", {"n": [10.5] * 8}, {"trials": "n"}, "not a whole number of trials"),
        ("binomial", {"y": [0.5] * 8}, {"trials": "n"}, "whole numbers of successes"),
        ("binomial", {}, {}, "needs each row's number of trials"),
        ("poisson", {}, {"trials": "n"}, "goes with"),
        ("poisson", {}, {"errors": "se"}, "needs normal or lognormal noise"),
        ("normal", {}, {"errors": "y"}, "a column of the series itself"),
        ("normal", {}, {"errors": "se", "cost": "ls"}, "same weight"),
        ("normal", {"time": [0, 0, 1, 1, 2, 2, 3, 3]}, {}, "repeats=True"),
    ],
)
def test_bad_input_gets_one_message(noise, change, reading, message):
    with pytest.raises(mla.InputError, match=message):
        mla.fit(growth(noise), TABLE | change, column="y", search=RANGES, **reading)


def test_a_map_that_refuses_uneven_times_says_that_a_flow_takes_them():
    with pytest.raises(mla.InputError, match="A map needs equal steps, though a flow"):
        mla.fit(mla.Model("logistic"), TABLE, column="y")


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"errors": -1}, "cannot be negative"), ({"repeats": 1.5}, "whole numbers"), ({"repeats": True}, "how many")],
)
def test_a_simulation_refuses_a_bad_plan(keys, message):
    with pytest.raises(mla.InputError, match=message):
        mla.simulate(growth(), TRUTH | {"noise_sd": 0.1}, 5, **keys)


def test_a_long_series_with_standard_errors_is_first_tried_on_its_beginning():
    model, rng = mla.Model("0.5*x", "normal", "normal"), np.random.default_rng(0)
    values = {"noise_sd": 0.1, "process_sd": 0.5}
    table = {
        "y": mla.simulate(model, values, 2_000, seed=1) + 0.2 * rng.standard_normal(2_000),
        "se": np.full(2_000, 0.2),
    }
    found = mla.fit(model, table, fixed=values, column="y", errors="se", jobs=1)
    assert found.n == 2_000 and not found.warnings


def test_many_repeats_at_one_time_take_no_room_at_the_others(tmp_path):
    times = np.r_[np.zeros(300), np.arange(1, 301)]
    table = {"t": times, "y": 5 * 0.99**times + 0.1 * np.random.default_rng(0).standard_normal(600)}
    model, values = mla.Model("0.99*x", initial=5), {"noise_sd": 0.1}
    fit = mla.fit(model, table, fixed=values, repeats=True, intervals=False)
    assert fit.data.measurements.values.shape == (600, 1)
    errors = table["y"] - 5 * 0.99**times
    assert fit.log_likelihood == pytest.approx(-0.5 * np.sum(np.log(2 * np.pi * 0.01) + errors**2 / 0.01))
    fit.save(tmp_path / "fit.npz")
    saved = mla.load(tmp_path / "fit.npz")["measurements"]  # the file keeps its padded layout
    assert saved[:, 0, 0].tolist() == table["y"][:300].tolist() and np.isnan(saved[1:, 1:]).all()
