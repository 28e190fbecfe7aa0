"""Decide what a fit searches, and over what ranges, from the model and the data alone."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.base import Cost
from mlattractor.errors import InputError
from mlattractor.models.design.effects import check_medians
from mlattractor.models.design.parameters import check_name, check_value, check_values, in_use
from mlattractor.models.design.study import Study, parts
from mlattractor.models.orbits.invariant_measure import orbit
from mlattractor.models.orbits.trajectory import trajectories
from mlattractor.models.parameter_table import NOISE_SIZES, Parameter, Role, random_sd_of
from mlattractor.randomness import fixed_rng

_SAMPLES, _POINTS = 96, 1_024  # attractors that stand for a map's ranges, and points on each
_FEW_SAMPLES = 24  # for each parameter, if the data may be far from any attractor and so the range is wide anyway
_OUTLYING = 1e3  # times the median attractor's size; a larger one is an orbit on the brink of escaping
_BELOW, _ABOVE = 4.0, 2.5  # how far the range of scale reaches past what the sampled attractors suggest
_EXTINCT = 1e-9  # the size of an attractor that has died out
_WANDERING = 8.0  # times further, if the data need not be typical of the attractor
_FORGETTING = 3.0  # times more noise may act between two rows of a diffusion than is left of it at the second
_SEASONAL_GROWTH = 8.0  # the most that one harmonic may add to the logarithm of the state in a step,
_SEASONAL_SHIFT = 4.0  # or to the state itself, in s.d. of the data
_FURTHEST = 1e10  # times past either end of its default range, that a noise size or a scale may go
_RANDOM_SDS = (1e-3, 3.0)  # of a logarithm. A normal effect's are these shares of a tenth of its parameter's range.
# Each builds on those before.
_SIZED_IN_TURN = (Role.SCALE, Role.OFFSET, Role.NOISE_SD, Role.PROCESS_SD, Role.SEASON, Role.RANDOM_SD)
_USUAL_CV = (0.002, 1.0)
_UNKNOWN = (1.0, 2.0)  # stands in for a range that the data have yet to give


def plan_search(study: Study, cost: Cost, series: Array, search: Any, fixed: Any) -> tuple[Ranges, Values]:
    """The ranges to search and the values to hold. `search` maps names to ranges or None, or just lists names."""
    asked, fixed = listed_search(search), {} if fixed is None else fixed
    for name in asked:
        check_name(study, name)
    values = check_values(study, fixed, optional=study.parameters, others=asked)
    for name in asked.keys() & fixed.keys():
        raise InputError(f"{name} is both fixed and searched. Keep one.")
    wanted = {}
    named = [*fixed, *asked]
    for name in in_use(study, [*named, *_separate_sizes(study, cost, named)]):
        by_default = name in (*study.map.parameters, *study.random) or (
            not study.table[name].is_coefficient and cost.likelihood
        )
        for own in study.table.by_series(name):
            if own in asked:
                wanted[own] = asked[own]
            elif own not in fixed and name not in fixed and (name in asked or by_default or own != name):
                wanted[own] = asked.get(name)
    values = {name: value for name, value in values.items() if name not in wanted}
    cost.check_noise(study, values | dict.fromkeys(wanted.keys() & study.table.named(Role.NOISE_CV), 1.0))
    ranges = _given_ranges(study, cost, wanted)
    _check_variation(study, series)
    sizer = _Sizer(study, series, ranges, values)
    for role in _SIZED_IN_TURN:
        for name, ends in wanted.items():
            if study.table[name].role is role and ends is None:
                ranges[name] = sizer.range_of(name)
    check_medians(study, ranges, values)
    return ranges, values


def default_limits(study: Study, ranges: Ranges, given: Collection[str]) -> Ranges:
    """How far each range may widen, unless the user has `given` it."""
    found = {}
    for name, (low, high) in ranges.items():
        parameter = study.table[name]
        if name in given or parameter.shared in given:
            continue
        if parameter.is_size:
            found[name] = (low / _FURTHEST, high * _FURTHEST)
        elif parameter.role in (Role.OFFSET, Role.SEASON):
            found[name] = (-math.inf, math.inf)
        elif parameter.plain in study.map.limits:
            found[name] = study.map.limits[parameter.plain]
    return found


def _separate_sizes(study: Study, cost: Cost, named: list[str]) -> list[str]:
    """The noise sizes that variables have of their own by default. A size that is added to several quantities would
    have to be in all of their units at once, so they share it only if the user names it plainly."""
    has_units = {
        "noise_sd": not study.model.family.shares_size,
        "process_sd": study.process is not None and study.process.power != 0,
    }
    plain = {study.table.shared_name(name) for name in named} | {*study.per_series, *study.random}
    separate: list[str] = []
    for size in NOISE_SIZES if cost.likelihood else ():
        own = study.table.by_variable(size).values()
        if len(own) > 1 and has_units[size] and size not in plain:
            separate += own
    return separate


def check_ranges(study: Study, cost: Cost, search: Any) -> dict[str, tuple[float, float]]:
    """Search ranges as floats, or a refusal."""
    if not search:
        raise InputError("there is nothing to search. Give a range for at least one parameter.")
    for name in search:
        check_name(study, name)
    count = len({study.table.shared_name(name) for name in search})  # a per-series parameter counts once
    limits.require("the number of searched parameters", count, limits.SEARCHED_PARAMETERS, _fewer(study, search))
    ranges = {}
    for name, ends in search.items():
        if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
            raise InputError(f"the range of {name} must be two numbers, low and high.")
        low, high = (check_value(study, name, end) for end in ends)
        if not low < high:
            raise InputError(f"the range of {name}, {low:g} to {high:g}, is empty. Give the low end first.")
        parameter = study.table[name]
        if not parameter.is_coefficient and not cost.likelihood:
            raise InputError(f"{cost.name} does not involve {name}, so it cannot estimate it. Use ml or full.")
        if (parameter.role is Role.NOISE_SD and low == 0) or (parameter.role is Role.SCALE and low < 0 < high):
            raise InputError(f"the range of {name} cannot include zero. Start it a little above.")
        ranges[name] = (low, high)
    return ranges


def _fewer(study: Study, names: Collection[str]) -> str:
    """How to search fewer parameters than these."""
    plain = {study.table[name].plain for name in names}
    separate = [size for size in NOISE_SIZES if size in plain and size not in names]
    sharing = " and ".join(terms.searching(size) for size in separate)
    return f"Fix some, or let the variables share one size of noise with {sharing}." if separate else "Fix some."


def listed_search(search: Any) -> dict[str, Any]:
    """Each name's range, or None for its default one."""
    search = [search] if isinstance(search, str) else search or ()
    if not isinstance(search, Mapping | list | tuple | set) or not all(isinstance(name, str) for name in search):
        raise InputError("search must map names to ranges, as in {'a': (1, 2), 'scale': None}, or list names.")
    return dict(search) if isinstance(search, Mapping) else dict.fromkeys(search)


def _given_ranges(study: Study, cost: Cost, wanted: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """The user's ranges and the built-in ones, checked."""
    ranges = {}
    for name, ends in wanted.items():
        own = study.table[name].plain
        if ends is None and study.table[name].role is Role.MAP and own not in study.map.ranges:
            raise InputError(
                f"{_described(study, own)} has no range. Add {terms.search_range(own)} or {terms.fixing(own)}."
            )
        ranges[name] = _usual_range(study, study.table[name]) if ends is None else ends
    return check_ranges(study, cost, ranges) if ranges else {}


def _usual_range(study: Study, parameter: Parameter) -> tuple[float, float]:
    if parameter.role is Role.CORRELATION:
        return study.least_correlation(parameter.name), 1.0
    if parameter.role is Role.NOISE_CV:
        return _USUAL_CV
    return study.map.ranges.get(parameter.plain, _UNKNOWN)


def _described(study: Study, name: str) -> str:
    if not study.map.reads(name):
        return f"{terms.option('initial')} names {name}, which is not a covariate or in the map. As a parameter, it"
    return f"the map's parameter {name}"


def _check_variation(study: Study, series: Array) -> None:
    for c in np.flatnonzero(np.isnan(series).all(axis=0)):
        raise InputError(f"{study.map.observed_names[c]} has no values. Leave it out of the map's `observe`.")
    if not _varies(series).any():
        raise InputError("every value of the series is the same, so there is nothing to fit. Check the column.")


def _varies(series: Array) -> Array:
    """For each quantity."""
    low, high = np.fmin.reduce(series), np.fmax.reduce(series)
    return high - low > 1e-12 * np.abs(high)


def spread_values(ranges: Ranges, values: Values, count: int) -> list[dict[str, float]]:
    """Sets of values that are spread evenly through the ranges, the same on every call."""
    rng = fixed_rng(3)
    columns = {name: rng.permutation(np.linspace(*ends, count)).tolist() for name, ends in ranges.items()}
    return [{**values, **{name: column[k] for name, column in columns.items()}} for k in range(count)]


def sample_signals(study: Study, ranges: Ranges, values: Values, count: int = _SAMPLES) -> Array:
    """H(x) on the noise-free attractors of parameters spread through their ranges, with axes (sample, point,
    quantity). In a study, the first series stands for all."""
    own = {name: ends for name, ends in ranges.items() if study.table[name].is_in_map}
    units_known = not any(study.table[name].role in (Role.SCALE, Role.OFFSET) for name in ranges)
    first, kept = study.members[0].program, []
    if not units_known:
        first = replace(first, data_windows=None)
    for sample in spread_values(own, values, count if own else 1):
        points = orbit(first, study.pack(sample)[0].without(Role.PROCESS_SD).without(Role.SEASON), _POINTS)
        if points is not None:
            kept.append(points.transpose(0, 2, 1).reshape(-1, study.observed))
    return np.array(kept).reshape(-1, _POINTS, study.observed)


def _from_first_state(study: Study, ranges: Ranges, values: Values, n: int) -> Array:
    """The same along the first series' trajectories."""
    own = {name: ends for name, ends in ranges.items() if study.table[name].is_in_map}
    first = study.members[0]
    inputs = np.array([study.pack(sample)[0].inputs for sample in spread_values(own, values, _SAMPLES if own else 1)])
    signals = trajectories(first.program, inputs, len(range(n)[first.rows])).seen
    return signals[np.isfinite(signals).all(axis=(1, 2))]


def _without_outliers(signals: Array) -> Array:
    """The attractors that are not far larger than most of those that live."""
    sizes = np.abs(signals).mean(axis=(1, 2))
    living = sizes[sizes > _EXTINCT]
    return signals[sizes <= _OUTLYING * np.median(living)] if len(living) else signals


class _Sizer:
    """Gives scale, offset, the noises and a season their ranges, each from the data that it has a part in."""

    def __init__(self, study: Study, series: Array, ranges: Ranges, values: Values) -> None:
        self.study, self.series, self.ranges, self.values = study, series, ranges, values

    @cached_property
    def signals(self) -> Array:
        """Those of `sample_signals`. But data that follow a first state may never come near an attractor."""
        if self.study.known_start:
            return _without_outliers(_from_first_state(self.study, self.ranges, self.values, len(self.series)))
        count = _FEW_SAMPLES * sum(self.study.table[name].is_in_map for name in self.ranges)
        if (self.study.process or self.study.free_start) and 0 < count < _SAMPLES:
            signals = sample_signals(self.study, self.ranges, self.values, count)
            if 2 * len(signals) >= count:  # or so many escape that more must be tried
                return _without_outliers(signals)
        return _without_outliers(sample_signals(self.study, self.ranges, self.values))

    def _place(self, parameter: Parameter) -> tuple[slice, list[int]]:
        """The rows and the quantities that a parameter acts on, widened if those say nothing."""
        study, columns = self.study, list(range(self.study.observed))
        rows = slice(None) if parameter.owner is None else study.members[parameter.owner].rows
        if parameter.variable is not None:
            if parameter.role is not Role.PROCESS_SD:
                columns = [parameter.variable]
            elif parameter.variable in study.map.seen:
                columns = [study.map.seen.index(parameter.variable)]
        if not _varies(self.series[rows][:, columns]).all():
            return slice(None), [c for c in columns if _varies(self.series)[c]] or list(range(study.observed))
        return rows, columns

    def _scales(self) -> Array:
        """The least and the greatest scale of each value, with axes (low / high, time, quantity)."""
        scales = np.empty((2, *self.series.shape))
        for end in (0, 1):
            at_end = {**self.values, **{name: ends[end] for name, ends in self.ranges.items()}}
            for part in parts(self.study, at_end):
                scales[end, part.rows] = part.values.scale
        return scales

    def range_of(self, name: str) -> tuple[float, float]:
        parameter = self.study.table[name]
        if parameter.role is Role.RANDOM_SD:
            return self._random_range(name)
        rows, columns = self._place(parameter)
        data = self.series[rows][:, columns]
        if parameter.role is Role.NOISE_SD:
            return self.study.family.of_quantities(columns).size_range(data)
        scales = self._scales()[:, rows][:, :, columns]
        if parameter.role is Role.PROCESS_SD and self.study.process:
            low, high = self.study.process.size_range(
                data / np.abs(scales).max(axis=0), data / np.abs(scales).min(axis=0)
            )
            if self.study.is_diffusion:  # from the size of a step's noise, to its size in unit time
                return low / self.study.dt**0.5, _FORGETTING * high / self.study.dt**0.5
            return low, high
        if parameter.role is Role.SEASON:
            return self._seasonal_range(parameter.plain, data / np.abs(scales).min(axis=0))
        if not len(self.signals):
            raise InputError(
                f"no range for {name} follows, as every orbit tried escapes. Add {terms.search_range(name)}."
            )
        signals, spread = self.signals[:, :, columns], float(np.sqrt(np.nanvar(data, axis=0).mean()))
        if parameter.role is Role.OFFSET:
            means = np.quantile(signals.mean(axis=(1, 2)), [0, 1])
            shifts = np.nanmean(data) - np.outer([scales.min(), scales.max()], means)
            return float(shifts.min() - spread), float(shifts.max() + spread)
        if any(self.study.table[other].role is Role.OFFSET for other in self.ranges):
            return self._scale_range(name, spread, signals.std(axis=1).mean(axis=1))
        size = float(np.nanmean(np.abs(data - self.values.get("offset", 0.0))))
        return self._scale_range(name, size, np.abs(signals).mean(axis=(1, 2)))

    def _random_range(self, size: str) -> tuple[float, float]:
        name = next(name for name in self.study.random if random_sd_of(name) == size)
        unit = 1.0
        if self.study.random[name] == "normal":
            unit = float(np.ptp(self.ranges[name])) / 10 if name in self.ranges else abs(self.values[name]) or 1.0
        return unit * _RANDOM_SDS[0], unit * _RANDOM_SDS[1]

    def _seasonal_range(self, name: str, states: Array) -> tuple[float, float]:
        """`states` are the data in the map's units, with axes (time, quantity). A flow's coefficients are rates."""
        study, season = self.study, self.study.model.season
        assert season
        if season.multiplied:
            return -_SEASONAL_GROWTH / study.dt, _SEASONAL_GROWTH / study.dt
        if season.coefficients[name] in study.map.seen and states.shape[1] == study.observed:
            states = states[:, [study.map.seen.index(season.coefficients[name])]]
        most = _SEASONAL_SHIFT * float(np.nanstd(states, axis=0).max()) / study.dt
        return -most, most

    def _scale_range(self, name: str, size: float, sizes: Array) -> tuple[float, float]:
        """From the data's size, and each sampled attractor's or trajectory's."""
        # Leave out extinct and motionless attractors.
        sizes = sizes[sizes > (0 if self.study.known_start else 0.05 * np.quantile(sizes, 0.9) + _EXTINCT)]
        if not len(sizes):
            raise InputError(
                f"no range for {name} follows, as the map's orbits stand still. Add {terms.search_range(name)}."
            )
        wider = _WANDERING if self.study.process or self.study.initial else 1.0
        return size / float(sizes.max()) / _BELOW / wider, wider * _ABOVE * size / float(np.quantile(sizes, 0.1))
