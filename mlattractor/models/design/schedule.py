"""When the rows of one series fall, in the model's own time, and what drives the step from each to the next.

A map's time counts its steps. A schedule lists a series' rows, with its gaps among them, and the two kinds of entry
that fall on no row: a first state at t0, and an event. `with_extra_rows` gives those a row each, and then nothing that
follows a state needs to know of them. A forecast is the same schedule, `continued`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array
from mlattractor.dates import write_dates, write_time
from mlattractor.errors import InputError
from mlattractor.models.design.clock import model_step
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.dynamics.seasonal_term import PHASE
from mlattractor.models.model import Model
from mlattractor.series import Series

_WHOLE = 1e-6  # a number of steps this near to a whole one is taken for it
SAME_TIME = 1e-6  # of a step; times that are this near to each other count as one


class Stop(NamedTuple):
    """An event that falls on no row."""

    time: float  # since the first row
    flag: str


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each array of times has an entry for each row, which is about the step from that row to the next."""

    dt: float = 1.0  # the time between rows, or its median if they are uneven
    unit: float = 1.0  # how much of the series' own time passes in one unit of the model's
    rows: int = 0  # how many there are, if that is known
    spans: Array | None = None  # (time): the steps' lengths, if they are not all dt
    lead: float = 0.0  # the time from t0 to the first row
    covariates: Array | None = None  # (time, covariate), with one row if none of them changes
    slopes: Array | None = None  # (covariate): how fast each runs on between rows, if any is the time or a phase
    stops: tuple[Stop, ...] = ()
    own_rows: Array | None = None  # which rows are the series' own, if others have been put among them

    # These two are set when a noisy model's steps are cut into shorter ones. See `orbits/diffusion.py`.
    kick_scales: Array | None = None  # (time): what multiplies process_sd at the end of each step
    integration_step: float | None = None  # the longest that the integrator may take

    @cached_property
    def uneven(self) -> bool:
        """Whether the steps from row to row, or from t0 to the first row, differ in length."""
        return self.spans is not None

    @cached_property
    def has_changing_covariates(self) -> bool:
        return self.covariates is not None and len(self.covariates) > 1

    @cached_property
    def driven(self) -> bool:
        """Whether the step changes within the series, through a covariate, its length or an event."""
        return self.has_changing_covariates or self.uneven or bool(self.stops)

    def spans_of(self, rows: int) -> Array:
        """The lengths of the steps from the first so many rows."""
        return np.full(rows, self.dt) if self.spans is None else self.spans[:rows]

    def continued(self, times: Array) -> "Schedule":
        """For later rows of the same series, at these of its own times. They have no covariates or events yet."""
        spans = np.append(np.diff(times) / self.unit, self.dt)
        even = self.spans is None and np.allclose(spans, self.dt, rtol=_WHOLE, atol=0)
        return Schedule(self.dt, self.unit, rows=len(times), spans=None if even else spans, slopes=self.slopes)

    def row_number(self, row: int) -> int:
        """A row as the user would count it, from 1."""
        return 1 + (row if self.own_rows is None else int(np.searchsorted(self.own_rows, row)))

    def starts(self) -> Array:
        """The time of each row since the first."""
        return np.r_[0.0, np.cumsum(self.spans_of(self.rows)[:-1])]

    def driven_by(self, described: Map, covariates: Mapping[str, Array]) -> "Schedule":
        """Given each covariate's value at each of its rows."""
        if not described.covariates:
            return self
        columns = np.column_stack([covariates[name] for name in described.covariates]).astype(float)
        return replace(self, rows=len(columns), covariates=columns[:1] if (columns == columns[0]).all() else columns)

    def covariates_at(
        self, described: Map, source: Array, offsets: Array, keeps_events: Array | None = None
    ) -> Array | None:
        """On other rows. Each falls the time in `offsets` after the row in `source`, whose covariates it holds. One
        that is the time runs on. By default a row's events stay where the offset is zero."""
        keeps_events = offsets == 0 if keeps_events is None else keeps_events
        moves_events = bool(described.events) and not keeps_events.all()
        if self.covariates is None or not (self.has_changing_covariates or moves_events):
            return self.covariates
        covariates = self.covariates[np.minimum(source, len(self.covariates) - 1)]
        if self.slopes is not None:
            covariates = covariates + offsets[:, None] * self.slopes
        covariates[np.ix_(~keeps_events, np.isin(described.covariates, described.flags))] = 0.0
        return covariates

    def from_row(self, first: int) -> "Schedule":
        """What is left of it."""
        passed = self.starts()[first]
        return replace(
            self,
            rows=self.rows - first,
            lead=0.0,
            spans=None if self.spans is None else self.spans[first:],
            covariates=None if self.covariates is None else self.covariates[min(first, len(self.covariates) - 1) :],
            stops=tuple(Stop(time - passed, flag) for time, flag in self.stops if time > passed),
        )

    def held_before(self, described: Map) -> "Schedule":
        """Before the series begins: steps of the usual length, with every covariate held at its first value, and with
        no events but a reset."""
        kick_scales = None if self.kick_scales is None else self.kick_scales[:1]
        covariates = None
        if self.covariates is not None:
            is_event = np.isin(described.covariates, [event.flag for event in described.listed_events])
            covariates = np.where(is_event, 0.0, self.covariates[:1])
        return Schedule(self.dt, covariates=covariates, kick_scales=kick_scales, integration_step=self.integration_step)

    def seasons_before(self, described: Map, steps: int) -> "Schedule":
        """The same for the last so many steps before the series, through which its season runs on."""
        held = self.held_before(described)
        assert held.covariates is not None and self.slopes is not None
        slopes = self.slopes * (np.array(described.covariates) == PHASE)
        covariates = held.covariates + np.outer(np.arange(-steps, 1) * held.dt, slopes)
        return replace(held, rows=steps + 1, covariates=covariates, slopes=slopes)

    def with_extra_rows(self, described: Map, *, kicks_once_a_step: bool) -> "Schedule":
        """With rows from t0 to the first, and one at each stop."""
        count = 0
        if self.lead:
            count = round(self.lead / self.dt) if self.spans is None else 1
        starts = self.starts()
        steps = np.r_[np.linspace(-self.lead, 0, count, endpoint=False), starts]
        times, slack = steps, SAME_TIME * self.dt
        stop_times = np.array([stop.time for stop in self.stops])
        if self.stops:
            stops = np.unique(stop_times)
            stops = stops[np.r_[True, np.diff(stops) > slack]]
            times = np.union1d(steps, stops[np.abs(stops - steps[_nearest(steps, stops)]) > slack])
        spans, kick_scales = None, self.kick_scales
        if self.spans is not None or len(times) > len(steps):
            spans = np.append(np.diff(times), self.spans_of(self.rows)[-1])
        if kicks_once_a_step and len(times) > len(steps):
            kick_scales = np.append(np.isin(times[1:], steps), True).astype(float)
        source = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        covariates = self.covariates_at(described, source, times - starts[source])
        for row, stop in zip(_nearest(times, stop_times).tolist(), self.stops, strict=True):
            assert covariates is not None
            covariates[row, described.covariates.index(stop.flag)] = 1.0
        return replace(
            self,
            rows=len(times),
            spans=spans,
            lead=0.0,
            covariates=covariates,
            stops=(),
            own_rows=np.searchsorted(times, starts),
            kick_scales=kick_scales,
        )


def _nearest(times: Array, others: Array) -> Array:
    return np.rint(np.interp(others, times, np.arange(len(times)))).astype(int)


def rows_of(model: Model, series: Series, study: Series) -> Schedule:
    """For one series, or for one replicate of a study, all of whose series have one unit."""
    dt, spans = model_step(model, study), None
    data_time = study.usual_gap / dt  # of the series' own times, that passes in one unit of the model's
    if series.uneven:
        dt = series.usual_gap if series.measured.sum() > 1 else dt
        spans = np.append(np.diff(series.times), dt)
    clocks = {name: data_time * series.slope(name) for name in model.covariates}
    if model.period is not None:
        clocks[PHASE] = 2 * math.pi / model.period
    slopes = np.array([clocks.get(name, 0.0) for name in model.map.covariates])
    lead = _lead(model, series, dt=dt, data_time=data_time)
    if spans is None and not math.isclose(lead / dt, round(lead / dt), abs_tol=_WHOLE):
        if not model.map.flow:
            raise InputError(
                f"{terms.option('t0')} is {lead:.4g} steps before the first row, and a map takes only whole steps. "
                "Move it onto a step, or write the model as a flow."
            )
        spans = np.full(len(series), dt)
    return Schedule(
        dt=dt,
        unit=data_time,
        rows=len(series),
        spans=spans,
        lead=lead,
        slopes=slopes if slopes.any() else None,
    )


def _lead(model: Model, series: Series, *, dt: float, data_time: float) -> float:
    t0, flag = model.t0, terms.option("t0")
    if t0 is None:
        return 0.0
    if series.dates is not None:
        first = write_dates(series.dates[:1])[0]
        if not isinstance(t0, str):
            raise InputError(f"the data have dates, so {flag} must be one too, such as {first}.")
        date = np.datetime64(t0).astype(series.dates.dtype)
        lead = float(series.times[0] - series.times_at(np.array([date]))[0]) / data_time
    elif isinstance(t0, str):
        raise InputError(f"{flag} is a date, but the data have none. Give it as a number, in the time column's units.")
    else:
        first = write_time(series.times[0])
        lead = -t0 if series.time is None else float(series.times[0] - t0) / data_time
    if lead < -_WHOLE * dt:
        raise InputError(
            f"{flag} is {t0 if isinstance(t0, str) else write_time(t0)}, which is after the first row, at {first}. "
            "The first state must come before the data. Make it earlier, or leave out the rows before it."
        )
    limits.require("the number of steps from t0 to the data", round(lead / dt), limits.SERIES_LENGTH, "Check t0.")
    return lead if lead > _WHOLE * dt else 0.0
