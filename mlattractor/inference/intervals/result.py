"""What every way of finding intervals returns."""

from collections.abc import Mapping
from typing import NamedTuple

from mlattractor.arrays import Array

TEXTBOOK = 1.92  # nats; half the 95% point of chi-squared with one degree of freedom
DRAWS = 200
CURVE_POINTS = 81


class Curve(NamedTuple):
    """The cost along one parameter, in nats above the best. It is infinite where it was not followed."""

    values: Array
    costs: Array


class Uncertainty(NamedTuple):
    """In the parameters' own units."""

    estimate: Array  # the search's, unless something better was met on the way
    intervals: Array  # (parameter, low / high)
    curves: list[Curve]  # that the intervals were read from
    draws: Array  # plausible parameters, spread as widely as the intervals say
    other_optima: list[Array]  # other optima that fit about as well, each once
    reliable: bool  # false if too few points or simulations were usable
    unsettled: tuple[str, ...] = ()  # the parameters whose profiles were cut short
    as_good: Mapping[int, Array] = {}  # for each parameter's profile, its points that fit as well as the estimate
    derived: tuple[tuple[float, float], ...] = ()  # each derived quantity's interval; NaN if it is undefined there
    covariance: Array | None = None  # (parameter, parameter); NaN for those whose likelihood is far from normal
