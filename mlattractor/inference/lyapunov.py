"""Is the fitted map chaotic?"""

import math

import numpy as np

from mlattractor.arrays import Values
from mlattractor.kernels.orbit import mean_log_stretch
from mlattractor.models.measure import dynamics, orbit
from mlattractor.models.model import Model

_EXTINCT = 1e-200  # a noisy orbit that stays this small is held up only by the least state that we allow


def lyapunov_exponent(model: Model, values: Values, length: int = 200_000) -> float:
    """The largest exponent, in nats per step, along the model's orbit with any process noise.

    NaN if it escapes or dies out.
    """
    states = orbit(model, values, length, states=True)
    if states is None:
        return math.nan
    if model.is_stochastic(values) and np.median(np.abs(states)) < _EXTINCT:
        return math.nan
    return mean_log_stretch(dynamics(model, values, states=True), states)


def deterministic_exponent(model: Model, values: Values, length: int = 200_000) -> float:
    """The same with the process noise switched off. The two can differ in sign."""
    return lyapunov_exponent(model, model.without_process_noise(values), length)
