"""The one form in which a user's data travel, from a file or from Python, through a fit to its plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.dates import DAY, advance, month_ends, steps_between, write_dates, write_time
from mlattractor.errors import InputError
from mlattractor.measurements import Measurements
from mlattractor.time_names import is_elapsed_name, is_time_name

EXACT_SLACK = 0.001  # of a step; a time that is this near to one lies on it
SPARSEST = 3  # steps for each row; a sparser grid more often means a wrong step than missing values
_SECOND = np.timedelta64(1, "s")
_BY_STEP = ("values", "times", "lines", "dates", "skipped", "written")


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Observations in order of time, as `read` returns them. They are at equal steps unless `uneven`.

    `numpy.asarray(series)` gives the values, and `len(series)` the number of steps. The replicates of a study lie end
    to end.

    Attributes:
        values: The observations, with axes (time step, quantity). NaN is a missing value.
        times: The time column's own numbers if it has them, and otherwise 0, 1, 2 and so on. In the data of a flow's
            fit they are never rounded, and dates are days since the earliest.
        columns: The names of the observed quantities.
        time: The name of the column that `times` or `dates` come from.
        lines: Each step's line in the file, or 0 for a step that the file skips.
        file: The name of the file that was read.
        description: A sentence that says what was read, for the user to check.
        dates: Each step's `datetime64`, if the time column holds dates.
        date_step: The step between dates, in months or as a fixed span, if `times` count those steps.
        step: The step in the time column's own unit. For dates it is in days, or in months if they go by months.
        covariates: Each covariate's value at each step, by its name.
        covariate_columns: The column from which each covariate was read.
        replicates: Each replicate's length, by its label. It is empty for a lone series.
        by: The name of the column of labels.
        uneven: True if there is no step, and `times` are exact. For dates they are then days since the first.
        skipped: True at each step for which the table has no row, as opposed to a row with a missing value.
        measurements: The table's own rows, if it was read with `repeats`, `errors` or `trials`, or has cells such as
            `<20`. `values` then holds the mean of each time's rows, and `numpy.asarray(series)` gives every row.
        unit: How long one unit of `times` lasts, or None if they are plain numbers.
        written: Each row's time as the table gives it, where neither `times` nor `dates` hold that.
        step_given: True if the user gave the step.
        time_covariates: The covariates that were read from the time column.
        blank_covariates: Those that some row leaves blank, so that they keep the value of the row before.
        time_doubt: Why a flow cannot take the rows as they are numbered, if it cannot.
    """

    values: Array
    times: Array
    columns: list[str]
    time: str | None = None
    lines: Array | None = None
    file: str | None = None
    description: str = ""
    dates: Array | None = None
    date_step: np.timedelta64 | None = None
    step: float | None = None
    covariates: dict[str, Array] = field(default_factory=dict)
    covariate_columns: dict[str, str] = field(default_factory=dict)
    replicates: dict[str, int] = field(default_factory=dict)
    by: str | None = None
    uneven: bool = False
    skipped: Array | None = None
    measurements: Measurements | None = None
    unit: np.timedelta64 | None = None
    written: Array | None = None
    step_given: bool = False
    time_covariates: tuple[str, ...] = ()
    blank_covariates: frozenset[str] = frozenset()
    time_doubt: str = ""

    @classmethod
    def bare(cls, values: Array, columns: list[str]) -> "Series":
        """A copy of values that came with no times."""
        return cls(values.copy(), np.arange(len(values), dtype=float), columns)

    @classmethod
    def joined(cls, parts: Mapping[str, "Series"], by: str) -> "Series":
        """The study of these series, which have the same columns and the same step."""
        listed = list(parts.values())
        first = listed[0]
        arrays: dict[str, Any] = {}
        for name in _BY_STEP:
            own = [getattr(one, name) for one in listed]
            arrays[name] = None if any(array is None for array in own) else np.concatenate(own)
        if first.measurements is not None:
            arrays["measurements"] = Measurements.joined([one.measurements for one in listed if one.measurements])
        return replace(
            first,
            **arrays,
            covariates={name: np.concatenate([one.covariates[name] for one in listed]) for name in first.covariates},
            replicates={label: len(one) for label, one in parts.items()},
            by=by,
            blank_covariates=frozenset().union(*(one.blank_covariates for one in listed)),
        )

    def rows(self) -> dict[str, slice]:
        """Where each replicate lies."""
        ends = np.cumsum(list(self.replicates.values())).tolist()
        return {
            label: slice(end - length, end) for (label, length), end in zip(self.replicates.items(), ends, strict=True)
        }

    def parts(self) -> dict[str, "Series"]:
        """Each replicate by its label. A lone series has an empty one."""
        return {label: self.at(rows) for label, rows in self.rows().items()} or {"": self}

    def at(self, rows: slice | Array) -> "Series":
        """The lone series of these steps."""
        arrays: dict[str, Any] = {name: array[rows] for name in _BY_STEP if (array := getattr(self, name)) is not None}
        if self.measurements is not None:
            arrays["measurements"] = self.measurements.of_times(rows)
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return replace(self, **arrays, covariates=covariates, replicates={}, description="")

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """The values, shaped as `simulate` gives them."""
        rows = self.measurements
        values = self.values if rows is None else rows.values
        return np.array(values[:, 0] if len(self.columns) == 1 else values, dtype=dtype)

    def __repr__(self) -> str:
        return f"<Series: {self.description or f'{len(self):,} steps'}>"

    @property
    def when(self) -> Array:
        """The dates if there are any, and otherwise the times."""
        return self.times if self.dates is None else self.dates

    @property
    def timed(self) -> bool:
        """Whether the rows came with times, and are not only numbered."""
        return not (self.time is None and self.dates is None and self.written is None)

    @property
    def measured(self) -> Array:
        """Which steps have a value. In a design, which has none yet, those are all its rows."""
        if self.values.shape[1]:
            return np.count_nonzero(~np.isnan(self.values), axis=1) > 0
        return np.ones(len(self), bool) if self.skipped is None else ~self.skipped

    @property
    def usual_gap(self) -> float:
        """The step in the unit of `times`. If they are uneven, it is the median time between values."""
        if self.uneven:
            return usual_gap(*(part.times[part.measured] for part in self.parts().values()))
        if self.date_step is not None:
            return 1.0
        longest = max((self.times[rows] for rows in self.rows().values()), key=len, default=self.times)
        if len(longest) < 2:
            return self.step or 1.0
        gap = float(np.ptp(longest)) / (len(longest) - 1)
        return self.step if self.step and abs(gap / self.step - 1) < EXACT_SLACK else gap

    def in_proportions(self) -> "Series":
        """The series as a fit takes it: if it has trials, its values are the shares of them that succeeded."""
        if self.measurements is None or self.measurements.trials is None:
            return self
        return replace(self, values=self.measurements.proportions())

    def batch_of_rows(self) -> Array:
        """Every value that was read, as a batch of one series with axes (1, row, quantity)."""
        return (self.values if self.measurements is None else self.measurements.values)[None]

    def place_of_row(self, row: int) -> str:
        """Where the user can find one of those."""
        return self.place(row if self.measurements is None else int(self.measurements.row_times[row]))

    def as_read(self) -> "Series":
        """The inverse of `in_proportions`."""
        return self if self.measurements is None else replace(self, values=self.measurements.means())

    def axis_name(self, quantity: int) -> str:
        """What to call a quantity in a figure, which shows successes as proportions."""
        trials = self.measurements.trial_columns if self.measurements else ()
        own = trials[quantity % len(trials)] if trials else ""
        return f"{self.columns[quantity]} / {own}" if own else self.columns[quantity]

    def slope(self, covariate: str) -> float:
        """How fast a covariate runs on with `times`, if it is a time, and otherwise zero.

        It is one if it equals the times, or if its column is named as a time and keeps pace with them.
        """
        values, column = self.covariates[covariate], self.covariate_columns.get(covariate, "")
        if covariate in self.time_covariates or (len(self) > 1 and np.array_equal(values, self.times)):
            return 1.0
        if len(self) < 2 or not (is_time_name(column) or is_elapsed_name(column)):
            return 0.0
        slope = float((values[-1] - values[0]) / (self.times[-1] - self.times[0]))
        errors = np.abs(values - values[0] - slope * (self.times - self.times[0]))
        return slope if errors.max() <= EXACT_SLACK * slope * np.diff(self.times).min() else 0.0

    def write_times(self, times: Array) -> list[str]:
        """These times in full, as dates if the series has dates."""
        return list(map(write_time, times)) if self.dates is None else write_dates(self.dates_at(times))

    def place(self, step: int) -> str:
        """Where the user can find one step's value."""
        repeated = self.measurements is not None and self.measurements.counts[step] > 1
        if self.lines is not None and not repeated:
            return f"the value on line {self.lines[step]}"
        if self.replicates:
            for label, part in self.parts().items():
                if step < len(part):
                    return f"{part.place(step)} in the series {label!r}"
                step -= len(part)
        if self.dates is not None:
            return f"the value of {write_dates(self.dates[[step]])[0]}"
        if self.time is not None:
            return f"the value at {self.time} {write_time(self.times[step])}"
        return f"value {step + 1}"

    def following(self, steps: int) -> tuple[Array, Array | None]:
        """The times of the next steps, and their dates if there are dates.

        After uneven times a step is the mean time between values, but dates that go by months go on so.
        """
        ahead = np.arange(1, steps + 1)
        if not self.uneven:
            times = self.times[-1] + self.usual_gap * ahead
            if self.date_step is not None or self.dates is None:
                return times, None if self.dates is None else self.dates_at(times)
        known = self.at(self.measured)
        if known.dates is not None and (months := _month_step(known.dates)) is not None:
            assert self.dates is not None
            passed = int(steps_between(known.dates[-1], self.dates[-1], months))
            dates = advance(known.dates, np.array([-1]), months, passed + np.arange(steps + 1))
            dates = dates[dates > self.dates[-1]][:steps]
            return self.times_at(dates), dates
        if self.uneven:
            if len(known) < 2:
                raise InputError("one value sets no step, so give the times that are wanted.")
            times = self.times[-1] + np.diff(known.times).mean() * ahead
        return times, None if self.dates is None else self.dates_at(times)

    def dates_at(self, times: Array) -> Array:
        """The dates at these times, in a series that has dates. Part of a month is taken as that share of its days."""
        assert self.dates is not None
        if self.date_step is None:
            return self.dates[0] + _seconds((times - self.times[0]) * (DAY / _SECOND))
        steps = (times - self.times[-1]).round(9)
        whole = np.floor(steps).astype(int)
        before, after = (advance(self.dates, np.array([-1]), self.date_step, whole + k) for k in (0, 1))
        return before + _seconds((steps - whole) * ((after - before) / _SECOND))

    def times_at(self, dates: Array) -> Array:
        """The inverse of `dates_at`."""
        assert self.dates is not None
        if self.date_step is None:
            return self.times[0] + (dates - self.dates[0]) / DAY
        guesses = self.times[-1] + np.floor([steps_between(self.dates[-1], date, self.date_step) for date in dates])
        guesses -= self.dates_at(guesses) > dates
        before, after = self.dates_at(guesses), self.dates_at(guesses + 1)
        return guesses + (dates - before) / (after - before)

    def source(self) -> dict[str, Any]:
        """What a report says was read."""
        source: dict[str, Any] = {"file": self.file, "columns": self.columns, "time": self.time}
        if self.replicates:
            source["by"] = self.by
        if self.covariates:
            source["covariates"] = self.covariate_columns
        if self.measurements is not None:
            source |= self.measurements.options()
        return source


def usual_gap(*times: Array) -> float:
    """The median gap within these runs of times. Of two in the middle it is the shorter, so that it is one of them."""
    gaps = np.concatenate([np.diff(own) for own in times])
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0


def _month_step(dates: Array) -> np.timedelta64 | None:
    """The usual months between dates that all fall on one day of the month, or on its last."""
    months = dates.astype("datetime64[M]")
    if len(dates) < 3 or (np.ptp(dates - months) and not month_ends(dates).all()) or not np.diff(months).all():
        return None
    return np.timedelta64(int(usual_gap(months.astype(float))), "M")


def _seconds(counts: Array) -> Array:
    """To the millisecond, since the times of dates are not exact beyond that."""
    return np.rint(1e3 * counts).astype("timedelta64[ms]")


def as_batch(series: Any, names: Sequence[str]) -> tuple[Array, bool]:
    """Bare values of the named quantities with axes (series, time, quantity), and whether they were a batch."""
    try:
        if np.iscomplexobj(series):
            raise TypeError
        data = np.ma.filled(series.astype(float), np.nan) if np.ma.isMaskedArray(series) else series
        data = np.require(np.asarray(data, dtype=float), requirements=["C", "W"])
    except (TypeError, ValueError):
        raise InputError("the series must be an array of real numbers, with NaN where one is missing.") from None
    shape = data.shape
    if len(names) == 1 and not (data.ndim > 1 and shape[-1] == 1):
        data = data[..., None]
    if data.ndim not in (2, 3) or data.shape[-1] != len(names) or not data.size:
        one = "N," if len(names) == 1 else f"N, {len(names)}"
        raise InputError(
            f"the model observes {', '.join(names)}, so a series has shape ({one}) and a "
            f"batch (R, {one.rstrip(',')}), not {shape}. Use `observe` if only part of the state is seen."
        )
    batch = data.ndim == 3
    data = data if batch else data[None]
    limits.require("the series' length", data.shape[1], limits.SERIES_LENGTH, "Use a part of it.")
    if np.isinf(data).any():
        raise InputError("the series holds an infinite value. Use NaN for a missing one.")
    return data, batch
