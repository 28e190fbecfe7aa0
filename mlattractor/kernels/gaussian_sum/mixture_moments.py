"""The means and variances of a Gaussian sum, for pictures and smoothing.

    mean = sum_i w_i m_i,    variance = sum_i w_i (v_i + (m_i - mean)^2)

They are accumulated one component at a time, in a `MomentRecord`, which gives the shapes.
"""

import math
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import LOGARITHM, ROOT, System
from mlattractor.kernels.gaussian_sum.components import MEAN, Components, SumSettings, Workspace, copy_gaussian
from mlattractor.kernels.gaussian_sum.divided_differences import fit_quadratic, output_covariance, output_variance
from mlattractor.kernels.gaussian_sum.merging import match_moments
from mlattractor.kernels.gaussian_sum.prediction import predict
from mlattractor.kernels.runtime.jit import by_reference, inline, lean

_LARGEST_EXPONENT = 300.0


@by_reference
class MomentRecord(NamedTuple):
    """Each array's first axis is time, and it starts as zeros."""

    signals: Array  # (time, quantity, mean / variance), given the readings up to now
    states: Array  # (time, coordinate, mean / variance)
    joint: Array  # one Gaussian for z now, in the leading coordinates, and z next; one time if unwanted


@inline
def match_pair(pair: Array, mean: float, variance: float, share: float) -> None:
    """Give a (mean, variance) those of a sum in which a component with these has this share."""
    gap = mean - pair[0]
    pair[0] += share * gap
    pair[1] += share * (variance - pair[1] + (1 - share) * gap * gap)


@lean
def add_signal_moments(
    system: System, settings: SumSettings, t: int, g: Array, share: float, out: Array, work: Workspace
) -> None:
    """Give `out`, with axes (quantity, mean / variance), the moments of a sum in which g's signal has this share."""
    fit_quadratic(system, settings, t, g, len(work.split_covariances), work, observing=True)
    for c in range(len(out)):
        match_pair(out[c], work.means[c], output_variance(work, c, len(settings.observed_inputs)), share)


@inline
def state_moments(system: System, mean: float, variance: float) -> tuple[float, float]:
    """Of a state variable whose z is normal with these."""
    if system.power == LOGARITHM:
        size = math.exp(min(mean + 0.5 * variance, _LARGEST_EXPONENT))
        return system.sign * size, size * size * math.expm1(min(variance, _LARGEST_EXPONENT))
    if system.power == ROOT:
        return mean * mean + variance, (4 * mean * mean + 2 * variance) * variance
    return mean, variance


@lean
def record_mixture(
    system: System,
    settings: SumSettings,
    t: int,
    count: int,
    components: Components,
    work: Workspace,
    record: MomentRecord,
    both: Array,
) -> None:
    """Record the components at time t, and what they predict. `both` is room for one joint Gaussian."""
    d, g, now, surviving = len(work.split_covariances), components.after[0], 0.0, 0.0
    for i in range(count):
        own, weight = components.before[i], math.exp(components.log_weights[i])
        now += weight
        add_signal_moments(system, settings, t, own, weight / now, record.signals[t], work)
        for a in range(d):
            mean, variance = state_moments(system, own[MEAN, a], max(own[a, a], 0.0))
            match_pair(record.states[t, a], mean, variance, weight / now)
        copy_gaussian(own, g)
        weight *= math.exp(predict(system, settings, t, g, work, splitting=False)[0])
        if not weight > 0:
            continue
        surviving += weight
        for a in range(d):
            both[MEAN, a], both[MEAN, d + a] = own[MEAN, a], g[MEAN, a]
            for b in range(d):
                is_mapped = b < system.undelayed
                shared = output_covariance(work, b, a, len(settings.map_inputs)) if is_mapped else own[a, b - 1]
                both[a, b], both[d + a, d + b] = own[a, b], g[a, b]
                both[a, d + b] = both[d + b, a] = shared
        match_moments(record.joint[min(t, len(record.joint) - 1)], both, weight / surviving, 2 * d)
