"""The kernels behind an unknown map, each against a slow twin or a closed form."""

import numpy as np
import pytest
from scipy import stats

from mlattractor.kernels.unknown import delay_map, delay_regression, delay_sampler
from mlattractor.kernels.unknown.delay_map import Basis
from mlattractor.kernels.unknown.delay_sampler import (
    NOISE_SD,
    OUTLIER_SD,
    PROCESS_SD,
    START_SD,
    ChainState,
    MapPriors,
    Recorded,
)
from mlattractor.unknown.chaos import growths

LAGS = np.array([1, 2, 5])


def example(relevance, size=7, length=40):
    """Three lags and two drivers, of which the second acts only linearly."""
    rng = np.random.default_rng(1)
    relevances = relevance * np.array([1.0, 0.3, 2.0, 0.7, 0.0])
    basis = Basis(LAGS, relevances, rng.standard_normal((5, size)), rng.standard_normal((2, length)))
    return basis, rng.standard_normal(size + 6), rng.standard_t(3, length), np.arange(5, length)


def covariance(basis, a, b):
    squared = (((a[:, :, None] - b[:, None, :]) * basis.relevance[:, None, None]) ** 2).sum(axis=0)
    return (1 + squared / 4) ** -2


def design(basis, x, rows):
    inputs = np.vstack([x[rows - basis.lags[:, None]], basis.drivers[:, rows % basis.drivers.shape[1]]])
    return np.c_[covariance(basis, inputs, basis.centres), inputs.T, np.ones(len(rows))]


@pytest.mark.parametrize("relevance", [0.01, 1.0, 50.0])
def test_the_map_its_slopes_and_its_orbit(relevance):
    basis, weights, x, rows = example(relevance)
    assert delay_map.predict_states(basis, weights, x, rows) == pytest.approx(design(basis, x, rows) @ weights)

    slopes = delay_map.lag_slopes(basis, weights, x, rows)
    for i, j in np.ndindex(slopes.shape):
        nudge = 1e-6 * (np.arange(len(x)) == rows[i] - LAGS[j])
        rise = (design(basis, x + nudge, rows[[i]]) - design(basis, x - nudge, rows[[i]])) @ weights
        assert slopes[i, j] == pytest.approx(rise[0] / 2e-6, abs=1e-6)

    gaps, kicks = np.array([9, 10, 14, 39]), np.linspace(-1, 1, len(x))
    filled = np.where(np.isin(np.arange(len(x)), gaps), np.nan, x)
    delay_map.fill_states(basis, weights, filled, kicks)
    assert filled[gaps] == pytest.approx(design(basis, filled, gaps) @ weights + kicks[gaps])
    assert np.delete(filled, gaps).tolist() == np.delete(x, gaps).tolist()


def test_growths_are_those_of_the_product_of_jacobians():
    derivatives, tangent = 3 * np.random.default_rng(2).standard_normal((30, 3)), np.full(5, 5**-0.5)
    error, lengths = tangent.copy(), []
    for row in derivatives:
        jacobian = np.eye(5, k=-1)
        jacobian[0, LAGS - 1] = row
        error = jacobian @ error
        lengths.append(np.log(np.linalg.norm(error)))
    assert np.cumsum(delay_map.log_growths(derivatives, LAGS, tangent)) == pytest.approx(lengths)


def test_a_linear_map_grows_by_its_largest_root_and_a_flat_one_stays_finite():
    basis, weights, x, rows = example(1.0, length=400)
    weights[:] = 0
    assert -np.inf < growths(basis, weights, x, rows).mean() < -4
    weights[7:10] = 0.9, 0.5, -0.1
    largest = np.abs(np.roots([1, -0.9, -0.5, 0, 0, 0.1])).max()
    assert growths(basis, weights, x, rows).mean() == pytest.approx(np.log(largest))


@pytest.mark.parametrize(
    ("relevance", "amplitude", "sd", "fits"),
    [
        (1.0, 1.0, 0.3, False),
        (40.0, 0.001, 2.0, False),
        (0.3, 5.0, 0.002, False),
        (0.02, 30.0, 0.002, True),  # a condition number of 1e14: the normal equations hold only for data that fit
    ],
)
def test_the_evidence_and_the_weights_are_those_of_the_normal_model(relevance, amplitude, sd, fits):
    basis, _, x, rows = example(relevance)
    if fits:
        x = np.sin(0.7 * np.arange(len(x))) + sd * x
    features, prior = design(basis, x, rows), np.eye(13) / delay_regression.LINEAR_SD**2
    prior[:7, :7] = (
        covariance(basis, basis.centres, basis.centres) + delay_regression.JITTER * np.eye(7)
    ) / amplitude**2
    root = features @ np.linalg.inv(np.linalg.cholesky(prior)).T  # of the signal's covariance
    directions, sizes, _ = np.linalg.svd(root)
    sds = np.hypot(np.r_[sizes, np.zeros(len(rows) - 13)], sd)
    expected = stats.norm.logpdf(x[rows] @ directions, 0, sds).sum() + len(rows) * np.log(2 * np.pi) / 2
    evidence, factor = delay_regression.log_evidence(delay_regression.regress(basis, x, rows), amplitude, sd)
    assert evidence == pytest.approx(expected, rel=1e-6, abs=0.05 if fits else 0)

    rng, precision = np.random.default_rng(3), prior + features.T @ features / sd**2
    draws = np.array([delay_regression.draw_weights(factor, rng) for _ in range(3000)])
    whitened = (draws - np.linalg.solve(precision, features.T @ x[rows] / sd**2)) @ np.linalg.cholesky(precision)
    assert np.abs(whitened.mean(axis=0)).max() < 0.1
    assert np.cov(whitened.T) == pytest.approx(np.eye(13), abs=0.12)


@pytest.mark.parametrize("process_sd", [0.3, 1.0])
def test_states_are_drawn_from_their_density_by_quadrature(process_sd):
    """Four states of a rough, driven map: one known exactly, one missing, and two seen with noise."""
    basis = Basis(
        np.array([1, 2]),
        np.array([2.0, 1.0, 0.4]),
        np.array([[-0.5, 0.6], [0.2, -0.3], [1.0, 0.0]]),
        np.array([[0.0, 0.0, 0.3, -0.6]]),
    )
    weights, rows = np.array([1.5, -2.0, 0.4, -0.3, 0.5, 0.1]), np.array([2, 3])
    anchors, precisions = np.array([0.3, -0.2, 0.0, 0.5]), np.array([np.inf, 4.0, 0.0, 9.0])

    line = np.linspace(-4, 4, 81)
    grid = np.stack(np.meshgrid([0.3], line, line, line, indexing="ij"), axis=-1).reshape(-1, 4)
    logs = -0.5 * ((grid[:, 1:] - anchors[1:]) ** 2 @ precisions[1:])
    for t in rows:
        means = design(basis, grid.ravel(), t + 4 * np.arange(len(grid))) @ weights
        logs += stats.norm.logpdf(grid[:, t], means, process_sd)
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = chances @ grid
    sd = np.sqrt(chances @ (grid - mean) ** 2)

    rng, x, draws = np.random.default_rng(4), anchors.copy(), []
    for _ in range(3000):
        delay_map.sweep_states(basis, weights, process_sd, x, rows, anchors, precisions, 1000, rng)
        draws.append(x.copy())
    assert np.mean(draws, axis=0) == pytest.approx(mean, abs=0.05)
    assert np.std(draws, axis=0) == pytest.approx(sd, rel=0.07, abs=1e-9)


def linear_chain(y, process_sd, noise_sd):
    """A chain's state and a record for a map of one lag."""
    times, x = np.arange(len(y)), np.nan_to_num(y)
    candidates = Basis(np.array([1]), np.ones(1), np.array([[-1.0, 1.0]]), np.empty((0, len(y))))
    sizes = np.array([1e-4, process_sd, noise_sd])
    chain = ChainState(
        candidates, np.ones(1, dtype=bool), np.ones(1, dtype=bool), sizes, x, x.copy(), np.zeros(len(y), dtype=bool)
    )
    return chain, Recorded(low=y.copy(), high=y.copy(), seen=times[~np.isnan(y)], rows=times[1:], starts=times[:1])


def test_with_a_linear_map_the_chain_finds_the_kalman_filters_posterior():
    y = np.sin(np.arange(16) / 2) + 0.3 * np.random.default_rng(5).standard_t(4, 16)
    y[7] = np.nan
    sds = np.arange(0.02, 1.5, 0.04)
    slope, constant, process, noise = np.meshgrid(np.linspace(-1, 2, 31), np.linspace(-1, 1, 41), sds, sds, sparse=True)
    logs = np.log(process) + np.log(noise) - 0.5 * (slope**2 + constant**2 + process**2 + noise**2)
    mean, variance = 0.0, START_SD**2
    for value in y:
        if not np.isnan(value):
            total = variance + noise**2
            logs = logs - 0.5 * (np.log(total) + (value - mean) ** 2 / total)
            mean, variance = mean + variance / total * (value - mean), variance * noise**2 / total
        mean, variance = slope * mean + constant, slope**2 * variance + process**2
    chances = np.exp(logs - logs.max())
    expected = [(chances * part).sum() / chances.sum() for part in (slope, process, noise)]

    priors = MapPriors(1e-4, 0.1, 1.0, 0.5, process_power=2.0, noise_power=2.0, input_cost=0.0, outlier=1e-30)
    (chain, record), rng, draws = linear_chain(y, 0.5, 0.5), np.random.default_rng(6), []
    for _ in range(4000):
        _, weights = delay_sampler.run_chain(chain, record, priors, 25, rng)
        draws.append([weights[2], chain.sizes[PROCESS_SD], chain.sizes[NOISE_SD]])
    assert np.mean(draws, axis=0) == pytest.approx(expected, abs=0.02)


def test_counts_and_zeros_are_drawn_from_the_noise_within_their_cells():
    chain, record = linear_chain(np.array([-0.5, 1.0, 0.5]), 1.0, 0.4)
    record.low[:], record.high[:], chain.x[:] = [-np.inf, 0.7, 0.5], [-0.3, 1.3, 0.5], 0.0
    rng, draws = np.random.default_rng(7), []
    for _ in range(10_000):
        delay_sampler._update_cells(chain, record, record.seen, rng)
        draws.append(chain.y.copy())
    expected = stats.truncnorm.mean(record.low[:2] / 0.4, record.high[:2] / 0.4, scale=0.4)
    assert np.mean(draws, axis=0) == pytest.approx([*expected, 0.5], abs=0.015)


def test_a_value_is_an_outlier_as_often_as_bayes_says():
    chain, record = linear_chain(np.array([0.0, 1.2, 0.3]), 0.4, 0.3)
    weights, rng, outliers = np.array([0, 0, 0.8, 0.0]), np.random.default_rng(8), []
    for _ in range(10_000):
        delay_sampler._update_outliers(chain, record.rows, np.array([1]), 0.2, chain.candidates, weights, rng)
        outliers.append(chain.outlier[1])
    x = np.linspace(-4, 4, 801)
    steps = stats.norm.pdf(x, 0, 0.4) * stats.norm.pdf(0.3, 0.8 * x, 0.4)
    outlier, sound = 0.2 * stats.norm.pdf(1.2, 0, OUTLIER_SD) * steps.sum(), 0.8 * stats.norm.pdf(1.2, x, 0.3) @ steps
    assert np.mean(outliers) == pytest.approx(outlier / (outlier + sound), abs=0.02)
