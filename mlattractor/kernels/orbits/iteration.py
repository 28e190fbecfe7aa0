"""Iterate a map f along many orbits at once, with or without process noise:

    x[t + 1] = g^-1(g(f(x[t])) + kick_scales[t] * process_sds * (standard normal)),

as in `state_space`. A "kick" is one draw of that noise, and a "lane" is one of the orbits. An orbit may be longer than
the series, so the system's rows for each time are read over and over. During a transient the first of them holds.

A state array has axes (coordinate, lane), and a stored orbit has axes (time, coordinate, lane).
"""

import math
from collections.abc import Callable

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, LEAST_STATE, call_rule, fast_exp
from mlattractor.kernels.common.state_space import LOGARITHM, ROOT, System
from mlattractor.kernels.runtime.jit import exact

_DITHER = 2.0**-61
_REWIND = 16  # steps taken back after an escape; doubled for as long as the orbit gets no further
_PATIENCE = 30  # an orbit may take this many times its length in steps, before the model is said to have none
LOOKAHEAD = 30  # an orbit is followed this much further than it is needed, in case it is already on its way out

_exact_exp = exact(fast_exp.py_func)


@exact
def kicked(image: float, kick: float, power: float) -> float:
    if power == LOGARITHM:
        state = image * _exact_exp(kick)
        return math.copysign(LEAST_STATE, image) if abs(state) < LEAST_STATE else state
    if power == ROOT:
        return (math.sqrt(image) + kick) ** 2
    return image + kick


@exact
def iterate(system: System, x: Array, kicks: Array, transient: int, out: Array) -> bool:
    """Advance x in place, and after `transient` steps record out[t] = H(x). False if any lane escapes.

    With process noise, kicks[t] holds the standard normals of step t.

    Each new value is nudged by about one part in 10^14 towards the one before it. That refills the low bits
    that maps such as the tent shift out, and cannot leave a convex invariant set.
    """
    (dimension, lanes), undelayed, p = x.shape, system.undelayed, system.parameters[0]
    image, seen = np.empty(x.shape), np.empty(out.shape[1:])
    old, new, flat_seen, flat_out = x.reshape(-1), image.reshape(-1), seen.reshape(-1), out.reshape(-1)
    streams = old.view(np.uint64).copy()  # each lane's own random nudges, or lanes would merge
    last = transient + len(out) - 1
    for t in range(last + 1):
        if len(system.parameters) > 1:
            p = system.parameters[max(t - transient, 0) % len(system.parameters)]
        if t >= transient:
            call_rule(system.observe, x, p, seen, lanes, lanes)
            base = np.uint64((t - transient) * seen.size)
            for i in range(seen.size):
                flat_out[base + np.uint64(i)] = flat_seen[i]
        if t == last:
            break
        call_rule(system.step, x, p, image, lanes, lanes)
        if len(kicks):
            scale = system.kick_scales[max(t - transient, 0) % len(system.kick_scales)]
            for j in range(undelayed):
                for i in range(lanes):
                    image[j, i] = kicked(image[j, i], scale * system.process_sds[j] * kicks[t, j, i], system.power)
        escaped = False
        for i in range(undelayed * lanes):
            size, gap = abs(new[i]), old[i] - new[i]
            gap = size if gap > size else gap
            gap = -size if gap < -size else gap
            streams[i] = streams[i] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            old[i] = new[i] + _DITHER * (np.int32(streams[i] >> np.uint64(48)) + 16384.0) * gap
            escaped |= not size < ESCAPE
        if escaped:
            return False
        for i in range(np.uint64(undelayed * lanes), np.uint64(dimension * lanes)):
            old[i] = new[i]
    return True


@exact
def survive(system: System, kicks: Array, transient: int, path: Array) -> bool:
    """Fill `path`, with axes (time, coordinate), with one noisy orbit from path[0] that does not escape.

    After an escape it goes back some steps and tries again. `kicks` has axes (try, coordinate). False if they run out.
    """
    t, last_escape, rewind = 0, 0, _REWIND
    for kick in kicks:
        row = max(t - transient, 0)
        call_rule(system.step, path[t], system.parameters[row % len(system.parameters)], path[t + 1], 1, 1)
        scale = system.kick_scales[row % len(system.kick_scales)]
        t += 1
        bounded = True
        for j in range(system.undelayed):
            path[t, j] = kicked(path[t, j], scale * system.process_sds[j] * kick[j], system.power)
            bounded &= abs(path[t, j]) < ESCAPE
        if not bounded:
            rewind = _REWIND if t > last_escape else min(2 * rewind, len(path))
            last_escape = t
            t = max(0, t - rewind)
        elif t == len(path) - 1:
            return True
    return False


def surviving_path(
    system: System, start: Array, transient: int, steps: int, draw_kicks: Callable[[int], Array]
) -> Array | None:
    """`steps` states of a noisy orbit after a transient, given that it does not escape. None if hardly any lasts."""
    path = np.empty((transient + steps + LOOKAHEAD, len(start)))
    path[0] = start
    for tries in (2, _PATIENCE):
        if survive(system, draw_kicks(tries * len(path)), transient, path):
            return path[transient : transient + steps]
    return None


@exact
def late_ranges(rule: int, p: Array, candidates: Array, steps: int) -> Array:
    """Follow each column for `steps` steps. Returns the least and greatest first coordinate over the last quarter of
    them, with axes (low / high, column). NaN where the orbit escapes."""
    x, image = candidates.copy(), np.empty(candidates.shape)
    lanes = x.shape[1]
    ranges = np.empty((2, lanes))
    for t in range(steps):
        call_rule(rule, x, p, image, lanes, lanes)
        x, image = image, x
        alive = 0
        for i in range(lanes):
            for j in range(len(x)):
                if not abs(x[j, i]) < ESCAPE:
                    x[0, i] = math.nan
            alive += not math.isnan(x[0, i])
            restart = 4 * t <= 3 * steps or math.isnan(x[0, i])
            ranges[0, i] = x[0, i] if restart or x[0, i] < ranges[0, i] else ranges[0, i]
            ranges[1, i] = x[0, i] if restart or x[0, i] > ranges[1, i] else ranges[1, i]
        if alive == 0:
            break
    return ranges
