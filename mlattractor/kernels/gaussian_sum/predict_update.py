"""Carry one Gaussian through the substeps of a time step: the `prediction`, and an `update` for each quantity.

Each substep replaces its true result by the normal with the same moments, as in assumed density filtering (Ito and
Xiong 2000, IEEE Trans. Automatic Control 45, 910). It also reports its *error*: how far the true result is from normal,
from 0 to about 1.

A component whose error is too large is split, and it is first carried through once more as a trial. The trial's first
substep chooses the direction in which a split would help most, and makes that the split variable. The later ones then
show where the readings put it. `components` gives the layout of a Gaussian g.
"""

import math
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.kernels.common.observation_update import Posterior, Reading, absorb, absorb_exact, absorb_normal
from mlattractor.kernels.common.state_space import Observations, System
from mlattractor.kernels.gaussian_sum.components import FORMULA, MEAN, PREDICTION, SumSettings, Workspace
from mlattractor.kernels.gaussian_sum.divided_differences import find_split_axis
from mlattractor.kernels.gaussian_sum.prediction import attach_split_variable, predict, squared_nonlinearity
from mlattractor.kernels.gaussian_sum.update import condition, observed_moments
from mlattractor.kernels.runtime.jit import inline, lean

_SKEWNESS_ERROR = 0.15  # the error of a posterior with unit skewness, on the scale of the map's errors


class _Update(NamedTuple):
    fit: float  # the reading's log-density, less its ceiling
    error: float
    pull: float  # how far the reading moved the observed variable, in its s.d., squared


@inline
def _pulled(curvature_error: float, pull: float) -> float:
    """Curvature matters more the further from its centre the readings pull a component."""
    return curvature_error * (1 + 0.5 * pull)


@inline
def _posterior(
    system: System, settings: SumSettings, reading: Reading, mean: float, variance: float, work: Workspace
) -> Posterior:
    if settings.exact:
        return absorb_exact(reading.centre, mean, variance)
    if settings.normal[reading.quantity]:
        return absorb_normal(reading.centre, reading.width, mean, variance)
    return absorb(system, reading, mean, variance, work.nodes)


@inline
def _split_along_coordinate(g: Array, j: int, work: Workspace) -> None:
    d = len(work.split_covariances)
    for a in range(d):
        work.split_covariances[a] = g[a, d] = g[d, a] = g[a, j] / math.sqrt(g[j, j])
    g[MEAN, d], g[d, d] = 0.0, 1.0


@inline
def _split_along_signal(g: Array, c: int, normals: int, is_curved: bool, work: Workspace) -> None:
    """Along H's curvature if that is the greater fault, and otherwise along the signal itself."""
    length = 0.0
    for k in range(normals):
        length += work.slopes[c, k] ** 2
    if is_curved or length == 0:
        find_split_axis(work, c, c + 1, normals)
    else:
        for k in range(normals):
            work.axis[0, k] = work.slopes[c, k] / math.sqrt(length)
    attach_split_variable(g, normals, work)


@inline
def _update(
    system: System,
    settings: SumSettings,
    data: Observations,
    t: int,
    c: int,
    g: Array,
    size: int,
    splitting: bool,
    work: Workspace,
) -> _Update:
    """Condition the first `size` coordinates of g on the reading of quantity c. If `splitting`, choose the split
    variable, which is then conditioned too."""
    if math.isnan(data.readings[t, c]):
        return _Update(0.0, 0.0, 0.0)
    reading = Reading(t, c, data.readings[t, c], data.centres[t, c], data.widths[t, c], settings.seen[c] != FORMULA)
    normals = len(settings.observed_inputs)
    mean, variance = observed_moments(system, settings, t, c, g, size, work)
    curvature = 0.0
    if not reading.linked:
        curvature = math.sqrt(squared_nonlinearity(work, c, normals, reading.width**2, abs(mean)))
    found = _posterior(system, settings, reading, mean, variance, work)
    if not variance > 0:
        return _Update(found.fit, curvature, 0.0)
    skewness = _SKEWNESS_ERROR * found.distortion
    if splitting and reading.linked:
        _split_along_coordinate(g, settings.seen[c], work)
    elif splitting:
        _split_along_signal(g, c, normals, curvature > skewness, work)
    condition(settings, c, g, size + 1 if splitting else size, (mean, variance), found, work)
    pull = (found.mean - mean) ** 2 / variance
    return _Update(found.fit, _pulled(curvature, pull) + skewness, pull)


@lean
def predict_and_update(
    system: System,
    settings: SumSettings,
    data: Observations,
    t: int,
    g: Array,
    first: int,
    stop: int,
    errors: Array,
    work: Workspace,
    is_trial: bool,
) -> float:
    """Carry g through the substeps from `first` to before `stop`, of the step that ends at time t, and fill in their
    `errors`. Returns the log-density of their readings, which includes the chance of not escaping."""
    size = len(system.process_sds)  # of the part of g that is in use
    log_density, pull = 0.0, 0.0
    for substep in range(first, stop):
        splitting = is_trial and substep == first
        if substep == PREDICTION:
            log_density, errors[substep] = predict(system, settings, t - 1, g, work, splitting)
        else:
            update = _update(system, settings, data, t, substep - 1, g, size, splitting, work)
            log_density += update.fit
            pull += update.pull
            errors[substep] = update.error
        if splitting:
            size += 1
    if first == PREDICTION:
        errors[PREDICTION] = _pulled(errors[PREDICTION], pull)
    return log_density if log_density < math.inf else -math.inf
