"""What every way of finding intervals shares."""

from typing import NamedTuple

from mlattractor.arrays import Array

TEXTBOOK = 1.92  # nats; half the 95% point of chi-squared with one degree of freedom
DRAWS = 200
CURVE_POINTS = 81


class Curve(NamedTuple):
    """The cost along one parameter, in nats above the best. It is infinite where it was not followed."""

    values: Array
    costs: Array
