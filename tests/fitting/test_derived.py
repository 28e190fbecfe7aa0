"""Derived quantities and standard errors, against closed forms and against rewriting the model."""

import json
import math

import numpy as np
import pytest
from equations import EQUATIONS
from paths import DATA

import mlattractor as mla
from mlattractor.errors import InputError
from tests.benchmarks.derived import one

TIMES = np.arange(30.0)
LINE = mla.Model({"state": {"x": "x + b"}}, initial=["a"])  # a + b t, which is a linear regression
RANGES = {"a": (-20, 20), "b": (-5, 5)}
VALUES = 3 + 0.5 * TIMES + np.random.default_rng(0).normal(size=len(TIMES))


def line(derived, **options):
    return mla.fit(LINE, VALUES, **{"search": RANGES, "jobs": 1} | options, derived=derived)


def assert_same_interval(found, expected):
    assert found == pytest.approx(expected, abs=0.02 * np.ptp(expected))


def test_a_regression_has_its_closed_forms():
    fit = line({"last": "a + 29*b", "crossing": "-a/b", "variance": "noise_sd^2", "square": "(a - 3)^2"})
    design, n = np.c_[np.ones(30), TIMES], 30
    (a, b), (squares,) = np.linalg.lstsq(design, VALUES)[:2]
    covariance = squares / n * np.linalg.inv(design.T @ design)
    errors = np.sqrt(covariance.diagonal())
    found = [fit.parameter_se[name] for name in ("a", "b", "noise_sd")]
    assert found == pytest.approx([*errors, math.sqrt(squares / 2) / n], rel=0.02)
    assert fit.parameter_correlation["a"]["b"] == pytest.approx(covariance[0, 1] / errors.prod(), abs=0.01)

    reach = np.ptp(fit.intervals["b"]) / 2 / errors[1]  # in standard errors, the same for any combination
    half = reach * math.sqrt(design[-1] @ covariance @ design[-1])
    assert fit.derived["last"]["estimate"] == pytest.approx(a + 29 * b, abs=0.01)
    assert_same_interval(fit.derived["last"]["interval"], (a + 29 * b - half, a + 29 * b + half))
    fieller = np.outer([a, b], [a, b]) - reach**2 * covariance
    assert_same_interval(
        fit.derived["crossing"]["interval"], sorted(np.roots([fieller[1, 1], 2 * fieller[0, 1], fieller[0, 0]]))
    )
    assert_same_interval(fit.derived["variance"]["interval"], np.square(fit.intervals["noise_sd"]))
    assert_same_interval(fit.derived["square"]["interval"], (0, np.square(np.subtract(fit.intervals["a"], 3)).max()))
    assert not fit.warnings and fit.intervals == line(None).intervals


def test_a_range_ends_a_derived_interval_and_takes_away_a_standard_error():
    fit = line({"twice": "2*b", "inverse": "1/b"}, search=RANGES | {"b": (0.55, 5)})
    assert_same_interval(fit.derived["twice"]["interval"], np.multiply(fit.intervals["b"], 2))
    assert_same_interval(fit.derived["inverse"]["interval"], np.reciprocal(fit.intervals["b"])[::-1])
    assert fit.parameter_se["b"] is None and fit.parameter_correlation["a"]["b"] is None


def test_a_ratio_whose_divisor_may_be_zero_has_no_bounds():
    fit = line({"ratio": "1/(a - 3)"})
    assert fit.intervals["a"][0] < 3 < fit.intervals["a"][1]
    assert fit.derived["ratio"]["interval"] == (-math.inf, math.inf) and "do not bound ratio" in str(fit)


@pytest.mark.skipif(not DATA.exists(), reason="needs the public series")
def test_the_reproduction_number_of_influenza():
    """The profile is 1.92 down at 3.338 and 4.600, and 14 counts need a higher threshold."""
    equation = EQUATIONS["influenza"]
    found = equation.fit(derived={"R0": "beta/gamma"}).derived["R0"]
    flow = {"flow": {"S": "-R0*gamma*S*I/763", "I": "R0*gamma*S*I/763 - gamma*I"}, "observe": ["I"]}
    rewritten = equation._replace(model=mla.Model(flow, "negbin", initial=[762, 1]))
    assert found["estimate"] == pytest.approx(3.899, abs=0.005)
    assert_same_interval(found["interval"], rewritten.fit(search={"R0": (1, 20), "gamma": (0.01, 5)}).intervals["R0"])
    assert 3.2 < found["interval"][0] < 3.338 and 4.6 < found["interval"][1] < 4.8


@pytest.mark.slow
@pytest.mark.parametrize("labels", [None, ["north", "south"]])
def test_under_process_noise_the_interval_is_that_of_the_rewritten_model(labels):
    model = mla.Model("x*exp(r - b*x)", "lognormal", "lognormal")
    truth = {"r": 0.7, "b": 0.01, "noise_sd": 0.1, "process_sd": 0.2}
    table = {"x": np.ravel(mla.simulate(model, truth, 40, seed=1))}
    if labels:
        table["site"] = np.repeat(labels, 20)

    def fitted(model, name, ends, **options):
        study = {"by": "site", "per_series": [name]} if labels else {}
        return mla.fit(model, table, search={"r": (0.1, 1.9), name: ends}, jobs=1, **study, **options)

    fit = fitted(model, "b", (0.0005, 0.1), derived={"K": "r/b"})
    rewritten = fitted(mla.Model("x*exp(r*(1 - x/K))", "lognormal", "lognormal"), "K", (10, 500))
    assert list(fit.derived) == (["K.north", "K.south"] if labels else ["K"])
    for name, found in fit.derived.items():
        assert_same_interval(found["interval"], rewritten.intervals[name])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10_020, 10_050, 20_001])
def test_both_profiles_follow_the_branch_on_which_the_population_is_hardly_regulated(seed):
    """In these series, r may lie anywhere in its range. One profile or the other once fell 6 to 19% short."""
    assert one("capacity", seed, compared=True)["difference"] < 0.02


def test_two_series_are_compared_by_naming_their_own_parameters():
    table = {"x": np.r_[VALUES, VALUES[::-1] + TIMES], "site": np.repeat(["n", "s"], 30)}
    fit = mla.fit(LINE, table, search=RANGES, by="site", per_series=["a", "b"], derived={"gap": "b.n - b.s"}, jobs=1)
    gap, half = fit.estimates["b.n"] - fit.estimates["b.s"], np.ptp(fit.intervals["b.n"]) / math.sqrt(2)
    assert_same_interval(fit.derived["gap"]["interval"], (gap - half, gap + half))


def test_a_posterior_gives_the_quantiles_of_its_draws():
    fit = line({"crossing": "-a/b"}, posterior=True)
    found, draws = fit.derived["crossing"], fit.draws
    assert [found["estimate"], *found["interval"]] == pytest.approx(
        np.quantile(-draws["a"] / draws["b"], [0.5, 0.025, 0.975])
    )
    assert fit.parameter_se["a"] == pytest.approx(draws["a"].std(ddof=1))


@pytest.mark.slow
def test_a_rough_likelihood_reads_a_derived_interval_from_its_sample():
    model, noise = mla.Model("logistic"), {"noise_sd": 0.1}
    series = mla.simulate(model, {"a": 1.85} | noise, 50, seed=1)
    fit = mla.fit(model, series, fixed=noise, derived={"half": "a/2"}, jobs=1)
    assert_same_interval(fit.derived["half"]["interval"], np.divide(fit.intervals["a"], 2))
    assert fit.parameter_se is None and fit.parameter_correlation is None


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"q": "a/c"}, "unknown parameter 'c'"),
        ({"q": "a/b.west"}, r"unknown parameter 'b\.west'"),
        ({"q": "2*scale"}, "names no parameter that is searched"),
        ({"q": "log(a)"}, "undefined at a = -"),
        ({"q": "a[-1]"}, "has no past"),
        ({"q": "a/"}, "cannot read this"),
        ({"a": "2*b"}, "choose another name"),
        ({"two words": "2*b"}, "choose another name"),
        ({"q": 3}, "must map names to formulas"),
        ("q=a/b", "must map names to formulas"),
    ],
)
def test_a_bad_formula_is_refused_before_the_search(derived, message):
    with pytest.raises(InputError, match=message):
        line(derived, on_estimate=pytest.fail)


def test_the_command_prints_and_saves_a_derived_quantity(cli):
    np.savetxt("line.csv", VALUES, header="x", comments="")
    command = "fit line.csv --map x+b --initial a --search a=-20:20 --search b=-5:5 --derive last=a+29*b".split()
    report = json.loads(cli(*command, "--json", "--out", "line.npz")[1])
    low, high = report["derived"]["last"]["interval"]
    assert f"{low:.2f} {high:.2f}" in " ".join(cli("summary", "line.npz")[1].split())
    assert cli("summary", "line.npz", "--csv")[1].splitlines()[-1].endswith(f",{low},{high}")
    quick = json.loads(cli(*command, "--json", "--no-intervals")[1])
    assert low < quick["derived"]["last"]["estimate"] < high and quick["derived"]["last"]["interval"] is None


def test_a_product_that_alone_can_be_known_has_the_interval_of_one_rate():
    data = 20 * np.exp(-0.3 * np.arange(15) + 0.1 * np.random.default_rng(0).standard_normal(15))
    two, one = (mla.Model(f"x*exp(-{rate})", "lognormal", initial=20) for rate in ("a*b", "a"))
    found = mla.fit(two, data, search={"a": (0.01, 10), "b": (0.01, 10)}, derived={"rate": "a*b"}, jobs=1)
    alone = mla.fit(one, data, search={"a": (0.01, 10)}, jobs=1)
    assert found.derived["rate"]["interval"] == pytest.approx(alone.intervals["a"], abs=0.0005)
    assert "cut short" not in str(found)
