"""The coarse likelihood of one variable with process noise and a free start, under a map of first or second order.

A small grid takes a fraction of the time of the model's own filter, and is usually within a few hundredths of a nat.
`kernels/small_grid/recursion.py` has the method. Where its distortion is too great under a first-order map, that
filter's coarse value is used after all. The one fades into the other, so the likelihood stays smooth. A series has axes
(time, quantity).
"""

import math
from typing import NamedTuple

from mlattractor.arrays import Array, Values
from mlattractor.filters.kernel_inputs import first_state_time, log_constant, make_system, observe, remembered
from mlattractor.kernels.common.state_space import ROOT, Observations
from mlattractor.kernels.small_grid.recursion import filter_small_grid
from mlattractor.models.design.bound import BoundModel

# The distortion at which the small grid begins to fade out, and at which it has. With more, its error varies enough
# to put ripples in the likelihood. A second-order map has no limit, as its other choice is a single Gaussian.
_FADING, _FADED = 0.5, 1.0


class SmallGridValue(NamedTuple):
    log_likelihood: float
    weight: float  # to give it, from 0 to 1


NO_VALUE = SmallGridValue(math.nan, 0.0)


class _Prepared(NamedTuple):
    data: Observations
    last: int  # the time of the last observation that fixes the first state
    first_counted: int
    constant: float


@remembered
def _prepare(model: BoundModel, values: Values, series: Array) -> _Prepared | None:
    """None if the small grid does not serve this model."""
    described = model.map
    if not (model.free_start and described.seen == (0,) and described.undelayed == 1 and described.dimension <= 2):
        return None
    if model.is_diffusion or model.timeline.lead or model.family_at(values).noiseless:
        return None
    last = first_state_time(model, series)
    first_counted = max(model.given, last + 1)
    constant = log_constant(model, values, series[first_counted:])
    return _Prepared(observe(model, values, series), last, first_counted, constant)


def small_grid_value(model: BoundModel, values: Values, series: Array) -> SmallGridValue:
    """With the model's `given` observations conditioned on."""
    if not (model.process and model.process.power != ROOT and model.is_stochastic(values)):
        return NO_VALUE
    prepared = _prepare(model, values, series)
    if prepared is None:
        return NO_VALUE
    is_first_order = model.map.dimension == 1
    fits, distortion = filter_small_grid(
        make_system(model, values, series),
        prepared.data,
        prepared.last,
        prepared.first_counted,
        _FADED if is_first_order else math.inf,
    )
    if math.isnan(fits):
        return NO_VALUE
    weight = min((_FADED - distortion) / (_FADED - _FADING), 1.0) if is_first_order else 1.0
    return SmallGridValue(fits + prepared.constant, weight)
