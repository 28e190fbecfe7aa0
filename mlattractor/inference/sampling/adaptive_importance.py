"""The parameters that the data allow: the normalised likelihood over the unit cube, as weighted points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import qmc, t

from mlattractor.arrays import Array

CostsAt = Callable[[Array], Array]  # points of the unit cube to one series' cost at each

_TAILS = 4  # degrees of freedom of a proposal
_STALLED = 8  # rounds; a likelihood that one proposal has not fitted by then has several separate peaks


def _loosened(covariance: Array) -> Array:
    """Made safely positive definite."""
    return covariance + np.diag(1e-3 * np.diag(covariance) + 1e-24)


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


@dataclass(frozen=True)
class Cloud:
    """Points of the unit cube, weighted by the likelihood to the power 1 / temperature."""

    points: Array
    costs: Array
    log_densities: Array  # of the proposals that drew the points
    temperature: float

    def at(self, temperature: float) -> "Cloud":
        return replace(self, temperature=temperature)

    @cached_property
    def weights(self) -> Array:
        return softmax(-np.minimum(self.costs - self.costs.min(), 1e100) / self.temperature - self.log_densities)

    @property
    def effective_size(self) -> float:
        return float(1 / np.square(self.weights).sum())

    def covariance(self) -> Array:
        offsets = self.points - self.weights @ self.points
        return _loosened((self.weights * offsets.T) @ offsets)

    def quantiles(self, j: int, levels: Any) -> Array:
        """Of one coordinate."""
        order = np.argsort(self.points[:, j])
        return np.interp(levels, np.cumsum(self.weights[order]) - self.weights[order] / 2, self.points[order, j])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.points[rng.choice(len(self.points), count, p=self.weights)]


def valley(best: Array, covariance: Array, j: int, along: Array) -> Array:
    """Points with coordinate j at these values, and the others following their regression on it."""
    points = best + np.outer(along - best[j], covariance[j] / covariance[j, j])
    points[:, j] = along
    return points.clip(0, 1)


def _axis_widths(costs: CostsAt, best: Array, ceiling: float) -> Array:
    """Along each axis, about how far from the best point the cost stays below the ceiling."""
    steps = np.outer([1, -1], 0.5 * 3.0 ** -np.arange(12)).ravel()
    trials = best + steps[None, :, None] * np.eye(len(best))[:, None, :]
    inside = ((trials >= 0) & (trials <= 1)).all(axis=2)
    found = np.full(inside.shape, np.inf)
    found[inside] = costs(trials[inside])
    return np.where(found < ceiling, np.abs(steps), abs(steps[-1])).max(axis=1).clip(max=0.3)


def _around_leads(leads: Array, known: Proposal) -> list[Proposal]:
    """Proposals like `known`, around up to four of the leads that lie outside it and outside each other."""
    made = [known]
    while len(made) <= 4:
        leads = leads[np.linalg.norm(np.linalg.solve(known.root, (leads - made[-1].centre).T), axis=0) > 4]
        if not len(leads):
            break
        made.append(Proposal(leads[0], known.root))
    return made[1:]


def _around_heaviest(cloud: Cloud, known: Proposal) -> Proposal:
    """A proposal where points are scarcest, as wide as the gaps between them there (Raftery & Bao, 2010)."""
    centre = cloud.points[cloud.weights.argmax()]
    offsets = cloud.points - centre
    distances = np.linalg.norm(np.linalg.solve(known.root, offsets.T), axis=0)
    near = offsets[np.argsort(distances)[: 8 + 8 * len(centre)]]
    return Proposal(centre, np.linalg.cholesky(_loosened(near.T @ near / len(near))))


def explore(costs: CostsAt, best: Array, leads: Array, temperature: float, rng: np.random.Generator) -> Cloud:
    """Adaptive multiple importance sampling, from the best point outwards, and from any `leads`, best first.

    Each round fits a proposal to all the points so far, and every point is weighted against the mixture of all.
    """
    dimension, points, found = len(best), best[None], np.minimum(costs(best[None]), 1e100)
    fresh = [Proposal(best, np.diag(_axis_widths(costs, best, found[0] + 2 * temperature)))]
    proposals: list[Proposal] = []
    for turn in range(20):
        new = np.vstack([proposal.points(64 if dimension < 3 else 128, rng) for proposal in fresh])
        points, found = np.vstack([points, new]), np.concatenate([found, costs(new) if len(new) else []])
        proposals += fresh
        cloud = Cloud(points, found, logsumexp([made.log_density(points) for made in proposals], axis=0), temperature)
        if turn >= 2 and cloud.effective_size > 40 + 20 * dimension:
            break
        flatter = cloud.at(temperature * (3 if turn == 1 else 1))  # one wide round looks for what lies around
        while flatter.effective_size < 4 + 4 * dimension and flatter.temperature < 1e6:  # too few points for a shape
            flatter = flatter.at(1.5 * flatter.temperature)
        fresh = [Proposal(flatter.weights @ points, np.linalg.cholesky(flatter.covariance()) * (2 if turn == 1 else 1))]
        fresh += _around_leads(leads, fresh[0]) if turn == 0 else []
        fresh += [_around_heaviest(cloud, fresh[0])] if turn >= _STALLED else []
    return cloud
