"""Plausible parameters for a smooth likelihood, by importance sampling from around its profiles."""

from itertools import pairwise

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import clip_to_cube
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.objective import Objective

_EVALUATIONS = 400
_PROPOSED = 8  # times as many, since those outside the cube are dropped
_WIDENING = 1.3  # of each proposal's variance, so that its tails are not the lighter
_WIDEST = 0.15  # of the cube; the s.d. proposed in a flat direction
_LEAST_EFFECTIVE = 40  # with many parameters the weights are evened out until this many points count


def _components(profile: Profile, temperature: float) -> list[tuple[float, Array, Array]]:
    """A Gaussian on each stretch of a profile: its share of the likelihood, its centre and its covariance's root."""
    found, others = [], profile.others
    for one, other in (pair for branch in profile.branches for pair in pairwise(branch)):
        stride = other.point - one.point
        if not stride[profile.j]:
            continue
        stiff = (one.hessian + other.hessian) / (2 * _WIDENING * temperature) + np.eye(len(others)) / _WIDEST**2
        root = np.zeros((len(stride), len(stride)))
        root[others[:, None], others] = np.linalg.inv(np.linalg.cholesky(stiff)).T
        root[:, profile.j] = stride / 2
        depth = (one.cost + other.cost) / 2 - profile.lowest
        found.append((np.linalg.slogdet(root)[1] - depth / temperature, one.point + stride / 2, root))
    if not found:
        return []
    shares = _normalised(np.array([log_share for log_share, _, _ in found]))
    return [(share, centre, root) for share, (_, centre, root) in zip(shares, found, strict=True)]


def _normalised(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def plausible_points(
    objective: Objective, profiles: list[Profile], count: int, temperature: float, rng: np.random.Generator
) -> Array:
    """Points of the cube, drawn in proportion to the likelihood to the power 1 / temperature."""
    best = np.tile(profiles[0].minima[0].point, (count, 1))
    components = [component for profile in profiles for component in _components(profile, temperature)]
    if not components:
        return best
    shares, centres, roots = (np.array(column) for column in zip(*components, strict=True))
    picks = rng.choice(len(shares), _PROPOSED * _EVALUATIONS, p=shares / shares.sum())
    points = np.empty((len(picks), objective.dimension))
    for k, (centre, root) in enumerate(zip(centres, roots, strict=True)):
        points[picks == k] = centre + rng.standard_normal((np.sum(picks == k), len(centre))) @ root.T
    within = ((points > 0) & (points < 1)).all(axis=1)
    if within.sum() >= _LEAST_EFFECTIVE:  # or so many parameters lie on bounds that points must be moved onto those
        points = points[within]
    points = points[:_EVALUATIONS]

    proposal = np.full(len(points), -np.inf)
    for share, centre, root in components:
        distances = np.square((points - centre) @ np.linalg.inv(root).T).sum(axis=1)
        proposal = np.logaddexp(proposal, np.log(share + 1e-300) - np.linalg.slogdet(root)[1] - distances / 2)
    points = clip_to_cube(points)
    costs = objective.coarse(points)
    finite = np.isfinite(costs)
    if not finite.any():
        return best
    logs = -costs[finite] / temperature - proposal[finite]
    while 1 / np.square(weights := _normalised(logs)).sum() < min(_LEAST_EFFECTIVE, len(logs) / 2):
        logs *= 0.8
    chosen = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(count) + rng.random()) / count)
    return points[finite][rng.permutation(chosen)]
