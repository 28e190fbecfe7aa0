"""Condition a flat prior on the opening observations: update a wide normal prior, and then divide that out.

Dividing a component Normal(z; m, P) by the prior Normal(z_j; centre, sd^2) gives another normal. With
r = sd^2 - P[j, j], it is a Kalman update with the sign of the variance reversed:

    m' = m + P[:, j] (m[j] - centre) / r,    P' = P + P[:, j] P[j, :] / r.

`components` gives the layout of the Gaussians.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import Observations, System
from mlattractor.kernels.gaussian_sum.components import MEAN, Components, SumSettings, Workspace, copy_gaussian
from mlattractor.kernels.gaussian_sum.recursion import filter_mixture
from mlattractor.kernels.runtime.jit import inline, lean

_NOT_MOVING = np.False_  # numba would compile `filter_mixture` once more for Python's False
_LEAST_REST = 0.5  # of the prior's variance; this keeps r above zero where the observations have told little


@lean
def divide_out(components: Components, count: int, j: int, centre: float, sd: float, cross: Array) -> None:
    """Change the first `count` components in place. Their weights sum to one afterwards. `cross` is scratch."""
    gaussians, log_weights = components.before, components.log_weights
    d, top, total = gaussians.shape[2] - 1, -math.inf, 0.0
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


@inline
def _rotate(g: Array, draft: Array) -> None:
    """Move each coordinate one place down, and the last to the front."""
    d = g.shape[1] - 1
    copy_gaussian(g, draft)
    for a in range(d):
        g[MEAN, a] = draft[MEAN, (a + d - 1) % d]
        for b in range(d):
            g[a, b] = draft[(a + d - 1) % d, (b + d - 1) % d]


@lean
def condition_flat_prior(
    system: System,
    settings: SumSettings,
    data: Observations,
    times: tuple[int, int],
    centres: Array,
    sds: Array,
    components: Components,
    work: Workspace,
) -> tuple[int, float]:
    """The one component must be the normal with these centres and s.d., and the observations at these times must be of
    the whole state. Returns the number of components, and the residual error."""
    count, residual_error = np.int64(1), 0.0
    for t in range(times[0], times[1]):
        if settings.undelayed < len(centres):  # each delayed coordinate comes to the front at its own time
            for i in range(count):
                _rotate(components.before[i], components.after[i])
        found = filter_mixture(system, settings, data, (t, t + 1), _NOT_MOVING, count, components, work)
        count, residual_error = found.components_left, residual_error + found.residual_error
    for j in range(len(centres)):
        divide_out(components, count, j, centres[j], sds[j], work.cross)
    return int(count), residual_error
