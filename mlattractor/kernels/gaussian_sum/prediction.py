"""The prediction step of a Gaussian filter, which moves one Gaussian from a time to the next:

    mean' = E f(z),  covariance' = Cov f(z) + the process noise's,  by `divided_differences`.

`predict_update` says what a step's error is, and `components` gives the layout of a Gaussian g.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import LOGARITHM, System, process_covariance
from mlattractor.kernels.gaussian_sum.components import MEAN, SumSettings, Workspace
from mlattractor.kernels.gaussian_sum.divided_differences import (
    find_split_axis,
    fit_quadratic,
    output_covariance,
    output_variance,
)
from mlattractor.kernels.runtime.jit import inline, lean

_FINEST_DETAIL = 0.3  # of a component's s.d.: the finest that later data are taken to see, where no noise hides it
_ROUNDING = 1e-7  # of a value; a second difference that is smaller is not believed
_ESCAPE_PENALTY = 50.0  # nats, where escapes are forgiven
_LEAST_SCALE = 1e-300  # avoids 0 / 0


@inline
def squared_nonlinearity(work: Workspace, o: int, normals: int, noise: float, magnitude: float) -> float:
    """The squared error of taking one output for normal, when noise of this variance is added to it."""
    own = output_variance(work, o, normals)
    work.scales[o] = noise + _FINEST_DETAIL**2 * own + (_ROUNDING * magnitude) ** 2 + _LEAST_SCALE
    nonlinear = work.quadratic_variances[o] / work.scales[o]
    return nonlinear * min(own / (own + noise + _LEAST_SCALE) + math.sqrt(nonlinear), 1.0) ** 2


@inline
def attach_split_variable(g: Array, normals: int, work: Workspace) -> None:
    """Make the split variable the standard normal along axis[0]."""
    d = len(work.split_covariances)
    for a in range(d):
        total = 0.0
        for k in range(normals):
            total += work.axis[0, k] * work.root[a, k]
        work.split_covariances[a] = g[a, d] = g[d, a] = total
    for k in range(normals):
        work.root[d, k] = work.axis[0, k]
    g[MEAN, d], g[d, d] = 0.0, 1.0


@inline
def _shift_delays(g: Array, undelayed: int, d: int, splitting: bool) -> None:
    """Make each delayed coordinate what the one before it was."""
    for a in range(d - 1, undelayed - 1, -1):
        g[MEAN, a] = g[MEAN, a - 1]
        for b in range(d - 1, undelayed - 1, -1):
            g[a, b] = g[a - 1, b - 1]
        if splitting:
            g[a, d] = g[d, a] = g[a - 1, d]


@inline
def _between_outputs(work: Workspace, o: int, other: int, normals: int, has_mixed: bool) -> float:
    """The covariance of two outputs of the quadratic, which may have mixed second derivatives."""
    slopes, hessians, total = work.slopes, work.hessians, 0.0
    for k in range(normals):
        total += slopes[o, k] * slopes[other, k] + 0.5 * hessians[o, k, k] * hessians[other, k, k]
        for j in range(k if has_mixed else 0):
            total += hessians[o, k, j] * hessians[other, k, j]
    return total


@lean
def predict(
    system: System, settings: SumSettings, t: int, g: Array, work: Workspace, splitting: bool
) -> tuple[float, float]:
    """Move g from time t to the next. Returns the log of the share that does not escape, and the error."""
    d, undelayed, normals = len(work.split_covariances), system.undelayed, len(settings.map_inputs)
    share = fit_quadratic(system, settings, t, g, d, work, observing=False)
    if share == 0:
        for o in range(undelayed):
            g[o, o] += process_covariance(system, t, o, o)
        return (-_ESCAPE_PENALTY if settings.forgives_escapes else -math.inf), 0.0
    error = 0.0
    for o in range(undelayed):
        magnitude = 1.0 if system.power == LOGARITHM else abs(work.means[o])
        error += squared_nonlinearity(work, o, normals, process_covariance(system, t, o, o), magnitude)
    if splitting:
        if share == 1:
            find_split_axis(work, 0, undelayed, normals)
        attach_split_variable(g, normals, work)
    _shift_delays(g, undelayed, d, splitting)
    for o in range(undelayed):
        g[MEAN, o] = work.means[o]
        for a in range(undelayed, d):  # each was the coordinate before it
            g[o, a] = g[a, o] = output_covariance(work, o, a - 1, normals)
        if splitting:
            g[o, d] = g[d, o] = output_covariance(work, o, d, normals)
        for other in range(o + 1):
            mapped = _between_outputs(work, o, other, normals, normals <= settings.most_mixed)
            g[o, other] = g[other, o] = mapped + process_covariance(system, t, o, other)
    if share < 1:
        return math.log(share), 1.0
    return 0.0, math.sqrt(error)
