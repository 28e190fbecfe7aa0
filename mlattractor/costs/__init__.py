"""The cost functions: one file each, all with one signature, batched over series."""

import re
import warnings
from typing import Any

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array, Values
from mlattractor.costs import full
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.costs.ls import LS
from mlattractor.costs.ml import n_step
from mlattractor.costs.tls import TLS
from mlattractor.errors import AccuracyWarning, InputError, unknown
from mlattractor.filters.attractor.filter import DIMENSIONS
from mlattractor.models.design.effects import check_medians
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study, parts
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH, check_orbit_length
from mlattractor.models.orbits.starts import one_attractor, with_data_starts
from mlattractor.series import as_batch

COSTS = {cost.name: cost for cost in (LS, TLS, n_step(1), full.FULL)}
FULL = COSTS["full"]
_BATCH = 8  # series from which a shared table is quicker than direct sums


def find_cost(name: Any) -> Cost:
    """The cost with this name, or a refusal."""
    if isinstance(name, str) and name in COSTS:
        return COSTS[name]
    if match := re.fullmatch(r"ml([0-9]{1,6})", str(name)):
        limits.require("the number of steps in a window", int(match[1]), limits.WINDOW_STEPS, "Use full instead.")
        return n_step(int(match[1]))
    raise InputError(unknown("cost", name, [*COSTS, "ml0", "ml2", "ml3"]))


def default_cost(study: Study) -> tuple[Cost, list[str]]:
    """The cost for a fit that names none, and advice if another would do better."""
    windows = find_cost("ml3")
    if (
        study.map.dimension <= DIMENSIONS
        or study.pooled is not None
        or study.synchrony
        or study.random
        or windows.refusal(study)
    ):
        return FULL, []
    if FULL.refusal(study):
        return windows, []
    if study.map.flow:  # only maps have an earlier default to keep
        return FULL, []
    return windows, [
        f"past {DIMENSIONS} dimensions the default cost is {windows.name}. For this model, "
        f"{terms.option('cost', FULL.name)} is more accurate, and gives an AIC."
    ]


def cost(
    name: str, study: Study, parameters: Values, series: Any, *, orbit_length: int = ORBIT_LENGTH
) -> float | Array:
    """The cost of parameters given a series, or one cost for each series of a batch.

    Likelihood costs are normalised negative log-densities, and +inf where the model's orbit escapes.
    """
    chosen = find_cost(name)
    values = check_values(
        study,
        parameters,
        optional=() if chosen.likelihood else [name for name, one in study.table.items() if not one.is_coefficient],
    )
    check_medians(study, {}, values)
    data, batch = as_batch(series, study.map.observed_names)
    study.check_support(data)
    chosen.check_noise(study, values)
    chosen.check_data(study, data)
    accuracy = Accuracy(check_orbit_length(study, orbit_length), batched=len(data) >= _BATCH)
    if not chosen.likelihood or (
        batch and all(one_attractor(one, own, data[:, rows]) for _, rows, one, own in parts(study, values))
    ):
        result = chosen.evaluate(study, values, data, accuracy)
    else:
        result = np.concatenate(
            [chosen.evaluate(with_data_starts(study, one), values, one[None], accuracy) for one in data]
        )
        study, data = with_data_starts(study, data[0]), data[:1]
    if doubt := chosen.doubt(study, values, data, accuracy):
        warnings.warn(f"{chosen.name}: {doubt}", AccuracyWarning, stacklevel=2)
    return result if batch else float(result[0])
