"""When the rows of one series fall, in the model's own time. A map's time counts its steps."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array
from mlattractor.dates import write_dates, write_time
from mlattractor.errors import InputError
from mlattractor.models.design.clock import model_step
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
class Timeline:
    """Each array of times has an entry for each row, which is about the step from that row to the next."""

    dt: float = 1.0  # the time between rows, or its median if they are uneven
    unit: float = 1.0  # how much of the series' own time passes in one unit of the model's
    rows: int = 0  # how many there are, if that is known
    spans: Array | None = None  # (time): the steps' lengths, if they are not all dt
    lead: float = 0.0  # the time from t0 to the first row
    slopes: Array | None = None  # (covariate): how fast each runs on between rows, if any is the time or a phase
    stops: tuple[Stop, ...] = ()
    own_rows: Array | None = None  # which rows are the series' own, if others have been put among them

    # These two are set when a noisy model's steps are cut into shorter ones. See `orbits/diffusion.py`.
    kick_scales: Array | None = None  # (time): what multiplies process_sd at the end of each step
    integration_step: float | None = None  # the longest that the integrator may take

    def spans_of(self, rows: int) -> Array:
        """The lengths of the steps from the first so many rows."""
        return np.full(rows, self.dt) if self.spans is None else self.spans[:rows]

    def continued(self, times: Array) -> "Timeline":
        """For later rows of the same series, at these of its own times."""
        spans = np.append(np.diff(times) / self.unit, self.dt)
        even = self.spans is None and np.allclose(spans, self.dt, rtol=_WHOLE, atol=0)
        return Timeline(self.dt, self.unit, rows=len(times), spans=None if even else spans, slopes=self.slopes)

    def row_number(self, row: int) -> int:
        """A row as the user would count it, from 1."""
        return 1 + (row if self.own_rows is None else int(np.searchsorted(self.own_rows, row)))

    def starts(self) -> Array:
        """The time of each row since the first."""
        return np.r_[0.0, np.cumsum(self.spans_of(self.rows)[:-1])]

    def from_row(self, first: int) -> "Timeline":
        """What is left of it."""
        passed = self.starts()[first]
        return replace(
            self,
            rows=self.rows - first,
            lead=0.0,
            spans=None if self.spans is None else self.spans[first:],
            stops=tuple(Stop(time - passed, flag) for time, flag in self.stops if time > passed),
        )

    def with_extra_rows(self) -> "Extension":
        """With rows from t0 to the first, and one at each stop."""
        count = 0
        if self.lead:
            count = round(self.lead / self.dt) if self.spans is None else 1
        starts = self.starts()
        steps = np.r_[np.linspace(-self.lead, 0, count, endpoint=False), starts]
        times, slack = steps, SAME_TIME * self.dt
        if self.stops:
            stops = np.unique([stop.time for stop in self.stops])
            stops = stops[np.r_[True, np.diff(stops) > slack]]
            times = np.union1d(steps, stops[np.abs(stops - steps[_nearest(steps, stops)]) > slack])
        spans = None
        if self.spans is not None or len(times) > len(steps):
            spans = np.append(np.diff(times), self.spans_of(self.rows)[-1])
        own_rows = np.searchsorted(times, starts)
        source = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        return Extension(
            timeline=replace(self, rows=len(times), spans=spans, lead=0.0, stops=(), own_rows=own_rows),
            source=source,
            offsets=times - starts[source],
            stop_rows=_nearest(times, np.array([stop.time for stop in self.stops])),
            ends_step=np.append(np.isin(times[1:], steps), True),
        )


class Extension(NamedTuple):
    """A timeline with more rows than its series."""

    timeline: Timeline
    source: Array  # (row): the series' own row that each follows, or its first
    offsets: Array  # (row): the time since that one
    stop_rows: Array  # (stop): the row of each
    ends_step: Array  # (row): whether the time to the next row ends one of the series' whole steps


def _nearest(times: Array, others: Array) -> Array:
    return np.rint(np.interp(others, times, np.arange(len(times)))).astype(int)


def timeline_of(model: Model, series: Series, study: Series) -> Timeline:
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
    return Timeline(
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
