"""One series under one set of parameter values, prepared for the grid filter, with the law of its first state."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import COARSE, FINE, STANDARD
from mlattractor.filters.kernel_inputs import make_system, observe, remembered
from mlattractor.kernels.common.state_space import LOGARITHM
from mlattractor.kernels.grid.forward_backward import evaluate_nodes
from mlattractor.kernels.grid.stationary_density import StationaryNodes, stationary_nodes
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.starts import find_start, first_state_row
from mlattractor.models.parameter_array import ParameterArray


class GridResolution(NamedTuple):
    """What a resolution means for this filter. More of any but the tolerances is slower and more accurate."""

    depth: float  # nats below the best at which a first pass drops a state, before log(series' length) is added
    most_nodes: int  # at one step; this bounds the work, however small process_sd is
    kinked_oversampling: float  # for a map with corners or jumps, where the quadrature is only of second order
    tolerance: float  # the error that a pass may report, in nats
    stationary_tolerance: float  # of the stationary law's weights


_RESOLUTIONS = {
    COARSE: GridResolution(
        depth=9.0, most_nodes=200, kinked_oversampling=2.0, tolerance=0.05, stationary_tolerance=1e-6
    ),
    STANDARD: GridResolution(
        depth=13.0, most_nodes=3_000, kinked_oversampling=5.0, tolerance=0.005, stationary_tolerance=1e-8
    ),
    FINE: GridResolution(
        depth=13.0, most_nodes=12_000, kinked_oversampling=5.0, tolerance=0.005, stationary_tolerance=1e-8
    ),
}
_LONG = 250  # steps, from which a series may have all of `most_nodes`
_LEAST_SHARE = 0.35  # of them, which any series may have
_FLAT_REACH = 12.0  # e-folds below the first observation at which a flat prior ends, if the noise sets no end


@remembered
def _typical_values(program: Program, values: ParameterArray, series: Array) -> Array:
    """The clean observations at which the state is at its median and its ends, with axes (which, quantity)."""
    clean = program.family_at(values).clean(observe(program, values, series).centres, values.noise_sd)
    own = clean[:, program.map.seen.index(0)]
    count = int(np.count_nonzero(~np.isnan(own)))
    return clean[own.argsort()[[count // 2, 0, count - 1]]]


class GridInputs:
    """z is the coordinate in which process noise is additive. The series has axes (time, quantity)."""

    def __init__(self, program: Program, values: ParameterArray, series: Array, resolution: int) -> None:
        assert program.process
        self.program = program
        self.values = values
        self.series = series
        self.process = program.process
        self.is_coarse = resolution < STANDARD
        self.resolution = _RESOLUTIONS[min(max(resolution, COARSE), FINE)]
        self.system = make_system(program, values, series)
        self.data = observe(program, values, series)
        self.sd = float(self.system.process_sds[0])
        self.seen = program.map.seen.index(0) if 0 in program.map.seen else -1  # the quantity that is the state itself
        self.noiseless = program.family_at(values).noiseless
        self.first = first_state_row(program, series) if program.free_start else 0  # the time of the first state
        self.known = float(self.to_z(program.first_state(values))[0]) if program.known_start else math.nan
        self.oversampling = self.resolution.kinked_oversampling if program.map.kinked else 1.0
        self.stationary = None if program.initial else self._stationary_law()  # one step before the first observation

    def to_z(self, states: Array) -> Array:
        return self.process.inward(self.system.sign * states)

    def to_states(self, z: Array) -> Array:
        return self.system.sign * self.process.outward(z)

    def signals(self, t: int, z: Array) -> Array:
        """The signals of these states at time t, with axes (quantity, point)."""
        readings = self.data.readings[t : t + 1]
        return evaluate_nodes(self.system, readings, t, np.array([0, len(z)]), np.ascontiguousarray(z))[2]

    @property
    def most_nodes(self) -> int:
        """At one step. The error from too few adds up over the steps, so a short series needs fewer."""
        if self.is_coarse:
            return self.resolution.most_nodes
        return round(self.resolution.most_nodes * min(max(len(self.series) / _LONG, _LEAST_SHARE), 1.0))

    @property
    def first_counted(self) -> int:
        """The first time whose observation has a density. One that fixes the first state has none."""
        if self.program.free_start or (self.program.known_start and self.noiseless):
            return self.first + 1
        return 0

    @property
    def has_first_state(self) -> bool:
        """False if the model has no stationary law, or its known start has no z. Then the likelihood is zero."""
        if self.stationary is not None:
            return len(self.stationary.nodes) > 0
        return self.program.free_start or not math.isnan(self.known)

    @cached_property
    def centres(self) -> Array:
        """The z at which each observation puts the state, or NaN."""
        if self.seen < 0:
            return np.full(len(self.series), np.nan)
        clean = self.program.family_at(self.values).clean(self.data.centres, self.values.noise_sd)
        return self.to_z(self.values.in_state_units(clean)[:, self.seen])

    @property
    def typical_states(self) -> Array:
        """The z from which to look for the stationary law: the user's start, or else the data's median and ends."""
        if not self.program.map.start and self.seen >= 0:
            seeds = self.to_z(self.values.in_state_units(_typical_values(self.program, self.values, self.series)))
            if usable := [z for z in seeds[:, self.seen].tolist() if not math.isnan(z)]:
                return np.array(usable)
        start = find_start(self.program, self.values)
        return np.empty(0) if start is None else self.to_z(start)

    def _stationary_law(self) -> StationaryNodes:
        most_nodes, tolerance = 2 * self.resolution.most_nodes, self.resolution.stationary_tolerance
        return stationary_nodes(self.system, self.typical_states, most_nodes, math.sqrt(self.oversampling), tolerance)

    @property
    def prior_low(self) -> float:
        """Added noise cannot tell a small state from a far smaller one, so a flat prior on the logarithm must end."""
        if (
            not self.program.free_start
            or self.system.power != LOGARITHM
            or self.program.family.logarithmic
            or self.noiseless
        ):
            return -math.inf
        gain = self.program.family_at(self.values).gain(self.values.noise_sd)
        noise = 1 / np.abs(gain * self.values.scale)
        return float(np.fmax(self.centres[self.first], np.log(noise).max())) - _FLAT_REACH
