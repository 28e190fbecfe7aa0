"""Filter a one-dimensional state with process noise, on an even lattice that is laid afresh at every step.

Each lattice covers only where the prediction and the observation both allow the state to be. The trapezoid rule is
then almost exact with a node to each s.d. of the integrand. Beside its weight, every node carries the part of it
that has passed through somewhere badly resolved, so one pass also tells its own error.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, LEAST_STATE, fast_exp, fast_log, unsigned
from mlattractor.kernels.common.state_space import (
    LOGARITHM,
    ROOT,
    Observations,
    System,
    add_fit,
    fit_signals,
    map_states,
    observe_states,
    reading_weight,
    to_states,
)
from mlattractor.kernels.runtime.jit import inline, kernel, lean

# Rows of the array that holds the state between steps, with a column for each node
NODE, IMAGE, WEIGHT, SUSPECT, SPREAD, ROWS = range(6)
_DROP, _FIT, _MASS, _DOUBT, _FIRST, _LAST, _VALUE, _RATIO, _CHANGE, _SCRATCH_ROWS = range(10)

_ALIASING = 2 * math.pi**2  # the trapezoid rule errs by 2 exp(-this * (s.d. / spacing)^2)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_PROBES = 9  # points at which a window is sampled to choose its spacing
_LOG_PRECISION = 2.5  # a logarithmic signal has features this sharp, however wide the noise
_SINGULAR = 4.0  # how much finer a lattice is where the map or the signal ends
_SIGNAL_REACH = 8.0  # widths below its centre past which a logarithmic signal needs no resolution
_WIDEST_STEP = 1.8  # s.d.; images or nodes further apart than this are blurred, so that nothing slips between them
_AFFORDABLE, _FINEST = 800, 10.0  # nodes; and past that many, nodes for each s.d., as the work grows with its square
_FRINGE = 2.0  # nats; a node this near to being dropped stands for those that are
_FORGOTTEN = 2.0  # nats of surprise that each step makes harmless to the steps before it
_FLOOR = math.log(LEAST_STATE)
_OFFSETS = np.array([0.5, 0.65, 0.8, 0.9, 1.01, 1.15, 1.35, 1.7, 2.2, 3.0, 5.0, 10.0, 30.0, 100.0, 1e3, 1e4])


class Plan(NamedTuple):
    """How one pass is made."""

    depth: float  # nats below the best at which a state is dropped
    accuracy: float  # -log of the trapezoid rule's error at each step
    fineness: float  # nodes for each that a smooth map needs
    capacity: int  # the most nodes in a lattice
    seen: int  # a quantity that is the state itself, or -1
    known: float  # the first state, or NaN
    low: float  # where a flat prior on the first state ends


class Outcome(NamedTuple):
    log_likelihood: float  # without the noise's ceilings
    nodes: int  # how many are left in the state
    error: float  # about how many nats out the lattices may be
    surprise: float  # the most by which the data came to prefer a state that had seemed less likely
    all_surprise: float  # the sum over the steps


@lean
def _inward(system: System, c: int, signal: float) -> float:
    """The z whose signal this is, for a quantity that is the state itself."""
    clean = signal / system.gains[c]
    if system.logarithmic:
        if clean < _FLOOR:  # a mean below zero reads as zero
            return -math.inf * system.scales[c] * system.sign
        clean = math.exp(clean)
    x = system.sign * (clean - system.offset) / system.scales[c]
    if system.power == LOGARITHM:
        return math.log(x) if x > 0 else -math.inf
    if system.power == ROOT:
        return math.sqrt(x) if x > 0 else -math.inf
    return x


@lean
def _allowed(
    system: System, data: Observations, t: int, plan: Plan, signals: Array, fits: Array
) -> tuple[float, float]:
    """The stretch of z outside which this step's observation is less likely than the depth allows."""
    c, count = plan.seen, len(_OFFSETS)
    if c < 0 or math.isnan(data.readings[t, c]):
        return -math.inf, math.inf
    reach = data.widths[t, c] * math.sqrt(2 * plan.depth)
    for k in range(count):
        signals[k] = data.centres[t, c] - reach * _OFFSETS[k]
        signals[count + k] = data.centres[t, c] + reach * _OFFSETS[k]
        fits[k] = fits[count + k] = 0.0
    add_fit(system, c, data.readings[t, c], reading_weight(system, t, c), signals, 2 * count, fits)
    low, high = -math.inf, math.inf
    for k in range(count - 1, -1, -1):
        if fits[k] < -plan.depth:
            low = signals[k]
        if fits[count + k] < -plan.depth:
            high = signals[count + k]
    low, high = _inward(system, c, low), _inward(system, c, high)
    return min(low, high), max(low, high)


@inline
def _reach(state: Array, scratch: Array, i: int, depth: float) -> float:
    return state[SPREAD, i] * math.sqrt(2 * max(depth - scratch[_DROP, i], 0.0))


@lean
def _predicted(state: Array, count: int, depth: float, scratch: Array) -> tuple[float, float, float]:
    """Fill in how far each source is below the heaviest. Returns the stretch that they reach, and that weight."""
    heaviest, low, high = 0.0, math.inf, -math.inf
    for i in range(unsigned(count)):
        heaviest = max(heaviest, state[WEIGHT, i])
    for i in range(unsigned(count)):
        scratch[_DROP, i] = -fast_log(max(state[WEIGHT, i] / heaviest, LEAST_STATE))
    for i in range(unsigned(count)):
        if scratch[_DROP, i] < depth and not math.isnan(state[IMAGE, i]):
            reach = _reach(state, scratch, i, depth)
            low, high = min(low, state[IMAGE, i] - reach), max(high, state[IMAGE, i] + reach)
    return low, high, heaviest


@lean
def _survey(system: System, data: Observations, t: int, points: tuple[Array, ...], n: int, fits: Array) -> None:
    """`points` are z, and room for the states, their images and their signals."""
    z, x, images, signals = points
    to_states(system, z, n, x)
    map_states(system, t, x, n, images)
    observe_states(system, t, x, n, signals)
    fit_signals(system, t, data.readings[t], signals, n, fits)


@lean
def _least_drop(state: Array, count: int, scratch: Array, low: float, high: float) -> float:
    """How far below its peak the prediction is, at its highest between low and high."""
    least = math.inf if count else 0.0
    for i in range(unsigned(count)):
        gap = max(low - state[IMAGE, i], state[IMAGE, i] - high, 0.0) / state[SPREAD, i]
        drop = scratch[_DROP, i] + 0.5 * gap * gap
        if drop < least and not math.isnan(state[IMAGE, i]):
            least = drop
    return least


@lean
def _nodes_wanted(
    system: System, data: Observations, t: int, points: tuple[Array, ...], scratch: Array, accuracy: float
) -> float:
    """From the probes, the nodes that one interval between them needs, if all get the same. A stretch that is far
    below the posterior's peak can be sampled more coarsely. scratch[_MASS] holds each interval's drop."""
    z, _, images, signals = points
    fits, drops, sd = scratch[_FIT], scratch[_MASS], system.process_sds[0]
    least, most = math.inf, 0.0
    for k in range(_PROBES - 1):
        drops[k] -= max(fits[k], fits[k + 1])
        least = min(least, drops[k])
    for k in range(_PROBES - 1):
        moved, singular = images[0, k + 1] - images[0, k], False
        if t == len(data.readings) - 1:
            moved = 0.0
        elif math.isnan(moved):
            moved, singular = 0.0, math.isnan(images[0, k]) != math.isnan(images[0, k + 1])
        middle = min(max(k + (fits[k + 1] > fits[k]), 1), _PROBES - 2)
        bend, told = abs(fits[middle - 1] - 2 * fits[middle] + fits[middle + 1]), 0.0
        for c in range(len(signals)):
            if math.isnan(data.readings[t, c]):
                continue
            left, right, sharpness = signals[c, k], signals[c, k + 1], 1 / data.widths[t, c] ** 2
            if system.logarithmic:
                singular |= (left <= _FLOOR * system.gains[c]) != (right <= _FLOOR * system.gains[c])
                lowest = data.centres[t, c] - _SIGNAL_REACH * max(data.widths[t, c], 1.0)
                left, right = max(left, lowest), max(right, lowest)
                sharpness += _LOG_PRECISION / system.gains[c] ** 2
            if abs(right - left) < 0.1 * ESCAPE * system.gains[c]:
                told += sharpness * (right - left) ** 2
        precision = ((z[0, 1] - z[0, 0]) ** 2 + moved**2) / sd**2 + max(min(bend, 4 * told), told)
        if singular:
            precision *= _SINGULAR**2
        most = max(most, precision * (accuracy - (drops[k] - least)))
    return math.sqrt(most / _ALIASING)


@lean
def _spread(
    state: Array, count: int, sign: float, lattice: tuple[float, float, int], depth: float, scratch: Array
) -> None:
    """Add each source's normal density, around sign * its image, to the lattice (first node, spacing, size).

    On an even lattice a normal's values follow from each other by two products, so it takes no more exponentials.
    """
    start, h, n = lattice
    for i in range(unsigned(count)):
        sd = max(state[SPREAD, i], h / _WIDEST_STEP)
        centre, reach = (sign * state[IMAGE, i] - start) / h, _reach(state, scratch, i, depth) / h + 0.5
        first, step = np.ceil(max(centre - reach, 0.0)), h / sd
        scratch[_FIRST, i], scratch[_LAST, i] = first, min(centre + reach, n - 1.0)
        scratch[_VALUE, i] = fast_exp(-0.5 * ((first - centre) * step) ** 2) / (sd * _ROOT_TWO_PI)
        scratch[_RATIO, i] = fast_exp(min((centre - first - 0.5) * step * step, 300.0))
        scratch[_CHANGE, i] = fast_exp(-step * step)
    for i in range(unsigned(count)):
        if not scratch[_FIRST, i] <= scratch[_LAST, i] or scratch[_DROP, i] > depth or math.isnan(state[IMAGE, i]):
            continue
        value, ratio, change = scratch[_VALUE, i], scratch[_RATIO, i], scratch[_CHANGE, i]
        weight, suspect = state[WEIGHT, i], state[SUSPECT, i]
        for j in range(unsigned(scratch[_FIRST, i]), unsigned(scratch[_LAST, i]) + unsigned(1)):
            scratch[_MASS, j] += weight * value
            scratch[_DOUBT, j] += suspect * value
            value *= ratio
            ratio *= change


@lean
def _land_on(state: Array, count: int, z: float) -> tuple[float, float, float]:
    """For an exact observation: the prediction's log-density at z, its suspect share, and the surprise."""
    peak, total, suspect, heaviest, best = -math.inf, 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        heaviest = max(heaviest, state[WEIGHT, i])
        term = -0.5 * ((z - state[IMAGE, i]) / state[SPREAD, i]) ** 2
        if not term > -math.inf:
            continue
        if term > peak:
            shrink, peak = math.exp(peak - term), term
            total, suspect, best = total * shrink, suspect * shrink, best * shrink
        density = math.exp(term - peak) / (state[SPREAD, i] * _ROOT_TWO_PI)
        total += state[WEIGHT, i] * density
        suspect += state[SUSPECT, i] * density
        best = max(best, state[WEIGHT, i] * math.exp(term - peak))
    if not total > 0:
        return -math.inf, 0.0, 0.0
    return peak + math.log(total), suspect / total, 0.0 if count == 1 else -peak - math.log(best / heaviest)


@lean
def _keep(
    state: Array, points: tuple[Array, ...], n: int, scratch: Array, sd: float, depth: float, ends: tuple[bool, bool]
) -> int:
    """Make the weighed nodes the new state, less the negligible ones. `ends` says at which ends the lattice cuts
    the posterior short. Returns how many are kept."""
    z, images, fits, mass = points[0][0], points[2][0], scratch[_FIT], scratch[_MASS]
    heaviest, total, count = 0.0, 0.0, 0
    for j in range(unsigned(n)):
        heaviest, total = max(heaviest, mass[j]), total + mass[j]
    least, fringe = heaviest * math.exp(-depth), heaviest * math.exp(_FRINGE - depth)
    for j in range(n):
        if not mass[j] > least:
            continue
        before, after = max(j - 1, 0), min(j + 1, n - 1)
        moved = abs(images[after] - images[before]) / max(after - before, 1)
        if math.isnan(moved):
            moved = 0.0
        precision = ((z[after] - z[j]) ** 2 + moved**2) / sd**2
        if before < j < after:
            precision += min(
                abs(fits[before] - 2 * fits[j] + fits[after]),
                abs(fits[after] - fits[j]) + 1,
                abs(fits[before] - fits[j]) + 1,
            )
        doubt = scratch[_DOUBT, j]
        if mass[j] < fringe or (j == 0 and ends[0]) or (j == n - 1 and ends[1]):
            doubt += mass[j]
        elif precision > 1:
            doubt += mass[j] * min(1.0, 2 * fast_exp(-_ALIASING / precision))
        state[NODE, count], state[IMAGE, count] = z[j], images[j]
        state[WEIGHT, count], state[SUSPECT, count] = mass[j] / total, doubt / total
        state[SPREAD, count] = max(sd, moved / _WIDEST_STEP)
        count += 1
    return count


@lean
def _place_one(state: Array, z: float, image: float, suspect: float, sd: float) -> int:
    state[NODE, 0], state[IMAGE, 0], state[WEIGHT, 0], state[SUSPECT, 0], state[SPREAD, 0] = z, image, 1.0, suspect, sd
    return 1


@lean
def _weigh(
    system: System,
    data: Observations,
    t: int,
    plan: Plan,
    state: Array,
    count: int,
    window: tuple[float, float],
    points: tuple[Array, ...],
    scratch: Array,
) -> tuple[int, float, float]:
    """Lay a lattice over the window, and fill in the prediction times the observation's fit at each node.

    Returns the nodes' number, the log of the posterior's peak, and the log of its integral.
    """
    (low, high), z, fits = window, points[0][0], scratch[_FIT]
    for k in range(_PROBES):
        z[k] = low + (high - low) * k / (_PROBES - 1)
    _survey(system, data, t, points, _PROBES, fits)
    for k in range(_PROBES - 1):
        scratch[_MASS, k] = _least_drop(state, count, scratch, z[k], z[k + 1])
    wanted = plan.fineness * (_PROBES - 1) * _nodes_wanted(system, data, t, points, scratch, plan.accuracy)
    most = int(min(plan.capacity, max(_AFFORDABLE, _FINEST * (high - low) / system.process_sds[0])))
    n = max(int(wanted) + 1, _PROBES) if wanted < most else most
    h = (high - low) / n
    for j in range(unsigned(n)):
        z[j], scratch[_MASS, j], scratch[_DOUBT, j] = low + (j + 0.5) * h, 0.0 if count else 1.0, 0.0
    _survey(system, data, t, points, n, fits)
    _spread(state, count, 1.0, (z[0], h, n), plan.depth, scratch)
    if system.power == ROOT and low < system.process_sds[0] * math.sqrt(
        2 * plan.depth
    ):  # a negative root is squared too
        _spread(state, count, -1.0, (z[0], h, n), plan.depth, scratch)
    best, peak, total = -math.inf, 0.0, 0.0
    for j in range(unsigned(n)):
        if scratch[_MASS, j] > 0:
            best = max(best, fits[j])
    for j in range(unsigned(n)):
        fit = fast_exp(min(fits[j] - best, 0.0))
        scratch[_MASS, j] *= fit
        scratch[_DOUBT, j] *= fit
        total += scratch[_MASS, j]
    for j in range(unsigned(n)):
        peak = max(peak, scratch[_MASS, j])
    return n, best + math.log(peak), best + math.log(total * h)


@kernel
def filter_lattice(
    system: System, data: Observations, plan: Plan, steps: tuple[int, int], state: Array, count: int
) -> Outcome:
    """Take the first `count` columns of `state` through these steps, in place. A count of 0 means that there is no
    earlier state: the first is known, or has a flat prior and its observation is conditioned on.

    Where the prediction and the observation do not meet, the state jumps to the observation, at about the price that
    it should pay. That shows in the surprise, and keeps a slope for a search to follow.
    """
    size, sd, c = max(state.shape[1], 2 * len(_OFFSETS)), system.process_sds[0], plan.seen
    points = (np.empty((1, size)), np.empty((1, size)), np.empty((1, size)), np.empty((len(system.scales), size)))
    scratch = np.empty((_SCRATCH_ROWS, size))
    total, recent, worst, all_surprise = 0.0, 0.0, 0.0, 0.0
    for t in range(steps[0], steps[1]):
        exact = c >= 0 and data.widths[t, c] == 0 and not math.isnan(data.readings[t, c])
        surprise = 0.0
        if exact or (count == 0 and not math.isnan(plan.known)):
            z = plan.known if count == 0 and not math.isnan(plan.known) else _inward(system, c, data.readings[t, c])
            z = max(z, 0.0) if system.power == ROOT else z
            points[0][0, 0], suspect = z, 0.0
            _survey(system, data, t, points, 1, scratch[_FIT])
            total += scratch[_FIT, 0]
            if count:
                fit, suspect, surprise = _land_on(state, count, z)
                total += fit
            count = _place_one(state, z, points[2][0, 0], suspect, sd)
        else:
            low, high, heaviest = plan.low, math.inf, 1.0
            if count:
                low, high, heaviest = _predicted(state, count, plan.depth, scratch)
                if not low < high:  # every orbit has escaped, though one that was dropped may not have
                    return Outcome(-math.inf, 0, 1.0, math.inf, math.inf)
            least, most = _allowed(system, data, t, plan, scratch[_MASS], scratch[_FIT])
            bounded = system.power == ROOT and max(low, least) <= 0
            window = (0.0 if bounded else max(low, least), min(high, most))
            n, peak, integral = 0, -math.inf, -math.inf
            if window[0] < window[1]:
                n, peak, integral = _weigh(system, data, t, plan, state, count, window, points, scratch)
            if integral > -math.inf:
                if count:
                    total += integral
                    surprise = -peak + math.log(heaviest / (sd * _ROOT_TWO_PI))
                if t == len(data.readings) - 1:  # nothing follows, so the images need not be resolved, and are not
                    for j in range(n):
                        points[2][0, j] = math.nan
                count = _keep(state, points, n, scratch, sd, plan.depth, (not bounded, True))
            else:
                z = _inward(system, c, data.centres[t, c]) if c >= 0 else math.nan
                gap = max(least - high, low - most, 0.0) if math.isfinite(z) else 0.0
                width = (most - least) / math.sqrt(8 * plan.depth) if math.isfinite(most - least) else 0.0
                surprise = 0.5 * (math.sqrt(2 * plan.depth) + gap / math.hypot(sd, width)) ** 2 + plan.depth
                total -= surprise
                points[0][0, 0] = z = z if math.isfinite(z) else 0.5 * (low + high)
                _survey(system, data, t, points, 1, scratch[_FIT])
                count = _place_one(state, z, points[2][0, 0], 1.0, max(sd, width))
        recent = max(recent - _FORGOTTEN, 0.0) + max(surprise, 0.0)
        worst, all_surprise = max(worst, recent), all_surprise + max(surprise, 0.0)
    error = 0.0
    for i in range(count):
        error += state[SUSPECT, i]
    return Outcome(total, count, error, worst, all_surprise)
