"""Keep a Gaussian sum small, by merging each component into a heavier one nearby."""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.gaussian_sum.layout import MEAN, Plan, Pool, copy_gaussian
from mlattractor.kernels.runtime.jit import inline, lean

_NEGLIGIBLE = -30.0  # the log of a weight that is dropped
_THINNEST = 0.02  # of the whole sum's s.d.; distances are measured as if no component were thinner
_LIGHTNESS = 0.25  # the squared radius grows as the weight to minus this power; less keeps more of the tails
_UNLIKE = 4.0  # the squared distance that is added between a point and a component of any width


@inline
def _sort_heaviest_first(pool: Pool, count: int, total: float) -> int:
    """List in `order` the components that are worth keeping, by Shell's method. Returns how many."""
    order, masses, kept = pool.order, pool.log_masses, 0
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
def blend(target: Array, source: Array, share: float, d: int) -> None:
    """Give `target` the moments of a sum in which `source` has this share."""
    for a in range(d):
        gap = (1 - share) * (source[MEAN, a] - target[MEAN, a])
        for b in range(d):
            target[a, b] += share * (source[a, b] - target[a, b] + gap * (source[MEAN, b] - target[MEAN, b]))
    for a in range(d):
        target[MEAN, a] += share * (source[MEAN, a] - target[MEAN, a])


@inline
def _make_ruler(g: Array, floors: Array, ruler: Array) -> None:
    """Cholesky's factor of g's widened covariance, with its diagonal inverted. The last two rows take g's variances
    and means."""
    d = len(floors)
    for a in range(d):
        ruler[d, a], ruler[MEAN, a] = g[a, a] + floors[a], g[MEAN, a]
        for b in range(a + 1):
            rest = ruler[d, a] if a == b else g[a, b]
            for k in range(b):
                rest -= ruler[a, k] * ruler[b, k]
            if b < a:
                ruler[a, b] = rest * ruler[b, b]
            else:
                ruler[a, a] = 1 / math.sqrt(rest) if rest > 0 else 0.0


@inline
def _distance(g: Array, ruler: Array, floors: Array, limit: float, steps: Array) -> float:
    """The squared distance from a leader to g, in the leader's s.d. It stops counting past the limit."""
    d, total = len(floors), 0.0
    for a in range(d):
        step = g[MEAN, a] - ruler[MEAN, a]
        for k in range(a):
            step -= ruler[a, k] * steps[k]
        steps[a] = step * ruler[a, a]
        total += steps[a] ** 2
        if total > limit:
            return total
    for a in range(d):
        if ruler[d, a] > 0:
            own = g[a, a] + floors[a]
            total += _UNLIKE * ((own - ruler[d, a]) / (own + ruler[d, a])) ** 2
    return total


@lean
def merge(plan: Plan, pool: Pool, count: int, total: float, floors: Array, steps: Array) -> int:
    """Rewrite the pool's results as the next step's components, whose weights sum to one. Returns how many.

    `total` is the log of the results' mass. `floors` and `steps` are room for one number for each coordinate.
    """
    kept, d = _sort_heaviest_first(pool, count, total), len(floors)
    order, weights = pool.order, pool.log_weights
    for k in range(kept):
        pool.log_masses[order[k]] = math.exp(pool.log_masses[order[k]] - total)
    masses, heaviest = pool.log_masses, pool.after[order[0]]
    for a in range(d):
        first = second = 0.0
        for k in range(kept):
            gap = pool.after[order[k], MEAN, a] - heaviest[MEAN, a]
            first += masses[order[k]] * gap
            second += masses[order[k]] * (gap * gap + pool.after[order[k], a, a])
        floors[a] = _THINNEST**2 * (second - first * first)
    leaders = 0
    for k in range(kept):
        g, mass = pool.after[order[k]], masses[order[k]]
        nearest, least = -1, plan.radius**2 * mass**-_LIGHTNESS if leaders < plan.most else math.inf
        for leader in range(leaders):
            distance = _distance(g, pool.before[plan.most + leader], floors, least, steps)
            if distance < least:
                nearest, least = leader, distance
        if nearest >= 0:
            weights[nearest] += mass
            blend(pool.before[nearest], g, mass / weights[nearest], d)
        elif leaders < plan.most:
            copy_gaussian(g, pool.before[leaders])
            _make_ruler(g, floors, pool.before[plan.most + leaders])
            weights[leaders] = mass
            leaders += 1
    for leader in range(leaders):
        weights[leader] = math.log(weights[leader])
    return leaders
