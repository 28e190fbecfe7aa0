"""The predicted density on a grid: a sum of normals, one about each earlier node's image.

Where the nodes are too scarce to resolve process_sd, the normals are widened, so that none falls between two nodes.
That adds a variance D, which changes the density p by (D p)'' / 2. Moving each normal's centre by

    shift = (D p)' / (2 p)

takes that change away again, and leaves an error of the order of D^2. For a normal density this is the shrinkage of
Liu and West (2001, in Sequential Monte Carlo Methods in Practice, 197). `arrays` gives the shapes.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import LEAST_STATE, fast_log, unsigned
from mlattractor.kernels.common.state_space import ROOT, System
from mlattractor.kernels.grid.arrays import WIDEST_GAP, Grid, Nodes
from mlattractor.kernels.runtime.jit import inline, lean

ROOT_TWO_PI = math.sqrt(2 * math.pi)
VECTOR = 4  # numbers that the processor handles at once; a loop over a multiple of this has no slow remainder
_SQUARINGS = 8
_TAYLOR = tuple((-0.5 / 2**_SQUARINGS) ** power / math.factorial(power) for power in range(6))
_LARGEST_SQUARE = 600.0  # `_bell` falls no further than here, so that no product is subnormal


@inline
def _bell(square: float) -> float:
    """exp(-square / 2), as a Taylor series of a root that is then squared. This is quicker than `fast_exp`. It has
    seven digits out to 6 s.d., and two at 15 s.d., which only an outlier reaches."""
    x = min(square, _LARGEST_SQUARE)
    value = _TAYLOR[0] + x * (_TAYLOR[1] + x * (_TAYLOR[2] + x * (_TAYLOR[3] + x * (_TAYLOR[4] + x * _TAYLOR[5]))))
    for _ in range(_SQUARINGS):
        value *= value
    return value


@inline
def _widen(nodes: Nodes, count: int, sign: float, grid: Grid, n: int, sds: Array) -> float:
    """Fill `sds` with the s.d. of each normal, which the grid can resolve. Returns the largest."""
    z, nearest, largest = grid.z[0], 0, 0.0
    for i in range(count):  # neighbouring nodes have neighbouring images, so `nearest` moves little each time
        centre = sign * nodes.images[i]
        while nearest < n - 1 and z[nearest] < centre:
            nearest += 1
        while nearest > 0 and z[nearest - 1] >= centre:
            nearest -= 1
        sds[i] = max(nodes.spreads[i], grid.widths[nearest] * (1 / WIDEST_GAP))
        largest = max(largest, sds[i])
    return largest


@inline
def _log_densities(images: Array, weights: Array, count: int, out: Array) -> None:
    """Of the images, at all but the first and last, up to a constant."""
    one = unsigned(1)
    for i in range(one, unsigned(count - 1)):
        gap = max(abs(images[i + one] - images[i - one]), LEAST_STATE)
        out[i] = fast_log(max(weights[i] / gap, LEAST_STATE))


@inline
def _sharpen(nodes: Nodes, count: int, sds: Array, sd: float, log_densities: Array, shifts: Array) -> None:
    """Fill `shifts` for all but the first and last nodes. Derivatives are differences between a node's neighbours.
    The shift fades away where p has detail that is finer than the widened normal, as at a fold of the map."""
    images, one = nodes.images, unsigned(1)
    _log_densities(images, nodes.weights, count, log_densities)
    for i in range(unsigned(2), unsigned(count - 2)):
        before, after = log_densities[i - one], log_densities[i + one]
        inverse_gap, added = 2 / (images[i + one] - images[i - one]), sds[i] ** 2 - sd**2
        shift = 0.25 * (added * (after - before) + sds[i + one] ** 2 - sds[i - one] ** 2) * inverse_gap
        detail = added * (after - 2 * log_densities[i] + before) * inverse_gap**2
        shift /= 1 + detail**2 + (0.5 * shift / sds[i]) ** 4
        shifts[i] = shift if abs(shift) < math.inf else 0.0


@lean
def _add_normals(nodes: Nodes, count: int, sign: float, sd: float, grid: Grid, n: int) -> None:
    """Add to the grid's masses each earlier node's normal density, about `sign` times its image."""
    z, masses, suspect = grid.z[0], grid.masses, grid.suspect
    sds, reaches, shifts = grid.sds, grid.reaches, grid.shifts
    for i in range(unsigned(count)):
        shifts[i] = 0.0
    if _widen(nodes, count, sign, grid, n, sds) > sd and count > 4:
        _sharpen(nodes, count, sds, sd, grid.knots, shifts)
    first, last = 0, 0
    for i in range(count):
        if reaches[i] == 0:
            continue
        centre, reach = sign * (nodes.images[i] + shifts[i]), (reaches[i] + 0.5 * WIDEST_GAP) * sds[i]
        while first < n and z[first] < centre - reach:
            first += 1
        while first > 0 and z[first - 1] >= centre - reach:
            first -= 1
        while last < n and z[last] < centre + reach:
            last += 1
        while last > 0 and z[last - 1] >= centre + reach:
            last -= 1
        inverse = 1 / sds[i]
        height = inverse * (1 / ROOT_TWO_PI)
        weight, doubted = nodes.weights[i] * height, nodes.suspect[i] * height
        stop = first + (last - first + VECTOR - 1) // VECTOR * VECTOR
        for j in range(unsigned(first), unsigned(stop)):
            density = _bell(((z[j] - centre) * inverse) ** 2)
            masses[j] += weight * density
            suspect[j] += doubted * density


@lean
def predict_on_grid(system: System, nodes: Nodes, count: int, grid: Grid, n: int) -> None:
    """Set the grid's masses to the predicted density. With no earlier nodes it is flat. Otherwise its
    `reaches` must have been filled by `predicted_window`."""
    for j in range(unsigned(n + VECTOR)):
        grid.masses[j], grid.suspect[j] = 0.0 if count else 1.0, 0.0
    for j in range(n, n + VECTOR):
        grid.z[0, j] = grid.z[0, n - 1]
    _add_normals(nodes, count, 1.0, system.process_sds[0], grid, n)
    if system.power == ROOT:  # a root that the noise makes negative is squared too
        _add_normals(nodes, count, -1.0, system.process_sds[0], grid, n)


@lean
def widening_error(grid: Grid, n: int) -> float:
    """About the relative error that is left in the next prediction, if this grid's posterior is all widened.

    That is the posterior mean of (D (log p)'')^2, where the images' spacing decides D.
    """
    log_densities, error, one = grid.knots, 0.0, unsigned(1)
    _log_densities(grid.images[0], grid.masses, n, log_densities)
    for j in range(unsigned(2), unsigned(n - 2)):
        detail = (log_densities[j - one] - 2 * log_densities[j] + log_densities[j + one]) / WIDEST_GAP**2
        error += grid.masses[j] * min(detail**2, 1.0)
    return error
