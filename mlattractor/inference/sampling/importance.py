"""Draw from a density on the unit cube, and integrate it, by adaptive multiple importance sampling.

The method is that of Cornuet, Marin, Mira & Robert (2012, Scand. J. Stat. 39:798). Round r draws n_r points from a
proposal q_r, which was fitted to all the points before it. Every point x, whichever round drew it, has the weight

    w(x) = p(x) / sum over r of n_r q_r(x),

and the sum of the weights estimates the integral of p. While a few points hold all the weight, the proposal is fitted
to a power of the weights below 1. That is tempering: it moves the proposal towards p in steps that the points support.

The sampler explores around its starting points. It cannot know of a distant, narrow peak that none of them is near.
Points have axes (point, coordinate).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.sampling.proposal import Proposal, blend, log_sum, refitted
from mlattractor.inference.sampling.starts import LogDensity, Start
from mlattractor.inference.sampling.weights import (
    HEAVY_TAIL,
    effective_draws,
    effective_size,
    normalised,
    pareto_shape,
    systematic_counts,
    tempered,
)

_WIDEST = 0.25  # of the cube; the s.d. first proposed in a direction with no curvature
_DEFENSIVE = 0.03  # of a round's points, for each safeguard; more finds hidden mass sooner, and wastes more
_FAR = 3.0  # times the fitted spread, for those points
_ROUND_BASE = 64  # points in the smallest round, to which `_ROUND_PER_COORDINATE` is added for each coordinate
_ROUND_PER_COORDINATE = 16
_LEAST_FITTED = 0.2  # of the smallest round; the effective size below which weights are tempered for a fit
_MOST_FITTED = 3_000  # points that a proposal is fitted to; more would cost time and add little
_MOST_REDRAWS = 200  # times that a round is drawn again to replace the points that fell outside the cube
_PER_PROPOSAL_PARAMETER = 10  # effective draws; with fewer, fitting the proposal to its own points biases the integral
_FEWEST_DRAWN = 40  # the least effective size of the weights by which `Sample.drawn` draws
_PATIENCE = 3  # times the wanted draws, after which a heavy tail is reported and not pursued


@dataclass(frozen=True)
class Sample:
    """Weighted points. It has none if the density was zero wherever it was tried."""

    points: Array
    log_densities: Array
    log_weights: Array
    evaluations: int

    @cached_property
    def weights(self) -> Array:
        return normalised(self.log_weights)

    @property
    def log_integral(self) -> float:
        return float(log_sum(self.log_weights))

    @cached_property
    def effective_draws(self) -> float:
        """The least over the coordinates."""
        return float(effective_draws(self.points, self.weights).min()) if len(self.points) else 0.0

    @cached_property
    def pareto_shape(self) -> float:
        return pareto_shape(self.weights)

    def to_power(self, power: float) -> "Sample":
        """The same points as a sample of p to this power. One above 1 narrows p, and so loses few effective draws."""
        log_densities = power * self.log_densities
        return Sample(
            self.points, log_densities, self.log_weights + log_densities - self.log_densities, self.evaluations
        )

    def drawn(self, count: int, rng: np.random.Generator) -> Array:
        """`count` points in random order. If a few points hold all the weight, the weights are evened out, so that
        the points keep about the spread of the proposal."""
        weights = tempered(self.log_weights, min(_FEWEST_DRAWN, len(self.points) / 2))
        return rng.permutation(np.repeat(self.points, systematic_counts(weights, count, rng), axis=0))

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """The rows of `count` equally weighted draws. They are in random order, except that the repeats of a point lie
        together, as in a Markov chain, so that a diagnostic made for chains does not count them as independent."""
        order = rng.permutation(len(self.points))
        return np.repeat(order, systematic_counts(self.weights[order], count, rng))


class _Rounds:
    """Every point so far at which p is above zero, with the sum of n_r q_r at each."""

    def __init__(self, log_density: LogDensity, dimension: int) -> None:
        self.log_density = log_density
        self.proposals: list[tuple[Proposal, int]] = []
        self.points = np.empty((0, dimension))
        self.log_densities = np.empty(0)
        self.log_proposed = np.empty(0)
        self.evaluations = 0

    def add(self, proposal: Proposal, count: int, rng: np.random.Generator) -> Sample:
        points, drawn = _draw_inside(proposal, count, rng)
        found = np.asarray(self.log_density(points), float) if len(points) else np.empty(0)
        self.evaluations += count
        points, found = points[np.isfinite(found)], found[np.isfinite(found)]

        self.proposals.append((proposal, drawn))
        at_old = np.logaddexp(self.log_proposed, math.log(drawn) + proposal.log_density(self.points))
        at_new = log_sum(np.array([math.log(n) + earlier.log_density(points) for earlier, n in self.proposals]))
        self.log_proposed = np.concatenate([at_old, at_new])
        self.points = np.concatenate([self.points, points])
        self.log_densities = np.concatenate([self.log_densities, found])
        return Sample(self.points, self.log_densities, self.log_densities - self.log_proposed, self.evaluations)


def _draw_inside(proposal: Proposal, count: int, rng: np.random.Generator) -> tuple[Array, int]:
    """Up to `count` points in the cube, and how many were drawn to get them. The others cost no evaluation."""
    batches: list[Array] = []
    missing, drawn = count, 0
    while missing and len(batches) < _MOST_REDRAWS:
        points = proposal.draw(count, rng)
        inside = np.flatnonzero(((points > 0) & (points < 1)).all(axis=1))[:missing]
        batches.append(points[inside])
        missing -= len(inside)
        drawn += count if missing else int(inside[-1]) + 1
    return np.concatenate(batches), drawn


def _around(starts: Sequence[Start], log_density: LogDensity) -> Proposal:
    """A component on each start. Half of the points are shared by Laplace's approximation, and half equally."""
    centres, roots = [], []
    for point, curvature in starts:
        stiffness, directions = np.linalg.eigh(curvature)
        stiffness = np.abs(stiffness) + 1 / _WIDEST**2
        margins = 1 / np.sqrt(np.square(directions) @ stiffness)  # or most points around a corner would fall outside
        centres.append(np.clip(point, margins, 1 - margins))
        roots.append(directions / np.sqrt(stiffness))
    heights = np.nan_to_num(log_density(np.array([start.point for start in starts])), nan=-1e300, neginf=-1e300)
    shares = (normalised(heights + np.linalg.slogdet(roots)[1]) + 1 / len(starts)) / 2
    return Proposal(shares, np.array(centres), np.array(roots))


def _adapted(proposal: Proposal, found: Sample, least_size: float, rng: np.random.Generator) -> Proposal:
    """The proposal, fitted to p(x) (1 + z^2), where z^2 is the mean square of x's standardised coordinates. Variances
    and the ends of intervals depend on the tails, which a fit to p itself would neglect."""
    least_size = min(least_size, len(found.points) / 2)
    weights = tempered(found.log_weights, least_size)
    squares = np.square(found.points - weights @ found.points)
    emphasis = np.log1p((squares / (weights @ squares + 1e-300)).mean(axis=1))
    weights = tempered(found.log_weights + emphasis, least_size)
    counts = systematic_counts(weights, _MOST_FITTED, rng)
    kept = counts > 0
    log_targets = np.log(weights[kept]) + (found.log_densities - found.log_weights)[kept]
    return refitted(proposal, found.points[kept], counts[kept] / _MOST_FITTED, log_targets)


def _defended(fitted: Proposal, first: Proposal) -> Proposal:
    """A few points go where the fit expects nothing: beyond each component, beyond all, and back to the starts."""
    count = len(fitted.shares)
    beyond_each = Proposal(np.full(count, 1 / count), fitted.centres, _FAR * fitted.roots)
    shares = [1 - 4 * _DEFENSIVE, 2 * _DEFENSIVE, _DEFENSIVE, _DEFENSIVE]
    return blend([fitted, beyond_each, fitted.widened(_FAR), first], shares)


def sample(
    log_density: LogDensity, starts: Sequence[Start], *, wanted: int, budget: int, rng: np.random.Generator
) -> Sample:
    """Sample until every coordinate has `wanted` effective draws, or `budget` evaluations have been spent.

    Whether that succeeded is told by the result's `effective_draws` and `pareto_shape`.
    """
    first = fitted = _around(starts, log_density)
    smallest = count = _ROUND_BASE + _ROUND_PER_COORDINATE * first.dimension
    rounds = _Rounds(log_density, first.dimension)
    found = rounds.add(blend([first, first.widened(_FAR)], [3, 1]), min(count, budget), rng)
    while found.evaluations < budget:
        size = 0.0
        if len(found.points):
            enough = max(wanted, _PER_PROPOSAL_PARAMETER * fitted.parameter_count)
            size = found.effective_draws
            if size >= enough and (found.pareto_shape <= HEAVY_TAIL or size >= _PATIENCE * enough):
                break
            fitted = _adapted(fitted, found, _LEAST_FITTED * smallest, rng)
            # A good proposal earns a large round, and a poor one is soon fitted again.
            still_needed = (enough - size) * found.evaluations / size
            count = int(max(smallest, found.evaluations / 5, min(2 * effective_size(found.weights), still_needed)))
        found = rounds.add(_defended(fitted, first), min(count, budget - found.evaluations), rng)
    return found
