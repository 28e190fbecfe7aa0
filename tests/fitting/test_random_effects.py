"""Random effects, against the exact likelihood of a linear mixed model and against plain quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

import mlattractor as mla
from mlattractor.costs import random_effects
from mlattractor.filters.base import COARSE
from mlattractor.fitting.data import as_series
from mlattractor.models.design.binding import bind

SERIES, ROWS = 8, 5
TIMES = np.arange(ROWS, dtype=float)
LINE = mla.Model("x + b", initial="x0")
FLOW = {"flow": "b + 0*x"}
GROWTH = {"b": 0.5, "x0": 3.0, "noise_sd": 0.4}


def table(values):
    count, rows = np.shape(values)
    return {
        "site": np.repeat([f"s{k}" for k in range(count)], rows),
        "t": np.tile(np.arange(rows), count),
        "y": np.ravel(values),
    }


def lines(seed=0):
    rng = np.random.default_rng(seed)
    return (
        rng.normal(3, 1, (SERIES, 1)) + rng.normal(0.5, 0.3, (SERIES, 1)) * TIMES + rng.normal(0, 0.4, (SERIES, ROWS))
    )


def log_likelihood(model, values, data, random):
    return -mla.cost("full", model, values, table(data), column="y", by="site", random=random)


@pytest.mark.parametrize(
    ("spec", "process_sd"),
    [("x + b", 0), ("x + b", 0.3), (FLOW, 0), pytest.param(FLOW, 0.3, marks=pytest.mark.slow)],
    ids=str,
)
def test_a_linear_mixed_model_is_exact(spec, process_sd):
    model = mla.Model(spec, process_noise="normal" if process_sd else None, initial="x0")
    values = GROWTH | {"random_sd.b": 0.3, "random_sd.x0": 1} | ({"process_sd": process_sd} if process_sd else {})
    covariance = (
        1 + 0.09 * np.outer(TIMES, TIMES) + 0.16 * np.eye(ROWS) + process_sd**2 * np.minimum.outer(TIMES, TIMES)
    )
    exact = stats.multivariate_normal(3 + 0.5 * TIMES, covariance).logpdf(lines()).sum()
    assert log_likelihood(model, values, lines(), {"b": "normal", "x0": "normal"}) == pytest.approx(exact, abs=0.002)


@pytest.mark.filterwarnings("error")
def test_series_that_the_median_suits_very_badly_under_slight_process_noise():
    rng, times = np.random.default_rng(0), np.arange(12)
    covariance = 0.09 * np.outer(times, times) + 0.01 * np.eye(12) + 0.0004 * np.minimum.outer(times, times)
    logs = rng.multivariate_normal(0.2 * times, covariance, 4)
    model = mla.Model("x*exp(r)", "lognormal", "lognormal", initial=1)
    values = {"r": 0.2, "random_sd.r": 0.3, "noise_sd": 0.1, "process_sd": 0.02}
    exact = stats.multivariate_normal(0.2 * times, covariance).logpdf(logs).sum() - logs.sum()
    assert log_likelihood(model, values, np.exp(logs), {"r": "normal"}) == pytest.approx(exact, abs=0.01)


COUNTS = np.array(
    [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 2, 0, 1, 0], [9, 4, 6, 2, 3], [0, 0, 0, 1, 0], [3, 1, 0, 0, 0]]
)


@pytest.mark.parametrize(
    "sizes", [{"scale": 2.0}, {"scale": 1.2, "k": 0.7}, {"scale": 1.0, "k": 0.5, "x0": 0.5}], ids=len
)
def test_sparse_counts_agree_with_plain_quadrature(sizes):
    """The effects on `scale` and on the first state multiply, and so act as one."""
    z, sd = np.linspace(-7, 7, 201), np.hypot(sizes["scale"], sizes.get("x0", 0))
    means = np.exp(sd * z[:, None, None] - 0.3 * np.exp(sizes.get("k", 0) * z[:, None]) * TIMES)
    weights = np.outer(stats.norm.pdf(z), stats.norm.pdf(z))
    exact = sum(
        np.log(integrate.trapezoid(integrate.trapezoid(weights * stats.poisson.pmf(y, means).prod(axis=2), z), z))
        for y in COUNTS
    )
    values = {"k": 0.3, "x0": 1} | {f"random_sd.{name}": size for name, size in sizes.items()}
    model = mla.Model("x*exp(-k)", "poisson", initial="x0")
    assert log_likelihood(model, values, COUNTS, dict.fromkeys(sizes, "lognormal")) == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("noise_sd", [1, 1e-4])
def test_the_coarse_likelihood_of_a_flow_is_that_of_its_closed_form(noise_sd):
    """Precise data need the solver's full accuracy."""
    rng, random = np.random.default_rng(0), {"k": "lognormal"}
    data = rng.normal(100 / (1 + 19 * np.exp(-rng.lognormal(0, 0.3, (SERIES, 1)) * TIMES)), noise_sd)
    values, found = {"k": 1.0, "random_sd.k": 0.3, "noise_sd": noise_sd}, []
    for spec in ({"flow": "k*x*(1 - x/100)"}, "100/(1 + (100/x - 1)*exp(-k))"):
        model = mla.Model(spec, initial=5)
        series = as_series(model, table(data), {"column": "y", "by": "site"})
        study = bind(model, series, random=random)
        found.append(random_effects.log_likelihood(study, study.pack(values), series.values, COARSE))
    assert found[0] == pytest.approx(found[1], abs=0.02)


@pytest.fixture(scope="module")
def levels():
    """A level for each series: the one-way analysis of variance."""
    data = lines() - lines().mean(axis=0) + 3 - (lines()[:, -1:] - lines()[:, :1]) * (TIMES - 2) / 4
    options = {"search": {"x0": (-10, 10)}, "fixed": {"b": 0}, "derived": {"twice": "2*x0"}}
    return data, mla.fit(LINE, table(data), by="site", random={"x0": "normal"}, jobs=1, **options)


@pytest.mark.slow
def test_the_estimates_and_the_effects_are_those_of_the_analysis_of_variance(levels):
    data, fit = levels
    means, within = data.mean(axis=1), data.var(axis=1, ddof=1).mean()
    between = means.var() - within / ROWS
    expected = {"x0": means.mean(), "noise_sd": within**0.5, "random_sd.x0": between**0.5}
    assert fit.estimates == pytest.approx(expected, rel=0.01)
    shrunk = means.mean() + (means - means.mean()) * between / means.var()
    assert [own["x0"] for own in fit.random_effects.values()] == pytest.approx(shrunk, abs=0.02)
    student = stats.t.interval(0.95, SERIES - 1, means.mean(), stats.sem(means))
    assert fit.intervals["x0"] == pytest.approx(student, abs=0.03 * np.ptp(student))
    assert fit.derived["twice"]["interval"] == pytest.approx(2 * np.array(student), abs=0.1 * np.ptp(student))


@pytest.mark.slow
def test_a_known_series_is_forecast_from_its_own_effect(levels, cli):
    data, fit = levels
    fit.save("fit.npz")
    ahead, error = mla.load("fit.npz").forecast(1, clean=True), fit.estimates["noise_sd"] / ROWS**0.5
    assert np.array_equal(ahead["s0"].members, fit.forecast(1, clean=True)["s0"].members)
    for label, own in fit.random_effects.items():
        assert ahead[label]["q50"][0] == pytest.approx(own["x0"], abs=0.5 * error)
    assert np.mean([own.members.std() for own in ahead.values()]) == pytest.approx(error, rel=0.2)
    assert np.ptp(fit.states().bands[:, 0], axis=1).mean() == pytest.approx(3.92 * error, rel=0.25)
    assert cli("plot", "fit.npz")[0] == 0 and "own x0" in cli("summary", "fit.npz")[1]


def test_each_series_has_the_exponent_of_its_own_rate():
    rates = np.array([0.1, 0.2, 0.3, 0.6])
    data = table(10 * np.exp(-np.outer(rates, TIMES)) + np.random.default_rng(0).normal(0, 0.05, (4, ROWS)))
    fixed = {"k": 0.25, "random_sd.k": 0.7, "noise_sd": 0.05}
    model = mla.Model({"flow": "-k*x"}, initial=10)
    fit = mla.fit(model, data, by="site", random={"k": "lognormal"}, fixed=fixed, jobs=1)
    assert [own["lyapunov"] for own in fit.series.values()] == pytest.approx(-rates, rel=0.05)
    with pytest.raises(mla.InputError, match="keeps its own effect"):
        fit.forecast(1, fixed={"random_sd.k": 5})


def test_the_command_simulates_each_series_own_value(cli):
    options = ["--map=x", "--initial=x0", "--fix=x0=2", "--fix=random_sd.x0=0.5", "--random=x0=lognormal"]
    code, out, err = cli("simulate", *options, "--replicates=1000", "-N", "1", "--seed=0")
    assert code == 0, err
    logs = np.log([float(line.split(",")[-1]) for line in out.splitlines()[1:]])
    assert (logs.mean(), logs.std()) == pytest.approx((np.log(2), 0.5), abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": None, "where": {"site": "s0"}, "column": "y"}, "several series"),
        ({"random": {"b": "lognormal"}}, "above zero"),
        ({"random": {"b": "gamma"}}, "law"),
        ({"random": {"c": "normal"}}, "parameter"),
        ({"random": {"scale": "normal"}}, "must be lognormal"),
        ({"random": ["b"]}, "must map"),
        ({"per_series": ["x0"]}, "cannot go with"),
        ({"given": 2}, "cannot go with"),
        ({"cost": "ml"}, "full"),
        ({"fixed": {"random_sd.x0": 1}}, "no random effect"),
    ],
)
def test_an_effect_that_means_nothing_is_refused(options, message):
    usual = {"by": "site", "random": {"b": "normal"}, "search": {"b": (-2, 2), "x0": (0, 9)}}
    with pytest.raises(mla.InputError, match=message):
        mla.fit(LINE, table(lines()), **usual | options)


def test_an_effect_on_a_size_that_one_variable_has_its_own_of_is_refused():
    model, data = mla.Model({"state": {"x": "x + 1", "y": "y + 2"}}, initial=[1, 1]), table(lines())
    data["x"] = data["y"] / 2
    with pytest.raises(mla.InputError, match=r"scale\.x is one variable's own"):
        mla.fit(model, data, by="site", random={"scale": "lognormal"}, search={"scale": (0.1, 9)}, fixed={"scale.x": 2})
