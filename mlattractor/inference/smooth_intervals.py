"""95% intervals for a smooth likelihood: every value at which a parameter's profile is within its threshold."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.descent import Place
from mlattractor.inference.draws import plausible_points
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.profiles import Profile
from mlattractor.inference.thresholds import calibrated_thresholds, regression_thresholds
from mlattractor.inference.tracing import Traced, trace, trace_from_best
from mlattractor.inference.uncertainty import CURVE_POINTS, DRAWS, TEXTBOOK, Curve, Uncertainty

_BARRIER = 0.2  # nats; a peak is a separate optimum only if some profile dips this far between it and each better one
_BETWEEN = 21  # points at which to look for that


def _curve(profile: Profile) -> Curve:
    """At the estimate and the interval's ends, and evenly between the places that the profile was found at."""
    marks = [profile.axis.value(float(profile.peaks[0].point[profile.j])), *profile.interval()]
    knots = np.unique([profile.axis.value(float(place.point[profile.j])) for place in profile.places()])
    between = np.interp(np.linspace(0, len(knots) - 1, CURVE_POINTS - len(marks)), np.arange(len(knots)), knots)
    values = np.sort(np.r_[between, marks])
    return Curve(values, profile.at(values) - profile.lowest)


def _rivals(landscape: Landscape, traced: Traced) -> list[Array]:
    profiles = traced.profiles

    def parted(peak: Place, better: Array) -> bool:
        paths = np.linspace(landscape.chart.values(peak.point), better, _BETWEEN).T
        return any(profile.at(path).max() > peak.cost + _BARRIER for profile, path in zip(profiles, paths, strict=True))

    listed: list[Array] = []
    for peak in traced.peaks:
        if peak.cost < min(profile.level for profile in profiles) and all(parted(peak, other) for other in listed):
            listed.append(np.array(landscape.chart.values(peak.point)))
    return listed[1:]


def profile_curves(landscape: Landscape, peaks: list[Place]) -> list[Curve]:
    """The profiles alone, for a fit that has no intervals."""
    return [_curve(profile) for profile in trace(landscape, peaks, regression_thresholds(landscape)).profiles]


def first_profiles(landscape: Landscape, peaks: list[Place]) -> Traced:
    """The estimate must not depend on the seed, so only these, with no simulation behind them, may improve it."""
    return trace_from_best(landscape, peaks, regression_thresholds(landscape))


def calibrate(landscape: Landscape, traced: Traced, rng: np.random.Generator) -> None:
    """Take each profile out to its final threshold."""
    levels = calibrated_thresholds(landscape, traced.peaks[0], rng)
    list(landscape.spread(lambda j: traced.profiles[j].reach(float(levels[j])), range(len(levels))))


def smooth_uncertainty(landscape: Landscape, peaks: list[Place], rng: np.random.Generator) -> Uncertainty:
    traced = first_profiles(landscape, peaks)
    calibrate(landscape, traced, rng)
    temperature = float(np.mean([profile.threshold for profile in traced.profiles])) / TEXTBOOK
    points = plausible_points(landscape, traced.whole, DRAWS, temperature, rng)
    return Uncertainty(
        estimate=np.array(landscape.chart.values(traced.peaks[0].point)),
        intervals=np.array([profile.interval() for profile in traced.profiles]),
        curves=[_curve(profile) for profile in traced.profiles],
        draws=np.array([landscape.chart.values(point) for point in points]),
        rivals=_rivals(landscape, traced),
        reliable=True,
    )
