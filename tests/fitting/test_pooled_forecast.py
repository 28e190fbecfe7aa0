"""The pooled forecast allows for fitted coefficients, and for noise that changes its size."""

import numpy as np
import pytest
from scipy import stats

import mlattractor as mla
from mlattractor.fitting.compare.pooled_forecast import DISCOUNT, discounted_factors

KICKS = np.random.default_rng(0).standard_normal(60)


def gompertz(kicks):
    logs = [0.0]
    for kick in kicks:
        logs.append(0.5 * logs[-1] + kick)
    return np.exp(logs)


def band_width(forecast):
    return float(np.log(forecast["q95"][0] / forecast["q5"][0]))


@pytest.fixture(scope="module")
def compared():
    return mla.compare(gompertz(0.2 * KICKS[:40]), ["gompertz"], noise="none", intervals=False, jobs=1)


def test_the_factors_turn_a_normal_into_student_s_t():
    residuals = np.r_[np.tile([2.0, -2.0], 100), np.nan, np.nan][:, None]
    factors, degrees = discounted_factors([residuals]), 1 / (1 - DISCOUNT)
    assert stats.norm.cdf(3.5 / factors).mean() == pytest.approx(stats.t.cdf(3.5 / 2, degrees), abs=1e-3)


def test_one_model_s_band_is_that_of_the_discounted_regression(compared, monkeypatch):
    monkeypatch.setattr(compared, "unknown", None)
    z = np.log(compared.best.data.values[:, 0])
    errors = z[1:] - np.polyval(np.polyfit(z[:-1], z[1:], 1), z[:-1])
    weights = DISCOUNT ** np.arange(40)[::-1]
    scale = np.sqrt(weights @ errors**2 / weights.sum() * 42 / 38)
    widths = [band_width(compared.forecast(1, seed)) for seed in range(5)]
    assert np.mean(widths) == pytest.approx(2 * scale * stats.t.ppf(0.95, weights.sum()), rel=0.03)


def test_the_bands_follow_the_latest_noise(compared):
    calm, wild = (gompertz(np.r_[0.2 * KICKS[:40], size * KICKS[40:]]) for size in (0.1, 0.6))
    assert band_width(compared.forecast(1, after=wild)) > 3 * band_width(compared.forecast(1, after=calm))
    assert band_width(compared.unknown.with_noise_scaled(np.array([2.0])).forecast(1)) == pytest.approx(
        2 * band_width(compared.unknown.forecast(1)), rel=0.15
    )
