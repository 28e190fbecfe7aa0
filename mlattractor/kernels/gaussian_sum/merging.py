"""Keep a Gaussian sum small, by merging each component into a heavier one nearby.

This is mixture reduction by clustering (Salmond 1990). The components are taken from the heaviest down. Each joins the
nearest cluster if the Mahalanobis distance to that cluster's first member is small, and otherwise starts a new one. A
cluster becomes the one Gaussian with its weight, mean and covariance. For two members with shares 1 - s and s,

    mean = (1 - s) m1 + s m2,    covariance = (1 - s) P1 + s P2 + s (1 - s) (m2 - m1) (m2 - m1)'.

`components` gives the arrays' shapes. The clusters' metrics are kept in `before`, from row `most_kept` on.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.cholesky import SINGULAR, factorise_in_place
from mlattractor.kernels.gaussian_sum.components import MEAN, Components, SumSettings, copy_gaussian
from mlattractor.kernels.runtime.jit import inline, lean

_NEGLIGIBLE = -30.0  # the log of a weight that is dropped
_THINNEST = 0.02  # of the whole sum's s.d.; distances are measured as if no component were thinner
_RADIUS_POWER = 0.25  # the squared radius grows as the weight to minus this power; less keeps more of the tails
_WIDTH_PENALTY = 4.0  # the squared distance that is added between a point and a component of any width


@inline
def _sort_heaviest_first(components: Components, count: int, total: float) -> int:
    """List in `order` the components that are worth keeping, by Shell's method. Returns how many."""
    order, masses, kept = components.order, components.log_masses, 0
    for i in range(count):
        if masses[i] - total > _NEGLIGIBLE:
            order[kept] = i
            kept += 1
    gap = kept
    while gap > 1:
        gap = max(gap * 3 // 7, 1)
        for i in range(gap, kept):
            moving, place = order[i], i
            while place >= gap and masses[order[place - gap]] < masses[moving]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = moving
    return kept


@lean
def match_moments(target: Array, source: Array, share: float, d: int) -> None:
    """Give `target` the moments of a sum in which `source` has this share."""
    for a in range(d):
        gap = (1 - share) * (source[MEAN, a] - target[MEAN, a])
        for b in range(d):
            target[a, b] += share * (source[a, b] - target[a, b] + gap * (source[MEAN, b] - target[MEAN, b]))
    for a in range(d):
        target[MEAN, a] += share * (source[MEAN, a] - target[MEAN, a])


@inline
def _make_metric(g: Array, floors: Array, metric: Array) -> None:
    """Cholesky's factor of g's widened covariance, with its diagonal inverted. The last two rows take g's variances
    and means."""
    d = len(floors)
    copy_gaussian(g, metric)
    for a in range(d):
        metric[d, a] = metric[a, a] = g[a, a] + floors[a]
    factorise_in_place(metric, d, SINGULAR)
    for a in range(d):
        metric[a, a] = 1 / metric[a, a] if metric[a, a] > 0 else 0.0


@inline
def _distance(g: Array, metric: Array, floors: Array, limit: float, steps: Array) -> float:
    """The squared distance from a cluster's first member to g, in that member's s.d. It stops at the limit."""
    d, total = len(floors), 0.0
    for a in range(d):
        step = g[MEAN, a] - metric[MEAN, a]
        for k in range(a):
            step -= metric[a, k] * steps[k]
        steps[a] = step * metric[a, a]
        total += steps[a] ** 2
        if total > limit:
            return total
    for a in range(d):
        if metric[d, a] > 0:
            own = g[a, a] + floors[a]
            total += _WIDTH_PENALTY * ((own - metric[d, a]) / (own + metric[d, a])) ** 2
    return total


@lean
def merge(settings: SumSettings, components: Components, count: int, total: float, floors: Array, steps: Array) -> int:
    """Rewrite this step's results as the next step's components, whose weights sum to one. Returns how many.

    `total` is the log of the results' mass. `floors` and `steps` are room for one number for each coordinate.
    """
    kept, d = _sort_heaviest_first(components, count, total), len(floors)
    order, weights = components.order, components.log_weights
    for k in range(kept):
        components.log_masses[order[k]] = math.exp(components.log_masses[order[k]] - total)
    masses, heaviest = components.log_masses, components.after[order[0]]
    for a in range(d):
        first = second = 0.0
        for k in range(kept):
            gap = components.after[order[k], MEAN, a] - heaviest[MEAN, a]
            first += masses[order[k]] * gap
            second += masses[order[k]] * (gap * gap + components.after[order[k], a, a])
        floors[a] = _THINNEST**2 * (second - first * first)
    clusters = 0
    for k in range(kept):
        g, mass = components.after[order[k]], masses[order[k]]
        has_room = clusters < settings.most_kept
        nearest, least = -1, settings.merge_radius**2 * mass**-_RADIUS_POWER if has_room else math.inf
        for cluster in range(clusters):
            distance = _distance(g, components.before[settings.most_kept + cluster], floors, least, steps)
            if distance < least:
                nearest, least = cluster, distance
        if nearest >= 0:
            weights[nearest] += mass
            match_moments(components.before[nearest], g, mass / weights[nearest], d)
        elif has_room:
            copy_gaussian(g, components.before[clusters])
            _make_metric(g, floors, components.before[settings.most_kept + clusters])
            weights[clusters] = mass
            clusters += 1
    for cluster in range(clusters):
        weights[cluster] = math.log(weights[cluster])
    return clusters
