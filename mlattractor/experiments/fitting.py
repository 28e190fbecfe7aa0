"""Fit a model to one series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlattractor.arrays import Ranges, Values
from mlattractor.costs import find_cost
from mlattractor.costs.base import Effort
from mlattractor.errors import InputError
from mlattractor.inference.estimator import Estimator, check_ranges
from mlattractor.models.measure import ORBIT_LENGTH, check_orbit_length
from mlattractor.models.model import Model


@dataclass(frozen=True)
class Fit:
    """Point estimates, and the log-likelihood there if the cost is a likelihood."""

    estimates: dict[str, float]
    log_likelihood: float | None


def fit(
    model: Model,
    series: Any,
    cost: str = "ml",
    search: Ranges | None = None,
    fixed: Values | None = None,
    *,
    orbit_length: int = ORBIT_LENGTH,
) -> Fit:
    """Minimise a cost globally over the ranges in `search`, holding the `fixed` values."""
    chosen, (data, _) = find_cost(cost), model.check_series(series)
    ranges = check_ranges(model, chosen, search)
    values = model.check_values(fixed or {}, optional=[*ranges, *(() if chosen.likelihood else model.noise_parameters)])
    chosen.check_noise(values.get("noise_sd"))
    chosen.check_data(model, data)
    estimator = Estimator(model, chosen, ranges, values, check_orbit_length(model, orbit_length))
    estimate = estimator.estimate(data)[0]
    if np.isnan(estimate).any():
        raise InputError("the orbit escapes everywhere in the search range. Search another range.")
    lowest = chosen.evaluate(model, estimator.values(estimate), data, Effort(orbit_length))[0]
    return Fit(dict(zip(ranges, estimate.tolist(), strict=True)), -float(lowest) if chosen.likelihood else None)
