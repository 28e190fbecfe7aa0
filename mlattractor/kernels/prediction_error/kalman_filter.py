"""A flow's one-step prediction errors, from a Kalman filter with artificial process noise.

The state is one normal distribution, in the coordinate z of `state_space`. It takes the Gaussian-sum filter's steps,
but every observation is taken to be normal. After each step, coordinate j gets artificial noise with

    s.d. = share * (the root-mean-square distance that coordinate j has lately moved in a step),

which is about the error of a model whose rates are wrong by that share. It needs no units for a hidden variable.
Under strong chaos one normal can lose the state, and it would then be too narrow to find it again. So the share is
raised while the errors are far larger than usual.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.observation_update import absorb_normal
from mlattractor.kernels.common.state_space import Observations, System
from mlattractor.kernels.gaussian_sum.components import MEAN, SumSettings, Workspace
from mlattractor.kernels.gaussian_sum.prediction import predict
from mlattractor.kernels.gaussian_sum.update import condition, observed_moments
from mlattractor.kernels.runtime.jit import inline, kernel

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


@inline
def _has_moved_on(system: System, settings: SumSettings, t: int, g: Array, work: Workspace) -> bool:
    """Predict from time t. False if any part of the state escapes."""
    log_share, _ = predict(system, settings, t, g, work, splitting=False)
    size = 0.0
    for a in range(system.undelayed):
        size += g[a, a]
    return log_share == 0 and size < math.inf


@kernel
def prediction_errors(
    system: System, settings: SumSettings, data: Observations, first: tuple[Array, Array], share: float, work: Workspace
) -> tuple[Array, Array]:
    """Each reading's error, in s.d. of its prediction, and the logarithm of that s.d. over the noise's.

    Both have axes (time, quantity), and are zero where there is no reading. `first` holds each coordinate's first mean
    and s.d. If the state escapes, the filter begins again from those. So the errors are finite even for parameters
    that have no attractor. The settings must take every quantity as a formula, and the system have no kicks.
    """
    (n, quantities), (first_means, first_sds), d = data.centres.shape, first, system.undelayed
    errors, log_sds = np.zeros((n, quantities)), np.zeros((n, quantities))
    g, before, moves = np.zeros((d + 2, d + 1)), np.zeros(d), np.zeros(d)
    age = 0  # steps since the filter last began
    extra, sizes = _FIRST_SHARE, _ErrorSizes(1.0, 1.0)
    for t in range(n):
        for a in range(d):
            before[a] = g[MEAN, a]
        age = age + 1 if t and _has_moved_on(system, settings, t - 1, g, work) else 0
        extra = _FADING * extra if age else _FIRST_SHARE
        for a in range(d):
            if age:
                moves[a] += max(1 - _MEMORY, 1 / age) * ((work.images[a, 0] - before[a]) ** 2 - moves[a])
                g[a, a] += (share + extra) ** 2 * moves[a]
                continue
            g[MEAN, a] = first_means[a]
            for b in range(d):
                g[a, b] = first_sds[a] ** 2 if a == b else 0.0
        for c in range(quantities):
            if math.isnan(data.readings[t, c]):
                continue
            mean, variance = observed_moments(system, settings, t, c, g, d, work)
            centre, width = data.centres[t, c], data.widths[t, c]
            sd = math.sqrt(variance + width**2)
            errors[t, c], log_sds[t, c] = (centre - mean) / sd, math.log(sd / width)
            sizes = _with_error(sizes, errors[t, c], t)
            if sizes.recent > _LOST:
                extra += _RECOVERY * (1 - _LOST / sizes.recent)
            if variance > 0:
                condition(settings, c, g, d, (mean, variance), absorb_normal(centre, width, mean, variance), work)
    return errors, log_sds
