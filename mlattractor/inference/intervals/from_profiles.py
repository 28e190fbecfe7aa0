"""What is read from the profiles besides the intervals: curves to draw, and other optima to warn of."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import Box
from mlattractor.inference.intervals.all_profiles import ProfileSet
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.intervals.result import CURVE_POINTS, Curve
from mlattractor.inference.search.trust_region import Iterate

_BARRIER = 0.2  # nats that some profile must rise between a minimum and each better one, for it to be separate
_BETWEEN = 21  # points at which to look for that


def profile_curve(profile: Profile) -> Curve:
    """At the estimate and the interval's ends, and evenly between the profile's own points."""
    marks = [profile.value_of(profile.minima[0]), *profile.interval()]
    knots = np.unique([profile.value_of(point) for point in profile.points()])
    between = np.interp(np.linspace(0, len(knots) - 1, CURVE_POINTS - len(marks)), np.arange(len(knots)), knots)
    values = np.sort(np.r_[between, marks])
    return Curve(values, profile.at(values) - profile.lowest)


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
