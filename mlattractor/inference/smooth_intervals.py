"""95% intervals for a smooth likelihood: every value at which a parameter's profile is within its threshold."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.descent import Place
from mlattractor.inference.draws import plausible_points
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.peaks import Peaks, distinct, finish
from mlattractor.inference.profiles import Profile, trace_profiles
from mlattractor.inference.thresholds import thresholds
from mlattractor.inference.uncertainty import CURVE_POINTS, DRAWS, TEXTBOOK, Curve, Uncertainty

_BETTER = 0.02  # nats below the best peak, at which a profile has found a better one
_RESTARTS = 3
_BARRIER = 0.2  # nats; a peak is a separate optimum only if some profile dips this far between it and each better one
_BETWEEN = 21  # points at which to look for that


def _profiles(landscape: Landscape, peaks: list[Place], levels: Array) -> list[Profile]:
    """They start again from any better peak that they come upon."""
    for _ in range(_RESTARTS):
        profiles = trace_profiles(landscape, peaks, levels)
        lowest = min((place for profile in profiles for place in profile.places()), key=lambda place: place.cost)
        if lowest.cost > peaks[0].cost - _BETTER:
            return profiles
        climbed = Peaks(landscape)
        climbed.climb_from(lowest.point)
        peaks = distinct([*finish(landscape, climbed.found), lowest._replace(curvature=peaks[0].curvature), *peaks])
    return trace_profiles(landscape, peaks, levels)


def _curve(profile: Profile) -> Curve:
    """At the estimate and the interval's ends, and evenly between the places that the profile was found at."""
    marks = [profile.axis.value(float(profile.peaks[0].point[profile.j])), *profile.interval()]
    knots = np.unique([profile.axis.value(float(place.point[profile.j])) for place in profile.places()])
    between = np.interp(np.linspace(0, len(knots) - 1, CURVE_POINTS - len(marks)), np.arange(len(knots)), knots)
    values = np.sort(np.r_[between, marks])
    return Curve(values, profile.at(values) - profile.lowest)


def _rivals(landscape: Landscape, profiles: list[Profile]) -> list[Array]:
    def parted(peak: Place, better: Array) -> bool:
        paths = np.linspace(landscape.chart.values(peak.point), better, _BETWEEN).T
        return any(profile.at(path).max() > peak.cost + _BARRIER for profile, path in zip(profiles, paths, strict=True))

    listed: list[Array] = []
    for peak in profiles[0].peaks:
        if peak.cost < min(profile.level for profile in profiles) and all(parted(peak, other) for other in listed):
            listed.append(np.array(landscape.chart.values(peak.point)))
    return listed[1:]


def profile_curves(landscape: Landscape, peaks: list[Place]) -> list[Curve]:
    """The profiles alone, for a fit that has no intervals."""
    return [_curve(profile) for profile in trace_profiles(landscape, peaks, thresholds(landscape, peaks[0], None))]


def smooth_uncertainty(landscape: Landscape, peaks: list[Place], rng: np.random.Generator) -> Uncertainty:
    # The estimate must not depend on the seed, so only profiles with no simulation behind them may improve it.
    profiles = _profiles(landscape, peaks, thresholds(landscape, peaks[0], None))
    best = profiles[0].peaks[0]
    levels = thresholds(landscape, best, rng)
    list(landscape.spread(lambda profile: profile.reach(float(levels[profile.j])), profiles))
    points = plausible_points(landscape, profiles, DRAWS, float(levels.mean()) / TEXTBOOK, rng)
    return Uncertainty(
        estimate=np.array(landscape.chart.values(best.point)),
        intervals=np.array([profile.interval() for profile in profiles]),
        curves=[_curve(profile) for profile in profiles],
        draws=np.array([landscape.chart.values(point) for point in points]),
        rivals=_rivals(landscape, profiles),
        reliable=True,
    )
