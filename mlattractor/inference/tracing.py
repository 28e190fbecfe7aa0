"""Trace every parameter's profile, and let them check one another and the search."""

from operator import methodcaller
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.inference.descent import Place
from mlattractor.inference.focus import Focus
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.layout import SHARED
from mlattractor.inference.peaks import Peaks, distinct, finish
from mlattractor.inference.profiles import Guide, Profile

_EXCHANGES = 3  # rounds in which the profiles check one another
_MANY_SERIES = 8  # from this many on, each one's own parameters are first profiled by `Focus`
_BETTER = 0.02  # nats below the best peak, at which a profile has found a better one
_RESTARTS = 3


class Traced(NamedTuple):
    peaks: list[Place]  # best first
    profiles: list[Profile]  # one for each parameter
    whole: list[Profile]  # those whose places have all the landscape's coordinates


def _places(profiles: list[Profile]) -> list[Place]:
    """Those within the thresholds, best first."""
    within = [place for profile in profiles for place in profile.places() if place.cost <= profile.level]
    return sorted(within, key=lambda place: place.cost)


def _exchange(landscape: Landscape, profiles: list[Profile], peaks: list[Place]) -> None:
    """Follow the peaks, and then any place that one profile shows to lie below another."""
    seeds = peaks
    for _ in range(1 + _EXCHANGES):
        if not any(list(landscape.spread(methodcaller("follow", seeds), profiles))):
            break
        seeds = [place._replace(curvature=peaks[0].curvature) for place in _places(profiles)]


def trace(landscape: Landscape, peaks: list[Place], thresholds: Array) -> Traced:
    """The profiles around these peaks."""
    guide, layout = Guide.of(landscape, peaks[0]), landscape.layout
    profiles = [Profile(landscape, j, peaks, float(nats), guide) for j, nats in enumerate(thresholds)]
    if layout.owning < _MANY_SERIES:
        _exchange(landscape, profiles, peaks)
        return Traced(peaks, profiles, profiles)
    whole = [profile for profile in profiles if layout.owners[profile.j] == SHARED] or profiles[:1]
    _exchange(landscape, whole, peaks)
    focus, known = Focus(landscape, peaks), _places(whole)

    def focused(profile: Profile) -> Profile:
        return profile if profile in whole else focus.profile(profile.j, profile.threshold, known) or profile

    chosen = list(landscape.spread(focused, profiles))
    unfocused = [profile for profile, choice in zip(profiles, chosen, strict=True) if profile is choice]
    _exchange(landscape, unfocused, peaks)
    return Traced(peaks, chosen, unfocused)


def trace_from_best(landscape: Landscape, peaks: list[Place], thresholds: Array) -> Traced:
    """The same, begun again from any better peak that the profiles come upon."""
    for _ in range(_RESTARTS):
        traced = trace(landscape, peaks, thresholds)
        lowest = _places(traced.whole)[0]
        if lowest.cost > peaks[0].cost - _BETTER:
            return traced
        climbed = Peaks(landscape)
        climbed.climb_from(lowest.point)
        peaks = distinct([*finish(landscape, climbed.found), lowest._replace(curvature=peaks[0].curvature), *peaks])
    return trace(landscape, peaks, thresholds)
