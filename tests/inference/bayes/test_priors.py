"""Priors: Stan's arguments, cuts, and the refusals."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from mlattractor.errors import InputError
from mlattractor.inference.bayes.priors import FAMILIES, read_prior

ROOT = math.sqrt(2 * math.pi)
AT_HALF = {  # each density at 0.5, from the formula in Stan's manual
    "normal(1, 0.5)": math.exp(-0.5) / (0.5 * ROOT),
    "lognormal(-1, 2)": math.exp(-((math.log(0.5) + 1) ** 2) / 8) / (0.5 * 2 * ROOT),
    "halfnormal(2)": 2 * math.exp(-1 / 32) / (2 * ROOT),
    "uniform(-1, 3)": 1 / 4,
    "loguniform(0.1, 10)": 1 / (0.5 * math.log(100)),
    "gamma(3, 4)": 4**3 / 2 * 0.5**2 * math.exp(-2),
    "beta(2, 3)": 12 * 0.5 * 0.5**2,
    "exponential(4)": 4 * math.exp(-2),
    "cauchy(1, 2)": 1 / (2 * math.pi * (1 + 1 / 16)),
}


def test_every_family_takes_stans_arguments():
    assert {text.partition("(")[0] for text in AT_HALF} == set(FAMILIES)
    for text, density in AT_HALF.items():
        prior = read_prior(text)
        assert prior.text == text
        assert math.exp(prior.log_density(np.array([0.5]))[0]) == pytest.approx(density)


def test_other_spellings():
    assert read_prior(" Normal ( 1.0,5e-1 ) ").text == "normal(1, 0.5)"
    assert read_prior("halfnormal(0, 2)").text == "halfnormal(2)"
    assert read_prior(stats.gamma(2, scale=0.5)).text == "scipy.stats.gamma(2, scale=0.5)"


@pytest.mark.parametrize("ends", [(0, math.inf), (-1, 0.5), (6, 7), (-7, -6)])
def test_a_cut_prior_is_normalised(ends):
    prior = read_prior("normal(0, 1)").cut(*ends)
    assert quad(lambda x: math.exp(prior.log_density(np.array(x))), *ends)[0] == pytest.approx(1)
    assert prior.quantiles([0.1, 0.5]) == pytest.approx(stats.truncnorm(*ends).ppf([0.1, 0.5]))
    assert prior.log_density(np.array([ends[0] - 0.1]))[0] == -math.inf


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("nromal(1, 2)", "Did you mean 'normal'"),
        ("normal(1)", r"normal\(mean, sd\)"),
        ("normal()", "wrong number"),
        ("normal(1, -2)", "sd must be above zero"),
        ("normal(nan, 1)", "not a finite number"),
        ("normal(a, 1)", "not a finite number"),
        ("uniform(2, 1)", "low must be below high"),
        ("loguniform(0, 1)", "low must be above zero"),
        ("lognormal(1000, 1)", "extreme arguments"),
        ("normal 1 2", "cannot read"),
        ("normal(print('run'), 1)", "cannot read"),
        (1.5, "not float"),
        (stats.norm, "frozen continuous"),
        (stats.poisson(3), "frozen continuous"),
        (stats.norm(0, -1), "impossible"),
        (stats.norm([0, 1], 1), "single numbers"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        read_prior(given)
