"""Ranking models on the same observations."""

import json
import math
import shlex

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import mlattractor as mla
from mlattractor.fitting.compare.candidates import standard_candidates
from mlattractor.fitting.compare.shared_options import SharedOptions, choose_noises
from mlattractor.reports.comparison import conclusion
from mlattractor.reports.fit import fit_text

RICKER = mla.Model("ricker", "lognormal", "lognormal")
SERIES = mla.simulate(RICKER, {"a": 2.7, "scale": 50, "noise_sd": 0.1, "process_sd": 0.1}, 40, seed=1)


@pytest.mark.parametrize("initial", [None, "free"])
def test_given_observations_are_divided_out(initial):
    series, steps = np.random.default_rng(0).normal(size=15), np.arange(15)
    first = 0.25 / (1 - 0.49) if initial is None else 1e6
    variances = first * 0.49**steps + 0.25 * (1 - 0.49**steps) / 0.51
    covariance = variances[np.minimum.outer(steps, steps)] * 0.7 ** np.abs(steps[:, None] - steps) + 0.09 * np.eye(15)
    whole, head = (multivariate_normal.logpdf(series[:n], cov=covariance[:n, :n]) for n in (15, 3))
    model = mla.Model("0.7*x", "normal", "normal", initial)
    result = mla.fit(model, series, fixed={"noise_sd": 0.3, "process_sd": 0.5}, given=3, intervals=False)
    assert result.log_likelihood == pytest.approx(whole - head, abs=0.01) and result.conditioned_on == 3


def test_the_true_map_wins_and_each_command_repeats_its_fit(cli, tmp_path):
    rows = [f"{site},{1980 + t},{value}" for site in "AB" for t, value in enumerate(SERIES.tolist())]
    (tmp_path / "my data.csv").write_text("\n".join(["site,year,n", *rows]))
    maps = ("--map", "x", "--map", "ricker", "--map", "delayed_gompertz", "--map", "r*x")
    code, out, _ = cli(
        "compare", "my data.csv", "--where", "site=A", *maps, "--json", "--out", "best.npz", "--forecast", 2
    )
    report = json.loads(out)
    assert code == 0 and report["models"][0]["name"] == "ricker" and report["models"][0]["weight"] > 0.99
    assert "r has no range" in report["failed"]["r*x"] and report["noise"] == "lognormal"
    assert sum(model["weight"] for model in report["models"]) == pytest.approx(1) and report["observations"] == 38
    assert mla.load("best.npz").meta["report"]["estimates"] == report["best"]["estimates"]
    first, _ = report["forecast"]
    assert first["time"] == 2020 and first["q5"] < SERIES[-1] * math.exp(2.7 * (1 - SERIES[-1] / 50)) < first["q95"]
    assert 0 <= report["unknown"]["chaos_probability"] <= 1
    for model in report["models"]:
        alone = json.loads(cli(*shlex.split(model["command"])[1:], "--json", "--no-intervals")[1])
        k = len(alone["estimates"])
        assert alone["conditioned_on"] == 2
        assert model["aicc"] == pytest.approx(-2 * alone["log_likelihood"] + 2 * k * 38 / (38 - k - 1), abs=0.02)


def test_a_comparison_prints_and_forecasts_from_newer_data(monkeypatch):
    result = mla.compare(SERIES[:35], {"null": "x", "Ricker": "ricker"}, jobs=1)
    assert "Ricker is the best" in str(result) and "<table>" in result._repr_html_()
    a, scale = (result.best.estimates[name] for name in ("a", "scale"))
    ahead = result.forecast(1, after=np.r_[SERIES, np.nan, 5.0])
    assert ahead.times[0] == 42 and ahead["q5"][0] < 5 * math.exp(a * (1 - 5 / scale)) < ahead["q95"][0]
    monkeypatch.setattr(result.unknown, "with_noise_scaled", lambda factors: result.unknown)  # to know its members
    learnt = result.unknown.forecast(1).members
    assert np.isin(result.forecast(1).members, learnt).mean() == pytest.approx(0.5, abs=0.02)
    assert not np.isin(result.forecast(1, after=SERIES[5:]).members, learnt).any()


@pytest.mark.slow
@pytest.mark.parametrize(("slip", "trusted"), [(1, True), (1_000, False)])
def test_only_a_trusted_best_model_gets_intervals(slip, trusted):
    series = np.where(np.arange(40) == 20, slip * SERIES, SERIES)
    result = mla.compare(series, ["delayed_ricker"], fixed={"noise_sd": 0.1, "process_sd": 0.1}, jobs=1)
    assert result.models[0]["trusted"] is trusted and bool(result.best.intervals) is trusted
    assert ("gets no intervals" not in str(result)) is trusted and result.models[0]["adequacy_p"] is not None


@pytest.mark.parametrize(
    ("values", "noise", "limit", "second"),
    [
        ([3, 0, 7], "negbin", None, "gompertz"),
        ([0.5, 2, 7], "lognormal", None, "gompertz"),
        ([0.5, 0, 7], "lognormal", 0.5, "gompertz"),
        ([-2.5, 0, 7], "normal", None, "linear"),
    ],
)
def test_the_noise_and_the_maps_suit_the_data(values, noise, limit, second):
    series = mla.read({"n": values})
    noises = choose_noises(series, ["x"], noise=None, process_noise=None, detection_limit=None)
    shared = SharedOptions.of(series, noises, search=None, fixed=None)
    null, other, *_ = standard_candidates(shared, series.values)
    assert (null.model.noise, null.model.detection_limit, other.name) == (noise, limit, second)


@pytest.mark.parametrize(
    ("aiccs", "ps", "said"),
    [
        ((0, 9), (0.5, 0.5), "a is the best"),
        ((0, 1), (0.5, 0.5), "cannot choose between a and b"),
        ((0, 9), (0.01, 0.5), "The best that passes is b"),
        ((0, 9), (0.01, None), "Nothing fits"),
    ],
)
def test_the_conclusion_is_plain(aiccs, ps, said):
    models = [{"name": name, "aicc": aicc, "adequacy_p": p} for name, aicc, p in zip("ab", aiccs, ps, strict=True)]
    assert said in conclusion(models)


def test_a_random_walk_is_not_chaotic_even_if_it_grows():
    model, values = mla.Model("1.05*x", "lognormal", "lognormal", "free"), {"noise_sd": 0.1, "process_sd": 0.5}
    series = np.exp(np.cumsum(np.random.default_rng(1).normal(0.05, 0.5, 30)))
    assert mla.fit(model, series, fixed=values).lyapunov in (None, pytest.approx(0, abs=1e-4))
    walk = mla.fit(mla.Model("x", "lognormal", "lognormal", "free"), series, fixed={"noise_sd": 0.1}, jobs=1)
    # The walk lacks the series' drift, and so is on the edge of rejection. The verdict is checked on both sides.
    assert "neither grow nor shrink" in fit_text(walk.as_dict() | {"adequacy_p": 0.5})
    assert "no verdict" in fit_text(walk.as_dict() | {"adequacy_p": 0.01})
    assert fit_text(walk.as_dict()) in str(walk)


def test_fit_with_no_map_points_to_compare(cli):
    code, _, err = cli("fit", "counts.csv")
    assert code == 2 and "mlattractor compare counts.csv" in err


def test_the_best_model_s_intervals_are_those_of_its_own_fit():
    best = mla.compare(SERIES, ["ricker"], noise="none", seed=3, jobs=1).best
    model = mla.Model("ricker", "none", "lognormal", "free")
    assert best.as_dict() == mla.fit(model, SERIES, search=["scale"], given=1, seed=3, jobs=1).as_dict()
