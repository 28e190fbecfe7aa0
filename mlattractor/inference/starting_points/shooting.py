"""Starting points for the likelihood of one trajectory.

An oscillating trajectory that is slightly too fast soon falls out of step with the data, so its likelihood has many
local maxima. Two relatives of multiple shooting have far fewer. Both are fitted by least squares, and then led in
stages to the one trajectory.

- Synchronisation (Abarbanel et al. 2009) pulls each observed variable towards the data after every row, with a gain
  that is lowered to zero. That finds an oscillator's own frequency.
- Incremental shooting fits the beginning of the series, and then ever more of it. That finds the frequency of a
  forcing too, and it serves where only formulas of the state are observed.

Where they end, and the best points of a scan, are then the starts of a global search of the whole trajectory.
"""

import math
import sys
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Ranges, Values
from mlattractor.inference.box import SHARED, distinct_points
from mlattractor.inference.preparation.coordinates import range_box, smooth_box
from mlattractor.inference.search.levenberg_marquardt import least_squares
from mlattractor.inference.search.repeated_least_squares import RepeatedLeastSquares, scan
from mlattractor.kernels.trajectory.following import NO_PULL
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study
from mlattractor.models.orbits.trajectory import trajectories
from mlattractor.models.parameter_table import Role


class _Stage(NamedTuple):
    share: float  # of each series' rows that are fitted
    gain: float  # the share of the way to each observation that the state is pulled
    tolerance: float = 1e-4  # of the solver; it suffices to rank a scan, and to come near a fit


_WHOLE = _Stage(share=1.0, gain=0.0)
_FINAL = _WHOLE._replace(tolerance=1e-6)
_SYNCHRONISING = (_Stage(1.0, gain=0.7), _Stage(1.0, gain=0.15))
_SHORTEST_SHARE = 1 / 64  # of a series, on which incremental shooting begins,
_ROWS_PER_PARAMETER = 3  # or on this many rows for each parameter if that is more
_GROWTH = 2.5  # of the rows, from one of its stages to the next
_SCAN = 40  # points for each parameter
_FOLLOWED = 5  # of a scan's best points
_EXACT = 1e-9  # of a quantity's spread; the least size of its errors, so that no weight is infinite
_SAME = 0.01  # of the cube; two fits that end this close are one
_MOST_ENDS = 6  # that are handed on; each costs a descent of the likelihood
_HOPELESS = 30.0  # nats above the best, at which a fit is not followed further


class Shots(NamedTuple):
    """Each item has a value for every free parameter."""

    ends: list[dict[str, float]]  # of the one trajectory, best first
    beginnings: list[dict[str, float]]  # the best of each method's first stage, which are good even under chaos
    descents: list[int]  # how many ended at each of the `ends`
    made: int  # and how many there were in all


class _Misfit:
    """How far one series lies from a trajectory, on the scale of its noise."""

    def __init__(self, program: Program, series: Array) -> None:
        self.program, self.present = program, ~np.isnan(series)
        # A zero has no logarithm, and stands for something below the least value.
        has_zeros = program.logarithmic & (series <= 0).any(axis=0)
        self.floor = np.where(has_zeros, series.min(axis=0, initial=1.0, where=series > 0) / 2, 0.0)
        self.series, self.scaled = series + self.floor, self._on_scale(series)
        self.pulled = [(c, j) for c, j in enumerate(program.map.seen) if j is not None and j not in program.map.reset]

    def _on_scale(self, values: Array) -> Array:
        if not self.program.logarithmic.any():
            return values
        logarithms = np.log(np.maximum(values, 0.0) + (self.floor + sys.float_info.min))
        return np.where(self.program.logarithmic, logarithms, values)

    def errors(self, sets: Array, stage: _Stage) -> Array:
        """From sets with axes (set, slot), to errors with axes (set, time, quantity). Those are zero where there is no
        observation, and NaN if the trajectory fails."""
        program, rows, pull = self.program, math.ceil(stage.share * len(self.series)), NO_PULL
        layout = program.model.layout
        if stage.gain:
            states = (self.series[:rows] - sets[:, None, layout.offset, None]) / sets[:, None, layout.scales]
            pull = pull._replace(gain=stage.gain, targets=np.full((len(sets), rows, program.map.dimension), np.nan))
            for quantity, coordinate in self.pulled:
                pull.targets[:, :, coordinate] = states[:, :, quantity]
        seen = trajectories(program, sets[:, layout.inputs], rows, tolerance=stage.tolerance, pull=pull).seen
        gaps = self._on_scale(layout.in_data_units(sets, seen)) - self.scaled[:rows]
        return np.where(self.present[:rows], gaps, 0.0)


class _Shooting:
    """The errors of every series, as a function of points in the box of all the parameters but the noise sizes."""

    def __init__(self, study: Study, ranges: Ranges, fixed: Values, series: Array) -> None:
        self.study, self.fixed, self.ranges = study, fixed, ranges
        coefficients = {name: ends for name, ends in ranges.items() if not study.table[name].is_noise_size}
        self.box = smooth_box(study, coefficients, {})
        self.pack = study.packer(fixed, self.box.names)
        self.misfits = [_Misfit(part.program, series[part.rows]) for part in study.members]
        spreads = np.nanstd(np.concatenate([misfit.scaled for misfit in self.misfits]), axis=0)
        self.spreads = np.where(spreads > 0, spreads, 1.0)  # so that no quantity's unit outweighs another's
        self.counts = np.sum([misfit.present.sum(axis=0) for misfit in self.misfits], axis=0)  # of each quantity
        own_sizes = study.table.by_variable("noise_sd").values()
        named = any(study.table.shared_name(name) in own_sizes for name in (*ranges, *fixed))
        self.has_separate_sizes = named or len({law.name for law in study.laws}) > 1

    def _errors_by_series(self, points: Array, stage: _Stage) -> list[Array]:
        sets = self.pack.sets(self.box.from_unit(points))
        return [misfit.errors(sets[:, k], stage) for k, misfit in enumerate(self.misfits)]

    def errors(self, points: Array, stage: _Stage) -> list[Array]:
        return [(errors / self.spreads).reshape(len(points), -1) for errors in self._errors_by_series(points, stage)]

    def weighted_errors(self, points: Array, stage: _Stage) -> list[Array]:
        """Those whose sum of squares has nearly the likelihood's maxima. Quantities with noise sizes of their own are
        brought to one size, which is the geometric mean of theirs."""
        by_series = self._errors_by_series(points, stage)
        if self.has_separate_sizes:
            squares = np.sum([np.square(errors).sum(axis=1, keepdims=True) for errors in by_series], axis=0)
            sizes = np.sqrt(squares / self.counts) + _EXACT * self.spreads
            weights = np.exp(np.log(sizes) @ self.counts / self.counts.sum())[..., None] / sizes
            by_series = [errors * weights for errors in by_series]
        return [errors.reshape(len(points), -1) for errors in by_series]

    def scan(self, stage: _Stage) -> list[Array]:
        """The best points of a scan that lie apart."""
        return list(islice(scan(partial(self.errors, stage=stage), self.box, _SCAN), _FOLLOWED))

    def refine(self, points: list[Array], stage: _Stage) -> list[Array]:
        """The distinct least-squares fits from these points, best first, less those far worse than the best."""
        fits = [least_squares(partial(self.errors, stage=stage), self.box, start) for start in points]
        fits = sorted((fit for fit in fits if math.isfinite(fit.cost)), key=lambda fit: fit.cost)
        return distinct_points([fit.point for fit in fits if fit.cost < fits[0].cost + _HOPELESS], _SAME)

    def methods(self) -> list[list[_Stage]]:
        """Each method's stages, but for the last, which they share."""
        longest = max(len(misfit.series) for misfit in self.misfits)
        share, incremental = max(_SHORTEST_SHARE, _ROWS_PER_PARAMETER * self.box.kind_count / longest), []
        while share < 1 / _GROWTH**0.5:
            incremental.append(_Stage(share, gain=0.0))
            share *= _GROWTH
        methods = [incremental or [_WHOLE]]
        if self.misfits[0].pulled:
            methods.append(list(_SYNCHRONISING))
        return methods

    def values(self, point: Array) -> dict[str, float]:
        """With each noise size at the root mean square of the errors that it stands for."""
        values = self.box.named_values(point)
        errors = [of_series[0] for of_series in self._errors_by_series(point[None], _FINAL)]
        for axis in range_box(self.study, self.ranges).axes:
            if axis.name in values:
                continue
            chosen = range(len(errors)) if axis.owner == SHARED else [axis.owner]
            squares = np.sum([np.square(errors[k]).sum(axis=0) for k in chosen], axis=0)
            counts = np.sum([self.misfits[k].present.sum(axis=0) for k in chosen], axis=0)
            parameter = self.study.table[axis.name]
            quantities = list(self.study.table.by_variable(parameter.plain))
            if parameter.variable is not None:
                quantities = [parameter.variable]
            size = math.sqrt(np.sum(squares[quantities]) / max(np.sum(counts[quantities]), 1))
            if parameter.role is Role.NOISE_CV:
                size /= float(self.spreads[quantities].mean())
            values[axis.name] = min(max(size, axis.low), axis.high) if math.isfinite(size) else axis.high
        return values


def shoot(study: Study, ranges: Ranges, fixed: Values, series: Array) -> Shots:
    """Least-squares fits of the trajectory to a series with axes (time, quantity). There are none if all escape."""
    shooting = _Shooting(study, ranges, fixed, series)
    with np.errstate(all="ignore"):
        if not shooting.box.dimension:
            only = [shooting.values(np.empty(0))]
            return Shots(only, only, descents=[1], made=1)
        beginnings, arrivals = [], []
        for first, *later in shooting.methods():
            points = shooting.refine(shooting.scan(first), first)
            beginnings += points[:1]
            for stage in later:
                points = shooting.refine(points, stage)
            arrivals += points
        search = RepeatedLeastSquares(partial(shooting.weighted_errors, stage=_FINAL), shooting.box)
        for point in arrivals:
            search.descend(point)
        search.go_on(scan(partial(shooting.weighted_errors, stage=_WHOLE), shooting.box, _SCAN))
        ends = [end for end in search.minima if end.cost < search.minima[0].cost + _HOPELESS][:_MOST_ENDS]
        return Shots(
            ends=[shooting.values(end.point) for end in ends],
            beginnings=[shooting.values(point) for point in beginnings],
            descents=[end.descents for end in ends],
            made=search.made,
        )
