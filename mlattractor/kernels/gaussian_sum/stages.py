"""Carry one Gaussian through the stages of a step: the map, and then each quantity's reading.

Each stage matches moments, and reports its *error*: how far the true result is from normal, from 0 to about 1. When
`probing`, it also chooses the direction in which a split would help most, and ties the probe to it.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.observation_update import Posterior, Reading, absorb, absorb_exact, absorb_normal
from mlattractor.kernels.common.state_space import LOGARITHM, Observations, System, reading_weight
from mlattractor.kernels.gaussian_sum.layout import FORMULA, MEAN, OF_MAP, OF_SIGNALS, Plan, Scratch
from mlattractor.kernels.gaussian_sum.quadratic import find_axis, fit_quadratic
from mlattractor.kernels.runtime.jit import inline, lean

_DETAIL = 0.3  # of a component's s.d.: the finest detail that later data are taken to see, where no noise hides it
_ROUNDING = 1e-7  # of a value; a bend that is smaller is not believed
_SKEW = 0.15  # the error of a posterior with unit skewness, on the scale of the map's errors
_ESCAPE_PRICE = 50.0  # nats, under a lenient plan
_LEAST_SCALE = 1e-300


@inline
def _judge(scratch: Scratch, o: int, normals: int, noise: float, magnitude: float) -> float:
    """The squared error of taking one output for normal, when noise of this variance is added to it."""
    own = scratch.blurs[o]
    for k in range(normals):
        own += scratch.slopes[o, k] ** 2
    scratch.scales[o] = noise + _DETAIL**2 * own + (_ROUNDING * magnitude) ** 2 + _LEAST_SCALE
    bent = scratch.blurs[o] / scratch.scales[o]
    return bent * min(own / (own + noise + _LEAST_SCALE) + math.sqrt(bent), 1.0) ** 2


@inline
def _tie_probe(g: Array, normals: int, scratch: Scratch) -> None:
    """Make the probe the standard normal along axis[0]."""
    d = len(scratch.lever)
    for a in range(d):
        total = 0.0
        for k in range(normals):
            total += scratch.axis[0, k] * scratch.root[k, a]
        scratch.lever[a] = g[a, d] = g[d, a] = total
    for k in range(normals):
        scratch.root[k, d] = scratch.axis[0, k]
    g[MEAN, d], g[d, d] = 0.0, 1.0


@lean
def predict(system: System, plan: Plan, t: int, g: Array, probing: bool, scratch: Scratch) -> tuple[float, float]:
    """Move g from time t to the next. Returns the log of the share that does not escape, and the error."""
    d, fresh, normals = len(scratch.lever), plan.fresh, len(plan.inputs)
    slopes, bends = scratch.slopes, scratch.bends
    kick = plan.kick_scales[min(max(t, 0), len(plan.kick_scales) - 1)]
    share = fit_quadratic(system, plan, t, g, d, OF_MAP, scratch)
    if share == 0:
        for o in range(fresh):
            g[o, o] += (kick * system.process_sds[o]) ** 2
        return (-_ESCAPE_PRICE if plan.lenient else -math.inf), 0.0
    error = 0.0
    for o in range(fresh):
        magnitude = 1.0 if system.power == LOGARITHM else abs(scratch.means[o])
        error += _judge(scratch, o, normals, (kick * system.process_sds[o]) ** 2, magnitude)
    if probing:
        if share == 1:
            find_axis(scratch, 0, fresh, normals)
        _tie_probe(g, normals, scratch)
    for a in range(d - 1, fresh - 1, -1):  # the delayed copies move down by one
        g[MEAN, a] = g[MEAN, a - 1]
        for b in range(d - 1, fresh - 1, -1):
            g[a, b] = g[a - 1, b - 1]
        if probing:
            g[a, d] = g[d, a] = g[a - 1, d]
    for o in range(fresh):
        g[MEAN, o] = scratch.means[o]
        for a in range(fresh, d + probing):
            source, total = a - 1 if a < d else d, 0.0
            for k in range(normals):
                total += slopes[o, k] * scratch.root[k, source]
            g[o, a] = g[a, o] = total
        for other in range(o + 1):
            total = (kick * system.process_sds[o]) ** 2 if other == o else 0.0
            for k in range(normals):
                total += slopes[o, k] * slopes[other, k] + 0.5 * bends[o, k, k] * bends[other, k, k]
                for j in range(k if normals <= plan.crossed else 0):
                    total += bends[o, k, j] * bends[other, k, j]
            g[o, other] = g[other, o] = total
    if share < 1:
        return math.log(share), 1.0
    return 0.0, math.sqrt(error)


@inline
def _condition(g: Array, size: int, j: int, mean: float, variance: float, found: Posterior, cross: Array) -> None:
    """Regress g on a variable, which is coordinate j or a FORMULA, and give that variable its posterior."""
    for a in range(size):
        cross[a] /= variance
    for a in range(size):
        g[MEAN, a] += cross[a] * (found.mean - mean)
        for b in range(size):
            g[a, b] += cross[a] * cross[b] * (found.variance - variance)
    if j != FORMULA:  # set outright, since a difference would lose a sharp reading's digits
        for a in range(size):
            g[a, j] = g[j, a] = cross[a] * found.shared
        g[MEAN, j], g[j, j] = found.folded_mean, found.folded_variance


@lean
def advance(
    system: System,
    plan: Plan,
    data: Observations,
    t: int,
    g: Array,
    stages: tuple[int, int],
    probing: bool,
    errors: Array,
    scratch: Scratch,
) -> float:
    """Carry g through a range of the stages that end at time t, and fill in their errors. Returns the log-density of
    their readings. A probe is tied at the first of them."""
    (first, stop), d, cross = stages, len(scratch.lever), scratch.cross
    size, total, surprise = d + probing, 0.0, 0.0
    if first == 0 and stop > 0:
        total, errors[0] = predict(system, plan, t - 1, g, probing, scratch)
    for c in range(max(first - 1, 0), stop - 1):
        errors[1 + c] = 0.0
        if math.isnan(data.readings[t, c]):
            continue
        j, tying, normals = plan.seen[c], probing and first == 1 + c, len(plan.sensed)
        weight = reading_weight(system, t, c)
        reading = Reading(c, data.readings[t, c], weight, data.centres[t, c], data.widths[t, c], j != FORMULA)
        if j == FORMULA:
            fit_quadratic(system, plan, t, g, d if tying else size, OF_SIGNALS, scratch)
            mean, variance = scratch.means[c], scratch.blurs[c]
            for k in range(normals):
                variance += scratch.slopes[c, k] ** 2
            errors[1 + c] = math.sqrt(_judge(scratch, c, normals, reading.width**2, abs(mean)))
        else:
            mean, variance = g[MEAN, j], max(g[j, j], 0.0)
        if plan.exact:
            found = absorb_exact(reading.centre, mean, variance)
        elif plan.normal[c]:
            found = absorb_normal(reading.centre, reading.width, mean, variance)
        else:
            found = absorb(system, reading, mean, variance, scratch.nodes)
        total += found.fit
        if not variance > 0:
            continue
        if j == FORMULA:
            if tying:
                _choose_signal_axis(scratch, c, normals, errors[1 + c] > _SKEW * found.distortion)
                _tie_probe(g, normals, scratch)
            for a in range(size):
                cross[a] = 0.0
                for k in range(normals):
                    cross[a] += scratch.slopes[c, k] * scratch.root[k, a]
        else:
            if tying:
                for a in range(d):
                    scratch.lever[a] = g[a, d] = g[d, a] = g[a, j] / math.sqrt(variance)
                g[MEAN, d], g[d, d] = 0.0, 1.0
            for a in range(size):
                cross[a] = g[a, j]
        moved = (found.mean - mean) ** 2 / variance
        errors[1 + c] = errors[1 + c] * (1 + 0.5 * moved) + _SKEW * found.distortion
        surprise += moved
        _condition(g, size, j, mean, variance, found, cross)
    if first == 0:  # a bend matters more the further from its centre the readings pull the component
        errors[0] *= 1 + 0.5 * surprise
    return total if total < math.inf else -math.inf


@inline
def _choose_signal_axis(scratch: Scratch, c: int, normals: int, bent: bool) -> None:
    """Along H's bend if that is the greater fault, and otherwise along the signal."""
    length = 0.0
    for k in range(normals):
        length += scratch.slopes[c, k] ** 2
    if bent or length == 0:
        find_axis(scratch, c, c + 1, normals)
    else:
        for k in range(normals):
            scratch.axis[0, k] = scratch.slopes[c, k] / math.sqrt(length)
