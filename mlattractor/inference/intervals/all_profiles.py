"""Trace every parameter's profile, and begin again if one comes upon a better minimum than the search found."""

import math
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED
from mlattractor.inference.intervals.per_series import PerSeriesProfiles
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.objective import Objective
from mlattractor.inference.search.multistart import Restarts, contenders, minimum_below
from mlattractor.inference.search.trust_region import Iterate

_MANY_SERIES = 8  # from this many on, each one's own parameters are first profiled by `PerSeriesProfiles`
_BETTER = 0.02  # nats below the best minimum, at which a profile has found a better one
_NEW_BEGINNINGS = 2
_MATTERS = 0.2  # nats; a profile that still finds a cost this far below the best is reported as unsettled


class ProfileSet(NamedTuple):
    minima: list[Iterate]  # best first
    profiles: list[Profile]  # one for each parameter
    whole: list[Profile]  # those whose points have all the objective's coordinates


def _points_within(profiles: list[Profile]) -> list[Iterate]:
    """Those within the thresholds, best first."""
    within = [point for profile in profiles for point in profile.points() if point.cost <= profile.level]
    return sorted(within, key=lambda point: point.cost)


def trace(
    objective: Objective,
    minima: list[Iterate],
    thresholds: Array,
    restarts: Restarts | None = None,
    stop_below: float = -math.inf,
) -> ProfileSet:
    """The profiles around these minima. Any that finds a cost under `stop_below` is left unfinished."""
    box = objective.box

    def in_full(j: int) -> Profile:
        return Profile(objective, j, minima, float(thresholds[j]), restarts).trace(stop_below)

    if box.owner_count < _MANY_SERIES:
        profiles = list(objective.parallel_map(in_full, range(box.dimension)))
        return ProfileSet(minima, profiles, profiles)

    first = [j for j in range(box.dimension) if box.owners[j] == SHARED] or [0]
    whole = dict(zip(first, objective.parallel_map(in_full, first), strict=True))
    per_series, known = PerSeriesProfiles(objective, minima), _points_within(list(whole.values()))

    def in_short(j: int) -> Profile | None:
        return None if j in whole else per_series.profile(j, float(thresholds[j]), known)

    short = list(objective.parallel_map(in_short, range(box.dimension)))
    failed = [j for j, profile in enumerate(short) if profile is None and j not in whole]
    whole.update(zip(failed, objective.parallel_map(in_full, failed), strict=True))
    return ProfileSet(minima, [profile or whole[j] for j, profile in enumerate(short)], list(whole.values()))


def trace_from_best(
    objective: Objective, minima: list[Iterate], thresholds: Array, restarts: Restarts | None = None
) -> ProfileSet:
    """The same, begun again from any better minimum that the profiles come upon."""
    for _ in range(_NEW_BEGINNINGS):
        traced = trace(objective, minima, thresholds, restarts, stop_below=minima[0].cost - _BETTER)
        lowest = _points_within(traced.whole)[0]
        if lowest.cost >= minima[0].cost - _BETTER:
            return traced
        better = [*minimum_below(objective, lowest.point), lowest._replace(hessian=minima[0].hessian)]
        minima = contenders([*better, *minima])
    traced = trace(objective, minima, thresholds, restarts)
    for profile in traced.whole:
        profile.settled = profile.settled and _points_within([profile])[0].cost > minima[0].cost - _MATTERS
    return traced
