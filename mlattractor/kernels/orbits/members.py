"""Follow the members of a forecast, each to its own fate: it lasts, it dies out, or it is lost.

`iteration.py` gives the dynamics, and the words "kick" and "lane".
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, call_rule
from mlattractor.kernels.common.state_space import LOGARITHM, System
from mlattractor.kernels.orbits.iteration import kicked
from mlattractor.kernels.runtime.jit import exact

_NUDGE = 1e-14  # of a step with no noise; it refills the low bits that maps such as the tent shift out


@exact
def follow_members(system: System, is_population: Array, normals: Array, paths: Array) -> None:
    """Fill in `paths`, with axes (lane, time, coordinate), from its first time on. `normals` are the standard normals
    behind the kicks, with axes (time, coordinate, lane).

    A population that would fall below zero is zero instead, and is not kicked until the map itself brings it back.
    A lane's last state is the one that escapes or is undefined, and its later ones are NaN.
    """
    lanes, times, dimension = paths.shape
    x, image = np.empty((dimension, lanes)), np.empty((dimension, lanes))
    is_extinct, is_lost = np.zeros((dimension, lanes), np.bool_), np.zeros(lanes, np.bool_)
    for i in range(lanes):
        for j in range(dimension):
            is_extinct[j, i] = is_population[j] and paths[i, 0, j] < 0
            x[j, i] = 0.0 if is_extinct[j, i] else paths[i, 0, j]
    for t in range(times - 1):
        call_rule(system.step, x, system.parameters[t % len(system.parameters)], image, lanes, lanes)
        scale = system.kick_scales[t % len(system.kick_scales)]
        for j in range(system.undelayed):
            for i in range(lanes):
                before = image[j, i]
                if system.process_sds[j] > 0:
                    after = kicked(before, scale * system.process_sds[j] * normals[t, j, i], system.power)
                elif abs(before) < ESCAPE:
                    gap = x[j, i] - before
                    after = before + _NUDGE * abs(normals[t, j, i]) * math.copysign(min(abs(gap), abs(before)), gap)
                else:
                    after = before
                if is_population[j]:
                    dies = before < 0 or after < 0 or (before == 0 and system.power == LOGARITHM)
                    is_extinct[j, i] = dies or (is_extinct[j, i] and not before > 0)
                image[j, i] = 0.0 if is_extinct[j, i] else after
        for i in range(lanes):
            was_lost = is_lost[i]
            for j in range(dimension):
                paths[i, t + 1, j] = math.nan if was_lost else image[j, i]
                is_lost[i] |= not abs(image[j, i]) < ESCAPE
            for j in range(dimension):
                x[j, i] = math.nan if is_lost[i] else image[j, i]
