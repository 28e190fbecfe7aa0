"""The global search, against dense scans and closed forms."""

import numpy as np
import pytest
from settings import batch_estimates
from twins import at_level, batch

import mlattractor as mla

LOGISTIC = mla.Model("logistic")


def test_ls_matches_its_closed_form():
    values = at_level(LOGISTIC, {"a": 1.85}, 0.3)
    s = batch(LOGISTIC, values, 100, 20)
    expected = ((1 - s[:, 1:]) * s[:, :-1] ** 2).sum(axis=1) / (s[:, :-1] ** 4).sum(axis=1)
    assert batch_estimates(LOGISTIC, "ls", values, s, a=(0.1, 3.0))[:, 0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "level"), [("ml", 0.1), ("ml", 0.5), ("tls", 0.5)])
def test_the_search_is_as_good_as_a_dense_scan(cost, level):
    values = at_level(LOGISTIC, {"a": 1.85}, level)
    series = batch(LOGISTIC, values, 100, 40)
    grid = np.r_[np.linspace(0.1, 3, 291), np.linspace(1.6, 2, 2001)]
    scan = np.array([mla.cost(cost, LOGISTIC, {**values, "a": a}, series) for a in grid])
    found = batch_estimates(LOGISTIC, cost, values, series, a=(0.1, 3.0))[:, 0]
    excess = [mla.cost(cost, LOGISTIC, {**values, "a": a}, s) for a, s in zip(found, series, strict=True)] - scan.min(0)
    if cost == "tls":
        assert excess.max() < 1e-4
    else:  # any two scans hit different windows, and different Monte Carlo errors of s.d. 0.1
        assert np.median(excess) < 0.1 and np.mean(excess < 0.5) >= 0.95
        assert np.sqrt(np.mean((found - 1.85) ** 2)) < 1.15 * np.sqrt(np.mean((grid[scan.argmin(0)] - 1.85) ** 2))


@pytest.mark.parametrize("cost", ["ls", "tls", "ml"])
def test_an_estimate_does_not_depend_on_its_batch(cost):
    values = at_level(LOGISTIC, {"a": 1.85}, 0.4)
    series = batch(LOGISTIC, values, 100, 30)
    whole, part = (batch_estimates(LOGISTIC, cost, values, s, a=(0.1, 3.0)) for s in (series, series[7:9]))
    assert np.array_equal(whole[7:9], part)


def test_estimates_on_a_bound_and_failures_are_counted(small):
    result = mla.run(small | {"noise": {"level": 1.0}, "search": {"a": [1.5, 2.0]}, "costs": "ls"}, jobs=1)
    assert result.on_bound.all() and (result.estimates == 1.5).all()
    with pytest.warns(UserWarning, match="outside its search range"):
        result = mla.run(small | {"search": {"a": [2.1, 3.0]}, "costs": "ml"}, jobs=1)
    assert np.isnan(result.estimates).all() and not result.on_bound.any()


def test_noise_scale_and_offset_are_found_with_the_map():
    truth = {"a": 1.85, "noise_sd": 1.0, "scale": 10.0, "offset": 50.0}
    ranges = {"a": (1.0, 2.5), "noise_sd": (0.1, 10), "scale": (1, 40), "offset": (30, 80)}
    series = mla.simulate(LOGISTIC, truth, 200, seed=1)
    found = batch_estimates(LOGISTIC, "ml", {}, series, 20_000, **ranges)[0]
    assert np.all(np.abs(found - list(truth.values())) < [0.06, 0.2, 0.5, 0.4])
