"""Fit a quadratic to the map, or to H, over one Gaussian, as in the second-order divided difference filter
(Nørgaard, Poulsen and Ravn 2000, Automatica 36, 1627).

Write the state as z = mean + root u, where u is standard normal. Each output of the function is taken to be

    f(z) = f(mean) + slopes' u + u' hessian u / 2,

with central differences at sigma points sqrt(3) s.d. from the mean in place of derivatives. Then its mean is
f(mean) + trace(hessian) / 2, and its variance is |slopes|^2 + trace(hessian^2) / 2. The last term is its "quadratic
variance". The results go into a `Workspace`, which gives their shapes.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.cholesky import SINGULAR, add_column
from mlattractor.kernels.common.state_space import System, map_states, observe_states, to_states
from mlattractor.kernels.gaussian_sum.components import MEAN, SumSettings, Workspace
from mlattractor.kernels.runtime.jit import inline, lean

_REACH = math.sqrt(3.0)  # s.d.; at this distance the differences match a normal's fourth moment
_OUTER_PROBABILITY = 1 / 6  # the probability that a point at that distance stands for
_POWER_STEPS = 8  # of the power iteration that finds the direction of greatest curvature


@inline
def _place_points(system: System, g: Array, used: Array, pairs: int, work: Workspace) -> int:
    """The centre, then two points on each axis, then two on the diagonal of each pair. Returns how many."""
    root, points, n = work.root, work.points, 0
    for j in used:
        points[j, 0], n = g[MEAN, j], 1
        for k in range(len(used)):
            points[j, n], points[j, n + 1] = g[MEAN, j] + _REACH * root[j, k], g[MEAN, j] - _REACH * root[j, k]
            n += 2
        for k in range(pairs):
            for other in range(k):
                shift = _REACH * (root[j, k] + root[j, other])
                points[j, n], points[j, n + 1] = g[MEAN, j] + shift, g[MEAN, j] - shift
                n += 2
        to_states(system, points[j : j + 1], n, work.states[j : j + 1])
    return max(n, 1)


@inline
def _has_escaped(images: Array, outputs: int, i: int) -> bool:
    total = 0.0
    for o in range(outputs):
        total += images[o, i]
    return math.isnan(total)


@inline
def _replace_escaped(work: Workspace, outputs: int, normals: int) -> float:
    """Put a surviving image in the place of each that escapes. Returns roughly the share that survives, and if that is
    not all, leaves in `axis` a direction across the edge."""
    images, survivor, share = work.images, -1, 1.0
    for i in range(2 * normals + 1):
        if survivor < 0 and not _has_escaped(images, outputs, i):
            survivor = i
    if survivor < 0:
        return 0.0
    for i in range(2 * normals + 1):
        if _has_escaped(images, outputs, i):
            if share == 1:
                for k in range(normals):
                    work.axis[0, k] = 1.0 if k == (max(i, survivor) - 1) // 2 else 0.0
            if survivor == 0 or i == 0:
                share *= 1 - _OUTER_PROBABILITY if i else _OUTER_PROBABILITY
            for o in range(outputs):
                images[o, i] = images[o, survivor]
    return share


@lean
def fit_quadratic(
    system: System, settings: SumSettings, t: int, g: Array, size: int, work: Workspace, observing: bool
) -> float:
    """Fill the workspace with the quadratic of H if `observing`, or else of the map. Returns the share of g that does
    not escape."""
    used = settings.observed_inputs if observing else settings.map_inputs
    outputs = len(settings.seen) if observing else system.undelayed
    normals, images, hessians = len(used), work.images, work.hessians
    pairs = normals if normals <= settings.most_mixed else 0
    for k in range(normals):
        add_column(g, work.root, k, used[k], (0, size), SINGULAR)
    n = _place_points(system, g, used, pairs, work)
    share = 1.0
    if observing:
        observe_states(system, t, work.states, n, images)
    else:  # the rule reads every row, but only the undelayed ones need converting back
        map_states(system, t, work.states[:outputs], n, images)
        share = _replace_escaped(work, outputs, normals)
    for o in range(outputs):
        centre = images[o, 0]
        mean, quadratic_variance, i = centre, 0.0, 1 + 2 * normals
        for k in range(normals):
            up, down = images[o, 1 + 2 * k], images[o, 2 + 2 * k]
            work.slopes[o, k] = (up - down) / (2 * _REACH)
            hessians[o, k, k] = (up + down - 2 * centre) / _REACH**2
            mean += 0.5 * hessians[o, k, k]
            quadratic_variance += 0.5 * hessians[o, k, k] ** 2
            for other in range(k):
                mixed = 0.0
                if pairs:
                    along = (images[o, i] + images[o, i + 1] - 2 * centre) / _REACH**2
                    if share == 1 and not math.isnan(along):
                        mixed = 0.5 * (along - hessians[o, k, k] - hessians[o, other, other])
                    i += 2
                hessians[o, k, other] = hessians[o, other, k] = mixed
                quadratic_variance += mixed * mixed
        work.means[o], work.quadratic_variances[o] = mean, quadratic_variance
    return share


@inline
def output_variance(work: Workspace, o: int, normals: int) -> float:
    """Of one output of the quadratic."""
    variance = work.quadratic_variances[o]
    for k in range(normals):
        variance += work.slopes[o, k] ** 2
    return float(variance)


@inline
def output_covariance(work: Workspace, o: int, a: int, normals: int) -> float:
    """Of one output of the quadratic, with coordinate a of the Gaussian that it was fitted over."""
    covariance = 0.0
    for k in range(normals):
        covariance += work.slopes[o, k] * work.root[a, k]
    return covariance


@lean
def find_split_axis(work: Workspace, first: int, stop: int, normals: int) -> None:
    """Leave in axis[0] the unit direction along which these outputs curve most, each against its scale."""
    axis, hessians = work.axis, work.hessians
    start, steepest = 0, -1.0
    for k in range(normals):
        steepness = 0.0
        for o in range(first, stop):
            for other in range(normals):
                steepness += hessians[o, k, other] ** 2 / work.scales[o]
        if steepness > steepest:
            start, steepest = k, steepness
    for k in range(normals):
        axis[0, k] = 1.0 if k == start else 0.0
    for _ in range(_POWER_STEPS if normals > 1 else 0):
        for k in range(normals):
            axis[1, k] = 0.0
        for o in range(first, stop):
            for k in range(normals):
                turned = 0.0
                for other in range(normals):
                    turned += hessians[o, k, other] * axis[0, other]
                for other in range(normals):
                    axis[1, other] += hessians[o, k, other] * turned / (work.scales[o] * steepest)
        length = 0.0
        for k in range(normals):
            length += axis[1, k] ** 2
        if not 0 < length < math.inf:
            return
        for k in range(normals):
            axis[0, k] = axis[1, k] / math.sqrt(length)
