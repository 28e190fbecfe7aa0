"""The grid filter for a second-order map, x' = f(x, x[-1]), with process noise and a free start.

Counts near zero, and values under a detection limit, make the state's density skewed. A Gaussian sum then needs
hundreds of components, and still errs by tenths of a nat. A grid is both quicker and more accurate there, unless the
process noise is small beside the state's uncertainty. So the grid is tried first, and the Gaussian sum takes over if it
gives up. `kernels/second_order_grid/recursion.py` has the equations. A series has axes (time, quantity).
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import FINE, STANDARD
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.kernel_inputs import log_constant, make_system, observe
from mlattractor.kernels.common.state_space import ROOT
from mlattractor.kernels.grid.arrays import PassSettings
from mlattractor.kernels.second_order_grid.placement import WINDOW_MARGIN
from mlattractor.kernels.second_order_grid.recursion import filter_second_order
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.starts import first_state_row
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.work import record_work


class _Resolution(NamedTuple):
    """More of any is slower. The first two make it more accurate, and the rest make it give up less often."""

    depths: tuple[float, ...]  # nats below the best at which a state is dropped, in each attempt
    accuracy: float  # -log of the quadrature's relative error at each step
    most_nodes: int  # at one step
    most_work: int  # normal densities in a step, on average


_RESOLUTIONS = {
    STANDARD: _Resolution(depths=(13.0, 22.0), accuracy=9.0, most_nodes=320, most_work=170_000),
    FINE: _Resolution(depths=(18.0, 28.0), accuracy=16.0, most_nodes=640, most_work=2_000_000),
}
_DENSITIES_PER_UNIT = 2_000  # of `work`
_TOLERANCE = 0.05  # nats; the grid's estimate of its own error, above which its value is not used


def grid_log_likelihood(program: Program, values: ParameterArray, series: Array, resolution: int) -> float | None:
    """The log-likelihood, or None if the grid gives up."""
    chosen, last = _RESOLUTIONS[min(resolution, FINE)], first_state_row(program, series)
    system, data = make_system(program, values, series), observe(program, values, series)
    for depth in chosen.depths:
        settings = PassSettings(
            depth=WINDOW_MARGIN * depth,
            accuracy=chosen.accuracy,
            oversampling=1.0,
            most_nodes=chosen.most_nodes,
            seen=0,
            known=math.nan,
            prior_low=-math.inf,
            given=0,
        )
        total, error, densities = filter_second_order(system, data, settings, last - 1, chosen.most_work)
        record_work(densities // _DENSITIES_PER_UNIT)
        if error < _TOLERANCE:
            return float(total) + log_constant(program, values, series[last + 1 :])
        if error == math.inf:  # mostly for want of nodes or of work, and a deeper attempt would need more
            break
    return None


class SecondOrderGridFilter(GaussianSumFilter):
    """The Gaussian-sum filter still supplies the moments, and the coarse likelihood."""

    def serves(self, program: Program, *, stochastic: bool) -> bool:
        described = program.map
        if not (stochastic and program.free_start and described.delayed and described.dimension == 2):
            return False
        assert program.process
        return described.seen == (0,) and not described.kinked and program.process.power != ROOT

    def accepts(self, program: Program, values: ParameterArray, batch: Array) -> bool:
        """Under normal noise a few Gaussians are enough."""
        family = program.family_at(values)
        return family.plain and not (family.normal or family.noiseless)

    def log_likelihoods(self, program: Program, values: ParameterArray, batch: Array, resolution: int) -> Array:
        if resolution < STANDARD:
            return super().log_likelihoods(program, values, batch, resolution)
        totals = np.empty(len(batch))
        for row, series in enumerate(batch):
            total = grid_log_likelihood(program, values, series, resolution)
            if total is None:
                total = super().log_likelihoods(program, values, series[None], resolution)[0]
            totals[row] = total
        return totals
