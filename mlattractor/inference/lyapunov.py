"""Is the fitted map chaotic?"""

import math

from mlattractor.arrays import Values
from mlattractor.kernels.orbit import mean_log_stretch
from mlattractor.models.measure import orbit
from mlattractor.models.model import Model


def lyapunov_exponent(model: Model, values: Values, length: int = 200_000) -> float:
    """The largest exponent, in nats per step, along the model's orbit with any process noise. NaN if it escapes."""
    states = orbit(model, values, length, states=True)
    if states is None:
        return math.nan
    rescaled = model.map.fresh if model.process_noise == "lognormal" else 0
    return mean_log_stretch(model.rules.step, model.vector(values), states, rescaled)
