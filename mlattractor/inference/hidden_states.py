"""Every variable of one series, given the whole of it, with a band that allows for the parameters' uncertainty.

    p(x_t | y) = the mean over plausible parameters of p(x_t | y, parameters)

Each of those laws is taken to be normal in its filter's working coordinate, and stands in the mean as some quantiles.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from mlattractor.arrays import Array
from mlattractor.filters.base import StateLaws
from mlattractor.filters.likelihood import Likelihood
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray

BAND = (0.025, 0.975)
_POINTS = 2_000  # that stand for the law of one variable at one time
_ROWS_AT_ONCE = 100
_SMOOTHED_ROWS, _FEWEST_DRAWS = 100_000, 20  # a long series gets fewer draws, as its parameters are better known


def estimate_states(
    program: Program, best: ParameterArray, draws: Sequence[ParameterArray], series: Array
) -> Array | None:
    """With axes (time, variable, estimate / low / high). The estimate is the median under the `best` values. With no
    draws there is no band. None if the series cannot be smoothed."""
    likelihood = Likelihood.of_series(program, series)
    centre = likelihood.smooth_states(best)
    if centre is None:
        return None
    found = np.full((*centre.moments.shape[:2], 3), np.nan)
    found[:, :, 0] = centre.to_states(centre.moments[:, :, 0])
    if program.process:
        draws = draws[: max(_SMOOTHED_ROWS // len(series), _FEWEST_DRAWS)]
    laws = [law for values in draws if (law := likelihood.smooth_states(values))]
    for start in range(0, len(series) if laws else 0, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        low, high = _band(laws, rows)
        found[rows, :, 1], found[rows, :, 2] = np.minimum(low, found[rows, :, 0]), np.maximum(high, found[rows, :, 0])
    return _undelayed(program, found)


def _band(laws: list[StateLaws], rows: slice) -> Array:
    """Each law has its own levels, so that together they reach far into the tails."""
    each = _POINTS // len(laws)
    normals = ndtri((np.arange(each * len(laws)) + 0.5) / (each * len(laws)))
    points = []
    for k, law in enumerate(laws):
        means, sds = law.moments[rows, :, :1], np.sqrt(law.moments[rows, :, 1:].clip(0))
        with np.errstate(over="ignore"):
            points.append(law.to_states(means + sds * normals[k :: len(laws)]))
    return np.quantile(np.concatenate(points, axis=2), BAND, axis=2, method="nearest")


def _undelayed(program: Program, states: Array) -> Array:
    """Without the delayed copies, which at a free start's first state say what came before it."""
    first = int(np.isfinite(states[:, 0, 0]).argmax())
    if program.map.delayed:
        for lag in range(1, min(first + 1, program.map.dimension)):
            states[first - lag, 0] = states[first, lag]
    return states[:, : program.map.undelayed]
