"""95% intervals for a smooth likelihood: every value at which a parameter's profile is within its threshold."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import Box
from mlattractor.inference.intervals.all_profiles import ProfileSet
from mlattractor.inference.intervals.profile_likelihood import Profile
from mlattractor.inference.intervals.result import CURVE_POINTS, Curve
from mlattractor.inference.search.trust_region import Iterate

_BARRIER = (
    0.2  # nats; a minimum is a separate optimum only if some profile dips this far between it and each better one
)
_BETWEEN = 21  # points at which to look for that


def profile_curve(profile: Profile) -> Curve:
    """At the estimate and the interval's ends, and evenly between the places that the profile was found at."""
    marks = [profile.axis.value(float(profile.minima[0].point[profile.j])), *profile.interval()]
    knots = np.unique([profile.axis.value(float(place.point[profile.j])) for place in profile.places()])
    between = np.interp(np.linspace(0, len(knots) - 1, CURVE_POINTS - len(marks)), np.arange(len(knots)), knots)
    values = np.sort(np.r_[between, marks])
    return Curve(values, profile.at(values) - profile.lowest)


def separate_minima(box: Box, traced: ProfileSet) -> list[Array]:
    profiles = traced.profiles

    def parted(minimum: Iterate, better: Array) -> bool:
        paths = np.linspace(box.from_unit(minimum.point), better, _BETWEEN).T
        return any(
            profile.at(path).max() > minimum.cost + _BARRIER for profile, path in zip(profiles, paths, strict=True)
        )

    listed: list[Array] = []
    for minimum in traced.minima:
        if minimum.cost < min(profile.level for profile in profiles) and all(
            parted(minimum, other) for other in listed
        ):
            listed.append(box.from_unit(minimum.point))
    return listed[1:]
