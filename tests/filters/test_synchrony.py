"""Process noise that is correlated between variables or series, against the joint normal law and a particle filter."""

import numpy as np
import pandas as pd
import pytest
from paths import DATA
from scipy import stats
from scipy.special import logsumexp

import mlattractor as mla

LINEAR = {"a": 0.3, "c": 0.8, "process_sd": 0.4, "noise_sd": 0.25}
SPANS = {"north": (0, 14), "east": (3, 18), "south": (5, 11)}  # the first and last years


def study(rng):
    rows = [(site, year, 1.5 + rng.normal()) for site, ends in SPANS.items() for year in range(ends[0], ends[1] + 1)]
    return pd.DataFrame(rows, columns=["site", "year", "x"]).drop([4, 20, 21])


def joint_normal(table, synchrony, initial, slopes):
    """The log-density of the table under x' = a + c x + noise, with every state a sum of the kicks before it."""
    a, years, early = LINEAR["a"], np.arange(-300, 19), initial is None
    first = np.array([-300 if early else SPANS[site][0] for site in table.site])[:, None]
    c, year = np.array([slopes[site] for site in table.site])[:, None], table.year.to_numpy()[:, None]
    weights = np.where((first < years) & (years <= year), c ** np.maximum(year - years, 0), 0.0)
    is_same_site = table.site.to_numpy()[:, None] == table.site.to_numpy()
    covariance = LINEAR["process_sd"] ** 2 * weights @ weights.T * np.where(is_same_site, 1, synchrony)
    covariance += LINEAR["noise_sd"] ** 2 * np.eye(len(table))
    left = (c ** (year - first))[:, 0]
    means = a * weights.sum(axis=1) + (2.0 * left if initial == 2.0 else 0)
    if initial != "free":
        return stats.multivariate_normal(means, covariance).logpdf(table.x)
    covariance += 1e7 * np.outer(left, left) * is_same_site
    opening = (year == first)[:, 0]
    given = stats.norm(0, covariance[opening, opening] ** 0.5).logpdf(table.x[opening]).sum()
    errors = table.x.to_numpy() - means
    quadratic = errors @ np.linalg.solve(covariance, errors)
    return -0.5 * (quadratic + np.linalg.slogdet(2 * np.pi * covariance)[1]) - given


@pytest.mark.parametrize("initial", [None, "free", 2.0])
@pytest.mark.parametrize("synchrony", [-0.4, 0, 0.7, 1])
def test_a_linear_study_whose_series_begin_and_end_apart(initial, synchrony):
    table, slopes = study(np.random.default_rng(0)), {"north": 0.8, "east": -0.5, "south": 0.95}
    model = mla.Model("a + c*x", process_noise="normal", initial=initial)
    values = LINEAR | {"synchrony": synchrony} | {f"c.{site}": slope for site, slope in slopes.items()}
    found = -mla.cost("full", model, values, table[::-1], by="site", per_series="c", synchrony=True)
    assert found == pytest.approx(joint_normal(table, synchrony, initial, slopes), abs=1e-4)


def test_an_event_may_come_before_a_series_begins():
    """In year 1 it falls on a row of one series, and between t0 and the first rows of the others."""
    table, values = study(np.random.default_rng(0)), LINEAR | {"synchrony": 0.7}
    plain = mla.Model("a + c*x", process_noise="normal", initial=2, t0=0)
    raised = {"rule": "a + c*x", "events": [{"at": 1, "set": {"x": "x + 3"}}]}
    raised = mla.Model(raised, process_noise="normal", initial=2, t0=0)
    lowered = table.assign(x=table.x - (table.year > 1) * 3 * LINEAR["c"] ** (table.year - 1.0))
    found = mla.cost("full", raised, values, table, by="site", synchrony=True)
    assert found == pytest.approx(mla.cost("full", plain, values, lowered, by="site", synchrony=True))


@pytest.mark.parametrize("noise", ["normal", "none"])
def test_correlated_variables_are_as_synchronous_series(noise):
    x = 1.5 + np.random.default_rng(1).normal(size=(15, 2))
    values = {name: value for name, value in LINEAR.items() if noise == "normal" or name != "noise_sd"}
    one = mla.Model("a + c*x", noise, "normal", "free")
    table = {"site": np.repeat(["p", "q"], 15), "year": np.tile(np.arange(15), 2), "x": x.T.ravel()}
    both = mla.Model({"state": {"p": "a + c*p", "q": "a + c*q"}}, noise, "normal", "free", correlated=True)
    found = mla.cost("full", both, values | {"process_corr": 0.6}, x)
    assert found == pytest.approx(mla.cost("full", one, values | {"synchrony": 0.6}, table, by="site", synchrony=True))
    assert abs(found - mla.cost("full", both, values | {"process_corr": 0}, x)) > 1


@pytest.mark.parametrize("initial", [None, [0, 0]])
def test_simulations_have_the_correlations(initial):
    model = mla.Model({"state": {"p": "0.5*p", "q": "0.5*q"}}, "normal", "normal", initial, correlated=True)
    values = {"process_sd": 1, "noise_sd": 0, "process_corr": -0.5, "synchrony": 0.6}
    drawn = mla.simulate(model, values, 4000, seed=0, replicates=2, synchrony=True).values.reshape(2, -1, 2)
    expected = np.kron([[1, 0.6], [0.6, 1]], [[1, -0.5], [-0.5, 1]])
    assert np.cov(np.hstack(drawn).T) == pytest.approx(expected / 0.75, abs=0.1)


def test_a_forecast_has_the_correlation():
    model = mla.Model({"state": {"p": "0.5*p", "q": "0.5*q"}}, "normal", "normal", [0, 0], correlated=True)
    values = {"process_sd": 1, "noise_sd": 0.01, "process_corr": 0.7}
    fit = mla.fit(model, mla.simulate(model, values, 20, seed=0), fixed=values, jobs=1)
    assert np.corrcoef(fit.forecast(1).members[:, 0].T)[0, 1] == pytest.approx(0.7, abs=0.05)


def test_a_prior_is_cut_to_the_correlations_that_can_be():
    model, table = mla.Model("a + c*x", process_noise="normal", initial="free"), study(np.random.default_rng(0))
    fit = mla.fit(model, table, fixed=LINEAR, by="site", synchrony=True, priors={"synchrony": "normal(-3, 2)"}, jobs=1)
    assert -0.5 <= fit.draws["synchrony"].min() < -0.3


def by_particles(counts, values, rng, particles=200_000):
    """Of Ricker populations that start at 1. The counts have axes (time, site)."""
    sites, share = counts.shape[1], values["synchrony"]
    x, total = np.ones((particles, sites)), 0.0
    for row in counts:
        logs = stats.poisson.logpmf(row, values["scale"] * x[:1]).sum() + (row * np.log(x / x[:1])).sum(axis=1)
        logs -= values["scale"] * (x - x[:1]).sum(axis=1)
        total += logsumexp(logs) - np.log(particles)
        chances = np.cumsum(np.exp(logs - logsumexp(logs)))
        x = x[np.searchsorted(chances, (np.arange(particles) + rng.random()) / particles * chances[-1])]
        kicks = share**0.5 * rng.normal(size=(particles, 1)) + (1 - share) ** 0.5 * rng.normal(size=x.shape)
        x = x * np.exp(values["a"] * (1 - x) + values["process_sd"] * kicks)
    return total


@pytest.mark.slow
@pytest.mark.parametrize(("a", "scale", "within"), [(0.8, 5, 0.2), (1.8, 20, 0.2), (2.8, 10, 0.5)])
def test_four_ricker_populations_against_a_particle_filter(a, scale, within):
    """The last are chaotic."""
    model = mla.Model("x*exp(a*(1 - x))", "poisson", "lognormal", 1)
    values = {"a": a, "scale": scale, "process_sd": 0.25, "synchrony": 0.7}
    drawn = mla.simulate(model, values, 20, seed=3, replicates=4, synchrony=True)
    expected = by_particles(drawn.values.reshape(4, -1).T, values, np.random.default_rng(0))
    assert -mla.cost("full", model, values, drawn, synchrony=True) == pytest.approx(expected, abs=within)


SEALS = mla.Model("x*exp(u)", "lognormal", "lognormal", "free")


@pytest.mark.slow
@pytest.mark.skipif(not DATA.exists(), reason="needs the public series")
def test_harbour_seals(tmp_path):
    options = {"search": {"u": (-1, 1)}, "by": "site", "jobs": 1}
    fit = mla.fit(SEALS, DATA / "harbour_seals.csv", synchrony=True, **options)
    assert fit.log_likelihood == pytest.approx(-419.575, abs=0.005)
    assert fit.estimates["synchrony"] == pytest.approx(0.80, abs=0.01)
    assert fit.intervals["u"][0] < 0.009 and fit.intervals["u"][1] > 0.108
    fit.save(tmp_path / "seals.npz")
    assert len(mla.load(tmp_path / "seals.npz").forecast(2).parts()) == 4
    apart = mla.fit(SEALS, DATA / "harbour_seals.csv", **options)
    assert "chiefly as synchrony" in " ".join(apart.warnings)


@pytest.mark.parametrize(
    ("model", "options", "says"),
    [
        (SEALS, {"by": None, "where": {"site": "north"}}, "several series"),
        (mla.Model("x*exp(u)", initial="free"), {}, "needs some"),
        (mla.Model({"flow": "u*x"}, process_noise="normal", initial=1, diffusion=True), {}, "diffusion"),
        (SEALS, {"per_series": "offset"}, "must share offset"),
        (SEALS, {"cost": "ls"}, "needs cost"),
        (SEALS, {"fixed": {"synchrony": -0.6}}, "between -0.5 and 1"),
    ],
)
def test_what_is_refused(model, options, says):
    table = study(np.random.default_rng(0)).assign(x=lambda rows: np.exp(rows.x))
    with pytest.raises(mla.InputError, match=says):
        mla.fit(model, table, **{"search": {"u": (-1, 1)}, "by": "site", "synchrony": True} | options)
