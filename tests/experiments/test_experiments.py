"""Experiments from config to result."""

import numpy as np
import pytest

import mlattractor as mla
from mlattractor.experiments.asymptotic import least_squares_limit
from mlattractor.reports.summary import ensemble_statistics


def test_eq_3_as_printed_and_at_the_level_in_the_text():
    variance = 0.19**2 / 2
    limit = least_squares_limit(2, (1 / 2, 3 / 8), "normal", variance**0.5)
    assert limit == pytest.approx(2 * (4 * variance + 3) / (24 * variance**2 + 24 * variance + 3))
    assert limit == pytest.approx(1.786, abs=5e-4)


@pytest.mark.parametrize("a", [2, 1.85])
def test_long_series_agree_with_eq_3(tmp_path, a):
    result = mla.run("fig1", tmp_path / "r.npz", jobs=1, overrides={"noise.level": [0, 0.3, 1], "parameters.a": a})
    assert result.estimates == pytest.approx(result.expected, abs=0.015)
    assert result.expected[1, 2] > result.expected[0, 2] + 0.04


@pytest.mark.parametrize(("name", "rmse"), [("fig2", 0.020), ("fig3", 0.045)])
def test_ml_is_best_and_as_accurate_as_expected(tmp_path, name, rmse):
    changes = {"noise.level": 0.2, "realisations": 100, "bifurcation": None}
    ls, tls, ml = ensemble_statistics(mla.run(name, tmp_path / "r.npz", jobs=1, overrides=changes))["rmse"].ravel()
    assert ml < 1.2 * rmse and 3 * ml < tls < ls


def test_a_surface_holds_the_costs_and_the_escapes(tmp_path):
    grid = {"a": [1.3, 1.4, 1.5], "b": [0.3, 0.4]}
    result = mla.run("fig4", tmp_path / "r.npz", jobs=1, overrides={"grid": grid, "N": 100})
    assert result.surfaces[0, 2, 1] == mla.cost("ls", mla.Model("henon"), {"a": 1.5, "b": 0.4}, result.series)
    assert result.escaped[2, 1] and not result.escaped[1, 0]
    assert np.array_equal(np.isinf(result.surfaces[1]), result.escaped)
    assert result.surfaces[1].argmin() == 2


@pytest.mark.slow
def test_estimates_are_identical_for_any_jobs_and_any_larger_grid(small):
    base = mla.run(small, jobs=1).estimates
    more = {"noise": {"level": [0.1, 0.2, 0.4]}, "costs": ["tls", "ml", "ls"], "realisations": 20, "N": [30, 50]}
    assert np.array_equal(mla.run(small | more, jobs=2).estimates[[2, 1], 1:, 1:, :12], base)
    assert not np.array_equal(mla.run(small | {"seed": 2}, jobs=1).estimates, base)


def test_the_bifurcation_diagram_is_a_density(small):
    result = mla.run(small | {"costs": "ls", "bifurcation": [1.0, 2.0, 2.5]}, jobs=1)
    states, density = result.bifurcation_states, result.bifurcation_density
    assert density.sum(axis=1) * (states[1] - states[0]) == pytest.approx([1, 1, 0], abs=1e-3)
    assert np.count_nonzero(density[0]) == 2
    assert density[1, abs(states) < 0.1].mean() == pytest.approx(1 / np.pi, rel=0.06)
