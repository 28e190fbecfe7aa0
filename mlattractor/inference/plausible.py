"""The parameters that the data allow: the normalised likelihood over the unit cube, as weighted points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp
from scipy.stats import qmc, t

from mlattractor.arrays import Array

Costs = Callable[[Array], Array]  # points of the unit cube to one series' tempered cost at each

_TAILS = 4  # degrees of freedom of a proposal


@dataclass(frozen=True)
class Proposal:
    """Independent Student t variables, sheared by the triangular `root` and moved to `centre`."""

    centre: Array
    root: Array

    def points(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread draws, less those outside the cube. The count is a power of two."""
        even = qmc.Sobol(len(self.centre), seed=int(rng.integers(2**31))).random(count).clip(1e-9, 1 - 1e-9)
        points = self.centre + t.ppf(even, _TAILS) @ self.root.T
        return points[((points >= 0) & (points <= 1)).all(axis=1)]

    def log_density(self, points: Array) -> Array:
        """Up to a constant that every proposal of this dimension shares."""
        z = np.linalg.solve(self.root, (points - self.centre).T)
        return -(_TAILS + 1) / 2 * np.log1p(z * z / _TAILS).sum(axis=0) - np.log(np.diag(self.root)).sum()


def normalise(log_weights: Array) -> Array:
    """Weights that sum to one along the last axis."""
    return np.exp(log_weights - logsumexp(log_weights, axis=-1, keepdims=True))


def quantiles(points: Array, weights: Array, levels: tuple[float, ...]) -> Array:
    """Weighted quantiles of each coordinate, with axes (level, coordinate)."""
    columns = []
    for column in points.T:
        order = np.argsort(column)
        columns.append(np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, column[order]))
    return np.array(columns).T


@dataclass(frozen=True)
class Cloud:
    """Points of the unit cube, weighted by likelihood."""

    points: Array
    weights: Array

    @property
    def effective_size(self) -> float:
        return float(1 / np.square(self.weights).sum())

    def proposal(self, widen: float = 1.0) -> Proposal:
        centre = self.weights @ self.points
        covariance = (self.weights * (self.points - centre).T) @ (self.points - centre)
        covariance += np.diag(1e-3 * np.diag(covariance) + 1e-24)
        return Proposal(centre, widen * np.linalg.cholesky(covariance))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.points[rng.choice(len(self.points), count, p=self.weights)]


def _axis_widths(costs: Costs, best: Array) -> Array:
    """Along each axis, about how far from the best point the cost stays within two nats of it."""
    steps = 0.5 * 2.5 ** -np.arange(16)
    trials = best + (np.concatenate([steps, -steps])[None, :, None] * np.eye(len(best))[:, None, :])
    inside = ((trials >= 0) & (trials <= 1)).all(axis=2)
    found = np.full(inside.shape, np.inf)
    found[inside] = costs(trials[inside])
    near = found < np.median(found[np.isfinite(found) & (np.abs(trials - best).sum(axis=2) < 1e-5)].tolist() or [0]) + 2
    return np.where(near, np.concatenate([steps, steps]), steps[-1]).max(axis=1).clip(max=0.3)


def explore(costs: Costs, best: Array, rng: np.random.Generator) -> Cloud:
    """Adaptive multiple importance sampling, from the best point outwards. Each round fits a proposal to all the
    points so far, and every point is weighted against the mixture of all proposals."""
    dimension = len(best)
    proposals, count = [Proposal(best, np.diag(_axis_widths(costs, best)))], 32 << min(dimension, 3) >> (dimension > 1)
    points, found = best[None], costs(best[None])
    for turn in range(20):
        new = proposals[-1].points(count, rng)
        points, found = np.vstack([points, new]), np.concatenate([found, costs(new) if len(new) else []])
        log_weights = -found - logsumexp([proposal.log_density(points) for proposal in proposals], axis=0)
        cloud = Cloud(points, normalise(np.where(np.isfinite(found).any(), log_weights, 0.0)))
        if turn >= 2 and cloud.effective_size > 40 + 20 * dimension:
            break
        flatter, power = cloud, 1.0
        while flatter.effective_size < 4 + 4 * dimension and power > 1e-6:  # too few points to show a shape
            power *= 0.7
            flatter = Cloud(points, normalise(power * np.log(cloud.weights + 1e-300)))
        proposals.append(flatter.proposal(2.5 if turn == 1 else 1.0))  # one wide round looks for what lies around
    return cloud
