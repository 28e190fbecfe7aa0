"""The invariant density against one parameter (Fig. 2a)."""

from collections.abc import Sequence

import numpy as np

from mlattractor.arrays import Array
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.invariant_measure import orbit
from mlattractor.models.parameter_array import ParameterArray

_BINS = 400
_POINTS = 60_000


def bifurcation_diagram(
    program: Program,
    values: ParameterArray,
    name: str,
    sweep: Sequence[float],
    *,
    points: int = _POINTS,
    also: Sequence[float] = (),
) -> Array:
    """Row 0 holds the bins' centres. Each later row is the density of the first observed quantity at one value. The
    bins span the orbits, and `also` these values."""

    def sample(value: float, length: int) -> Array:
        found = orbit(program, values.changed({name: value}), length)
        return np.empty(0) if found is None else found[:, 0].ravel()

    ends = [end for value in sweep if len(x := sample(value, 2_000)) for end in (x.min(), x.max())]
    ends = [*ends, *also] or [0.0]
    margin = 0.02 * np.ptp(ends) or 0.5
    low, high = min(ends) - margin, max(ends) + margin
    width = (high - low) / _BINS
    rows = [np.histogram(sample(value, points), _BINS, (low, high))[0] / (points * width) for value in sweep]
    return np.array([low + width * (np.arange(_BINS) + 0.5), *rows])
