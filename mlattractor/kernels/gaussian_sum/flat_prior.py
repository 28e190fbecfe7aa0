"""Make a normal prior on one coordinate flat, after the observations that it was conditioned on.

Dividing a component Normal(z; m, P) by the prior Normal(z_j; centre, sd^2) gives another normal. With
r = sd^2 - P[j, j], it is a Kalman update with the sign of the variance reversed:

    m' = m + P[:, j] (m[j] - centre) / r,    P' = P + P[:, j] P[j, :] / r.

`components` gives the layout of the Gaussians.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.gaussian_sum.components import MEAN
from mlattractor.kernels.runtime.jit import kernel

_LEAST_REST = 0.5  # of the prior's variance; this keeps r above zero where the observations have told little


@kernel
def divide_out(gaussians: Array, log_weights: Array, count: int, j: int, centre: float, sd: float) -> None:
    """Change the first `count` components in place. Their weights sum to one afterwards."""
    d, top, total = gaussians.shape[2] - 1, -math.inf, 0.0
    cross = np.empty(d)
    for i in range(count):
        g = gaussians[i]
        for a in range(d):
            cross[a] = g[a, j]
        gap, rest = g[MEAN, j] - centre, max(sd**2 - g[j, j], _LEAST_REST * sd**2)
        for a in range(d):
            g[MEAN, a] += cross[a] * gap / rest
            for b in range(d):
                g[a, b] += cross[a] * cross[b] / rest
        log_weights[i] += 0.5 * (gap**2 / rest - math.log(rest))
        top = max(top, log_weights[i])
    for i in range(count):
        total += math.exp(log_weights[i] - top)
    for i in range(count):
        log_weights[i] -= top + math.log(total)
