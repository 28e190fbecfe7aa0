"""The arrays in which the Gaussian-sum filter holds its components, its settings, and its working memory.

A Gaussian of d coordinates is an array g of shape (d + 2, d + 1): g[a, b] is a covariance and g[MEAN, a] a mean.
The spare coordinate, number d, is the *split variable*: the standard normal along which a component is about to be
split. It is filtered like the rest of the state, which shows where the next observation will put it.

A time step is made of *substeps*. Substep 0 is the prediction, and substep 1 + c is the update by quantity c.
z, H, "signal", "reading" and "fit" are defined in `state_space`.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.observation_update import SCRATCH
from mlattractor.kernels.common.state_space import System
from mlattractor.kernels.runtime.jit import by_reference, inline, lean

MEAN = -1
FORMULA = -1  # in `SumSettings.seen`, a quantity that is not a state variable
PREDICTION = 0  # the first substep


@by_reference
class SumSettings(NamedTuple):
    """The model's structure, and how finely to follow it."""

    map_inputs: Array  # the coordinates that the map reads
    observed_inputs: Array  # the coordinates that H reads
    seen: Array  # (quantity): the coordinate that it is, or FORMULA
    normal: Array  # (quantity): its reading is normal about its centre, so the Kalman update is exact
    exact: bool  # there is no observation noise
    most_mixed: int  # mixed second differences are taken for functions of up to this many coordinates
    tolerance: float  # a component is split if its error, weighted, exceeds this
    merge_radius: float  # components this many s.d. apart are merged; lighter ones from further
    most_kept: int  # components, between steps
    forgives_escapes: bool  # a component that escapes stays where it was, with a penalty


@by_reference
class Components(NamedTuple):
    """Components within one step. Between steps, the first `count` of `before` are the state's distribution."""

    before: Array  # (component, d + 2, d + 1): Gaussians, as they enter their first substep
    after: Array  # the same, as they leave the last
    log_weights: Array  # (component), as are the next two
    log_masses: Array  # the weight times the density of the readings
    substeps: Array  # the first that is still to do
    errors: Array  # (component, substep): how far the result is from normal
    order: Array  # of the components, heaviest first


@by_reference
class Workspace(NamedTuple):
    """A function of a Gaussian, as a quadratic in standard normals, and the room to find it."""

    root: Array  # (coordinate, normal): the state is its mean plus this times the normals
    means: Array  # (output)
    slopes: Array  # (output, normal)
    hessians: Array  # (output, normal, normal): second derivatives
    quadratic_variances: Array  # (output): the variance that the second derivatives add
    scales: Array  # (output): the variance with which that is compared
    axis: Array  # (2, normal): the direction of a split, and a draft of it
    split_covariances: Array  # (coordinate): the state's covariance with the split variable
    cross: Array  # (coordinate): its covariance with the variable that is observed
    points: Array  # (coordinate, point): the sigma points, as z
    states: Array  # the same, as states
    images: Array  # (output, point): the function at those points
    nodes: Array  # the scratch array of `absorb`


def make_components(dimension: int, quantities: int, capacity: int) -> Components:
    shape = (capacity, dimension + 2, dimension + 1)
    return Components(
        before=np.empty(shape),
        after=np.empty(shape),
        log_weights=np.empty(capacity),
        log_masses=np.empty(capacity),
        substeps=np.empty(capacity, np.int64),
        errors=np.empty((capacity, 1 + quantities)),
        order=np.empty(capacity, np.int64),
    )


def make_workspace(system: System, settings: SumSettings) -> Workspace:
    dimension = len(system.process_sds)
    normals = max(len(settings.map_inputs), len(settings.observed_inputs), 1)
    outputs = max(dimension, len(settings.seen))
    width = 1 + 2 * normals + min(normals, settings.most_mixed) ** 2
    return Workspace(
        root=np.zeros((dimension + 1, normals)),
        means=np.empty(outputs),
        slopes=np.empty((outputs, normals)),
        hessians=np.zeros((max(system.undelayed, len(settings.seen)), normals, normals)),
        quadratic_variances=np.empty(outputs),
        scales=np.empty(outputs),
        axis=np.empty((2, normals)),
        split_covariances=np.empty(dimension),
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


@inline
def log_total(logs: Array, count: int) -> float:
    """The logarithm of the sum of so many numbers, from their logarithms."""
    if count == 1:
        return logs[0]
    top, total = -math.inf, 0.0
    for i in range(count):
        top = max(top, logs[i])
    for i in range(count):
        total += math.exp(logs[i] - top)
    return top + math.log(total) if total > 0 else -math.inf
