"""Trace every parameter's profile, and begin again if one comes upon a better minimum than the search found."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED
from mlattractor.inference.intervals.corrector import first_guide
from mlattractor.inference.intervals.per_series import PerSeriesProfiles
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.objective import Objective
from mlattractor.inference.search.multistart import Restarts, contenders, minimum_below
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.work import WorkMeter

_MANY_SERIES = 8  # from this many on, each one's own parameters are first profiled by `PerSeriesProfiles`
_BETTER = 0.02  # nats below the best minimum, at which a profile has found a better one
_NEW_BEGINNINGS = 2
# The share of the allowance that a new beginning has at least. A cost that is in doubt has no more, since it is jagged
# and more work buys no better intervals.
_LEAST_SHARE = 0.1


class ProfileSet(NamedTuple):
    minima: list[Iterate]  # best first
    profiles: list[Profile]  # one for each parameter
    whole: list[Profile]  # those whose points have all the objective's coordinates
    better: Iterate | None = None  # a point at which they were stopped, and left unfinished
    work: int = 0  # that was spent on the exact cost before then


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
    """The profiles around these minima. They stop as soon as one finds a cost under `stop_below`."""
    box, guide = objective.box, first_guide(objective, minima[0])
    better: dict[int, Iterate] = {}

    def in_full(j: int) -> Profile:
        profile = Profile(objective, j, minima, float(thresholds[j]), restarts, guide)
        if all(k > j for k in list(better)):  # only the first profile's find is used, whatever the threads' order
            lowest = min(profile.trace(stop_below).points(), key=lambda point: point.cost)
            if lowest.cost < stop_below:
                better[j] = lowest
        return profile

    def all_in_full(coordinates: Sequence[int]) -> dict[int, Profile]:
        return dict(zip(coordinates, objective.parallel_map(in_full, coordinates), strict=True))

    def with_any_better(traced: ProfileSet) -> ProfileSet:
        if not better:
            return traced
        work = sum(profile.work for j, profile in whole.items() if j <= min(better))
        return traced._replace(better=better[min(better)], work=work)

    is_large_study = box.owner_count >= _MANY_SERIES
    whole = all_in_full([j for j in range(box.dimension) if box.owners[j] == SHARED or not is_large_study] or [0])
    if better or not is_large_study:
        return with_any_better(ProfileSet(minima, list(whole.values()), list(whole.values())))

    per_series, known = PerSeriesProfiles(objective, minima), _points_within(list(whole.values()))

    def in_short(j: int) -> Profile | None:
        return None if j in whole else per_series.profile(j, float(thresholds[j]), known)

    short = list(objective.parallel_map(in_short, range(box.dimension)))
    failed = [j for j, profile in enumerate(short) if profile is None and j not in whole]
    whole |= all_in_full(failed)
    profiles = [profile or whole[j] for j, profile in enumerate(short)]
    return with_any_better(ProfileSet(minima, profiles, list(whole.values())))


def trace_from_best(
    objective: Objective,
    minima: list[Iterate],
    thresholds: Array,
    restarts: Restarts | None = None,
    is_in_doubt: Callable[[Array], bool] = lambda point: False,
) -> ProfileSet:
    """The same, begun again from any better minimum that the profiles come upon. All the beginnings share one
    allowance. `is_in_doubt` says whether the cost may be inaccurate at a point."""
    meter, least = WorkMeter(), _LEAST_SHARE * objective.allowance

    def around(best: Iterate) -> Objective:
        left = max(objective.allowance - meter.total, least)
        return replace(objective, allowance=least if is_in_doubt(best.point) else left)

    for _ in range(_NEW_BEGINNINGS):
        traced = trace(around(minima[0]), minima, thresholds, restarts, stop_below=minima[0].cost - _BETTER)
        if traced.better is None:
            return traced
        meter.total += traced.work
        better = traced.better._replace(hessian=minima[0].hessian)
        minima = contenders([*minimum_below(around(better).metered(meter), better.point), better, *minima])
    return trace(around(minima[0]), minima, thresholds, restarts)
