"""The moments of a Gaussian sum, for pictures, residuals and smoothing."""

import math
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import LOGARITHM, ROOT, System
from mlattractor.kernels.gaussian_sum.layout import MEAN, OF_SIGNALS, UNPROBED, Plan, Pool, Scratch, copy_gaussian
from mlattractor.kernels.gaussian_sum.merging import blend
from mlattractor.kernels.gaussian_sum.quadratic import fit_quadratic
from mlattractor.kernels.gaussian_sum.stages import predict
from mlattractor.kernels.runtime.jit import inline, lean

_LARGEST_EXPONENT = 300.0


class Record(NamedTuple):
    """Each array's first axis is time, and it starts as zeros."""

    signals: Array  # (time, now / next, quantity, mean / variance), given the readings up to now
    states: Array  # (time, coordinate, mean / variance)
    joint: Array  # one Gaussian for z now, in the leading coordinates, and z next; one time if unwanted


@inline
def _blend_pair(pair: Array, mean: float, variance: float, share: float) -> None:
    gap = mean - pair[0]
    pair[0] += share * gap
    pair[1] += share * (variance - pair[1] + (1 - share) * gap * gap)


@lean
def blend_signals(system: System, plan: Plan, t: int, g: Array, share: float, out: Array, scratch: Scratch) -> None:
    """Give `out`, with axes (quantity, mean / variance), the moments of a sum in which g's signal has this share."""
    fit_quadratic(system, plan, t, g, len(scratch.lever), OF_SIGNALS, scratch)
    for c in range(len(out)):
        variance = scratch.blurs[c]
        for k in range(len(plan.sensed)):
            variance += scratch.slopes[c, k] ** 2
        _blend_pair(out[c], scratch.means[c], variance, share)


@inline
def _state_moments(system: System, mean: float, variance: float) -> tuple[float, float]:
    if system.power == LOGARITHM:
        size = math.exp(min(mean + 0.5 * variance, _LARGEST_EXPONENT))
        return system.sign * size, size * size * math.expm1(min(variance, _LARGEST_EXPONENT))
    if system.power == ROOT:
        return mean * mean + variance, (4 * mean * mean + 2 * variance) * variance
    return mean, variance


@lean
def summarise(
    system: System, plan: Plan, t: int, count: int, pool: Pool, scratch: Scratch, record: Record, both: Array
) -> None:
    """Record the pool's components at time t, and what they predict. `both` is room for one joint Gaussian."""
    d, g, now, surviving = len(scratch.lever), pool.after[0], 0.0, 0.0
    for i in range(count):
        own, weight = pool.before[i], math.exp(pool.log_weights[i])
        now += weight
        blend_signals(system, plan, t, own, weight / now, record.signals[t, 0], scratch)
        for a in range(d):
            mean, variance = _state_moments(system, own[MEAN, a], max(own[a, a], 0.0))
            _blend_pair(record.states[t, a], mean, variance, weight / now)
        copy_gaussian(own, g)
        weight *= math.exp(predict(system, plan, t, g, UNPROBED, scratch)[0])
        if not weight > 0:
            continue
        surviving += weight
        for a in range(d):
            both[MEAN, a], both[MEAN, d + a] = own[MEAN, a], g[MEAN, a]
            for b in range(d):
                shared = 0.0
                if b < plan.fresh:
                    for k in range(len(plan.inputs)):
                        shared += scratch.root[k, a] * scratch.slopes[b, k]
                else:
                    shared = own[a, b - 1]
                both[a, b], both[d + a, d + b] = own[a, b], g[a, b]
                both[a, d + b] = both[d + b, a] = shared
        blend(record.joint[min(t, len(record.joint) - 1)], both, weight / surviving, 2 * d)
        blend_signals(system, plan, t + 1, g, weight / surviving, record.signals[t, 1], scratch)
