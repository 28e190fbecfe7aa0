"""Warnings name the true cause, and give no advice that would not help."""

import numpy as np
import pytest

import mlattractor as mla

TIMES = np.linspace(0, 10, 15)
DECAY = {"time": TIMES, "y": 10 * np.exp(-0.4 * TIMES) + 0.1 * np.random.default_rng(1).standard_normal(15)}


def warnings_of(rate, names):
    model = mla.Model({"flow": f"-({rate})*x"}, initial=10)
    return " ".join(mla.fit(model, DECAY, search=dict.fromkeys(names, (0.001, 10)), jobs=1).warnings)


@pytest.mark.parametrize(
    ("rate", "known"),
    [
        ("a + b", "a + b, which is about 0.39"),
        ("a - b", "a - b, which is about 0.39"),
        ("a*b", "a*b, which is about 0.39"),
        ("a/b", "a/b, which is about 0.39"),
        ("a + b + c", "a + b + c, which is about 0.39"),
        ("a + 3*b", "a combination of them"),
    ],
)
def test_a_combination_that_alone_can_be_known_is_named(rate, known):
    said = warnings_of(rate, [name for name in "abc" if name in rate])
    assert f"but only {known}" in said and "Widen" not in said and "narrow the search" not in said


@pytest.mark.parametrize(("rate", "names"), [("a + 0*b + 0*c", "abc"), ("a + b*x/100", "ab")])
def test_parameters_that_are_idle_or_only_correlated_are_no_ridge(rate, names):
    assert "but only" not in warnings_of(rate, names)


def test_a_first_count_that_covers_a_long_time_is_named_and_outliers_are_not_blamed():
    rates = {"S": "-b*S*I/1e4", "I": "b*S*I/1e4 - 0.2*I", "C": "b*S*I/1e4"}
    model = mla.Model({"flow": rates, "observe": ["C"], "reset": ["C"]}, "poisson", initial=[1e4, 5, 0], t0=0)
    times = np.arange(14.0, 35)
    counts = np.array(mla.simulate(model, {"b": 0.5}, times=times, seed=1).values, float).ravel()
    counts[0] = np.nan
    right, wrong = (
        " ".join(mla.fit(model, {"time": times[k:], "n": counts[k:]}, search={"b": (0.1, 2)}, jobs=1).warnings)
        for k in (0, 1)
    )
    assert "t0" not in right
    assert "15 times as long" in wrong and "misfit" in wrong and "outliers" not in wrong and "process" not in wrong


@pytest.mark.slow
def test_henon_s_estimates_stand_though_its_likelihood_has_not_converged():
    model, truth = mla.Model("henon"), {"a": 1.4, "b": 0.3, "noise_sd": 0.04}
    fit = mla.fit(model, mla.simulate(model, truth, 500, seed=3), jobs=1)
    (warning,) = fit.warnings
    assert "not converged" in warning and "estimates stand" in warning and fit.aic is None
    assert all(low < truth[name] < high for name, (low, high) in fit.intervals.items())
