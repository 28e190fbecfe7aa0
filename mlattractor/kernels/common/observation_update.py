"""The update step of a Gaussian filter, for one observation under any noise family.

A variable u has the prior N(mean, variance), and an observation y has the density p(y | u). The update gives

    log p(y) = log of the integral of p(y | u) N(u; mean, variance) du,

and the mean and variance of u given y. With normal noise that is the Kalman update (`absorb_normal`). With any other,
`absorb` uses adaptive Gauss-Hermite quadrature (Liu and Pierce 1994, Biometrika 81, 624): it finds the posterior's
mode and curvature by Newton's method, and lays the nodes there.

u is the signal itself or, if `Reading.linked`, the coordinate z of the state variable that is observed. "Reading",
"signal", "fit" and z are defined in `state_space`. Everything here is a scalar, but for one scratch array of shape
SCRATCH, which the caller allocates.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_exp, fast_log, unsigned
from mlattractor.kernels.common.state_space import ROOT, System, add_fit, z_to_signals
from mlattractor.kernels.runtime.jit import inline, lean

NODES = 12  # of the quadrature; more would follow a skewed posterior better, but the filters split those anyway
_ABSCISSAE, _WEIGHTS = np.polynomial.hermite_e.hermegauss(NODES)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + 0.5 * _ABSCISSAE**2
_POINTS, _SIGNALS, _FITS = 0, 1, 2  # the scratch array's rows: values of u, their signals, and log p(y | u)
SCRATCH = (3, NODES)
_NEWTON_STEPS = 40  # at most; one or two are usual
_MODE_TOLERANCE = 0.3  # posterior s.d.; the quadrature does not need its centre any closer to the mode
_LEAST_VARIANCE = 1e-12  # of the reading's variance; a variable with less is taken to be known


class Reading(NamedTuple):
    """One observation, with a normal approximation to its likelihood as a function of u."""

    time: int  # its row in the series,
    quantity: int  # and its column
    value: float
    centre: float  # the mean of that approximation
    width: float  # and its s.d.
    linked: bool  # whether u is a coordinate z of the state, and not the signal


class Posterior(NamedTuple):
    """The moments of u given the observation.

    Under `sqrt` process noise the state is u squared, so u and -u are the same state. The folded moments are those
    after the mode at -u is reflected on to the mode at u. Variables that are correlated with u follow its signed
    moments, and u itself takes the folded ones. Under any other noise the two are equal.
    """

    fit: float  # log p(y), less its ceiling
    mean: float
    variance: float
    folded_mean: float
    folded_variance: float
    shared: float  # the covariance of the signed variable with the folded one
    distortion: float  # how far the posterior is from normal: |skewness| + |excess kurtosis| / 2


@inline
def absorb_normal(centre: float, width: float, mean: float, variance: float) -> Posterior:
    """The Kalman update, for an observation `centre` that is u plus normal noise with s.d. `width`."""
    inverse = 1 / (variance + width * width)
    kept = width * width * inverse
    fit = 0.5 * (math.log(kept) - (centre - mean) ** 2 * inverse)
    moved = mean + (centre - mean) * variance * inverse
    return Posterior(fit, moved, variance * kept, moved, variance * kept, variance * kept, 0.0)


@lean
def absorb_exact(value: float, mean: float, variance: float) -> Posterior:
    """The update for an observation of u with no noise. Here `fit` is the prior's log-density at the value."""
    fit = -0.5 * (math.log(2 * math.pi * variance) + (value - mean) ** 2 / variance)
    return Posterior(fit, value, 0.0, value, 0.0, 0.0, 0.0)


@lean
def _log_densities(system: System, reading: Reading, n: int, scratch: Array) -> None:
    """Fill the scratch array with log p(y | u), less its ceiling, at its first n values of u."""
    c = reading.quantity
    for i in range(unsigned(n)):
        scratch[_SIGNALS, i], scratch[_FITS, i] = scratch[_POINTS, i], 0.0
    if reading.linked:
        z_to_signals(system, c, scratch[_POINTS], n, scratch[_SIGNALS])
    add_fit(system, reading.time, c, reading.value, scratch[_SIGNALS], n, scratch[_FITS])


@inline
def _find_mode(system: System, reading: Reading, mean: float, variance: float, scratch: Array) -> tuple[float, float]:
    """The posterior's mode and its s.d. there, by Newton's method inside a shrinking bracket."""
    guess = absorb_normal(reading.centre, reading.width, mean, variance)
    scratch[_POINTS, 0], scratch[_POINTS, 1], scratch[_POINTS, 2] = guess.mean, reading.centre, mean
    _log_densities(system, reading, 3, scratch)
    x, best, sd = mean, -math.inf, math.sqrt(guess.variance)
    for i in range(3):
        height = scratch[_FITS, i] - 0.5 * (scratch[_POINTS, i] - mean) ** 2 / variance
        if height > best:
            x, best = scratch[_POINTS, i], height
    low, high = -math.inf, math.inf
    for _ in range(_NEWTON_STEPS):
        h = 0.5 * sd
        scratch[_POINTS, 0], scratch[_POINTS, 1], scratch[_POINTS, 2] = x - h, x, x + h
        _log_densities(system, reading, 3, scratch)
        below, middle, above = scratch[_FITS, 0], scratch[_FITS, 1], scratch[_FITS, 2]
        precision = 1 / variance + max(2 * middle - below - above, 0.0) / (h * h)
        move = ((above - below) / (2 * h) - (x - mean) / variance) / precision
        wanted = 1 / math.sqrt(precision)
        if not 0.5 * sd < wanted < 2 * sd:  # the differences were taken over the wrong distance
            sd = min(max(wanted, 0.1 * sd), 4 * sd)
            continue
        sd = wanted
        if abs(move) < _MODE_TOLERANCE * sd:
            return x + move, sd
        if move > 0:
            low = x
        else:
            high = x
        x = x + move if low < x + move < high else 0.5 * (low + high)
    return x, sd


@lean
def absorb(system: System, reading: Reading, mean: float, variance: float, scratch: Array) -> Posterior:
    """The update for any noise. The nodes lie about the posterior's mode, so an outlier is as accurate as any."""
    if not variance > _LEAST_VARIANCE * reading.width**2:
        scratch[_POINTS, 0] = mean
        _log_densities(system, reading, 1, scratch)
        return Posterior(scratch[_FITS, 0], mean, variance, mean, variance, variance, 0.0)
    mirrored = reading.linked and system.power == ROOT
    side = -1.0 if mirrored and mean < 0 else 1.0
    mean *= side
    mode, sd = _find_mode(system, reading, mean, variance, scratch)
    for i in range(NODES):
        scratch[_POINTS, i] = mode + sd * _ABSCISSAE[i]
    _log_densities(system, reading, NODES, scratch)
    top = -math.inf
    for i in range(NODES):
        x = scratch[_POINTS, i]
        scratch[_FITS, i] += _LOG_WEIGHTS[i] - 0.5 * (x - mean) ** 2 / variance
        scratch[_SIGNALS, i] = 0.0  # from here on, the share of the node's weight that is its mirror image's
        if mirrored:  # each node stands for both, as if the rule had been laid about both modes
            prior, rule = -2 * x * mean / variance, -2 * x * mode / (sd * sd)
            scratch[_FITS, i] += _softplus(prior) - _softplus(rule)
            scratch[_SIGNALS, i] = fast_exp(-_softplus(-prior))
        top = max(top, scratch[_FITS, i])
    # The posterior's moments, in units of `sd` from the mode
    total = first = 0.0
    for i in range(NODES):
        scratch[_FITS, i] = fast_exp(scratch[_FITS, i] - top)
        total += scratch[_FITS, i]
        first += scratch[_FITS, i] * _ABSCISSAE[i]
    first /= total
    second = third = fourth = flipped = flipped_gap = 0.0
    for i in range(NODES):
        weight, gap = scratch[_FITS, i] / total, _ABSCISSAE[i] - first
        second += weight * gap**2
        third += weight * gap**3
        fourth += weight * gap**4
        flipped += 2 * weight * scratch[_SIGNALS, i] * scratch[_POINTS, i]
        flipped_gap += 2 * weight * scratch[_SIGNALS, i] * scratch[_POINTS, i] * gap
    second = max(second, _LEAST_VARIANCE)
    centre, spread = mode + sd * first, sd * sd * second
    return Posterior(
        top + math.log(total * sd / math.sqrt(variance)),
        side * (centre - flipped),
        spread + flipped * (2 * centre - flipped),
        side * centre,
        spread,
        spread - sd * flipped_gap,
        abs(third) / (second * math.sqrt(second)) + 0.5 * abs(fourth / second**2 - 3),
    )


@inline
def _softplus(x: float) -> float:
    return max(x, 0.0) + fast_log(1 + fast_exp(-abs(x)))
