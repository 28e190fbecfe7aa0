"""Posteriors as a user asks for them: their numbers, their warnings, their files and their refusals."""

import json
import pickle
import sys

import numpy as np
import posteriors
import pytest
from kalman import LINEAR, linear_series
from paths import DATA
from scipy import stats

import mlattractor as mla
from mlattractor.errors import InputError
from mlattractor.inference.bayes import posterior

LEVEL = mla.Model("m + 0*x", initial=["m"])  # independent normals around m
VALUES = 1.0 + 0.5 * np.random.default_rng(0).standard_normal(25)


def level(prior="normal(0, 1)", **options):
    return mla.fit(LEVEL, VALUES, priors={"m": prior} if prior else None, **{"fixed": {"noise_sd": 0.5}} | options)


@pytest.fixture(scope="module")
def conjugate():
    return level(jobs=1)


def test_a_normal_mean_has_its_closed_form(conjugate):
    precision = 1 + len(VALUES) / 0.25
    law = stats.norm(VALUES.sum() / 0.25 / precision, precision**-0.5)
    assert len(conjugate.draws["m"]) >= 2_000 and conjugate.effective_draws > 1_800
    assert conjugate.estimates["m"] == np.median(conjugate.draws["m"])
    assert conjugate.estimates["m"] == pytest.approx(law.mean(), abs=0.1 * law.std())
    assert conjugate.intervals["m"] == pytest.approx(law.interval(0.95), abs=0.2 * law.std())
    evidence = stats.multivariate_normal(cov=0.25 * np.eye(len(VALUES)) + 1).logpdf(VALUES)
    assert conjugate.log_evidence == pytest.approx(evidence, abs=0.05)
    assert conjugate.priors == {"m": "normal(0, 1)"} and conjugate.chaos_probability == 0
    assert conjugate.aic is None and not conjugate.warnings


def test_the_draws_depend_on_the_seed_and_not_on_the_jobs(conjugate):
    assert np.array_equal(level(stats.norm(0, 1), jobs=2).draws["m"], conjugate.draws["m"])
    assert not np.array_equal(level(seed=1).draws["m"], conjugate.draws["m"])


def test_a_posterior_is_saved_drawn_and_forecast_from(conjugate, tmp_path):
    conjugate.save(tmp_path / "fit.npz")
    loaded = mla.load(tmp_path / "fit.npz")
    assert np.array_equal(loaded["posterior_draws"][:, 0], conjugate.draws["m"])
    assert np.array_equal(pickle.loads(pickle.dumps(conjugate)).draws["m"], conjugate.draws["m"])
    assert np.isin(loaded["draws"], conjugate.draws["m"]).all()
    assert str(loaded) == str(conjugate) and "log-evidence" in str(loaded)
    assert np.array_equal(loaded.forecast(2).members, conjugate.forecast(2).members)
    prior = loaded.plot().subfigs[-1].axes[0].lines[0]
    assert prior.get_ydata() == pytest.approx(stats.norm.pdf(prior.get_xdata()))


def test_arviz_takes_the_draws(conjugate):
    arviz = pytest.importorskip("arviz")
    assert float(arviz.summary(conjugate.to_arviz())["mean"]["m"]) == pytest.approx(conjugate.estimates["m"], abs=0.02)
    arviz.plot_forest(conjugate.to_arviz())


def test_to_arviz_says_what_it_lacks(conjugate, monkeypatch):
    plain = level(None, search={"m": (0, 2)}, intervals=False)
    assert plain.draws is plain.priors is plain.log_evidence is plain.chaos_probability is None
    with pytest.raises(InputError, match="no posterior"):
        plain.to_arviz()
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ModuleNotFoundError, match="pip install arviz"):
        conjugate.to_arviz()


@pytest.mark.parametrize(
    ("prior", "search", "expected"),
    [
        ("normal(0, 0.15)", None, "conflicts with the data"),
        ("normal(1, 0.03)", None, "add little to the prior of m"),
        (None, {"m": (-3, 1.05)}, "cuts off the posterior of m at 1.05"),
    ],
)
def test_it_warns_where_the_prior_decides(prior, search, expected):
    assert any(expected in warning for warning in level(prior, search=search, posterior=True).warnings)


SPIKE_AND_SLAB = stats.rv_histogram(([2, 6, 2], [-3, -0.02, 0.02, 3]), density=False).freeze()


@pytest.mark.parametrize("prior", ["gamma(0.001, 0.001)", SPIKE_AND_SLAB], ids=["vague", "spiked"])
def test_a_prior_that_the_data_overrule_is_not_said_to_decide(prior):
    fit = level(prior)
    assert fit.estimates["m"] == pytest.approx(VALUES.mean(), abs=0.03) and fit.warnings == []


def test_it_warns_of_too_few_effective_draws(monkeypatch):
    monkeypatch.setattr(posterior, "_BUDGET", 0.04)
    monkeypatch.setattr(posterior, "_BUDGET_PER_PARAMETER", 0)
    assert "the posterior sample is unreliable" in level().warnings[0]


def test_two_peaks_get_their_shares():
    model = mla.Model("m^2 + 0*x", initial=["m^2"])
    fit = mla.fit(model, VALUES, fixed={"noise_sd": 0.5}, priors={"m": "normal(0.3, 1)"})
    grid = np.linspace(-2, 2, 4_000)
    weights = stats.norm.pdf(grid, 0.3) * stats.norm.pdf(VALUES.mean(), grid**2, 0.1)
    assert np.mean(fit.draws["m"] > 0) == pytest.approx(weights[grid > 0].sum() / weights.sum(), abs=0.03)
    assert not any("add little" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"m": "normel(0, 1)"}}, "prior of m.*normal"),
        ({"priors": {"m": "normal(0, -1)"}}, "sd must be above zero"),
        ({"priors": {"mm": "normal(0, 1)"}}, "prior of mm"),
        ({"priors": {"m": "__import__('os').getcwd()"}}, "cannot read"),
        ({"priors": {"m": "uniform(0, 1)"}, "search": {"m": (2, 3)}}, "no mass between 2 and 3"),
        ({"priors": {"m": "normal(0, 1)", "noise_sd": "uniform(-2, -1)"}}, "no mass above zero"),
        ({"priors": {"m": "normal(0, 1)"}, "fixed": {"m": 1}}, "fixed as well"),
        ({"priors": {"m": "normal(0, 1)", "process_sd": "halfnormal(1)"}}, "process"),
        ({"priors": {"m": "normal(0, 1)"}, "intervals": False}, "Leave out intervals=False"),
        ({"priors": "m=normal(0, 1)"}, "must map names"),
        ({"posterior": True}, "m has no range"),
        ({"posterior": True, "fixed": {"m": 1, "noise_sd": 1}}, "every parameter is fixed"),
    ],
)
def test_a_bad_request_gets_one_message(options, message):
    with pytest.raises(InputError, match=message):
        mla.fit(LEVEL, VALUES, **options)


def test_only_the_exact_likelihood_of_a_named_map_has_a_posterior():
    with pytest.raises(InputError, match='Use cost="full"'):
        mla.fit(mla.Model("logistic"), VALUES, "ml", posterior=True)
    with pytest.raises(InputError, match="no meaning for an unknown map"):
        mla.fit(mla.Model("unknown"), VALUES, priors={"noise_sd": "halfnormal(1)"})


def test_the_command_line(cli, tmp_path):
    np.savetxt(tmp_path / "y.csv", VALUES)
    common = "fit", "y.csv", "--map", "m + 0*x", "--initial", "m"
    code, out, _ = cli(*common, "--prior", "m=normal(0, 1)", "--json")
    report = json.loads(out)
    assert code == 0 and report["priors"]["noise_sd"].endswith("by default") and report["effective_draws"] > 1_500
    assert report["chaos_probability"] == 0 and report["log_evidence"] < report["log_likelihood"]
    code, _, err = cli(*common, "--prior", "m ~ normal(0, 1)")
    assert code != 0 and '--prior "NAME=normal(1, 0.5)"' in err


@pytest.mark.slow
def test_a_linear_model_agrees_with_a_grid_over_the_kalman_likelihood():
    series, fixed = linear_series(0, 40), {"d": 0.4}
    moments, evidence = posteriors.linear_by_grid(series, fixed, 50)
    fit = mla.fit(LINEAR, series, fixed=fixed, priors={name: posteriors.LINEAR_PRIORS[name] for name in moments})
    assert np.max(posteriors.errors(fit, moments)) < 0.1
    assert fit.log_evidence == pytest.approx(evidence, abs=0.1)


@pytest.mark.slow
@pytest.mark.skipif(not (DATA / "hare_lynx.csv").exists(), reason="needs the shared data")
def test_hares_and_lynx_agree_with_posteriordb():
    fit, means, sds = posteriors.hares_and_lynx()
    assert means.max() < 0.1 and sds.max() < 0.1 and fit.chaos_probability == 0
