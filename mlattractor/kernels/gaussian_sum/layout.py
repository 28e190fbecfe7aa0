"""How the Gaussian-sum filter holds its components, and the room that it works in.

A Gaussian of d coordinates is an array g of shape (d + 2, d + 1): g[a, b] is a covariance and g[MEAN, a] a mean.
The spare coordinate, number d, is the *probe*. It follows the standard normal along which a component is about to be
split, to see where the next observation will put it.
"""

from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.observation_update import SCRATCH
from mlattractor.kernels.runtime.jit import lean

MEAN = -1
FORMULA = -1  # in `Plan.seen`, a quantity that is not a state variable
# NumPy's booleans, since numba would compile a kernel once more for each of Python's
OF_MAP, OF_SIGNALS, UNPROBED = np.False_, np.True_, np.False_
_SINGULAR = 1e-12  # a pivot below this share of its variance is rounding


class Plan(NamedTuple):
    """The model's structure, and how finely to follow it."""

    fresh: int  # leading coordinates that the map computes; the rest are delayed copies
    inputs: Array  # the coordinates that the map reads,
    sensed: Array  # and those that H reads
    seen: Array  # (quantity): the coordinate that it is, or FORMULA
    normal: Array  # (quantity): its reading is normal about its centre, with its width
    exact: bool  # there is no observation noise
    crossed: int  # mixed second differences are taken for functions of up to this many coordinates
    tolerance: float  # a component is split if its error, weighted, exceeds this
    radius: float  # components this many s.d. apart are merged; lighter ones from further
    most: int  # components kept between steps
    kick_scales: Array  # (time): what multiplies the process noise in each step; one entry if it never changes
    lenient: bool  # a component that escapes stays where it was, at a price


class Pool(NamedTuple):
    """Components within one step. Between steps, the first `count` of `before` are the state's distribution."""

    before: Array  # Gaussians, as they enter their first stage,
    after: Array  # and as they leave the last
    log_weights: Array
    log_masses: Array  # the weight times the density of the readings
    stages: Array  # the first that is still to do: 0 is the map, and 1 + c the reading of quantity c
    errors: Array  # (component, stage): how far the result is from normal
    order: Array


class Scratch(NamedTuple):
    """A function of a Gaussian, as a quadratic in standard normals, and the room to find it."""

    root: Array  # (normal, coordinate): the state is its mean plus the normals times this
    means: Array  # (output)
    slopes: Array  # (output, normal)
    bends: Array  # (output, normal, normal): second derivatives
    blurs: Array  # (output): the variance that the bends add
    scales: Array  # (output): the variance against which a blur is judged
    axis: Array  # (2, normal): the direction of a split, and a draft of it
    lever: Array  # (coordinate): the state's covariance with the probe
    cross: Array  # (coordinate): and with a variable that is read
    points: Array  # (coordinate, point), as z,
    states: Array  # as states,
    images: Array  # and as the function's outputs
    nodes: Array


def make_pool(dimension: int, quantities: int, capacity: int) -> Pool:
    shape = (capacity, dimension + 2, dimension + 1)
    return Pool(
        before=np.empty(shape),
        after=np.empty(shape),
        log_weights=np.empty(capacity),
        log_masses=np.empty(capacity),
        stages=np.empty(capacity, np.int64),
        errors=np.empty((capacity, 1 + quantities)),
        order=np.empty(capacity, np.int64),
    )


def make_scratch(dimension: int, plan: Plan) -> Scratch:
    normals, outputs = max(len(plan.inputs), len(plan.sensed), 1), max(dimension, len(plan.seen))
    width = 1 + 2 * normals + min(normals, plan.crossed) ** 2
    return Scratch(
        root=np.zeros((normals, dimension + 1)),
        means=np.empty(outputs),
        slopes=np.empty((outputs, normals)),
        bends=np.zeros((max(plan.fresh, len(plan.seen)), normals, normals)),
        blurs=np.empty(outputs),
        scales=np.empty(outputs),
        axis=np.empty((2, normals)),
        lever=np.empty(dimension),
        cross=np.empty(dimension + 1),
        points=np.zeros((dimension, width)),
        states=np.zeros((dimension, width)),
        images=np.empty((outputs, width)),
        nodes=np.empty(SCRATCH),
    )


@lean
def copy_gaussian(source: Array, target: Array) -> None:
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]


@lean
def factorise(g: Array, size: int, pivots: Array, root: Array) -> None:
    """Cholesky's factor, transposed, as far as these pivots. A singular covariance gives rows of zeros."""
    for k in range(len(pivots)):
        j = pivots[k]
        rest = g[j, j]
        for earlier in range(k):
            rest -= root[earlier, j] ** 2
        inverse = 1 / np.sqrt(rest) if rest > _SINGULAR * abs(g[j, j]) else 0.0
        for a in range(size):
            total = g[j, a]
            for earlier in range(k):
                total -= root[earlier, j] * root[earlier, a]
            root[k, a] = total * inverse
