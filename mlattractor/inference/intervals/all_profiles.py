"""Trace every parameter's profile, and let them check one another and the search."""

from operator import methodcaller
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED
from mlattractor.inference.intervals.per_series import PerSeriesProfiles
from mlattractor.inference.intervals.profile_likelihood import Guide, Profile, Restarts
from mlattractor.inference.objective import Objective
from mlattractor.inference.search.multistart import LocalMinima, distinct, finish
from mlattractor.inference.search.trust_region import Iterate

_EXCHANGES = 3  # rounds in which the profiles check one another
_MANY_SERIES = 8  # from this many on, each one's own parameters are first profiled by `PerSeriesProfiles`
_BETTER = 0.02  # nats below the best minimum, at which a profile has found a better one
_RESTARTS = 3


class ProfileSet(NamedTuple):
    minima: list[Iterate]  # best first
    profiles: list[Profile]  # one for each parameter
    whole: list[Profile]  # those whose places have all the objective's coordinates


def _places(profiles: list[Profile]) -> list[Iterate]:
    """Those within the thresholds, best first."""
    within = [place for profile in profiles for place in profile.places() if place.cost <= profile.level]
    return sorted(within, key=lambda place: place.cost)


def _exchange(objective: Objective, profiles: list[Profile], minima: list[Iterate]) -> None:
    """Follow the minima, and then any place that one profile shows to lie below another."""
    seeds = minima
    for _ in range(1 + _EXCHANGES):
        if not any(list(objective.spread(methodcaller("follow", seeds), profiles))):
            break
        seeds = [place._replace(hessian=minima[0].hessian) for place in _places(profiles)]


def trace(
    objective: Objective, minima: list[Iterate], thresholds: Array, restarts: Restarts | None = None
) -> ProfileSet:
    """The profiles around these minima."""
    guide, box = Guide.of(objective, minima[0]), objective.box
    profiles = [Profile(objective, j, minima, float(nats), guide, restarts) for j, nats in enumerate(thresholds)]
    if box.owner_count < _MANY_SERIES:
        _exchange(objective, profiles, minima)
        return ProfileSet(minima, profiles, profiles)
    whole = [profile for profile in profiles if box.owners[profile.j] == SHARED] or profiles[:1]
    _exchange(objective, whole, minima)
    focus, known = PerSeriesProfiles(objective, minima), _places(whole)

    def focused(profile: Profile) -> Profile:
        return profile if profile in whole else focus.profile(profile.j, profile.threshold, known) or profile

    chosen = list(objective.spread(focused, profiles))
    unfocused = [profile for profile, choice in zip(profiles, chosen, strict=True) if profile is choice]
    _exchange(objective, unfocused, minima)
    return ProfileSet(minima, chosen, unfocused)


def trace_from_best(
    objective: Objective, minima: list[Iterate], thresholds: Array, restarts: Restarts | None = None
) -> ProfileSet:
    """The same, begun again from any better minimum that the profiles come upon."""
    for _ in range(_RESTARTS):
        traced = trace(objective, minima, thresholds, restarts)
        lowest = _places(traced.whole)[0]
        if lowest.cost > minima[0].cost - _BETTER:
            return traced
        climbed = LocalMinima(objective)
        climbed.search_from(lowest.point)
        minima = distinct([*finish(objective, climbed.found), lowest._replace(hessian=minima[0].hessian), *minima])
    return trace(objective, minima, thresholds, restarts)
