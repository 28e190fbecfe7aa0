"""The stationary law as a Gaussian sum: in closed form for a linear map, and otherwise from an orbit.

If z' = c + A z + noise, where the noise has covariance Q, the law is the normal with m = c + A m and P = A P A' + Q.
That discrete Lyapunov equation is solved by doubling: P becomes P + A P A' while A becomes A^2.

For any other map, a k-d tree partitions the points of a long orbit, and each part gives one Gaussian.

`components` gives the layout of the result.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import LOGARITHM, System, map_states, process_covariance, to_states
from mlattractor.kernels.gaussian_sum.components import MEAN, Components
from mlattractor.kernels.runtime.jit import inline, lean

NONLINEAR, STATIONARY, UNSTABLE = 0, 1, 2
_DOUBLINGS = 24  # a map that remembers its start for 2 to this power steps is taken for a random walk
_FORGOTTEN = 1e-9  # the size of A at which doubling stops
_LINEAR = 1e-6  # of the distances involved; a map that departs less from a plane is linear
_TESTED = 4.0  # s.d. of the stationary law, and of the data, over which the map must be linear
_FAR = 100.0  # s.d. of the data over which it must be, before it is said to have no such law
_FAR_IN_LOGS = 20.0  # but no further than this, or the states would overflow


@inline
def _multiply(left: Array, right: Array, out: Array, d: int) -> None:
    """out = left right', for the leading d by d blocks."""
    for a in range(d):
        for b in range(d):
            total = 0.0
            for k in range(d):
                total += left[a, k] * right[b, k]
            out[a, b] = total


@inline
def _solve_lyapunov(g: Array, power: Array, draft: Array, other: Array, spreads: Array) -> bool:
    """From the law after one step, g, to the law after very many. False if the start is never forgotten."""
    d = len(spreads)
    for _ in range(_DOUBLINGS):
        _multiply(power, g, draft, d)
        _multiply(draft, power, other, d)
        for a in range(d):
            other[MEAN, a] = 0.0
            for b in range(d):
                other[MEAN, a] += power[a, b] * g[MEAN, b]
        for a in range(d):
            g[MEAN, a] += other[MEAN, a]
            for b in range(d):
                g[a, b] += other[a, b]
                draft[a, b] = power[b, a]
        _multiply(power, draft, other, d)
        memory = 0.0
        for a in range(d):
            for b in range(d):
                power[a, b] = other[a, b]
                memory += abs(power[a, b]) * spreads[b] / spreads[a]
        if memory < _FORGOTTEN:
            return True
    return False


@lean
def linear_law(
    system: System, centre: Array, spreads: Array, test_points: Array, room: Array, components: Components
) -> int:
    """Say whether the map is linear in z, and if it has a stationary law, make that the first component.

    `centre` and `spreads` say where the data are. `test_points` holds numbers between -1 and 1, with axes
    (coordinate, point), for more points than there are coordinates. `room` holds three more arrays of that shape.
    """
    (d, n), z, x, images = test_points.shape, room[0], room[1], room[2]
    g, slopes, power = components.before[0], components.after[0], components.after[1]
    for a in range(d):
        for i in range(d + 1):
            z[a, i] = centre[a] + (spreads[a] if i == a + 1 else 0.0)
    to_states(system, z, d + 1, x)
    map_states(system, 0, x, d + 1, images)
    for a in range(d):
        slopes[MEAN, a] = g[MEAN, a] = images[a, 0] - centre[a]
        for b in range(d):
            slopes[a, b] = power[a, b] = (images[a, b + 1] - images[a, 0]) / spreads[b]
            g[a, b] = process_covariance(system, 0, a, b)
    stable = _solve_lyapunov(g, power, components.after[2], components.after[3], spreads)
    for a in range(d):
        reach = _FAR * spreads[a]
        if stable:
            reach = _TESTED * max(math.sqrt(g[a, a]), spreads[a]) + abs(g[MEAN, a])
        if system.power == LOGARITHM:
            reach = min(reach, _FAR_IN_LOGS)
        for i in range(n):
            z[a, i] = centre[a] + reach * test_points[a, i]
    to_states(system, z, n, x)
    map_states(system, 0, x, n, images)
    for a in range(d):
        for i in range(n):
            expected, travelled = centre[a] + slopes[MEAN, a], spreads[a]
            for b in range(d):
                term = slopes[a, b] * (z[b, i] - centre[b])
                expected, travelled = expected + term, travelled + abs(term)
            if not abs(images[a, i] - expected) < _LINEAR * travelled:
                return NONLINEAR
    for a in range(d):
        g[MEAN, a] += centre[a]
    components.log_weights[0] = 0.0
    return STATIONARY if stable else UNSTABLE


@lean
def partition_points(z: Array, spreads: Array, levels: int, labels: Array, components: Components) -> int:
    """Cut the rows of z in two at their mean, across their widest coordinate, and so on for some levels. Leaves each
    part's Gaussian in `components`, and returns how many there are. `labels` starts as a zero for each point."""
    (n, d), sums, sizes, axes = z.shape, components.after, components.log_masses, components.order
    for level in range(levels + 1):
        final = level == levels
        for k in range(1 << level):
            sizes[k] = 0.0
            for a in range(d + 2):
                for b in range(d):
                    sums[k, a, b] = 0.0
        for i in range(n):
            k = labels[i]
            sizes[k] += 1
            for a in range(d):
                sums[k, MEAN, a] += z[i, a]
                for b in range(0 if final else a, a + 1):
                    sums[k, a, b] += z[i, a] * z[i, b]
        for k in range(1 << level):
            widest, axes[k] = -math.inf, 0
            for a in range(d):
                sums[k, MEAN, a] /= sizes[k]
                width = (sums[k, a, a] / sizes[k] - sums[k, MEAN, a] ** 2) / spreads[a] ** 2
                if width > widest:
                    widest, axes[k] = width, a
        for i in range(0 if final else n):
            k = labels[i]
            labels[i] = 2 * k + (z[i, axes[k]] > sums[k, MEAN, axes[k]])
    count = 0
    for k in range(1 << levels):
        if sizes[k]:
            g, components.log_weights[count] = components.before[count], math.log(sizes[k] / n)
            for a in range(d):
                g[MEAN, a] = sums[k, MEAN, a]
                for b in range(a + 1):
                    g[a, b] = g[b, a] = sums[k, a, b] / sizes[k] - sums[k, MEAN, a] * sums[k, MEAN, b]
            count += 1
    return count
