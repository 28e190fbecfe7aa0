"""The kernels for windows of up to three values under normal noise, against their slow twins."""

import numpy as np
import pytest
from scipy.special import logsumexp
from twins import eq14

import mlattractor as mla
from mlattractor.kernels.ml.neighbour_sums import sum_by_neighbours
from mlattractor.kernels.ml.sigma_points import sigma_points

SIZES = [1, 2, 3]


def moments_by_cell(cells, points, weights):
    """For each cell in order: its weight, and its weighted sums of the coordinates and of their products."""
    labels = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    padded = np.c_[np.ones(len(points)), points]
    sums = np.zeros((labels.max() + 1, padded.shape[1], padded.shape[1]))
    np.add.at(sums, labels, weights[:, None, None] * padded[:, :, None] * padded[:, None, :])
    return sums


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("inverse_width", [0.7, 60.0])  # the finer grid outgrows the first hash table
def test_cells_keep_their_weights_means_and_covariances(size, inverse_width):
    count = 20_003
    values = np.random.default_rng(size).standard_normal(count + size) - 5
    points = np.stack([values[j : j + count] for j in range(size)], axis=1)
    cells, shares = np.floor(points * inverse_width), np.full(count, 1 / count)
    nodes, weights = sigma_points(values, np.arange(size), count, inverse_width, 1e-12)
    whole = moments_by_cell(np.zeros(count), points, shares)
    assert moments_by_cell(np.zeros(len(weights)), nodes.T, weights) == pytest.approx(whole, rel=1e-9)
    nodes, weights = sigma_points(values, np.arange(size), count, inverse_width, np.inf)
    found = moments_by_cell(np.floor(nodes.T * inverse_width), nodes.T, weights)
    assert len(found) == len(weights)
    assert np.allclose(found[:, 0], moments_by_cell(cells, points, shares)[:, 0], rtol=1e-9, atol=0)


@pytest.mark.parametrize("stray", [1e6, -1e90, np.inf, np.nan])
def test_a_distant_point_has_nodes_of_its_own(stray):
    values = np.r_[np.zeros(1000), stray, np.zeros(10)]
    nodes, weights = sigma_points(values, np.arange(2), 1010, 1.0, 0.0)
    assert weights * 1010 == pytest.approx([1008, 1, 1]) and nodes[:, 0].tolist() == [0, 0]
    assert nodes[1, 1] == stray if np.isfinite(stray) else not np.isfinite(nodes[1, 1])


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("count", "spread"), [(1, 1.0), (70, 3.0), (6000, 30.0), (6000, 400.0)])
def test_strips_sum_every_node_that_matters(size, count, spread):
    rng = np.random.default_rng(count)
    nodes, weights = 1e7 + spread * rng.uniform(-1, 1, (size, count)), rng.dirichlet(np.full(count, 0.5))
    readings = nodes.T[rng.integers(count, size=200)] + rng.normal(size=(200, size)) * rng.uniform(0, 9, (200, 1))
    expected = logsumexp(-0.5 * ((readings[:, :, None] - nodes) ** 2).sum(axis=1), b=weights, axis=1)
    found = sum_by_neighbours(nodes, weights, readings.reshape(2, -1), size).ravel()
    given = ~np.isnan(found)
    assert given[expected > -140].all() and found[given] == pytest.approx(expected[given], abs=1e-3)


def test_strips_decline_what_they_cannot_sum():
    readings = np.array([[0.0, np.nan, np.inf, 30.0, 1e300]])
    found = sum_by_neighbours(np.zeros((1, 1)), np.ones(1), readings, 1)[0]
    assert found[0] == pytest.approx(0, abs=1e-5) and np.isnan(found[1:]).all()
    assert np.isnan(sum_by_neighbours(np.array([[0.0, 1e4]]), np.full(2, 0.5), readings, 1)).all()


@pytest.mark.parametrize("sd", [3e-4, 1e-6])  # too fine for the strips
@pytest.mark.filterwarnings("ignore::mlattractor.errors.AccuracyWarning")
def test_ml_is_right_where_these_kernels_give_way(sd):
    model, values = mla.Model("logistic"), {"a": 1.85, "noise_sd": sd}
    series = mla.simulate(model, values, 30, seed=1)
    assert mla.cost("ml", model, values, series) == pytest.approx(eq14(model, values, series), abs=0.02, rel=1e-3)
