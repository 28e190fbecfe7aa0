"""Trace every parameter's profile, and begin again if one comes upon a better minimum than the search found."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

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


class _Tracing:
    """The profiles around some minima. They stop as soon as one finds a cost under `stop_below`."""

    def __init__(
        self,
        objective: Objective,
        minima: list[Iterate],
        thresholds: Array,
        restarts: Restarts | None,
        stop_below: float,
    ) -> None:
        self.whole: dict[int, Profile] = {}
        self.better: dict[int, Iterate] = {}  # the points at which profiles stopped
        self._objective, self._minima, self._thresholds = objective, minima, thresholds
        self._restarts, self._stop_below, self._guide = restarts, stop_below, first_guide(objective, minima[0])

    def in_full(self, j: int) -> None:
        profile = Profile(self._objective, j, self._minima, float(self._thresholds[j]), self._restarts, self._guide)
        if all(k > j for k in list(self.better)):  # only the first profile's find is used, whatever the threads' order
            self.whole[j] = profile.trace(self._stop_below)
            lowest = min(profile.points(), key=lambda point: point.cost)
            if lowest.cost < self._stop_below:
                self.better[j] = lowest

    def in_order(self) -> list[Profile]:
        return [self.whole[j] for j in sorted(self.whole)]

    def in_short(self, coordinates: list[int]) -> dict[int, Profile]:
        """The profiles of those per-series parameters for which the shortcut passes its checks."""
        within = [point for one in self.in_order() for point in one.points() if point.cost <= one.level]
        profile = PerSeriesProfiles(self._objective, self._minima).profile
        found = self._objective.parallel_map(profile, coordinates, self._thresholds[coordinates], repeat(within))
        return {j: profile for j, profile in zip(coordinates, found, strict=True) if profile}


def trace_profiles(
    objective: Objective,
    minima: list[Iterate],
    thresholds: Array,
    restarts: Restarts | None = None,
    *,
    last: Sequence[int] = (),
    skips_last: bool = False,
    new_beginnings: int = _NEW_BEGINNINGS,
    is_in_doubt: Callable[[Array], bool] = lambda point: False,
) -> ProfileSet:
    """All the beginnings share one allowance. `is_in_doubt` says whether the cost may be inaccurate at a point.

    The `last` coordinates seldom lead to a better minimum, so they wait until the others have found none, as do the
    series' own in a large study. A caller that wants only the minima may skip them.
    """
    box, meter, least = objective.box, WorkMeter(), _LEAST_SHARE * objective.allowance
    own = np.flatnonzero(box.owners != SHARED).tolist() if box.owner_count >= _MANY_SERIES else []
    first = sorted(set(range(box.dimension)) - {*own, *last}) or [0]
    rest = [] if skips_last else [j for j in range(box.dimension) if j not in first]

    def around(best: Iterate) -> Objective:
        left = max(objective.allowance - meter.total, least)
        return replace(objective, allowance=least if is_in_doubt(best.point) else left)

    while True:
        stop_below = minima[0].cost - _BETTER if new_beginnings else -math.inf
        tracing, short = _Tracing(around(minima[0]), minima, thresholds, restarts, stop_below), {}
        list(objective.parallel_map(tracing.in_full, first))
        if rest and not tracing.better:
            short = tracing.in_short([j for j in own if j not in first]) if own else {}
            list(objective.parallel_map(tracing.in_full, [j for j in rest if j not in short]))
        if not tracing.better:
            return ProfileSet(
                minima, [short.get(j) or tracing.whole[j] for j in sorted(first + rest)], tracing.in_order()
            )

        finder = min(tracing.better)
        meter.total += sum(profile.work for j, profile in tracing.whole.items() if j <= finder)
        better = tracing.better[finder]._replace(hessian=minima[0].hessian)
        nearby = around(better)
        with meter.counting():
            minima = contenders([minimum_below(nearby, better), *minima])
        new_beginnings -= 1
