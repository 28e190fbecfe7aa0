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
from mlattractor.kernels.common.primitives import fast_exp, unsigned
from mlattractor.kernels.common.state_space import System, add_fit
from mlattractor.kernels.runtime.jit import by_reference, kernel, lean

_RESTART_MARGIN = 100.0  # restart chances: above this a restart adds under 1%, and below its inverse a cell is empty


@by_reference
class Cells(NamedTuple):
    """What the filter knows of each cell."""

    states: Array
    signals: Array  # (quantity, cell)
    restart: Array  # where the filter looks again after losing the state
    restart_chance: float  # the probability per step of such a restart; lighter cells are dropped


@lean
def _log_fits(system: System, cells: Cells, t: int, y: Array, low: int, high: int, out: Array) -> None:
    """Each cell's log-density of the readings y at time t, less the ceiling."""
    for i in range(unsigned(low), unsigned(high)):
        out[i] = 0.0
    for c in range(len(y)):
        if not math.isnan(y[c]):
            add_fit(system, t, c, y[c], cells.signals[c, low:], high - low, out[low:])


@kernel
def _update_with_restart(
    system: System, cells: Cells, t: int, y: Array, prior: Array, low: int, high: int, mass: Array
) -> tuple[float, float, bool]:
    """Update with a restart allowed on every cell. Returns the total, its log scale, and whether the restart won."""
    _log_fits(system, cells, t, y, 0, len(mass), mass)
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
    system: System,
    operator: Operator,
    cells: Cells,
    start: Array,
    series: Array,
    first: int,
    record: Array,
    lost: Array,
) -> tuple[Array, Array]:
    """Each series' log-likelihood, and the last series' final mass.

    The series begin at time `first`. If `record` is not empty, record[t] receives (mean, variance) of each filtered
    signal and then of the filtered state, and lost[t] whether the filter had to start afresh.
    """
    size, quantities = len(start), len(cells.signals)
    totals, prior, mass = np.zeros(len(series)), np.zeros(size), np.zeros(size)
    occupied = np.flatnonzero(start)
    low, high, total = 0, 0, 1.0
    for r in range(len(series)):
        prior[:] = start
        low, high = int(occupied[0]), int(occupied[-1]) + 1
        for t in range(series.shape[1]):
            if t:
                low, high = apply_operator(operator, mass, low, high, 1 / total, prior)
            y = series[r, t]
            _log_fits(system, cells, first + t, y, low, high, mass)
            total = 0.0
            for i in range(unsigned(low), unsigned(high)):
                mass[i] = prior[i] * fast_exp(mass[i])
                total += mass[i]
            restarted = False
            if not total > _RESTART_MARGIN * cells.restart_chance:
                total, peak, restarted = _update_with_restart(system, cells, first + t, y, prior, low, high, mass)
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
                    _moments(mass, cells.signals[c], low, high, record[t, c])
                _moments(mass, cells.states, low, high, record[t, quantities])
    mass[:low], mass[high:] = 0.0, 0.0
    return totals, mass / total
