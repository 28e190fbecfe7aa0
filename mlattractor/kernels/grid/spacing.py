"""Nodes and weights for integrating over a line, with a spacing that changes from place to place.

The rule is the midpoint rule after a change of variable z = phi(u), with nodes at u = 1/2, 3/2, ... and weights
phi'(u). If phi is smooth, its error falls exponentially with the number of nodes, as it does on an even grid
(Trefethen and Weideman 2014, SIAM Review 56, 385). So the spacing may only change slowly.

The spacing that is wanted is given at n rising `knots`, and is linear between them. All arrays have one axis.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import lean

_GROWTH = 0.15  # the most by which one gap between nodes exceeds the next, as a share; more saves nodes, and errs more
_THINNINGS = 12  # the most attempts to get the number of nodes under a limit
_OVERSHOOT = 1.03  # each attempt aims this far under the limit


@lean
def _limit_growth(knots: Array, spacings: Array, n: int) -> float:
    """Lower the spacings until they change slowly. Returns about how many nodes they then give."""
    for k in range(1, n):
        spacings[k] = min(spacings[k], spacings[k - 1] + _GROWTH * (knots[k] - knots[k - 1]))
    count = 0.0
    for k in range(n - 2, -1, -1):
        gap = knots[k + 1] - knots[k]
        spacings[k] = min(spacings[k], spacings[k + 1] + _GROWTH * gap)
        count += gap / math.sqrt(spacings[k] * spacings[k + 1])
    return count


@lean
def smooth_spacings(knots: Array, spacings: Array, n: int, most_nodes: int) -> float:
    """Make the spacings change slowly, and widen them all if they would give too many nodes. Returns the factor by
    which they were widened."""
    widening = 1.0
    for _ in range(min(_THINNINGS, most_nodes)):  # were this a constant, the compiler would write out every pass
        count = _limit_growth(knots, spacings, n)
        if count <= most_nodes:
            break
        factor = _OVERSHOOT * count / most_nodes
        for k in range(n):
            spacings[k] *= factor
        widening *= factor
    return widening


@lean
def lay_nodes(knots: Array, spacings: Array, n: int, z: Array, weights: Array) -> int:
    """Cover the line from the first knot to the last, or as far as z has room. Returns the number of nodes."""
    count, edge, k = 0, knots[0], 0
    while edge < knots[n - 1] and count < len(z):
        while knots[k + 1] <= edge:
            k += 1
        slope = (spacings[k + 1] - spacings[k]) / (knots[k + 1] - knots[k])
        length = spacings[k] + slope * (edge - knots[k])
        z[count], weights[count] = edge + 0.5 * length, length
        edge += length
        count += 1
    # The cells' edges are phi at whole numbers. Its value and slope halfway between follow to fourth order.
    before = weights[0]
    for j in range(count):
        length, after = weights[j], weights[min(j + 1, count - 1)]
        z[j] -= (after - before) / 16
        weights[j] -= (after - 2 * length + before) / 24
        before = length
    return count
