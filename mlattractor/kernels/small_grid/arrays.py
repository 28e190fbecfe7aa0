"""What the small-grid filter keeps. Every array has the one axis (node), and z is defined in `state_space`."""

from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import inline, kernel

NODES = 24  # at every step; a multiple of 8, so that the loops over them vectorise with nothing left over


class Posterior(NamedTuple):
    """The state z_t on evenly spaced nodes and, given each node, the moments of z_{t-1}."""

    z: Array
    weights: Array
    delayed_means: Array
    delayed_variances: Array
    delayed_third_moments: Array  # about those means


class Prediction(NamedTuple):
    """A sum of normals for (z_{t+1}, z_t), with one for each node of z_t."""

    weights: Array  # zero where the node escapes
    means: Array
    variances: Array
    delayed_means: Array
    delayed_variances: Array
    covariances: Array


@kernel
def make_posterior() -> Posterior:
    return Posterior(np.zeros(NODES), np.zeros(NODES), np.zeros(NODES), np.zeros(NODES), np.zeros(NODES))


@kernel
def make_prediction() -> Prediction:
    return Prediction(
        np.zeros(NODES), np.zeros(NODES), np.zeros(NODES), np.zeros(NODES), np.zeros(NODES), np.zeros(NODES)
    )


@inline
def largest(values: Array) -> float:
    """Of one value for each node. Four are compared at once, so that none waits for the one before."""
    first, second, third, fourth = values[0], values[1], values[2], values[3]
    for k in range(4, NODES, 4):
        first, second = max(first, values[k]), max(second, values[k + 1])
        third, fourth = max(third, values[k + 2]), max(fourth, values[k + 3])
    return float(max(max(first, second), max(third, fourth)))
