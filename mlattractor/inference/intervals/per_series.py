"""In a study of many series, profile one series' own parameter at the price of that series alone.

The other series matter to it only through the shared parameters, which it can hardly move. So their cost, with their
own parameters following, is taken to be quadratic in those. Each profile is then checked against the true cost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, clip_to_cube
from mlattractor.inference.intervals.profile_likelihood import Guide, Profile, height
from mlattractor.inference.objective import Objective, Term
from mlattractor.inference.search.finite_differences import bounded, measure
from mlattractor.inference.search.trust_region import Iterate

_REACH = 0.5  # of the differences that fit each quadratic, in standard errors
_HARDLY_MOVED = 0.1  # nats of the quadratic term, under which it needs no check
_ERROR = 0.1  # nats by which the true cost may differ
_OVERHANG = 0.1  # in height, by which another minimum's interval may seem to reach further


class _Bowl(NamedTuple):
    """One series' cost near the minimum, in the shared coordinates."""

    minimum: Iterate  # in that series' coordinates, with the cost and the hessian of the whole study
    gradient: Array
    hessian: Array
    following: Array  # its own coordinates that are off their bounds
    drift: Array  # how those move with the shared ones


def _bowl(member: Term, shared: Array, minimum: Iterate, covariance: Array) -> _Bowl:
    columns, costs = member.columns, member.objective.coarse
    point, marginal = minimum.point[columns], np.linalg.inv(covariance[columns[:, None], columns])
    slopes = measure(costs, point, costs(point[None])[0], marginal, reach=_REACH, whole=True)
    is_shared = np.isin(columns, shared)
    common, own = np.flatnonzero(is_shared), np.flatnonzero(~is_shared & (point > 0) & (point < 1))
    mixed = slopes.signed[own[:, None], common]
    drift = -np.linalg.solve(bounded(slopes.signed[own[:, None], own]), mixed)
    return _Bowl(
        minimum=Iterate(point, minimum.cost, marginal),
        gradient=slopes.gradient[common] + slopes.gradient[own] @ drift,
        hessian=slopes.signed[common[:, None], common] + mixed.T @ drift,
        following=columns[own],
        drift=drift,
    )


class PerSeriesProfiles:
    """Profiles of per-series parameters, around the best of the minima."""

    def __init__(self, objective: Objective, minima: list[Iterate]) -> None:
        self.objective, self.minima = objective.serial(), minima
        self.shared = np.flatnonzero(objective.box.owners == SHARED)
        covariance = np.linalg.inv(minima[0].hessian)
        self.bowls = [_bowl(member, self.shared, minima[0], covariance) for member in objective.terms]
        self.gradient = np.sum([bowl.gradient for bowl in self.bowls], axis=0)
        self.hessian = np.sum([bowl.hessian for bowl in self.bowls], axis=0)

    def _moves(self, k: int, points: Array) -> Array:
        """Of the shared coordinates from the minimum, for points in the coordinates of series k."""
        return (points - self.bowls[k].minimum.point)[:, np.isin(self.objective.terms[k].columns, self.shared)]

    def _bend(self, k: int, moves: Array) -> Array:
        """The other series' quadratic term."""
        return np.sum(moves @ (self.hessian - self.bowls[k].hessian) * moves, axis=1) / 2

    def _view(self, k: int) -> Objective:
        """The whole study's cost, in the coordinates of series k."""
        alone, bowl = self.objective.terms[k].objective, self.bowls[k]
        at_peak = bowl.minimum.cost - alone.exact(bowl.minimum.point[None])[0]

        def evaluate(point: Array, resolution: int) -> float:
            moves = self._moves(k, point[None])
            rest = at_peak + moves @ (self.gradient - bowl.gradient) + self._bend(k, moves)
            return alone.evaluate(point, resolution) + float(rest[0])

        return replace(alone, evaluate=evaluate)

    def _is_true(self, k: int, place: Iterate) -> bool:
        moves = self._moves(k, place.point[None])
        if abs(self._bend(k, moves)[0]) < _HARDLY_MOVED and np.abs(moves).max(initial=0.0) < _HARDLY_MOVED:
            return True
        point = self.minima[0].point.copy()
        for bowl in self.bowls:
            point[bowl.following] += bowl.drift @ moves[0]
        point[self.objective.terms[k].columns] = place.point
        return abs(self.objective.exact(clip_to_cube(point)[None])[0] - place.cost) < _ERROR

    def _misses(self, profile: Profile, j: int, known: list[Iterate]) -> bool:
        """Whether true places, or the other minima, show that the interval should reach further."""

        def costs_at(places: list[Iterate]) -> Array:
            return profile.at(np.array([profile.axis.value(float(place.point[j])) for place in places]))

        if (costs_at(known) > np.array([place.cost for place in known]) + _ERROR).any():
            return True
        rivals = [minimum for minimum in self.minima[1:] if minimum.cost < profile.level]
        return any(
            height(cost - profile.lowest) + height(profile.level - minimum.cost) > height(profile.threshold) + _OVERHANG
            for minimum, cost in zip(rivals, costs_at(rivals), strict=True)
        )

    def profile(self, j: int, threshold: float, known: list[Iterate]) -> Profile | None:
        """Coordinate j's profile, or None if it fails a check. `known` are places of the whole study."""
        k = int(self.objective.box.owners[j])
        view, minimum = self._view(k), self.bowls[k].minimum
        local = self.objective.terms[k].columns.tolist().index(j)
        profile = Profile(view, local, [minimum], threshold, Guide.of(view, minimum))
        profile.follow(profile.minima)
        if min(place.cost for place in profile.places()) < minimum.cost - _ERROR:
            return None
        if self._misses(profile, j, [place for place in known if place.cost < profile.level]):
            return None
        return profile if all(self._is_true(k, profile.end(side)) for side in (-1, 1)) else None
