"""What is read from the profiles besides the intervals: curves to draw, and ridges and other optima to warn of."""

from itertools import takewhile

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import Box
from mlattractor.inference.intervals.all_profiles import ProfileSet
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.intervals.result import CURVE_POINTS, Curve
from mlattractor.inference.search.trust_region import Iterate

_BARRIER = 0.2  # nats that some profile must rise between a minimum and each better one, for it to be separate
_BETWEEN = 21  # points at which to look for that
_LEVEL = 0.1  # nats, within which a point fits as well as the estimate


def profile_curve(profile: Profile) -> Curve:
    """At the estimate and the interval's ends, and evenly between the profile's own points."""
    marks = [profile.value_of(profile.minima[0]), *profile.interval()]
    knots = np.unique([profile.value_of(point) for point in profile.points()])
    between = np.interp(np.linspace(0, len(knots) - 1, CURVE_POINTS - len(marks)), np.arange(len(knots)), knots)
    values = np.sort(np.r_[between, marks])
    return Curve(values, profile.at(values) - profile.lowest)


def level_points(box: Box, traced: ProfileSet) -> dict[int, Array]:
    """For each profile, the values at which it stays level with the estimate. Separate optima are not among them."""
    best, found = traced.minima[0], {}
    for profile in traced.whole:
        level = [best.point]
        for side in (-1, 1):
            beyond = [one for one in profile.points() if side * (one.point[profile.j] - best.point[profile.j]) > 0]
            beyond.sort(key=lambda one: side * profile.value_of(one))
            level += [one.point for one in takewhile(lambda one: one.cost < best.cost + _LEVEL, beyond)]
        found[profile.j] = box.from_unit(np.array(level))
    return found


def separate_minima(box: Box, traced: ProfileSet) -> list[Array]:
    """The values at each other minimum that is within the thresholds, and parted from the better ones."""
    profiles = traced.profiles

    def parted(minimum: Iterate, better: Array) -> bool:
        paths = np.linspace(box.from_unit(minimum.point), better, _BETWEEN).T
        return any(
            profile.at(path).max() > minimum.cost + _BARRIER for profile, path in zip(profiles, paths, strict=True)
        )

    listed: list[Array] = []
    for minimum in traced.minima:
        is_within = minimum.cost < min(profile.level for profile in profiles)
        if is_within and all(parted(minimum, other) for other in listed):
            listed.append(box.from_unit(minimum.point))
    return listed[1:]
