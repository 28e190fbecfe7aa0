"""In a study of many series, profile one series' own parameter at the price of that series alone.

The other series matter to it only through the shared parameters, which it can hardly move. So their cost, minimised
over their own parameters, is taken to be quadratic in a move m of the shared ones:

    cost = cost of series k + constant + g'm + m'Hm / 2

Each other series adds to H the Schur complement of its own Hessian, H_ss - H_so H_oo^-1 H_os, where s marks the shared
coordinates and o its own. Each profile is then checked against the true cost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, clip_to_cube
from mlattractor.inference.intervals.profile_likelihood import Profile, root
from mlattractor.inference.objective import Objective, Term
from mlattractor.inference.search.finite_differences import Order, differentiate, positive_definite
from mlattractor.inference.search.trust_region import Iterate

_DIFFERENCE = 0.5  # the length of the differences that fit each quadratic, in standard errors
_HARDLY_MOVED = 0.1  # nats of the quadratic term, and share of the cube, under which it needs no check
_ERROR = 0.1  # nats by which the true cost may differ
_OVERHANG = 0.1  # of the root, by which another minimum's interval may seem to reach further


class _Quadratic(NamedTuple):
    """One series' cost near the minimum, as a function of the shared coordinates."""

    minimum: Iterate  # in that series' coordinates, with the cost and the Hessian of the whole study
    gradient: Array
    hessian: Array
    following: Array  # its own coordinates that are off their bounds
    response: Array  # how those move with the shared ones, with axes (own, shared)


def _fit_quadratic(term: Term, shared: Array, minimum: Iterate, covariance: Array) -> _Quadratic:
    columns, costs = term.columns, term.objective.coarse
    point, marginal = minimum.point[columns], np.linalg.inv(covariance[columns[:, None], columns])
    found = differentiate(costs, point, costs.at(point), marginal, length=_DIFFERENCE, order=Order.HESSIAN)
    is_shared, hessian = np.isin(columns, shared), found.signed_hessian
    common, own = np.flatnonzero(is_shared), np.flatnonzero(~is_shared & (point > 0) & (point < 1))
    mixed = hessian[own[:, None], common]
    response = -np.linalg.solve(positive_definite(hessian[own[:, None], own]), mixed)
    return _Quadratic(
        minimum=Iterate(point, minimum.cost, marginal),
        gradient=found.gradient[common] + found.gradient[own] @ response,
        hessian=hessian[common[:, None], common] + mixed.T @ response,
        following=columns[own],
        response=response,
    )


class PerSeriesProfiles:
    """Profiles of per-series parameters, around the best of the minima."""

    def __init__(self, objective: Objective, minima: list[Iterate]) -> None:
        self.objective, self.minima = objective, minima
        shared, covariance = np.flatnonzero(objective.box.owners == SHARED), np.linalg.inv(minima[0].hessian)
        self.is_shared = [np.isin(term.columns, shared) for term in objective.terms]
        self.quadratics = [_fit_quadratic(term, shared, minima[0], covariance) for term in objective.terms]
        self.gradient = np.sum([one.gradient for one in self.quadratics], axis=0)
        self.hessian = np.sum([one.hessian for one in self.quadratics], axis=0)

    def _shared_move(self, k: int, point: Array) -> Array:
        """From the minimum to a point in the coordinates of series k."""
        return (point - self.quadratics[k].minimum.point)[self.is_shared[k]]

    def _quadratic_term(self, k: int, move: Array) -> float:
        """That of all the series but k."""
        return float(move @ (self.hessian - self.quadratics[k].hessian) @ move) / 2

    def _objective_of(self, k: int) -> Objective:
        """The whole study's cost, in the coordinates of series k."""
        alone, own = self.objective.terms[k].objective, self.quadratics[k]
        constant, gradient = own.minimum.cost - alone.exact.at(own.minimum.point), self.gradient - own.gradient

        def evaluate(point: Array, resolution: int) -> float:
            move = self._shared_move(k, point)
            return alone.evaluate(point, resolution) + constant + float(move @ gradient) + self._quadratic_term(k, move)

        return replace(alone, evaluate=evaluate, parallel_map=self.objective.parallel_map)

    def _has_true_cost(self, k: int, found: Iterate) -> bool:
        move = self._shared_move(k, found.point)
        if abs(self._quadratic_term(k, move)) < _HARDLY_MOVED and np.abs(move).max(initial=0.0) < _HARDLY_MOVED:
            return True
        point = self.minima[0].point.copy()
        for one in self.quadratics:
            point[one.following] += one.response @ move
        point[self.objective.terms[k].columns] = found.point
        return abs(self.objective.exact.at(clip_to_cube(point)) - found.cost) < _ERROR

    def _falls_short(self, profile: Profile, j: int, known: list[Iterate]) -> bool:
        """Whether points of the whole study, or its other minima, show that the interval should reach further."""

        def profile_at(points: list[Iterate]) -> Array:
            return profile.at(np.array([profile.axis.value(float(one.point[j])) for one in points]))

        inside = [one for one in known if one.cost < profile.level - _ERROR]
        if (profile_at(inside) > np.array([one.cost for one in inside]) + _ERROR).any():
            return True
        rivals = [minimum for minimum in self.minima[1:] if minimum.cost < profile.level]
        return any(
            root(cost - profile.lowest) + root(profile.level - minimum.cost) > root(profile.threshold) + _OVERHANG
            for minimum, cost in zip(rivals, profile_at(rivals), strict=True)
        )

    def profile(self, j: int, threshold: float, known: list[Iterate]) -> Profile | None:
        """Coordinate j's profile, or None if it fails a check. `known` are points of the whole study."""
        k = int(self.objective.box.owners[j])
        own_j = self.objective.terms[k].columns.tolist().index(j)
        profile = Profile(self._objective_of(k), own_j, [self.quadratics[k].minimum], threshold).trace()
        if min(point.cost for point in profile.points()) < profile.lowest - _ERROR:
            return None
        if self._falls_short(profile, j, known):
            return None
        return profile if all(self._has_true_cost(k, profile.end(side)) for side in (-1, 1)) else None
