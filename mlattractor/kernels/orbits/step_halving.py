"""An integrator's error over one dt, estimated by step doubling: the difference between n steps and 2 n of half the
length (Hairer, Nørsett and Wanner 1993, section II.4). States have axes (coordinate, orbit).
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, call_rule
from mlattractor.kernels.runtime.jit import exact


@exact
def halving_errors(rule: int, coarse: Array, fine: Array, starts: Array, first: int, steps: int) -> Array:
    """Follow each column under the fine inputs, and take every step under the coarse ones too.

    Returns each orbit's largest difference from step `first` on, as a share of the largest size that its coordinate
    reaches. It is NaN if the orbit escapes, and infinite if only a coarse step does.
    """
    dimension, lanes = starts.shape
    x, image, rough = starts.copy(), np.empty_like(starts), np.empty_like(starts)
    sizes, gaps, errors = np.zeros_like(starts), np.zeros_like(starts), np.zeros(lanes)
    for t in range(steps):
        call_rule(rule, x, coarse, rough, lanes, lanes)
        call_rule(rule, x, fine, image, lanes, lanes)
        alive = 0
        for i in range(lanes):
            for j in range(dimension):
                if not abs(image[j, i]) < ESCAPE:
                    errors[i] = math.nan
                gap = abs(rough[j, i] - image[j, i])
                if t >= first:
                    gaps[j, i] = math.inf if math.isnan(gap) else max(gaps[j, i], gap)
                sizes[j, i] = max(sizes[j, i], abs(x[j, i]), abs(image[j, i]))
            alive += errors[i] == 0
        if alive == 0:
            break
        x, image = image, x
    for i in range(lanes):
        for j in range(dimension):
            if gaps[j, i] > 0 and gaps[j, i] / sizes[j, i] > errors[i]:
                errors[i] = gaps[j, i] / sizes[j, i]
    return errors
