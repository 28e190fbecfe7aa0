"""Bartlett's correction: how far down a smooth profile a 95% interval must reach in a short series.

Twice the profile's depth at the true value is about b times a chi-squared variable with one degree of freedom, where
the Bartlett factor b is its mean and tends to 1 in long series. So the threshold is b times the textbook's 1.92 nats.
For linear regression b is known exactly. An estimate that is biased by z standard errors adds z^2 to it.

Bartlett (1937), Proc. R. Soc. A 160, 268.
"""

import math

import numpy as np
import scipy  # which loads `special`, a slow import, only when it is first used

from mlattractor.arrays import Array
from mlattractor.inference.intervals.result import TEXTBOOK


def threshold_of(factors: Array) -> Array:
    """In nats. A large factor comes from a bias, which shifts the depth's root and does not stretch it."""
    factors = np.maximum(factors, 1.0)
    stretched = TEXTBOOK * factors
    shifted = (np.sqrt(factors - 1) + np.sqrt(2 * TEXTBOOK)) ** 2 / 2
    return np.minimum(stretched, shifted)


def coefficient_factor(observations: int, coefficients: int) -> float:
    """For one coefficient of a linear regression with an unknown variance: the mean of n log(1 + t^2 / freedom)."""
    freedom = max(observations - coefficients, 1)
    return observations * float(scipy.special.digamma((freedom + 1) / 2) - scipy.special.digamma(freedom / 2))


def variance_factor(observations: int, coefficients: int) -> float:
    """For the variance of such a regression: the mean of n (q - 1 - log q), where n q is chi-squared."""
    freedom = max(observations - coefficients, 1)
    return freedom - observations * float(1 + scipy.special.digamma(freedom / 2) - math.log(observations / 2))


def curved_factor(observations: float, coefficients: int) -> float:
    """The least for a coefficient of any model. It is regression's to first order, with one more for curvature."""
    return 1 + (coefficients + 1.5) / observations
