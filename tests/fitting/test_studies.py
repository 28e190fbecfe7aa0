"""Replicates, covariates and sizes for each variable, from a table to a forecast."""

import math
import pickle

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from twins import packed

import mlattractor as mla
from mlattractor.filters.base import STANDARD
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.models.design.binding import bind
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study

LINEAR = mla.Model("c*x + b*u", "normal", "normal", covariates=["u"])
TRUTH = {"c": 0.6, "b": 0.8, "noise_sd": 0.2, "process_sd": 0.3}
U = np.random.default_rng(0).normal(size=60)
STACKED = """site,year,rain,n
north,2001,1.5,10
south,2003,0.5,21
north,2002,2.5,11
south,2004,0.1,NA
north,2003,3.0,12
south,2005,0.7,23
north,2004,0.2,13
south,2006,0.9,24
north,2005,0.2,19
"""


def written(tmp_path, text, name="study.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def test_interleaved_rows_are_parted_by_their_labels(tmp_path):
    study = mla.read(written(tmp_path, STACKED), by="site", covariate={"u": "rain", "t": "year"})
    north, south = study.parts().values()
    assert study.replicates == {"north": 5, "south": 4} and study.columns == ["n"]
    assert np.array_equal(south, [21, np.nan, 23, 24], equal_nan=True) and list(np.asarray(north)) == [
        10,
        11,
        12,
        13,
        19,
    ]
    assert list(north.covariates["u"]) == [1.5, 2.5, 3.0, 0.2, 0.2] and list(south.covariates["t"]) == [
        2003,
        2004,
        2005,
        2006,
    ]


def test_a_sparse_series_takes_the_step_of_the_longest_and_keeps_its_time_and_its_treatment():
    years = [1, 2, 3, 4, 5, 1, 3, 5]
    table = {"pot": list("aaaaabbb"), "year": years, "dose": [0] * 5 + [2] * 3, "n": [5, 3, 8, 1, 9, 4, 2, 7]}
    sparse = mla.read(table, by="pot", covariate={"t": "year", "dose": "dose"}).parts()["b"]
    assert np.array_equal(sparse, [4, np.nan, 2, np.nan, 7], equal_nan=True)
    assert list(sparse.covariates["t"]) == [1, 2, 3, 4, 5] and list(sparse.covariates["dose"]) == [2] * 5


def test_dated_series_share_one_clock_and_one_date_order():
    dates = ["11/01/2020", "12/01/2020", "13/01/2020", "14/01/2020", "01/02/2020", "02/02/2020", "03/02/2020"]
    late = mla.read({"pot": list("aaaabbb"), "date": dates, "n": [5, 3, 8, 1, 9, 4, 2]}, by="pot").parts()["b"]
    assert list(late.times) == [21, 22, 23] and late.dates[-1] == np.datetime64("2020-02-03")


def test_a_covariate_that_happens_to_count_does_not_reorder_the_rows():
    series = mla.read({"dose": [3, 1, 2, 5, 4], "n": [10, 21, 35, 41, 59]}, covariate="dose")
    assert list(np.asarray(series)) == [10, 21, 35, 41, 59]


@pytest.mark.parametrize(
    ("old", "new", "arguments", "message"),
    [
        ("", "", {"by": None}, "stacked.*by=COLUMN"),
        ("2002,2.5", "2002,", {}, "'north'.*'rain'.*line 4 has no value"),
        ("north,2003,3.0,12\n", "", {}, "the step after line 4 has no row"),
        ("south,2005", ",2005", {}, "line 7 has no label"),
        ("0.9,24", "0.9,", {}, "'south' is too short.*where_not"),
        ("", "", {"fixed": {"scale.east": 2}, "per_series": ["scale"]}, "unknown parameter 'scale.east'"),
        ("", "", {"fixed": {"scale.north": 2}}, "all of them share scale.*per_series"),
        ("", "", {"covariate": None}, "the covariate u: unknown column"),
        ("", "", {"by": None, "where": {"site": "north"}, "per_series": ["c"]}, "needs several series"),
    ],
)
def test_refusals(tmp_path, old, new, arguments, message):
    path = written(tmp_path, STACKED.replace(old, new))
    with pytest.raises(mla.InputError, match=message):
        mla.fit(LINEAR, path, **{"by": "site", "covariate": {"u": "rain"}, "column": "n", **arguments})


def test_a_covariate_needs_a_formula_and_values():
    with pytest.raises(mla.InputError, match="no formula uses the covariate 'rain'"):
        mla.Model("ricker", covariates=["rain"])
    with pytest.raises(mla.InputError, match="the covariate u needs values"):
        mla.fit(LINEAR, U)


def exact_log_likelihood(series, u, scale):
    """Of LINEAR, whose covariate is held at its first value before the series begins."""
    means, steps = [0.8 * u[0] / 0.4], np.arange(len(series))
    for value in u[: len(series) - 1]:
        means.append(0.6 * means[-1] + 0.8 * value)
    covariance = scale**2 * 0.09 / 0.64 * 0.6 ** np.abs(steps[:, None] - steps) + 0.04 * np.eye(len(series))
    seen = ~np.isnan(series)
    return multivariate_normal.logpdf(series[seen], scale * np.array(means)[seen], covariance[seen][:, seen])


def test_a_study_has_the_sum_of_its_series_likelihoods_and_a_row_drives_the_next():
    a, b = np.random.default_rng(1).normal(size=(2, 20))
    a[7] = np.nan
    table = {"site": ["a"] * 20 + ["b"] * 12, "u": U[:32], "y": np.r_[a, b[:12]]}
    cost = mla.cost("full", LINEAR, TRUTH | {"scale.b": 3}, table, by="site", per_series=["scale"])
    assert -cost == pytest.approx(exact_log_likelihood(a, U, 1) + exact_log_likelihood(b[:12], U[20:], 3), abs=0.01)


def test_a_simulation_is_driven_by_the_row_before():
    model = mla.Model("c*x + b*u", initial=0, covariates=["u"])
    values = {"c": 0.5, "b": 2, "noise_sd": 0, "scale.B": 10}
    plan = {"covariates": {"u": {"A": [1, 0, 0], "B": 1}}, "replicates": ["A", "B"], "per_series": ["scale"]}
    assert np.asarray(mla.simulate(model, values, 3, **plan)) == pytest.approx([0, 2, 1, 0, 20, 30])


@pytest.mark.parametrize("process", ["normal", "lognormal", "sqrt"])
@pytest.mark.parametrize(
    "rule", ["u*x/(1 + x)", "u*x/(1 + x[-2])", {"state": {"x": "u*y", "y": "x/(1 + x)"}, "observe": ["y", "x"]}]
)
def test_the_regression_for_exact_states_agrees_with_the_filters(rule, process):
    model = mla.Model(rule, "none", process, "free", covariates=["u"])
    rng = np.random.default_rng(2)
    table = {"u": 2 + U[:15] ** 2} | {name: rng.gamma(1, 3, 15) for name in model.map.observed_names}
    values = check_values(
        Study.of(model),
        {"process_sd": 0.9, "process_sd.x": 1.3, "scale": 2} if model.observed > 1 else {"process_sd": 0.9},
    )
    series = mla.read(table, covariate="u")
    program, array = packed(bind(model, series), values)
    filtered = GaussianSumFilter().log_likelihoods(program, array, series.values[None], STANDARD)[0]
    assert -mla.cost("full", model, values, series) == pytest.approx(filtered, abs=1e-3)


def test_the_regression_takes_a_study_as_it_takes_its_series():
    model, values = mla.Model("u*x/(1 + x[-1])", "none", "sqrt", "free", covariates=["u"]), {"process_sd": 0.7}
    table = {"pot": list("aaaaabbbb"), "u": [1, 3, 2, 5, 1, 4, 4, 4, 4], "n": [3, 1, 0, 2, 7, 9, 4, 0, 5]}
    each = [mla.cost("full", model, values, table, where={"pot": label}) for label in "ab"]
    assert mla.cost("full", model, values, table, by="pot") == pytest.approx(sum(each))


def test_an_exact_root_has_the_plain_normal_density():
    series = np.array([4.0, 0.25, 1.0])
    expected = norm.logpdf([0.5, 1.0], np.sqrt(0.5 * series[:2]), 2).sum() - math.log(2 * 0.5 * 2 * 1.0)
    assert -mla.cost("full", mla.Model("x/2", "none", "sqrt", "free"), {"process_sd": 2}, series) == pytest.approx(
        expected
    )


@pytest.fixture(scope="module")
def study():
    plan = {"covariates": {"u": U}, "replicates": ["A", "B"], "per_series": ["scale"]}
    data = mla.simulate(LINEAR, TRUTH | {"scale.B": 3}, 40, seed=3, **plan)
    search = {"c": (-0.9, 0.9), "b": (0, 2)}
    return mla.fit(LINEAR, data, search=search, fixed={"scale.A": 1, "noise_sd": 0.2}, per_series=["scale"], jobs=1)


def test_a_study_is_fitted_checked_and_reported(study):
    for name, value in {"c": 0.6, "b": 0.8, "process_sd": 0.3, "scale.B": 3}.items():
        low, high = study.intervals[name]
        assert abs(study.estimates[name] - value) < high - low < value
    assert list(study.series) == ["A", "B"] and not any(own["misfit"] for own in study.series.values())
    assert study.lyapunov == pytest.approx(math.log(study.estimates["c"]), abs=1e-3) and "in 2 series" in str(study)


def test_a_forecast_follows_the_future_values_from_memory_and_from_a_file(study, tmp_path):
    future = written(tmp_path, "t,u\n39,0\n40,10\n41,-10\n")
    ahead, (c, b) = study.forecast(3, future=future), (study.estimates[name] for name in "cb")
    first, second, third = ahead["A"]["mean"]
    assert second == pytest.approx(c * first + 10 * b, abs=0.8) and third == pytest.approx(c * second - 10 * b, abs=0.8)
    assert ahead["B"]["mean"][1] > 2 * second and list(ahead["B"].times) == [40, 41, 42]
    study.save(tmp_path / "fit.npz")
    saved = mla.load(tmp_path / "fit.npz")
    for other in (saved, pickle.loads(pickle.dumps(study))):
        assert other.forecast(3, future={"u": [10, -10]}).rows() == ahead.rows()
    assert len(ahead.plot().axes) == 2 and any("scale in each" in ax.get_title("left") for ax in saved.plot().axes)


def test_a_forecast_says_which_future_values_it_needs(study):
    assert len(study.forecast(1)["A"]["mean"]) == 1
    with pytest.raises(mla.InputError, match="the next 2 values of the covariate u.*future="):
        study.forecast(3)
    with pytest.raises(mla.InputError, match="no row for 41"):
        study.forecast(3, future={"t": [40], "u": [1]})
    with pytest.raises(mla.InputError, match="a series 'C', which was not fitted"):
        study.forecast(2, future={"series": ["C"], "u": [1]})


def test_the_check_names_the_series_that_misfits():
    model, values = mla.Model("0.6*x", "normal", "normal"), {"noise_sd": 0.2, "process_sd": 0.3}
    false_alarms = 0
    for seed in range(8):
        data = mla.simulate(model, values, 50, seed=seed, replicates=list("ABCD"))
        data.values[data.rows()["C"], 0] *= (-1) ** np.arange(50)
        result = mla.fit(model, data, fixed=values, jobs=1)
        named = [label for label, own in result.series.items() if own["misfit"]]
        assert "C" in named and f"in the series {', '.join(named)}" in result.warnings[0]
        false_alarms += len(named) - 1
    assert false_alarms <= 2  # of 24 series; one study in 20 has one by chance


def test_each_treatment_has_its_own_exponent():
    model, values = (
        mla.Model("x*exp(dose*(1 - x))", "lognormal", "lognormal", covariates=["dose"]),
        {"noise_sd": 0.05, "process_sd": 0.05},
    )
    data = mla.simulate(
        model, values, 20, seed=5, covariates={"dose": {"low": 0.5, "high": 3.0}}, replicates=["low", "high"]
    )
    result = mla.fit(model, data, fixed=values, jobs=1)
    assert result.lyapunov is None and result.series["high"]["lyapunov_deterministic"] > 0.3
    assert result.series["low"]["lyapunov_deterministic"] == pytest.approx(math.log(0.5), abs=1e-3)
    assert result.forecast(30)["low"]["q50"][-1] == pytest.approx(1, abs=0.05)


def test_a_study_is_planned_by_an_ensemble(tmp_path):
    config = {
        "map": "c*x + b*u",
        "parameters": TRUTH | {"scale.B": 3},
        "process_noise": "normal",
        "covariates": {"u": U.tolist()},
        "replicates": ["A", "B"],
        "per_series": "scale",
        "N": [30, 60],
        "costs": ["full"],
        "search": {"c": [0, 0.9], "scale": [0.2, 10]},
        "realisations": 2,
    }
    result = mla.run(config, tmp_path / "plan.npz", jobs=1)
    assert list(result["parameter_names"]) == ["c", "scale.A", "scale.B"]
    assert result["estimates"].mean(axis=(0, 1, 2, 3)) == pytest.approx([0.6, 1, 3], rel=0.12)
