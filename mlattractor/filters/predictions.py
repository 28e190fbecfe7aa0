"""A filter's one-step predictions, in the one form from which quantile residuals are computed.

Before each observation, a filter's belief about what lies behind it is a mixture of normal laws. A grid gives many
narrow components, a Kalman filter one wide one, and a single trajectory one of no width.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import System, observe_states, to_states

_REACH = np.sqrt(3.0)  # s.d.; differences over this distance match a normal's fourth moment


class NormalMixture(NamedTuple):
    weights: Array  # (component), in any proportion
    means: Array  # (component, variable)
    covariances: Array  # (component, variable, variable)


class Predictions(NamedTuple):
    """The law of each step's quantities before observation noise, given all the earlier steps' observations.

    A quantity is given as its signal. But if it is a state variable with process noise, it may instead be given in
    the coordinate z where that noise is normal, so that one component can stand for it exactly.
    """

    steps: Iterable[tuple[int, NormalMixture]]  # times in rising order; a step with no prediction is left out
    in_z: Array | None = None  # (quantity): which are given as z, if any
    sign: float = 1.0  # of the state, where z is the logarithm of its size


def of_quantities(states: NormalMixture, system: System, t: int, coordinates: Sequence[int | None]) -> NormalMixture:
    """From the state's law in z to the quantities'. Each is a coordinate of z, or a signal where that is None."""
    if None not in coordinates:
        chosen = np.array(coordinates)
        return NormalMixture(states.weights, states.means[:, chosen], states.covariances[:, chosen][:, :, chosen])

    def quantities(z: Array) -> Array:
        x, signals = np.empty_like(z), np.empty((len(coordinates), z.shape[1]))
        to_states(system, z, z.shape[1], x)
        observe_states(system, t, x, z.shape[1], signals)
        return np.array([signals[c] if j is None else z[j] for c, j in enumerate(coordinates)])

    return transformed(states, quantities)


def transformed(mixture: NormalMixture, function: Callable[[Array], Array]) -> NormalMixture:
    """The law of a function that is nearly linear over each component, by central differences.

    The function takes points with axes (variable, point), and gives its values with axes (output, point).
    """
    count, dimension = mixture.means.shape
    sds = np.sqrt(np.diagonal(mixture.covariances, axis1=1, axis2=2).clip(1e-300))
    variances, axes = np.linalg.eigh(mixture.covariances / sds[:, :, None] / sds[:, None])  # whatever the units
    steps = _REACH * sds[:, :, None] * axes * np.sqrt(variances.clip(0))[:, None]  # (component, variable, axis)
    points = mixture.means[:, :, None] + np.concatenate([np.zeros((count, dimension, 1)), steps, -steps], axis=2)
    found = function(np.ascontiguousarray(points.transpose(1, 0, 2)).reshape(dimension, -1))
    found = found.reshape(len(found), count, -1).transpose(1, 0, 2)  # (component, output, point)
    centre, up, down = found[:, :, :1], found[:, :, 1 : 1 + dimension], found[:, :, 1 + dimension :]
    slopes, bends = (up - down) / (2 * _REACH), (up + down - 2 * centre) / (2 * _REACH**2)
    covariances = slopes @ slopes.transpose(0, 2, 1) + 2 * bends @ bends.transpose(0, 2, 1)
    return NormalMixture(mixture.weights, centre[:, :, 0] + bends.sum(axis=2), covariances)
