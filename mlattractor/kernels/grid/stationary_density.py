"""The law that a one-dimensional state settles to under process noise, given that it has not escaped or died out.

This quasi-stationary density p is the leading eigenfunction of the transition kernel:

    survival * p(z') = integral of Normal(z'; image(z), process_sd^2) p(z) dz.

Nyström's method replaces the integral by a quadrature rule, which makes the kernel a banded matrix. Its eigenvector is
found by power iteration or, where that is slow, by inverse iteration. The stretch of z is widened until no more mass
comes back from beyond it. All arrays have one axis, the node.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import LEAST_STATE, fast_exp, unsigned
from mlattractor.kernels.common.state_space import LOGARITHM, ROOT, System, map_states, to_states
from mlattractor.kernels.grid.spacing import lay_nodes, smooth_spacings
from mlattractor.kernels.runtime.jit import kernel

EXTINCTION = 100.0  # e-folds below the noise-free orbit's lowest point, at which a population has died out
_PILOT = 160  # steps of the noise-free orbit
_PILOT_KEPT = 64  # how many of the last of them give its range
_PAD = 6.0  # s.d. of the linearised law that the first stretch adds to that range
_SLOWEST = 0.9995  # the slope of a fixed point, past which that s.d. grows no more
_KNOTS = 128  # points at which the map is sampled to space the nodes
_SPACING = 1.1  # of the nodes, in s.d. of the integrand
_REACH = 7.0  # process noise is cut off at this many s.d.
_HELD_BACK = 0.15  # of the mass at each step, which damps a cycle's swing
_QUICK_STEPS = 40  # of power iteration, before inverse iteration is tried
_MOST_STEPS = 400  # of power iteration, where inverse iteration is too dear
_ELIMINATED = 300_000  # the most entries of a matrix for elimination
_NEUTRAL = 1e-6  # a slope this near to 1 is taken for it
_SHIFT = 1e-10  # keeps the eliminated matrix regular
_WIDENINGS = 6  # the most times that the stretch is widened
_DRIFTING = 0.3  # a law that moves this much of its mass into a newly added stretch is still on its way
_DRIFTS = 4  # and one that does so this many times has nowhere to settle
_SETTLED = 0.01  # a law with less than this in a newly added stretch hardly depends on where it is cut off
_ON_THE_WAY_OUT = 2.0  # steps that an escaping orbit may spend there; one that lingers is drifting
_LEAST_SURVIVAL = 0.5  # with fewer orbits than this surviving a step, the model has no stationary law


class StationaryNodes(NamedTuple):
    """Weighted nodes. There are none if the model has no stationary law."""

    nodes: Array
    images: Array
    weights: Array
    survival: float  # the share of orbits that last one more step
    sd: float  # of the process noise, or more if that took too many nodes
    floor: float  # the z of extinction


class _TransitionMatrix(NamedTuple):
    """Node i sends counts[i] shares of its mass to the nodes from firsts[i] on."""

    firsts: Array
    counts: Array
    starts: Array  # of its row in `shares`
    shares: Array


@kernel
def _images(system: System, z: Array) -> Array:
    x, out = np.empty((1, len(z))), np.empty((1, len(z)))
    to_states(system, z.reshape(1, -1), len(z), x)
    map_states(system, 0, x, len(z), out)
    return out[0]


@kernel
def _noise_free_range(system: System, seeds: Array) -> tuple[float, float, float]:
    """The range of the first noise-free orbit that lasts, or else of the seeds, and how far noise spreads it."""
    z, x, sd = seeds.copy().reshape(1, -1), np.empty((1, len(seeds))), system.process_sds[0]
    lows, highs = seeds.copy(), seeds.copy()
    for t in range(_PILOT):
        to_states(system, z, len(seeds), x)
        map_states(system, 0, x, len(seeds), z)
        for i in range(len(seeds)):
            restart = t <= _PILOT - _PILOT_KEPT
            lows[i], highs[i] = (z[0, i], z[0, i]) if restart else (min(lows[i], z[0, i]), max(highs[i], z[0, i]))
            if math.isnan(z[0, i]):
                lows[i] = math.nan
    low, high = math.inf, -math.inf
    for i in range(len(seeds)):
        if not math.isnan(lows[i] + z[0, i]):
            beside = np.full(2, z[0, i])
            beside[1] += 0.1 * sd
            images = _images(system, beside)
            slope = abs(images[1] - images[0]) / (0.1 * sd)
            return lows[i], highs[i], sd / math.sqrt(1 - min(slope, _SLOWEST) ** 2) if slope < 1 - _NEUTRAL else sd
        low, high = min(low, seeds[i]), max(high, seeds[i])
    return low, high, sd


@kernel
def _quadrature_rule(
    system: System, low: float, high: float, most_nodes: int, oversampling: float
) -> tuple[Array, Array, float]:
    """Nodes that are evenly spaced along the map's graph, their widths, and the s.d. that they resolve."""
    sd, gap = system.process_sds[0], (high - low) / _KNOTS
    knots = np.empty(_KNOTS + 1)
    for k in range(_KNOTS + 1):
        knots[k] = low + k * gap
    images, spacings = _images(system, knots), np.full(_KNOTS + 1, sd * _SPACING / oversampling)
    for k in range(_KNOTS + 1):
        if not math.isnan(images[k]):
            images[k] = min(max(images[k], low - _PAD * sd), high + _PAD * sd)
    for k in range(_KNOTS):
        slope = abs(images[k + 1] - images[k]) / gap
        if slope > 0:
            spacing = sd * _SPACING / oversampling / math.sqrt(1 + slope * slope)
            spacings[k], spacings[k + 1] = min(spacings[k], spacing), spacing
    widening = smooth_spacings(knots, spacings, len(knots), most_nodes)
    nodes, widths = np.empty(2 * most_nodes), np.empty(2 * most_nodes)
    n = lay_nodes(knots, spacings, len(knots), nodes, widths)
    return nodes[:n], widths[:n], sd * max(1.0, widening / oversampling)


@kernel
def _transition_matrix(nodes: Array, widths: Array, images: Array, sd: float, reflected: bool) -> _TransitionMatrix:
    n = len(nodes)
    firsts, counts, starts = np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n + 1, np.int64)
    first, stop = 0, 0
    for i in range(n):
        if not math.isnan(images[i]):
            while first > 0 and nodes[first - 1] > images[i] - _REACH * sd:
                first -= 1
            while first < n and nodes[first] <= images[i] - _REACH * sd:
                first += 1
            while stop > 0 and nodes[stop - 1] > images[i] + _REACH * sd:
                stop -= 1
            while stop < n and nodes[stop] <= images[i] + _REACH * sd:
                stop += 1
            firsts[i], counts[i] = first, max(stop - first, 0)
        starts[i + 1] = starts[i] + counts[i]
    shares, unit = np.empty(starts[n]), 1 / (sd * math.sqrt(2 * math.pi))
    for i in range(n):
        row, node, image, total = unsigned(starts[i]), unsigned(firsts[i]), images[i], 0.0
        for k in range(unsigned(counts[i])):
            shares[row + k] = unit * widths[node + k] * fast_exp(-0.5 * ((nodes[node + k] - image) / sd) ** 2)
        if reflected and image < _REACH * sd:
            for k in range(unsigned(counts[i])):
                shares[row + k] += unit * widths[node + k] * fast_exp(-0.5 * ((nodes[node + k] + image) / sd) ** 2)
        for k in range(unsigned(counts[i])):
            total += shares[row + k]
        if total > 0:  # the mass that stays is known exactly, so the rule's error never passes for a leak
            below = -math.inf if reflected else (nodes[0] - widths[0] / 2 - image) / sd
            above = (nodes[n - 1] + widths[n - 1] / 2 - image) / sd
            stays = 1.0
            if below > -_REACH or above < _REACH:
                stays = 0.5 * (math.erfc(-above / math.sqrt(2.0)) - math.erfc(-below / math.sqrt(2.0)))
            for k in range(unsigned(counts[i])):
                shares[row + k] *= stays / total
    return _TransitionMatrix(firsts, counts, starts, shares)


@kernel
def _power_iteration(operator: _TransitionMatrix, mass: Array, steps: int, tolerance: float) -> tuple[float, bool]:
    """Push the mass on until it holds still. Returns the share that survives a step, and whether it did."""
    firsts, counts, starts, shares = operator
    image, total = np.empty(len(mass)), 0.0
    for _ in range(steps):
        for j in range(len(mass)):
            image[j] = 0.0
        for i in range(len(mass)):
            row, node, amount = unsigned(starts[i]), unsigned(firsts[i]), mass[i]
            if amount > LEAST_STATE**0.25:
                for k in range(unsigned(counts[i])):
                    image[node + k] += amount * shares[row + k]
        total, change = 0.0, 0.0
        for j in range(len(mass)):
            total += image[j]
        if not total > 0:
            return 0.0, True
        for j in range(len(mass)):
            move = (1 - _HELD_BACK) * (image[j] / total - mass[j])
            mass[j] += move
            change += abs(move)
        if change < tolerance:
            return total, True
    return total, False


@kernel
def _inverse_iteration(operator: _TransitionMatrix, mass: Array, tolerance: float) -> bool:
    """Inverse iteration, for a state that moves slowly. Then the matrix is banded, and it needs no pivoting.

    Row i runs from column begins[i] to ends[i], and column j of it is at rows[i] + j. False if that is too large.
    """
    n = len(mass)
    begins, ends, rows = np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n, np.int64)
    size, end = 0, 0
    for i in range(n):
        first = operator.firsts[i] if operator.counts[i] else i
        end = max(end, first + operator.counts[i], i + 1)
        begins[i], ends[i], rows[i] = min(first, i), end, size - min(first, i)
        size += end - begins[i]
    if size > _ELIMINATED:
        return False
    matrix, new = np.zeros(size), np.empty(n)
    for i in range(n):
        row = rows[i]
        for k in range(operator.counts[i]):
            matrix[row + operator.firsts[i] + k] = -operator.shares[operator.starts[i] + k]
        matrix[row + i] += 1 + _SHIFT
        for k in range(begins[i], i):
            matrix[row + k] = factor = matrix[row + k] / matrix[rows[k] + k]
            if abs(factor) > LEAST_STATE**0.25:
                own, pivot = unsigned(row + k + 1), unsigned(rows[k] + k + 1)
                for j in range(unsigned(ends[k] - k - 1)):
                    matrix[own + j] -= factor * matrix[pivot + j]
    for _ in range(_QUICK_STEPS):
        for i in range(n):
            new[i] = mass[i]
        for i in range(n):
            new[i] = amount = new[i] / matrix[rows[i] + i]
            column, own = unsigned(i + 1), unsigned(rows[i] + i + 1)
            for j in range(unsigned(ends[i] - i - 1)):
                new[column + j] -= amount * matrix[own + j]
        total, change = 0.0, 0.0
        for i in range(n - 1, -1, -1):
            amount, column, own = new[i], unsigned(begins[i]), unsigned(rows[i] + begins[i])
            total += amount
            for j in range(unsigned(i - begins[i])):
                new[column + j] -= amount * matrix[own + j]
        for i in range(n):
            change += abs(new[i] / total - mass[i])
            mass[i] = new[i] / total
        if change < tolerance:
            break
    return True


@kernel
def _eigenvector(operator: _TransitionMatrix, mass: Array, tolerance: float) -> float:
    survival, still = _power_iteration(operator, mass, _QUICK_STEPS, tolerance)
    if still:
        return survival
    steps = _QUICK_STEPS // 10 if _inverse_iteration(operator, mass, tolerance) else _MOST_STEPS
    return _power_iteration(operator, mass, steps, tolerance)[0]


@kernel
def _confines_orbits(law: StationaryNodes) -> bool:
    """Whether the map folds or contracts anywhere. If it does neither, as in a random walk, orbits spread for ever."""
    rising, falling = True, True
    for i in range(len(law.nodes) - 1):
        slope = (law.images[i + 1] - law.images[i]) / (law.nodes[i + 1] - law.nodes[i])
        rising, falling = rising and not slope < 1 - _NEUTRAL, falling and not slope > _NEUTRAL - 1
    return not (rising or falling)


@kernel
def _wider_stretch(law: StationaryNodes, low: float, high: float, tolerance: float, rise: float) -> tuple[float, float]:
    """The stretch that holds all but a negligible part of the next step. An end that moves goes at most twice the
    width, and at least half of it, or for the upper end the share `rise`."""
    width, least, most = high - low, low, high
    for i in range(len(law.nodes)):
        if law.weights[i] > tolerance and not math.isnan(law.images[i]):
            reach = law.sd * math.sqrt(2 * math.log(law.weights[i] / tolerance))
            least, most = min(least, law.images[i] - reach), max(most, law.images[i] + reach)
    if least < low - law.sd:
        low -= min(max(1.5 * (low - least), 0.5 * width), 2 * width)
    if most > high + law.sd:
        high += min(max(1.5 * (most - high), rise * width), 2 * width)
    return low, high


@kernel
def stationary_nodes(
    system: System, seeds: Array, most_nodes: int, oversampling: float, tolerance: float
) -> StationaryNodes:
    """The law that orbits from the first good seed settle to. Weights are right to about the tolerance."""
    least, most, spread = _noise_free_range(system, seeds)
    floor, ceiling, reflected = -math.inf, math.inf, system.power == ROOT
    if reflected:
        floor = 0.0
    elif system.power == LOGARITHM:
        floor, ceiling = max(least - EXTINCTION, math.log(LEAST_STATE)), most + EXTINCTION
    low, high = max(least - _PAD * spread, floor), min(most + _PAD * spread, ceiling)
    old_low, old_high, old_loss, drifts = low, high, math.inf, 0
    none = law = StationaryNodes(np.empty(0), np.empty(0), np.empty(0), 0.0, 0.0, floor)
    if not high - low > 1e-13 * abs(high):  # the orbit has run off so far that the noise is lost in rounding
        return none
    for attempt in range(_WIDENINGS + 1):
        nodes, widths, sd = _quadrature_rule(system, low, high, most_nodes, oversampling)
        images, mass = _images(system, nodes), np.empty(len(nodes))
        for i in range(len(nodes)):
            mass[i] = widths[i] * fast_exp(-0.5 * (max(least - nodes[i], nodes[i] - most, 0.0) / max(spread, sd)) ** 2)
        survival = _eigenvector(_transition_matrix(nodes, widths, images, sd, reflected), mass, 10 * tolerance)
        law = StationaryNodes(nodes, images, mass, survival, sd, floor)
        added = 0.0  # the mass outside the last attempt's stretch
        for i in range(len(nodes)):
            added += mass[i] * (not old_low <= nodes[i] <= old_high)
        drifts += added > _DRIFTING
        if not _confines_orbits(law) or drifts == _DRIFTS or (attempt == _WIDENINGS and added > _SETTLED):
            return none
        fleeting = added < min(max(_SETTLED, _ON_THE_WAY_OUT * (1 - survival)), _DRIFTING)
        escaping = 1 - survival > 0.9 * old_loss and fleeting  # what leaves does so at once, and does not come back
        old_low, old_high, old_loss = low, high, 1 - survival
        low, high = _wider_stretch(law, low, high, tolerance, 0.5 if attempt else 0.1)
        low, high = max(low, floor), min(high, ceiling)
        if escaping or (low == old_low and high == old_high):
            break
    if law.survival < _LEAST_SURVIVAL:
        return none
    if system.power == LOGARITHM:  # a wall must not be all that holds the state in
        walls = np.array([floor, ceiling])
        pushes = _images(system, walls) - walls
        sunk, risen = 0.0, 0.0
        for i in range(len(law.nodes)):
            sunk += law.weights[i] * (law.nodes[i] < floor + 0.9 * EXTINCTION)
            risen += law.weights[i] * (law.nodes[i] > ceiling - 0.9 * EXTINCTION)
        if (sunk > _DRIFTING and not pushes[0] > 1e-7) or (risen > _DRIFTING and not pushes[1] < -1e-7):
            return none
    return law
