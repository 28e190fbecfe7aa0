"""The filtering recursion on the cells of a line, which is the forward algorithm of a hidden Markov model:

    mass_t[j] = g(y_t | cell j) * (sum_i mass_{t-1}[i] P[i, j] + restart_chance * restart[j]),

where P is Ulam's operator and g the noise's density. The step's likelihood is the total mass. Only the run of cells
from `low` to `high`, outside which the mass is negligible, is visited.

The series are readings, with axes (series, time, quantity). The noise's ceilings are left to the caller.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.attractor.transfer_operator import Operator, apply_operator
from mlattractor.kernels.common.primitives import Density, call_density, fast_exp, unsigned
from mlattractor.kernels.runtime.jit import inline, kernel

_RESTART_MARGIN = 100.0  # restart chances: above this a restart adds under 1%, and below its inverse a cell is empty


class Cells(NamedTuple):
    """What the filter knows of each cell."""

    states: Array
    signals: Array  # (quantity, cell)
    restart: Array  # where the filter looks again after losing the state
    density: Density
    restart_chance: float  # the probability per step of such a restart; lighter cells are dropped


@inline
def _rescale(out: Array, low: int, high: int, factor: float) -> None:
    if factor != 1.0:
        for i in range(unsigned(low), unsigned(high)):
            out[i] *= factor


@kernel
def _log_fits(cells: Cells, y: Array, low: int, high: int, out: Array) -> None:
    """Each cell's log-density of one time's readings y[0], with the weights y[1], less the ceiling."""
    for i in range(unsigned(low), unsigned(high)):
        out[i] = 0.0
    unit = 1.0  # `out` holds the sum over this, since the density can only add an unweighted fit
    for c in range(y.shape[1]):
        if math.isnan(y[0, c]):
            continue
        _rescale(out, low, high, unit / y[1, c])
        unit = y[1, c]
        address, shape, limit = cells.density
        call_density(address, y[0, c], cells.signals[c, low:], out[low:], high - low, shape, limit)
    _rescale(out, low, high, unit)


@kernel
def _update_with_restart(
    cells: Cells, y: Array, prior: Array, low: int, high: int, mass: Array
) -> tuple[float, float, bool]:
    """Update with a restart allowed on every cell. Returns the total, its log scale, and whether the restart won."""
    _log_fits(cells, y, 0, len(mass), mass)
    peak, kept, fresh, restart = mass.max(), 0.0, 0.0, cells.restart
    prior[:low], prior[high:] = 0.0, 0.0
    for i in range(len(mass)):
        fit = fast_exp(mass[i] - peak)
        kept += fit * prior[i]
        fresh += fit * cells.restart_chance * restart[i]
        mass[i] = fit * (prior[i] + cells.restart_chance * restart[i])
    return kept + fresh, peak, fresh > kept


@kernel
def _moments(mass: Array, values: Array, low: int, high: int, out: Array) -> None:
    total = mass[low:high].sum() + 1e-300
    out[0] = (mass[low:high] * values[low:high]).sum() / total
    out[1] = (mass[low:high] * (values[low:high] - out[0]) ** 2).sum() / total


@kernel
def filter_cells(
    operator: Operator, cells: Cells, start: Array, series: Array, weights: Array, record: Array, lost: Array
) -> tuple[Array, Array]:
    """Each series' log-likelihood, and the last series' final mass.

    The readings' `weights` have axes (time, quantity), with one row if they never change.
    If `record` is not empty, record[t] receives (mean, variance) of each predicted quantity, of each filtered one
    and of the filtered state, and lost[t] whether the filter had to start afresh.
    """
    size, quantities = len(start), len(cells.signals)
    totals, prior, mass, y = np.zeros(len(series)), np.zeros(size), np.zeros(size), np.empty((2, quantities))
    occupied = np.flatnonzero(start)
    low, high, total = 0, 0, 1.0
    for r in range(len(series)):
        prior[:] = start
        low, high = int(occupied[0]), int(occupied[-1]) + 1
        for t in range(series.shape[1]):
            if t:
                low, high = apply_operator(operator, mass, low, high, 1 / total, prior)
            for c in range(quantities):
                y[0, c], y[1, c] = series[r, t, c], weights[min(t, len(weights) - 1), c]
                if len(record):
                    _moments(prior, cells.signals[c], low, high, record[t, c])
            _log_fits(cells, y, low, high, mass)
            total = 0.0
            for i in range(unsigned(low), unsigned(high)):
                mass[i] = prior[i] * fast_exp(mass[i])
                total += mass[i]
            restarted = False
            if not total > _RESTART_MARGIN * cells.restart_chance:
                total, peak, restarted = _update_with_restart(cells, y, prior, low, high, mass)
                totals[r] += peak
                low, high = 0, size
            totals[r] += math.log(total)
            negligible = cells.restart_chance / _RESTART_MARGIN * total
            while low < high - 1 and mass[unsigned(low)] < negligible:
                low += 1
            while low < high - 1 and mass[unsigned(high - 1)] < negligible:
                high -= 1
            if len(record):
                lost[t] = restarted
                for c in range(quantities):
                    _moments(mass, cells.signals[c], low, high, record[t, quantities + c])
                _moments(mass, cells.states, low, high, record[t, 2 * quantities])
    mass[:low], mass[high:] = 0.0, 0.0
    return totals, mass / total
