"""A flow's one-step prediction errors, from a Kalman filter with artificial process noise.

The state is one normal distribution N(mean, covariance), in the coordinate z of `state_space`. It is carried through
the flow and through H by central differences (Nørgaard, Poulsen and Ravn 2000, Automatica 36, 1627), and every
observation is taken to be normal. After each step, coordinate j gets artificial noise with

    s.d. = share * (the root-mean-square distance that coordinate j has lately moved in a step),

which is about the error of a model whose rates are wrong by that share. It needs no units for a hidden variable.
Under strong chaos one normal can lose the state, and it would then be too narrow to find it again. So the share is
raised while the errors are far larger than usual.

With d coordinates, the differences use 2 d + 1 points. Arrays of them have axes (coordinate or quantity, point).
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import Observations, System, map_states, observe_states, to_states
from mlattractor.kernels.runtime.jit import inline, kernel, lean

_SPACING = math.sqrt(3.0)  # s.d.; at this distance the differences match a normal's fourth moment
_SINGULAR = 1e-12  # a pivot of Cholesky's factor is at least this share of its variance
_MEMORY = 0.9  # what one step leaves of the mean square of the earlier moves
_FIRST_SHARE = 0.2  # extra noise while the filter finds the state,
_RECOVERY = 0.3  # the most that one reading adds to that if the state has been lost,
_FADING = 0.8  # and what one step leaves of it
_SLOW, _QUICK = 0.03, 0.3  # the weights of a new error in the usual mean square, and in the recent one
_LOST = 6.0  # times the usual mean square, above which the recent one says that the state has been lost


class _ErrorSizes(NamedTuple):
    """Running mean squares of the standardised errors. The noise's size is only a guess, so they need not be near 1."""

    usual: float  # to which no error adds more than `_LOST` times itself
    recent: float  # as a multiple of that


@inline
def _with_error(sizes: _ErrorSizes, error: float, t: int) -> _ErrorSizes:
    ratio = error**2 / sizes.usual
    usual = sizes.usual * (1 + max(_SLOW, 1 / (t + 2)) * (min(ratio, _LOST) - 1))
    return _ErrorSizes(usual, sizes.recent + _QUICK * (ratio - sizes.recent))


@lean
def _place_points(system: System, mean: Array, covariance: Array, root: Array, points: Array) -> None:
    """Fill `root` with Cholesky's factor, and `points` with the states at the mean and each way along each column."""
    d = len(mean)
    for a in range(d):
        for b in range(a + 1):
            rest = covariance[a, b]
            for k in range(b):
                rest -= root[a, k] * root[b, k]
            if a == b:
                root[a, a] = math.sqrt(max(rest, _SINGULAR * covariance[a, a]) + 1e-300)
            else:
                root[a, b] = rest / root[b, b]
        points[a, 0] = mean[a]
        for b in range(d):
            points[a, 1 + 2 * b] = mean[a] + _SPACING * root[a, b]
            points[a, 2 + 2 * b] = mean[a] - _SPACING * root[a, b]
    to_states(system, points, 2 * d + 1, points)


@lean
def _differences(images: Array, slopes: Array, bends: Array) -> None:
    """Each output's first derivative along each column of the root, and half of its second."""
    for a in range(len(images)):
        for b in range(slopes.shape[1]):
            up, down = images[a, 1 + 2 * b], images[a, 2 + 2 * b]
            slopes[a, b] = (up - down) / (2 * _SPACING)
            bends[a, b] = (up + down - 2 * images[a, 0]) / (2 * _SPACING**2)


@lean
def _predict(images: Array, slopes: Array, bends: Array, mean: Array, covariance: Array) -> bool:
    """The moments of the images. False if one of those has escaped."""
    _differences(images, slopes, bends)
    d, size = len(mean), 0.0
    for a in range(d):
        mean[a] = images[a, 0]
        for b in range(d):
            mean[a] += bends[a, b]
            covariance[a, b] = 0.0
            for k in range(d):
                covariance[a, b] += slopes[a, k] * slopes[b, k] + 2 * bends[a, k] * bends[b, k]
        size += covariance[a, a]
    return size < math.inf


@kernel
def prediction_errors(
    system: System, data: Observations, first_mean: Array, first_sds: Array, share: float
) -> tuple[Array, Array]:
    """Each reading's error, in s.d. of its prediction, and the logarithm of that s.d. over the noise's.

    Both have axes (time, quantity), and are zero where there is no reading. If the state escapes, the filter begins
    again from its first distribution. So the errors are finite even for parameters that have no attractor.
    """
    (n, quantities), d = data.centres.shape, len(first_mean)
    errors, log_sds = np.zeros((n, quantities)), np.zeros((n, quantities))
    mean, covariance, root = np.zeros(d), np.zeros((d, d)), np.zeros((d, d))
    points, images, signals = np.empty((d, 2 * d + 1)), np.empty((d, 2 * d + 1)), np.empty((quantities, 2 * d + 1))
    slopes, bends = np.empty((max(d, quantities), d)), np.empty((max(d, quantities), d))
    before, moves, cross = np.zeros(d), np.zeros(d), np.zeros(d)
    age = 0  # steps since the filter last began
    extra, sizes = _FIRST_SHARE, _ErrorSizes(1.0, 1.0)
    for t in range(n):
        if t:
            for j in range(d):
                before[j] = mean[j]
            _place_points(system, mean, covariance, root, points)
            map_states(system, t - 1, points, 2 * d + 1, images)
            age = age + 1 if _predict(images, slopes, bends, mean, covariance) else 0
        extra = _FADING * extra if age else _FIRST_SHARE
        for a in range(d):
            if age:
                moves[a] += max(1 - _MEMORY, 1 / age) * ((images[a, 0] - before[a]) ** 2 - moves[a])
                covariance[a, a] += (share + extra) ** 2 * moves[a]
                continue
            mean[a] = first_mean[a]
            for b in range(d):
                covariance[a, b] = first_sds[a] ** 2 if a == b else 0.0
        for c in range(quantities):
            if math.isnan(data.readings[t, c]):
                continue
            _place_points(system, mean, covariance, root, points)
            observe_states(system, t, points, 2 * d + 1, signals)
            _differences(signals, slopes, bends)
            error, variance = data.centres[t, c] - signals[c, 0], data.widths[t, c] ** 2
            for a in range(d):
                error -= bends[c, a]
                variance += slopes[c, a] ** 2 + 2 * bends[c, a] ** 2
                cross[a] = 0.0
                for b in range(a + 1):
                    cross[a] += root[a, b] * slopes[c, b]
            errors[t, c], log_sds[t, c] = error / math.sqrt(variance), math.log(math.sqrt(variance) / data.widths[t, c])
            sizes = _with_error(sizes, errors[t, c], t)
            if sizes.recent > _LOST:
                extra += _RECOVERY * (1 - _LOST / sizes.recent)
            for a in range(d):
                mean[a] += cross[a] * error / variance
                for b in range(d):
                    covariance[a, b] -= cross[a] * cross[b] / variance
    return errors, log_sds
