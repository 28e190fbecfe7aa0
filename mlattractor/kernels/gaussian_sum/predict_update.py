"""Carry one Gaussian through the substeps of a time step: the prediction, and an update for each quantity.

Each substep replaces its true result by the normal with the same moments, as in assumed density filtering (Ito and
Xiong 2000, IEEE Trans. Automatic Control 45, 910).

    prediction:  mean' = E f(z),  covariance' = Cov f(z) + the process noise's,  by `divided_differences`
    update:      mean' = mean + k (E[u | y] - E u),  covariance' = covariance + k k' (Var[u | y] - Var u)

Here u is the variable that is observed, k = Cov(z, u) / Var u, and `observation_update` gives the moments of u given y.

Each substep also reports its *error*: how far the true result is from normal, from 0 to about 1. When `splitting`, it
chooses the direction in which a split would help most, and makes that the split variable. `components` gives the
layout of a Gaussian g.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.observation_update import Posterior, Reading, absorb, absorb_exact, absorb_normal
from mlattractor.kernels.common.state_space import LOGARITHM, Observations, System, process_covariance
from mlattractor.kernels.gaussian_sum.components import FORMULA, MEAN, OF_MAP, OF_SIGNALS, SumSettings, Workspace
from mlattractor.kernels.gaussian_sum.divided_differences import find_split_axis, fit_quadratic
from mlattractor.kernels.runtime.jit import inline, lean

_FINEST_DETAIL = (
    0.3  # of a component's s.d.: the finest detail that later data are taken to see, where no noise hides it
)
_ROUNDING = 1e-7  # of a value; a second difference that is smaller is not believed
_SKEWNESS_ERROR = 0.15  # the error of a posterior with unit skewness, on the scale of the map's errors
_ESCAPE_PENALTY = 50.0  # nats, where escapes are forgiven
_LEAST_SCALE = 1e-300  # avoids 0 / 0


@inline
def _squared_nonlinearity(work: Workspace, o: int, normals: int, noise: float, magnitude: float) -> float:
    """The squared error of taking one output for normal, when noise of this variance is added to it."""
    own = work.quadratic_variances[o]
    for k in range(normals):
        own += work.slopes[o, k] ** 2
    work.scales[o] = noise + _FINEST_DETAIL**2 * own + (_ROUNDING * magnitude) ** 2 + _LEAST_SCALE
    nonlinear = work.quadratic_variances[o] / work.scales[o]
    return nonlinear * min(own / (own + noise + _LEAST_SCALE) + math.sqrt(nonlinear), 1.0) ** 2


@inline
def _attach_split_variable(g: Array, normals: int, work: Workspace) -> None:
    """Make the split variable the standard normal along axis[0]."""
    d = len(work.split_covariances)
    for a in range(d):
        total = 0.0
        for k in range(normals):
            total += work.axis[0, k] * work.root[k, a]
        work.split_covariances[a] = g[a, d] = g[d, a] = total
    for k in range(normals):
        work.root[k, d] = work.axis[0, k]
    g[MEAN, d], g[d, d] = 0.0, 1.0


@lean
def predict(
    system: System, settings: SumSettings, t: int, g: Array, splitting: bool, work: Workspace
) -> tuple[float, float]:
    """Move g from time t to the next. Returns the log of the share that does not escape, and the error."""
    d, undelayed, normals = len(work.split_covariances), settings.undelayed, len(settings.map_inputs)
    slopes, hessians = work.slopes, work.hessians
    kick = settings.kick_scales[min(max(t, 0), len(settings.kick_scales) - 1)]
    share = fit_quadratic(system, settings, t, g, d, OF_MAP, work)
    if share == 0:
        for o in range(undelayed):
            g[o, o] += (kick * system.process_sds[o]) ** 2
        return (-_ESCAPE_PENALTY if settings.forgives_escapes else -math.inf), 0.0
    error = 0.0
    for o in range(undelayed):
        magnitude = 1.0 if system.power == LOGARITHM else abs(work.means[o])
        error += _squared_nonlinearity(work, o, normals, (kick * system.process_sds[o]) ** 2, magnitude)
    if splitting:
        if share == 1:
            find_split_axis(work, 0, undelayed, normals)
        _attach_split_variable(g, normals, work)
    for a in range(d - 1, undelayed - 1, -1):  # the delayed copies move down by one
        g[MEAN, a] = g[MEAN, a - 1]
        for b in range(d - 1, undelayed - 1, -1):
            g[a, b] = g[a - 1, b - 1]
        if splitting:
            g[a, d] = g[d, a] = g[a - 1, d]
    for o in range(undelayed):
        g[MEAN, o] = work.means[o]
        for a in range(undelayed, d + splitting):
            source, total = a - 1 if a < d else d, 0.0
            for k in range(normals):
                total += slopes[o, k] * work.root[k, source]
            g[o, a] = g[a, o] = total
        for other in range(o + 1):
            total = kick**2 * process_covariance(system, o, other)
            for k in range(normals):
                total += slopes[o, k] * slopes[other, k] + 0.5 * hessians[o, k, k] * hessians[other, k, k]
                for j in range(k if normals <= settings.most_mixed else 0):
                    total += hessians[o, k, j] * hessians[other, k, j]
            g[o, other] = g[other, o] = total
    if share < 1:
        return math.log(share), 1.0
    return 0.0, math.sqrt(error)


@inline
def _condition(g: Array, size: int, j: int, mean: float, variance: float, found: Posterior, cross: Array) -> None:
    """Regress g on a variable, which is coordinate j or a FORMULA, and give that variable its posterior."""
    for a in range(size):
        cross[a] /= variance
    for a in range(size):
        g[MEAN, a] += cross[a] * (found.mean - mean)
        for b in range(size):
            g[a, b] += cross[a] * cross[b] * (found.variance - variance)
    if j != FORMULA:  # set outright, since a difference would lose a sharp reading's digits
        for a in range(size):
            g[a, j] = g[j, a] = cross[a] * found.shared
        g[MEAN, j], g[j, j] = found.folded_mean, found.folded_variance


@lean
def predict_and_update(
    system: System,
    settings: SumSettings,
    data: Observations,
    t: int,
    g: Array,
    substeps: tuple[int, int],
    splitting: bool,
    errors: Array,
    work: Workspace,
) -> float:
    """Carry g through a range of the substeps that end at time t, and fill in their errors. Returns the log-density of
    their readings. If `splitting`, the split variable is attached at the first of them."""
    (first, stop), d, cross = substeps, len(work.split_covariances), work.cross
    size, total, surprise = d + splitting, 0.0, 0.0
    if first == 0 and stop > 0:
        total, errors[0] = predict(system, settings, t - 1, g, splitting, work)
    for c in range(max(first - 1, 0), stop - 1):
        errors[1 + c] = 0.0
        if math.isnan(data.readings[t, c]):
            continue
        j, attaching, normals = settings.seen[c], splitting and first == 1 + c, len(settings.observed_inputs)
        reading = Reading(t, c, data.readings[t, c], data.centres[t, c], data.widths[t, c], j != FORMULA)
        if j == FORMULA:
            fit_quadratic(system, settings, t, g, d if attaching else size, OF_SIGNALS, work)
            mean, variance = work.means[c], work.quadratic_variances[c]
            for k in range(normals):
                variance += work.slopes[c, k] ** 2
            errors[1 + c] = math.sqrt(_squared_nonlinearity(work, c, normals, reading.width**2, abs(mean)))
        else:
            mean, variance = g[MEAN, j], max(g[j, j], 0.0)
        if settings.exact:
            found = absorb_exact(reading.centre, mean, variance)
        elif settings.normal[c]:
            found = absorb_normal(reading.centre, reading.width, mean, variance)
        else:
            found = absorb(system, reading, mean, variance, work.nodes)
        total += found.fit
        if not variance > 0:
            continue
        if j == FORMULA:
            if attaching:
                _choose_signal_axis(work, c, normals, errors[1 + c] > _SKEWNESS_ERROR * found.distortion)
                _attach_split_variable(g, normals, work)
            for a in range(size):
                cross[a] = 0.0
                for k in range(normals):
                    cross[a] += work.slopes[c, k] * work.root[k, a]
        else:
            if attaching:
                for a in range(d):
                    work.split_covariances[a] = g[a, d] = g[d, a] = g[a, j] / math.sqrt(variance)
                g[MEAN, d], g[d, d] = 0.0, 1.0
            for a in range(size):
                cross[a] = g[a, j]
        moved = (found.mean - mean) ** 2 / variance
        errors[1 + c] = errors[1 + c] * (1 + 0.5 * moved) + _SKEWNESS_ERROR * found.distortion
        surprise += moved
        _condition(g, size, j, mean, variance, found, cross)
    if first == 0:  # curvature matters more the further from its centre the readings pull the component
        errors[0] *= 1 + 0.5 * surprise
    return total if total < math.inf else -math.inf


@inline
def _choose_signal_axis(work: Workspace, c: int, normals: int, nonlinear: bool) -> None:
    """Along H's curvature if that is the greater fault, and otherwise along the signal."""
    length = 0.0
    for k in range(normals):
        length += work.slopes[c, k] ** 2
    if nonlinear or length == 0:
        find_split_axis(work, c, c + 1, normals)
    else:
        for k in range(normals):
            work.axis[0, k] = work.slopes[c, k] / math.sqrt(length)
