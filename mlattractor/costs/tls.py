"""Total least squares, Eq. 11 of the paper (McSharry and Smith 1999, Phys. Rev. Lett. 83, 4285).

    cost = sum_i min over x of |s[i] - x|^2 + |s[i + 1] - F(x)|^2

Each term is the squared distance from a pair of observations to the graph of the map F. The minimum is the global
one: the paper's rule for Eq. 15, a root with positive curvature, can leave two. Series have axes (series, time,
quantity), and each gets one cost.
"""

from functools import cache

import numpy as np

from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy, Cost, unprepared
from mlattractor.costs.transitions import squared_scale, sum_by_series, transition_refusal, transition_span, transitions
from mlattractor.kernels.tls.curve_distance import sum_curve_distances
from mlattractor.kernels.tls.surface_distance import surface_distances
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray

_STEPS = 10  # of Gauss-Newton descent, for a map of several variables
_COARSE_STEPS = 4
_RADII = (0.9, 0.45)  # of the extra starting points, as shares of the distance found so far


@cache
def _directions(dimension: int) -> Array:
    """Extra starting points in the unit ball: along each axis, both ways, at each radius."""
    axes = np.vstack([np.eye(dimension), -np.eye(dimension)])
    return np.vstack([radius * axes for radius in _RADII])


def total_least_squares(program: Program, values: ParameterArray, series: Array, accuracy: Accuracy) -> Array:
    """The sum over the transitions with no missing value."""
    rule, p = program.rules.step, program.first_rule_inputs(values)
    coarse = accuracy.resolution < 0
    if program.map.dimension == 1:
        data = values.in_state_units(series)[:, :, 0]
        return sum_curve_distances(rule, p, data, not coarse) * squared_scale(program, values)
    states, targets = transitions(program, values, series)
    if coarse:
        squares = surface_distances(rule, p, states, targets, np.empty((0, len(states))), _COARSE_STEPS)
    else:
        squares = surface_distances(rule, p, states, targets, _directions(len(states)), _STEPS)
    return sum_by_series(squares, states, targets, len(series)) * squared_scale(program, values)


TLS = Cost(
    name="tls",
    summary="total least squares: distances to the map's graph (Eq. 11); biased",
    of_series=unprepared(total_least_squares),
    likelihood=False,
    span=transition_span,
    series_resolutions=lambda model, n: (-1, 0),
    series_refusal=transition_refusal,
)
