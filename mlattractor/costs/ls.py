"""Least squares, Eq. 2 of the paper (McSharry and Smith 1999, Phys. Rev. Lett. 83, 4285).

    cost = sum_i |s[i + 1] - F(s[i])|^2

The map F is applied to the noisy observations s as if they were exact, so the estimate is biased however long the
series is. Series have axes (series, time, quantity), and each gets one cost.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy, Cost, unprepared
from mlattractor.costs.transitions import squared_scale, sum_by_series, transition_refusal, transition_span, transitions
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray


def least_squares(program: Program, values: ParameterArray, series: Array, accuracy: Accuracy) -> Array:
    """The sum over the transitions with no missing value."""
    states, targets = transitions(program, values, series)
    images = np.empty_like(states)
    apply_rule(program.rules.step, states, program.first_rule_inputs(values), images)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.square(images[: len(targets)] - targets).sum(axis=0)
        return sum_by_series(squares, states, targets, len(series)) * squared_scale(program, values)


LS = Cost(
    name="ls",
    summary="least squares of the one-step errors (Eq. 2); biased",
    of_series=unprepared(least_squares),
    likelihood=False,
    span=transition_span,
    series_refusal=transition_refusal,
)
