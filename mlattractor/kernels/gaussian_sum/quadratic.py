"""Fit a quadratic to the map, or to H, over one Gaussian, by central differences."""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import System, map_states, observe_states, to_states
from mlattractor.kernels.gaussian_sum.layout import MEAN, Plan, Scratch, factorise
from mlattractor.kernels.runtime.jit import inline, lean

_REACH = math.sqrt(3.0)  # s.d.; at this distance the differences match a normal's fourth moment
_SIDE = 1 / 6  # the probability that a point at that distance stands for
_POWER_STEPS = 8


@inline
def _place_points(system: System, g: Array, used: Array, pairs: int, scratch: Scratch) -> int:
    """The centre, then two points on each axis, then two on the diagonal of each pair. Returns how many."""
    root, points, n = scratch.root, scratch.points, 0
    for j in used:
        points[j, 0], n = g[MEAN, j], 1
        for k in range(len(used)):
            points[j, n], points[j, n + 1] = g[MEAN, j] + _REACH * root[k, j], g[MEAN, j] - _REACH * root[k, j]
            n += 2
        for k in range(pairs):
            for other in range(k):
                shift = _REACH * (root[k, j] + root[other, j])
                points[j, n], points[j, n + 1] = g[MEAN, j] + shift, g[MEAN, j] - shift
                n += 2
        to_states(system, points[j : j + 1], n, scratch.states[j : j + 1])
    return max(n, 1)


@inline
def _is_lost(images: Array, outputs: int, i: int) -> bool:
    total = 0.0
    for o in range(outputs):
        total += images[o, i]
    return math.isnan(total)


@inline
def _mend(scratch: Scratch, outputs: int, normals: int) -> float:
    """Put a surviving image in the place of each lost one. Returns roughly the share that survives, and if that is
    not all, leaves in `axis` a direction across the edge."""
    images, survivor, share = scratch.images, -1, 1.0
    for i in range(2 * normals + 1):
        if survivor < 0 and not _is_lost(images, outputs, i):
            survivor = i
    if survivor < 0:
        return 0.0
    for i in range(2 * normals + 1):
        if _is_lost(images, outputs, i):
            if share == 1:
                for k in range(normals):
                    scratch.axis[0, k] = 1.0 if k == (max(i, survivor) - 1) // 2 else 0.0
            if survivor == 0 or i == 0:
                share *= 1 - _SIDE if i else _SIDE
            for o in range(outputs):
                images[o, i] = images[o, survivor]
    return share


@lean
def fit_quadratic(system: System, plan: Plan, t: int, g: Array, size: int, observing: bool, scratch: Scratch) -> float:
    """Fill the scratch's root, means, slopes, bends and blurs. Returns the share of g that does not escape."""
    used = plan.sensed if observing else plan.inputs
    outputs = len(plan.seen) if observing else plan.fresh
    normals, images, bends = len(used), scratch.images, scratch.bends
    pairs = normals if normals <= plan.crossed else 0
    factorise(g, size, used, scratch.root)
    n = _place_points(system, g, used, pairs, scratch)
    share = 1.0
    if observing:
        observe_states(system, t, scratch.states, n, images)
    else:  # the rule reads every row, but only the fresh ones need converting back
        map_states(system, t, scratch.states[:outputs], n, images)
        share = _mend(scratch, outputs, normals)
    for o in range(outputs):
        centre = images[o, 0]
        mean, blur, i = centre, 0.0, 1 + 2 * normals
        for k in range(normals):
            up, down = images[o, 1 + 2 * k], images[o, 2 + 2 * k]
            scratch.slopes[o, k] = (up - down) / (2 * _REACH)
            bends[o, k, k] = (up + down - 2 * centre) / _REACH**2
            mean += 0.5 * bends[o, k, k]
            blur += 0.5 * bends[o, k, k] ** 2
            for other in range(k):
                mixed = 0.0
                if pairs:
                    along = (images[o, i] + images[o, i + 1] - 2 * centre) / _REACH**2
                    if share == 1 and not math.isnan(along):
                        mixed = 0.5 * (along - bends[o, k, k] - bends[o, other, other])
                    i += 2
                bends[o, k, other] = bends[o, other, k] = mixed
                blur += mixed * mixed
        scratch.means[o], scratch.blurs[o] = mean, blur
    return share


@lean
def find_axis(scratch: Scratch, first: int, stop: int, normals: int) -> None:
    """Leave in axis[0] the unit direction along which these outputs bend most, each against its scale."""
    axis, bends = scratch.axis, scratch.bends
    start, steepest = 0, -1.0
    for k in range(normals):
        steepness = 0.0
        for o in range(first, stop):
            for other in range(normals):
                steepness += bends[o, k, other] ** 2 / scratch.scales[o]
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
                    turned += bends[o, k, other] * axis[0, other]
                for other in range(normals):
                    axis[1, other] += bends[o, k, other] * turned / (scratch.scales[o] * steepest)
        length = 0.0
        for k in range(normals):
            length += axis[1, k] ** 2
        if not 0 < length < math.inf:
            return
        for k in range(normals):
            axis[0, k] = axis[1, k] / math.sqrt(length)
