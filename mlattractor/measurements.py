"""The rows behind a series, where they say more than one number at each time can.

That is so if a time has several measurements, or if each has a standard error or a number of trials, or
if some are censored.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlattractor.arrays import Array

_BESIDE_VALUES = ("errors", "trials", "sides")


@dataclass(frozen=True, eq=False)
class Measurements:
    """The arrays have axes (row, quantity), with the rows in order of time. NaN marks a missing measurement.

    In a design, which has no values yet, `errors` and `trials` may have one column for all the quantities.
    """

    values: Array
    counts: Array  # (time): how many rows each time has
    errors: Array | None = None  # standard errors, in the data's units
    trials: Array | None = None  # of which the values are the successes
    repeats: bool = False  # whether rows were allowed to share a time
    error_columns: tuple[str, ...] = ()  # where those were read. A quantity with none has "", and errors of zero,
    trial_columns: tuple[str, ...] = ()  # or trials of NaN.
    sides: Array | None = None  # -1 where the true value is below the one given, +1 where it is above, and otherwise 0

    @classmethod
    def uncensored(cls, values: Array) -> "Measurements":
        """Those of a plain series, with axes (time, quantity), that is to be joined to a censored one."""
        return cls(values, np.ones(len(values), int), sides=np.zeros(values.shape))

    @classmethod
    def joined(cls, parts: Sequence["Measurements"]) -> "Measurements":
        """Those of several series, end to end."""

        def join(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            if name == "sides" and any(one is not None for one in arrays):
                arrays = [np.zeros(part.values.shape) if part.sides is None else part.sides for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays)

        values = join("values")
        counts = np.concatenate([part.counts for part in parts])
        return replace(parts[0], values=values, counts=counts, **{name: join(name) for name in _BESIDE_VALUES})

    def _changed(self, change: Callable[[Array], Array], counts: Array) -> "Measurements":
        beside: dict[str, Any] = {
            name: change(array) for name in _BESIDE_VALUES if (array := getattr(self, name)) is not None
        }
        return replace(self, values=change(self.values), counts=counts, **beside)

    def of_times(self, times: slice | Array) -> "Measurements":
        """Those at some of the series' times."""
        counts = self.counts[times]
        rows = np.repeat(self._first_rows[times] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        return self._changed(lambda array: array[rows], counts)

    def of_quantities(self, quantities: list[int]) -> "Measurements":
        """Those of some of the quantities, in this order."""

        def chosen(columns: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(columns[c] for c in quantities) if len(columns) > 1 else columns

        taken = self._changed(lambda array: array[..., quantities] if array.shape[-1] > 1 else array, self.counts)
        errors, trials = chosen(self.error_columns), chosen(self.trial_columns)
        taken = replace(taken, error_columns=errors) if any(errors) else replace(taken, errors=None, error_columns=())
        return replace(taken, trial_columns=trials) if any(trials) else replace(taken, trials=None, trial_columns=())

    def moved_to(self, times: Array, length: int) -> "Measurements":
        """The same measurements at these rising times of a longer series, which has none at its other times."""
        counts = np.zeros(length, int)
        counts[times] = self.counts
        return replace(self, counts=counts)

    @cached_property
    def present(self) -> Array:
        """Which measurements there are, with axes (row, quantity)."""
        return ~np.isnan(self.values)

    @cached_property
    def row_times(self) -> Array:
        """Each row's place among the times."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def _first_rows(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    def totals(self, by_row: Array) -> Array:
        """The sum at each time over the measurements that are present, with axes (time, quantity)."""
        kept = np.where(self.present, by_row, 0.0)
        sums = np.empty((len(self.counts), kept.shape[1]))
        for c, column in enumerate(kept.T):
            sums[:, c] = np.bincount(self.row_times, column, minlength=len(self.counts))
        return sums

    @cached_property
    def numbers(self) -> Array:
        """How many measurements are present, with axes (time, quantity)."""
        return self.totals(self.present).astype(int)

    def firsts(self, by_row: Array) -> Array:
        """The first row of each time, with axes (time, quantity). NaN where a time has none."""
        found = np.full((len(self.counts), by_row.shape[1]), np.nan)
        found[self.counts > 0] = by_row[self._first_rows[self.counts > 0]]
        return found

    def options(self) -> dict[str, Any]:
        """The arguments of `read` that gave these."""
        options = {"repeats": self.repeats, "errors": list(self.error_columns), "trials": list(self.trial_columns)}
        return {name: value for name, value in options.items() if value}

    def means(self) -> Array:
        """The mean value at each time, with axes (time, quantity)."""
        return self._ratio(np.ones_like(self.values))

    def proportions(self) -> Array:
        """The share of each time's trials that succeeded. A quantity that has no trials keeps its mean."""
        assert self.trials is not None
        return self._ratio(np.nan_to_num(self.trials, nan=1.0))

    def _ratio(self, sizes: Array) -> Array:
        total_sizes = self.totals(sizes)
        return self.totals(self.values) / np.where(total_sizes > 0, total_sizes, np.nan)
