"""Least squares, Eq. 2 of the paper."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.costs.transitions import refusal, span, squared_scale, total, transitions
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.bound import BoundModel


def evaluate(model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> Array:
    """sum_i |s_{i+1} - F(s_i)|^2, over the transitions with no missing value."""
    states, targets = transitions(model, values, series)
    images = np.empty_like(states)
    apply_rule(model.rules.step, states, model.vector(values), images)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.square(images[: len(targets)] - targets).sum(axis=0)
        return total(squares, states, targets, len(series)) * squared_scale(model, values)


LS = Cost("ls", "least squares of the one-step errors (Eq. 2); biased", evaluate, False, span, refusal=refusal)
