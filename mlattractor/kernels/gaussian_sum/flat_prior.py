"""Condition a flat prior on the opening observations: update a wide normal prior, and then divide that out.

Dividing a component Normal(z; m, P) by the prior Normal(z_j; centre, sd^2) gives another normal. With
r = sd^2 - P[j, j], it is a Kalman update with the sign of the variance reversed:

    m' = m + P[:, j] (m[j] - centre) / r,    P' = P + P[:, j] P[j, :] / r.

`components` gives the layout of the Gaussians.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.gaussian_sum.components import MEAN, log_total
from mlattractor.kernels.runtime.jit import lean

_LEAST_REST = 0.5  # of the prior's variance; this keeps r above zero where the observations have told little


@lean
def divide_out(gaussians: Array, log_weights: Array, j: int, centre: float, sd: float, cross: Array) -> None:
    """Change these components in place. Their weights sum to one afterwards. `cross` is scratch."""
    d = gaussians.shape[2] - 1
    for i in range(len(gaussians)):
        g = gaussians[i]
        for a in range(d):
            cross[a] = g[a, j]
        gap, rest = g[MEAN, j] - centre, max(sd**2 - g[j, j], _LEAST_REST * sd**2)
        for a in range(d):
            g[MEAN, a] += cross[a] * gap / rest
            for b in range(d):
                g[a, b] += cross[a] * cross[b] / rest
        log_weights[i] += 0.5 * (gap**2 / rest - math.log(rest))
    total = log_total(log_weights, len(gaussians))
    for i in range(len(gaussians)):
        log_weights[i] -= total
