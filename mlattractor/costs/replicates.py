"""Make a cost of one series serve a study too. Unless they have synchrony, replicates' costs add."""

from dataclasses import replace
from functools import partial

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs import random_effects
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.filters.base import COARSE, STANDARD
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.design.study import parts


def across_replicates(cost: Cost) -> Cost:
    return replace(
        cost, evaluate=partial(_evaluate, cost), resolutions=partial(_resolutions, cost), doubt=partial(_doubt, cost)
    )


def _evaluate(cost: Cost, model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> Array:
    if model.random:
        return np.array([-random_effects.log_likelihood(model, values, one, accuracy.resolution) for one in series])
    if not model.replicates or cost.takes_study(model, values, series):
        return cost.evaluate(model, values, series, accuracy)
    totals = np.zeros(len(series))
    for part in parts(model, values):
        totals += cost.evaluate(part.model, part.values, np.ascontiguousarray(series[:, part.rows]), accuracy)
        if np.isinf(totals).all():
            break
    return totals


def _resolutions(cost: Cost, model: BoundModel, n: int) -> tuple[int, ...]:
    if not model.replicates:
        return cost.resolutions(model, n)
    if model.random:
        return (COARSE, STANDARD)
    return min((cost.resolutions(one.model, one.rows.stop - one.rows.start) for one in model.replicates), key=len)


def _doubt(cost: Cost, model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> str | None:
    if model.random:
        if found := random_effects.doubt(model, values, series[0]):
            return found
        values = random_effects.given_data(model, values, series[0])
    for part in parts(model, values):
        if found := cost.doubt(part.model, part.values, np.ascontiguousarray(series[:, part.rows]), accuracy):
            return f"in the series {part.label!r}, {found}" if model.replicates else found
    if model.synchrony and cost.takes_study(model, values, series):
        return cost.doubt(model, values, series, accuracy)
    return None
