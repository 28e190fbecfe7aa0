"""The sampler's proposal: a mixture of multivariate Student t laws, fitted to weighted points.

    q(x) = sum over k of share_k * t(x; centre_k, root_k root_k')

It is fitted by expectation-maximisation, and gains components where it is too thin, as in Hoogerheide, Opschoor &
van Dijk (2012, J. Econometrics 171:101). Points have axes (point, coordinate), and their weights sum to 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.sampling.weights import effective_size, systematic_counts

_LEAST_FREEDOM = 6  # degrees of freedom, to which the dimension is added; fewer are safer, and waste more points
_EM_STEPS = 6  # for each fit; the next round of sampling goes on from where they end
_NEGLIGIBLE_SHARE = 1e-3  # a component with less is dropped
_NEIGHBOURS = 10  # points that a new component spans
_MOST_ADDED = 3  # components in one fit


def log_sum(logs: Array) -> Array:
    """log(sum(exp(logs))) over the first axis. SciPy's takes several times as long on arrays this small."""
    largest = logs.max(axis=0)
    return largest + np.log(np.exp(logs - largest).sum(axis=0))


@dataclass(frozen=True)
class Proposal:
    shares: Array  # (component), summing to 1
    centres: Array  # (component, coordinate)
    roots: Array  # (component, coordinate, coordinate), each a square root of a scale matrix

    @property
    def dimension(self) -> int:
        return self.centres.shape[1]

    @property
    def freedom(self) -> int:
        """It grows with the dimension, or most points would lie at radii where a normal density has no mass."""
        return _LEAST_FREEDOM + self.dimension

    @property
    def parameter_count(self) -> int:
        return len(self.shares) * (self.dimension + 1) * (self.dimension + 2) // 2

    @cached_property
    def _inverse_roots(self) -> Array:
        return np.linalg.inv(self.roots)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points in random order, with each component giving its share of them."""
        normals = rng.standard_normal((count, self.dimension))
        steps = normals / np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        blocks = np.split(steps, np.cumsum(systematic_counts(self.shares, count, rng))[:-1])
        points = [centre + block @ root.T for centre, root, block in zip(self.centres, self.roots, blocks, strict=True)]
        return rng.permutation(np.concatenate(points))

    def whitened(self, points: Array) -> Array:
        """The points in each component's own units, with axes (component, coordinate, point)."""
        return self._inverse_roots @ (points.T - self.centres[:, :, None])

    def log_terms(self, whitened: Array) -> Array:
        """The logarithm of each term of q, with axes (component, point)."""
        d, freedom = self.dimension, self.freedom
        constant = math.lgamma((freedom + d) / 2) - math.lgamma(freedom / 2) - d / 2 * math.log(freedom * math.pi)
        heights = constant + np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        squares = np.einsum("kcp,kcp->kp", whitened, whitened)
        return heights[:, None] - (freedom + d) / 2 * np.log1p(squares / freedom)

    def log_density(self, points: Array) -> Array:
        return log_sum(self.log_terms(self.whitened(points)))

    def widened(self, factor: float) -> "Proposal":
        """One component with the mean of the whole mixture, and `factor` times its spread."""
        centre = self.shares @ self.centres
        offsets = self.centres - centre
        columns = np.concatenate([self.roots, offsets[:, :, None]], axis=2) * np.sqrt(self.shares)[:, None, None]
        root = np.linalg.qr(np.hstack(list(columns)).T)[1].T
        return Proposal(np.ones(1), centre[None], factor * root[None])


def blend(proposals: Sequence[Proposal], shares: Sequence[float]) -> Proposal:
    """The mixture of several mixtures."""
    every = np.concatenate([share * proposal.shares for proposal, share in zip(proposals, shares, strict=True)])
    centres = np.concatenate([proposal.centres for proposal in proposals])
    return Proposal(every / every.sum(), centres, np.concatenate([proposal.roots for proposal in proposals]))


def _shrunk(scatter: Array, sizes: Array) -> Array:
    """Covariances in their components' former units, pulled towards the identity as far as chance explains their
    distance from it (Ledoit & Wolf 2004). `sizes` are the effective numbers of points behind them."""
    d = scatter.shape[1]
    distances = np.square(scatter - np.eye(d)).sum(axis=(1, 2))
    by_chance = d * (d + 1) / sizes
    pull = np.maximum(by_chance / np.maximum(distances, by_chance), d / (d + sizes))[:, None, None]
    return (1 - pull) * scatter + pull * np.eye(d)


def _expectation_maximisation(start: Proposal, points: Array, weights: Array) -> Proposal:
    """Each component takes the mean and covariance of the points that it accounts for. That covariance becomes its
    scale matrix, so the proposal is a little wider than the points."""
    fitted, whitened = start, start.whitened(points)
    kept = np.arange(len(start.shares))
    for _ in range(_EM_STEPS):
        terms = fitted.log_terms(fitted.whitened(points))
        owned = np.exp(terms - log_sum(terms)) * weights
        shares = owned.sum(axis=1)
        large = shares >= min(_NEGLIGIBLE_SHARE, shares.max())
        kept, shares, owned = kept[large], shares[large], owned[large] / shares[large, None]

        offsets = whitened[kept] - whitened[kept] @ owned[:, :, None]
        scatter = (offsets * owned[:, None]) @ offsets.transpose(0, 2, 1)
        covariances = _shrunk(scatter, 1 / np.square(owned).sum(axis=1))
        fitted = Proposal(shares / shares.sum(), owned @ points, start.roots[kept] @ np.linalg.cholesky(covariances))
    return fitted


def _with_new_component(proposal: Proposal, points: Array, weights: Array, log_targets: Array) -> Proposal:
    """The new one lies on the point that adds most to the variance of the weights. It has the shape of the component
    that is nearest, and is as wide as the gaps between the points there (Raftery & Bao 2010)."""
    whitened = proposal.whitened(points)
    terms = proposal.log_terms(whitened)
    worst = np.argmax(np.log(weights) + log_targets - log_sum(terms))
    nearest = terms[:, worst].argmax()
    squares = np.square(whitened[nearest] - whitened[nearest, :, worst, None]).mean(axis=0)
    width = min(1.0, math.sqrt(np.sort(squares)[:_NEIGHBOURS][-1])) or 1.0
    new = Proposal(np.ones(1), points[worst][None], width * proposal.roots[nearest][None])
    return blend([proposal, new], [len(proposal.shares), 1])


def refitted(proposal: Proposal, points: Array, weights: Array, log_targets: Array) -> Proposal:
    """The proposal fitted to weighted points, with more components for as long as Akaike's criterion favours them.

    `log_targets` are the logarithms of the density that the weighted points stand for, up to a constant.
    """
    size = effective_size(weights)

    def merit(candidate: Proposal) -> float:
        return size * float(weights @ candidate.log_density(points)) - candidate.parameter_count

    best = _expectation_maximisation(proposal, points, weights)
    for _ in range(_MOST_ADDED):
        larger = _expectation_maximisation(_with_new_component(best, points, weights, log_targets), points, weights)
        if merit(larger) <= merit(best):
            break
        best = larger
    return best
