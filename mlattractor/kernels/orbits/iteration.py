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
from mlattractor.kernels.common.primitives import ESCAPE, LEAST_STATE, call_rule, fast_exp, unsigned
from mlattractor.kernels.common.state_space import LOGARITHM, ROOT, System
from mlattractor.kernels.runtime.jit import exact_lean

_DITHER = 2.0**-61
_REWIND = 16  # steps taken back after an escape; doubled for as long as the orbit gets no further
_PATIENCE = 30  # an orbit may take this many times its length in steps, before the model is said to have none
LOOKAHEAD = 30  # an orbit is followed this much further than it is needed, in case it is already on its way out

_exact_exp = exact_lean(fast_exp.py_func)


@exact_lean
def kicked(image: float, kick: float, power: float) -> float:
    if power == LOGARITHM:
        state = image * _exact_exp(kick)
        return math.copysign(LEAST_STATE, image) if abs(state) < LEAST_STATE else state
    if power == ROOT:
        return (math.sqrt(image) + kick) ** 2
    return image + kick


def iterate(system: System, x: Array, kicks: Array, transient: int, out: Array) -> bool:
    """Advance x in place, and after `transient` steps record out[t] = H(x). False if any lane escapes.

    With process noise, kicks[t] holds the standard normals of step t.

    Each new value is nudged by about one part in 10^14 towards the one before it. That refills the low bits
    that maps such as the tent shift out, and cannot leave a convex invariant set.
    """
    streams = x.view(np.uint64).copy()  # each lane's own random nudges, or lanes would merge
    return bool(_iterate(system, x, kicks, transient, out, np.empty_like(x), streams))


@exact_lean
def _iterate(system: System, x: Array, kicks: Array, transient: int, out: Array, image: Array, streams: Array) -> bool:
    (dimension, lanes), last = x.shape, transient + len(out) - 1
    for t in range(last + 1):
        row = max(t - transient, 0)
        p = system.parameters[row % len(system.parameters)]
        if t >= transient:
            call_rule(system.observe, x, p, out[row], lanes, lanes)
        if t == last:
            break
        call_rule(system.step, x, p, image, lanes, lanes)
        escaped = False
        for j in range(system.undelayed):
            if len(kicks):
                sd = system.kick_scales[row % len(system.kick_scales)] * system.process_sds[j]
                for i in range(unsigned(lanes)):
                    image[j, i] = kicked(image[j, i], sd * kicks[t, j, i], system.power)
            for i in range(unsigned(lanes)):
                size, gap = abs(image[j, i]), x[j, i] - image[j, i]
                gap = size if gap > size else gap
                gap = -size if gap < -size else gap
                streams[j, i] = streams[j, i] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                x[j, i] = image[j, i] + _DITHER * (np.int32(streams[j, i] >> np.uint64(48)) + 16384.0) * gap
                escaped |= not size < ESCAPE
        if escaped:
            return False
        for j in range(system.undelayed, dimension):
            for i in range(unsigned(lanes)):
                x[j, i] = image[j, i]
    return True


@exact_lean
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


def late_ranges(rule: int, p: Array, candidates: Array, steps: int) -> Array:
    """Follow each column for `steps` steps. Returns the least and greatest first coordinate over the last quarter of
    them, with axes (low / high, column). NaN where the orbit escapes."""
    ranges = np.empty((2, candidates.shape[1]))
    _fill_late_ranges(rule, p, candidates.copy(), np.empty(candidates.shape), steps, ranges)
    return ranges


@exact_lean
def _fill_late_ranges(rule: int, p: Array, x: Array, image: Array, steps: int, ranges: Array) -> None:
    lanes = x.shape[1]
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
