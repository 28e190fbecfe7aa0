"""The sampler, on plain functions with known answers."""

import densities
import numpy as np
import pytest
from scipy import stats

from mlattractor.inference.sampling.importance import sample
from mlattractor.inference.sampling.proposal import Proposal
from mlattractor.inference.sampling.starts import Start, rough_starts
from mlattractor.inference.sampling.weights import (
    HEAVY_TAIL,
    effective_draws,
    effective_size,
    pareto_shape,
    systematic_counts,
    tempered,
)


def sampled(known, seed=0, wanted=2_000, budget=40_000):
    return sample(known.log_density, known.starts, wanted=wanted, budget=budget, rng=np.random.default_rng(seed))


@pytest.mark.parametrize("make", densities.KNOWN)
def test_moments_and_integral(make):
    known = make()
    found = sampled(known)
    draws = found.points[found.resampled(20_000, np.random.default_rng(1))]
    assert found.effective_draws >= 2_000 and found.pareto_shape <= HEAVY_TAIL
    assert (np.abs(draws.mean(axis=0) - known.mean) < 0.1 * known.sd).all()
    assert draws.std(axis=0) == pytest.approx(known.sd, rel=0.1)
    assert found.log_integral == pytest.approx(known.log_integral, abs=0.1)


@pytest.mark.parametrize("make", [densities.one_peak, densities.piled_at_zero, densities.spikes])
def test_the_effective_draws_predict_the_error(make):
    known, errors = make(), []
    for seed in range(15):
        found = sampled(known, seed, wanted=500)
        errors.append((found.weights @ found.points - known.mean) / known.sd * np.sqrt(found.effective_draws))
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.3


def test_an_easy_density_wastes_few_evaluations():
    found = sampled(densities.one_peak())
    assert found.effective_draws > 0.7 * found.evaluations


def test_it_says_when_its_budget_was_too_small():
    found = sampled(densities.poor_start(), budget=400)
    assert found.evaluations == 400
    assert found.effective_draws < 10 and found.pareto_shape > HEAVY_TAIL


def test_a_density_that_is_zero_everywhere_gives_no_points():
    nothing = densities.one_peak()._replace(log_density=lambda points: np.full(len(points), -np.inf))
    found = sampled(nothing, budget=500)
    assert not len(found.points) and found.effective_draws == 0


def test_thirty_parameters_in_a_corner():
    law = stats.halfnorm(scale=0.05)
    start = Start(np.zeros(30), np.eye(30) / 0.05**2)
    corner = densities.Known(lambda points: law.logpdf(points).sum(axis=1), [start], law.mean(), law.std())
    found = sampled(corner, wanted=500, budget=30_000)
    assert found.effective_draws > 500
    assert found.weights @ found.points == pytest.approx(law.mean(), abs=0.15 * law.std())


def test_rough_starts_are_on_separate_peaks_and_as_wide_as_those():
    known = densities.three_peaks()
    centres = np.array([start.point for start in known.starts])
    candidates = np.concatenate([centres + 1e-4, centres, [[0.9, 0.9, 0.1]]])
    starts = rough_starts(known.log_density, candidates, most=6, depth=12)
    assert np.array([start.point for start in starts]) == pytest.approx(centres[[0, 2, 1]])
    for start, sd in zip(starts, [0.002, 0.01, 0.03], strict=True):
        assert (np.abs(np.log(start.curvature.diagonal() ** -0.5 / sd)) < np.log(2)).all()


def test_the_proposal_has_the_density_of_its_draws():
    roots = np.array([[[1.0, 0], [0.5, 0.2]], [[0.1, 0.3], [-0.2, 0.1]]])
    proposal = Proposal(np.array([0.3, 0.7]), np.array([[0.0, 0], [1, 2]]), roots)
    points = proposal.draw(40_000, np.random.default_rng(0))
    laws = [stats.multivariate_t(proposal.centres[k], roots[k] @ roots[k].T, proposal.freedom) for k in range(2)]
    expected = 0.3 * laws[0].pdf(points) + 0.7 * laws[1].pdf(points)
    assert np.exp(proposal.log_density(points)) == pytest.approx(expected)
    assert np.mean(laws[0].pdf(points) / expected) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("shape", [0.2, 0.5, 1.0])
def test_pareto_shape(shape):
    weights = stats.genpareto(shape).rvs(100_000, random_state=1)
    assert pareto_shape(weights / weights.sum()) == pytest.approx(shape, abs=0.12)


def test_large_weights_in_a_tail_count_against_that_coordinate():
    points = np.random.default_rng(0).standard_normal((1_000, 2))
    weights = np.where(points[:, 0] > 2, 5.0, 1.0)
    weights /= weights.sum()
    first, second = effective_draws(points, weights)
    assert first < 0.6 * second <= 0.6 * effective_size(weights)


def test_tempering_and_resampling():
    weights = tempered(-1e3 * np.arange(100.0), 20)
    assert effective_size(weights) == pytest.approx(20, rel=0.01)
    counts = systematic_counts(weights, 500, np.random.default_rng(0))
    assert counts.sum() == 500 and (np.abs(counts - 500 * weights) < 1).all()
