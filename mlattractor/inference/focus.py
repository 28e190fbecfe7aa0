"""In a study of many series, profile one series' own parameter at the price of that series alone.

The other series matter to it only through the shared parameters, which it can hardly move. So their cost, with their
own parameters following, is taken to be quadratic in those. Each profile is then checked against the true cost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.descent import Place, inside
from mlattractor.inference.landscape import Landscape, Member
from mlattractor.inference.layout import SHARED
from mlattractor.inference.profiles import Guide, Profile, height
from mlattractor.inference.slopes import bounded, measure

_REACH = 0.5  # of the differences that fit each quadratic, in standard errors
_HARDLY_MOVED = 0.1  # nats of the quadratic term, under which it needs no check
_ERROR = 0.1  # nats by which the true cost may differ
_OVERHANG = 0.1  # in height, by which another peak's interval may seem to reach further


class _Bowl(NamedTuple):
    """One series' cost near the peak, in the shared coordinates."""

    peak: Place  # in that series' coordinates, with the cost and the curvature of the whole study
    gradient: Array
    curvature: Array
    following: Array  # its own coordinates that are off their bounds
    drift: Array  # how those move with the shared ones


def _bowl(member: Member, shared: Array, peak: Place, covariance: Array) -> _Bowl:
    columns, costs = member.columns, member.landscape.sketch
    point, marginal = peak.point[columns], np.linalg.inv(covariance[columns[:, None], columns])
    slopes = measure(costs, point, costs(point[None])[0], marginal, reach=_REACH, whole=True)
    is_shared = np.isin(columns, shared)
    common, own = np.flatnonzero(is_shared), np.flatnonzero(~is_shared & (point > 0) & (point < 1))
    mixed = slopes.signed[own[:, None], common]
    drift = -np.linalg.solve(bounded(slopes.signed[own[:, None], own]), mixed)
    return _Bowl(
        peak=Place(point, peak.cost, marginal),
        gradient=slopes.gradient[common] + slopes.gradient[own] @ drift,
        curvature=slopes.signed[common[:, None], common] + mixed.T @ drift,
        following=columns[own],
        drift=drift,
    )


class Focus:
    """Profiles of per-series parameters, around the best of the peaks."""

    def __init__(self, landscape: Landscape, peaks: list[Place]) -> None:
        self.landscape, self.peaks = landscape.alone(), peaks
        self.shared = np.flatnonzero(landscape.layout.owners == SHARED)
        covariance = np.linalg.inv(peaks[0].curvature)
        self.bowls = [_bowl(member, self.shared, peaks[0], covariance) for member in landscape.members]
        self.gradient = np.sum([bowl.gradient for bowl in self.bowls], axis=0)
        self.curvature = np.sum([bowl.curvature for bowl in self.bowls], axis=0)

    def _moves(self, k: int, points: Array) -> Array:
        """Of the shared coordinates from the peak, for points in the coordinates of series k."""
        return (points - self.bowls[k].peak.point)[:, np.isin(self.landscape.members[k].columns, self.shared)]

    def _bend(self, k: int, moves: Array) -> Array:
        """The other series' quadratic term."""
        return np.sum(moves @ (self.curvature - self.bowls[k].curvature) * moves, axis=1) / 2

    def _view(self, k: int) -> Landscape:
        """The whole study's cost, in the coordinates of series k."""
        alone, bowl = self.landscape.members[k].landscape, self.bowls[k]
        at_peak = bowl.peak.cost - alone.exact(bowl.peak.point[None])[0]

        def rest(points: Array) -> Array:
            moves = self._moves(k, points)
            return at_peak + moves @ (self.gradient - bowl.gradient) + self._bend(k, moves)

        return replace(alone, rest=rest)

    def _is_true(self, k: int, place: Place) -> bool:
        moves = self._moves(k, place.point[None])
        if abs(self._bend(k, moves)[0]) < _HARDLY_MOVED and np.abs(moves).max(initial=0.0) < _HARDLY_MOVED:
            return True
        point = self.peaks[0].point.copy()
        for bowl in self.bowls:
            point[bowl.following] += bowl.drift @ moves[0]
        point[self.landscape.members[k].columns] = place.point
        return abs(self.landscape.exact(inside(point)[None])[0] - place.cost) < _ERROR

    def _misses(self, profile: Profile, j: int, known: list[Place]) -> bool:
        """Whether true places, or the other peaks, show that the interval should reach further."""

        def costs_at(places: list[Place]) -> Array:
            return profile.at(np.array([profile.axis.value(float(place.point[j])) for place in places]))

        if (costs_at(known) > np.array([place.cost for place in known]) + _ERROR).any():
            return True
        rivals = [peak for peak in self.peaks[1:] if peak.cost < profile.level]
        return any(
            height(cost - profile.lowest) + height(profile.level - peak.cost) > height(profile.threshold) + _OVERHANG
            for peak, cost in zip(rivals, costs_at(rivals), strict=True)
        )

    def profile(self, j: int, threshold: float, known: list[Place]) -> Profile | None:
        """Coordinate j's profile, or None if it fails a check. `known` are places of the whole study."""
        k = int(self.landscape.layout.owners[j])
        view, peak = self._view(k), self.bowls[k].peak
        local = self.landscape.members[k].columns.tolist().index(j)
        profile = Profile(view, local, [peak], threshold, Guide.of(view, peak))
        profile.follow(profile.peaks)
        if min(place.cost for place in profile.places()) < peak.cost - _ERROR:
            return None
        if self._misses(profile, j, [place for place in known if place.cost < profile.level]):
            return None
        return profile if all(self._is_true(k, profile.end(side)) for side in (-1, 1)) else None
