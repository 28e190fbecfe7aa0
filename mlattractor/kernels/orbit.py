"""Iterate a map along many orbits at once. A state array has axes (coordinate, lane), one lane to an orbit."""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.jit import exact
from mlattractor.kernels.primitives import call_rule, fast_exp

ESCAPE = 1e100
_FLAT = -20.0  # the log of a slope too small for a finite difference to see
_DITHER = 2.0**-61


@exact
def iterate(
    rules: tuple[int, int], p: Array, x: Array, fresh: int, kicks: Array, sd: float, lognormal: bool,
    transient: int, out: Array,
) -> bool:  # fmt: skip
    """Advance x in place, and after `transient` steps record out[t] = H(x). False if any lane escapes.

    `rules` holds the addresses of the map and of H. The first `fresh` coordinates are computed by the map; the
    rest are delayed copies. If sd > 0, kicks[t] holds the standard normal process noise of step t.

    Each new value is nudged by about one part in 10^14 towards the one before it. That refills the low bits
    that maps such as the tent shift out, and cannot leave a convex invariant set.
    """
    dimension, lanes = x.shape
    image = np.empty_like(x)
    seen = np.empty(out.shape[1:])
    old, new, flat_seen, flat_out = x.reshape(-1), image.reshape(-1), seen.reshape(-1), out.reshape(-1)
    streams = old.view(np.uint64).copy()  # each lane's own random nudges, or lanes would merge
    last = transient + len(out) - 1
    for t in range(last + 1):
        if t >= transient:
            call_rule(rules[1], x, p, seen, lanes, lanes)
            base = np.uint64((t - transient) * seen.size)
            for i in range(seen.size):
                flat_out[base + np.uint64(i)] = flat_seen[i]
        if t == last:
            break
        call_rule(rules[0], x, p, image, lanes, lanes)
        if sd > 0:
            for j in range(fresh):
                for i in range(lanes):
                    kick = sd * kicks[t, j, i]
                    image[j, i] = image[j, i] * fast_exp(kick) if lognormal else image[j, i] + kick
        escaped = False
        for i in range(fresh * lanes):
            size, gap = abs(new[i]), old[i] - new[i]
            gap = size if gap > size else gap
            gap = -size if gap < -size else gap
            streams[i] = streams[i] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            old[i] = new[i] + _DITHER * (np.int32(streams[i] >> np.uint64(48)) + 16384.0) * gap
            escaped |= not size < ESCAPE
        if escaped:
            return False
        for i in range(np.uint64(fresh * lanes), np.uint64(dimension * lanes)):
            old[i] = new[i]
    return True


@exact
def first_survivor(rule: int, p: Array, candidates: Array, steps: int) -> int:
    """The first column of `candidates` whose orbit stays bounded for `steps` steps, or -1."""
    x, image = candidates.copy(), np.empty_like(candidates)
    lanes = x.shape[1]
    alive = np.ones(lanes, np.bool_)
    for _ in range(steps):
        call_rule(rule, x, p, image, lanes, lanes)
        x, image = image, x
        for j in range(len(x)):
            for i in range(lanes):
                alive[i] &= abs(x[j, i]) < ESCAPE
        if not alive.any():
            return -1
    return int(np.argmax(alive))


@exact
def mean_log_stretch(rule: int, p: Array, states: Array, rescaled: int) -> float:
    """The largest Lyapunov exponent along stored orbits, by carrying a tangent vector with finite differences.

    The first `rescaled` coordinates were multiplied by process noise after each step, and so is the tangent.
    """
    steps, dimension, lanes = states.shape
    tangent = np.empty((dimension, lanes))
    for j in range(dimension):
        tangent[j] = 1 / np.sqrt(j + 1.0)
    moved, image, moved_image, h = (
        np.empty_like(tangent),
        np.empty_like(tangent),
        np.empty_like(tangent),
        np.empty(lanes),
    )
    total, skipped = 0.0, steps // 10  # the tangent needs a while to find the unstable direction
    for t in range(steps - 1):
        for i in range(lanes):
            h[i] = 1e-280
            for j in range(dimension):
                h[i] = max(h[i], 1e-7 * abs(states[t, j, i]))
            for j in range(dimension):
                moved[j, i] = states[t, j, i] + h[i] * tangent[j, i]
        call_rule(rule, states[t], p, image, lanes, lanes)
        call_rule(rule, moved, p, moved_image, lanes, lanes)
        for i in range(lanes):
            norm = 0.0
            for j in range(dimension):
                kick = states[t + 1, j, i] / image[j, i] if j < rescaled and image[j, i] != 0 else 1.0
                moved[j, i] = kick * (moved_image[j, i] - image[j, i]) / h[i]
                norm = math.hypot(norm, moved[j, i])  # a square could underflow
            for j in range(dimension if norm > 0 else 0):
                tangent[j, i] = moved[j, i] / norm
            total += (math.log(norm) if norm != 0 else _FLAT) if t >= skipped else 0.0
    return total / ((steps - 1 - skipped) * lanes)
