"""Check whether the estimate lies right against parameter values at which the cost is infinite.

There the orbit escapes, or the model has no stationary law. The estimate is then set by where the model breaks down,
and not by the data.
"""

import numpy as np

from mlattractor import terms
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.models.parameter_table import Role

_STEP = 2e-3  # how far to look on each side of the estimate, as a share of the parameter's range
_MOST_PARAMETERS = 20  # that are tried; each costs two evaluations of the likelihood


def check(fit: FitToCheck) -> list[str]:
    """One warning, which names the parameters that a small step makes infinitely costly."""
    problem = fit.problem
    if not problem.cost.likelihood or fit.posterior:
        return []
    best = problem.range_box.to_unit(fit.estimate)
    resolution = max(problem.resolutions[0], -1)
    blocked = []
    for j, name in enumerate(list(problem.ranges)[:_MOST_PARAMETERS]):
        if problem.study.table[name].role is Role.NOISE_SD:
            continue
        steps = np.outer([-_STEP, _STEP], np.eye(len(best))[j])
        neighbours = problem.range_box.from_unit((best + steps).clip(0, 1))
        if any(problem.cost_at(neighbour, resolution) == np.inf for neighbour in neighbours):
            blocked.append(name)
    if not blocked:
        return []
    if fit.study.initial:
        remedy = "Change the map, or its start."
    else:
        remedy = f"If the data grow or decline, use {terms.option('initial', 'free')}, which needs no attractor."
    return [
        f"the estimate of {terms.listed(blocked)} is hemmed in by infinite costs: just beyond it the orbit "
        f"escapes, or the model has no stationary law. The data may favour such values. {remedy}"
    ]
