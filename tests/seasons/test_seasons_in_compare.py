"""`compare` looks for a season, and ranks seasonal maps with the rest."""

import json
import shlex

import numpy as np
import pytest
from season_cases import NO_SEASON, SEASONAL, weekly_counts

import mlattractor as mla
from mlattractor.fitting.compare import ranking
from mlattractor.seasons.detection import Season

QUICK = {"noise": "none", "intervals": False, "jobs": 1}
MONTHLY = SEASONAL["stable"](np.random.default_rng(0), 60)
WRONG_SEASON = {"season_sin1": 1}
UNFORCED = NO_SEASON["white noise"](np.random.default_rng(0), 40)


def test_a_season_is_found_ranked_repeated_and_forecast(cli, tmp_path):
    rows = [f"{np.datetime64('2001-01') + t},{value}" for t, value in enumerate(MONTHLY.tolist())]
    (tmp_path / "n.csv").write_text("\n".join(["month,n", *rows]))
    flags = ("--map", "gompertz", "--noise", "none", "--no-intervals", "--json", "--forecast", 12)
    report = json.loads(cli("compare", "n.csv", *flags)[1])
    assert [model["name"] for model in report["models"]] == ["seasonal gompertz", "gompertz"]
    assert report["period"] == report["best"]["period"] == 12 and "one year" in report["season"]
    alone = json.loads(cli(*shlex.split(report["models"][0]["command"])[1:], "--json", "--no-intervals")[1])
    assert alone["log_likelihood"] == pytest.approx(report["models"][0]["log_likelihood"], abs=0.01)
    usual = np.fft.irfft(np.fft.rfft(np.log(MONTHLY).reshape(5, 12).mean(axis=0))[:2], 12)  # it has one harmonic
    assert np.log([row["q50"] for row in report["forecast"]]) == pytest.approx(usual, abs=0.35)


def test_the_search_for_a_season_can_be_switched_off():
    result = mla.compare(MONTHLY, ["gompertz"], period="none", **QUICK)
    assert result.period is None and list(result.fits) == ["gompertz"] and "none was looked for" in str(result)


def test_a_season_that_is_given_is_ranked_even_if_it_loses():
    result = mla.compare(UNFORCED, ["gompertz"], period=7.5, fixed=WRONG_SEASON, **QUICK)
    assert result.period == 7.5 and list(result.fits) == ["gompertz", "seasonal gompertz"]
    assert result.fits["seasonal gompertz"].fixed["season_sin1"] == 1


def test_a_cycle_that_the_best_map_does_without_is_not_called_a_season(monkeypatch):
    monkeypatch.setattr(ranking, "find_season", lambda series: Season(7.5, "7.5 steps"))
    result = mla.compare(UNFORCED, ["gompertz"], fixed=WRONG_SEASON, **QUICK)
    assert result.period is None and "does without it" in result.season


@pytest.mark.slow
def test_a_doubtful_cycle_is_tried_only_if_no_map_fits_without_it(monkeypatch):
    weekly = weekly_counts(np.random.default_rng(0), 140, [-1, 1, 0, -1, 1, 0.5, -0.5])
    result = mla.compare(weekly, ["gompertz"], **QUICK)
    assert result.period == 7 and list(result.fits) == ["seasonal gompertz", "gompertz"]
    monkeypatch.setattr(ranking, "find_season", lambda series: Season(None, "", doubtful_period=7.0))
    assert list(mla.compare(UNFORCED, ["gompertz"], **QUICK).fits) == ["gompertz"]
