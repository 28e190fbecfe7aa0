"""A variable that a flow resets counts what happened since the row before, even if reports were skipped between."""

import numpy as np
import pytest
from scipy import stats

import mlattractor as mla
from mlattractor.files.results import fitted_series

DECAY = {"flow": {"x": "-k*x", "C": "k*x"}, "observe": ["C"], "reset": ["C"]}
MODEL = mla.Model(DECAY, "poisson", initial=[1000, 0], t0=0)
DAYS = np.array([1.0, 2, 3, 6, 7, 8, 10, 11, 12])
CASES = np.array([170.0, 155, 118, 260, 51, 40, 70, 21, 22])


def decayed(times, k=0.2):
    return -1000 * np.diff(np.exp(-k * np.r_[0, times]))


def test_a_count_after_skipped_reports_covers_the_whole_gap():
    expected = stats.poisson.logpmf(CASES, decayed(DAYS)).sum()
    assert -mla.cost("full", MODEL, {"k": 0.2}, {"day": DAYS, "C": CASES}) == pytest.approx(expected, abs=1e-4)


def test_a_row_with_a_missing_value_still_resets():
    days, cases = np.insert(DAYS, 3, 5), np.insert(CASES, 3, np.nan)
    expected = np.nansum(stats.poisson.logpmf(cases, decayed(days)))
    assert -mla.cost("full", MODEL, {"k": 0.2}, {"day": days, "C": cases}) == pytest.approx(expected, abs=1e-4)


def test_a_blank_row_is_a_missing_value(tmp_path):
    (tmp_path / "cases.csv").write_text("C\n170\n\n118\n95\n")
    model = mla.Model(DECAY | {"dt": 1}, "poisson", initial=[1000, 0], t0=-1)
    expected = np.nansum(stats.poisson.logpmf([170, np.nan, 118, 95], decayed([1, 2, 3, 4])))
    found = -mla.cost("full", model, {"k": 0.2}, tmp_path / "cases.csv", blank_rows="missing")
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("diffusion", [False, True])
def test_the_filters_for_process_noise_agree(diffusion):
    model = mla.Model(DECAY, "poisson", "normal", initial=[1000, 0], t0=0, diffusion=diffusion)
    found = -mla.cost("full", model, {"k": 0.2, "process_sd": 1e-3}, {"day": DAYS, "C": CASES})
    assert found == pytest.approx(stats.poisson.logpmf(CASES, decayed(DAYS)).sum(), abs=0.02)


def test_each_series_of_a_study_skips_its_own_reports():
    table = {"town": ["a"] * 9 + ["b"] * 8, "day": np.r_[DAYS, np.delete(DAYS, 1)], "C": np.r_[CASES, CASES[1:]]}
    expected = stats.poisson.logpmf(table["C"], np.r_[decayed(DAYS), decayed(np.delete(DAYS, 1))]).sum()
    assert -mla.cost("full", MODEL, {"k": 0.2}, table, by="town") == pytest.approx(expected, abs=1e-4)


def test_a_simulation_skips_the_reports_that_its_design_does(cli, tmp_path):
    (tmp_path / "days.csv").write_text("day\n" + "\n".join(f"{day:g}" for day in DAYS))
    flow = tmp_path / "decay.yaml"
    flow.write_text("{flow: {x: -k*x, C: k*x}, observe: [C], reset: [C]}")
    code, out, err = cli("simulate", "--map", flow, "--fix=k=0.2", "--initial=1000,0", "--t0=0", "--design=days.csv")
    assert code == 0, err
    np.testing.assert_allclose(np.loadtxt(out.splitlines()[1:], delimiter=","), np.c_[DAYS, decayed(DAYS)], rtol=1e-5)


def test_a_saved_fit_remembers_them_and_a_forecast_counts_between_the_times_asked_for(tmp_path):
    fit = mla.fit(MODEL, {"day": DAYS, "C": CASES}, search={"k": (0.01, 1)}, jobs=1)
    fit.save(tmp_path / "fit.npz")
    saved, k = mla.load(tmp_path / "fit.npz"), fit.estimates["k"]
    data = fitted_series(saved)
    assert data.times[data.skipped].tolist() == [4, 5, 9]
    assert -mla.cost("full", MODEL, {"k": k}, data) == pytest.approx(fit.log_likelihood)
    np.testing.assert_allclose(saved.forecast(times=[13, 17])["mean"], decayed([12, 13, 17], k)[1:], rtol=0.05)
