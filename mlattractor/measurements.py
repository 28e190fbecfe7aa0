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
    """The arrays have axes (repeat, time, quantity), and are NaN where there is no such measurement.

    In a design, which has no values yet, `errors` and `trials` may have one column for all the quantities.
    """

    values: Array
    counts: Array  # (time): how many rows of the table each time has
    errors: Array | None = None  # standard errors, in the data's units
    trials: Array | None = None  # of which the values are the successes
    repeats: bool = False  # whether rows were allowed to share a time
    error_columns: tuple[str, ...] = ()  # where those were read. A quantity with none has "", and errors of zero,
    trial_columns: tuple[str, ...] = ()  # or trials of NaN.
    sides: Array | None = None  # -1 where the true value is below the one given, +1 where it is above, and otherwise 0

    @classmethod
    def uncensored(cls, values: Array) -> "Measurements":
        """Those of a plain series, with axes (time, quantity), that is to be joined to a censored one."""
        return cls(values[None], np.ones(len(values), int), sides=np.zeros((1, *values.shape)))

    @classmethod
    def joined(cls, parts: Sequence["Measurements"]) -> "Measurements":
        """Those of several series, end to end."""
        depth = max(len(part.values) for part in parts)

        def join(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            if name == "sides" and any(one is not None for one in arrays):
                arrays = [np.zeros(part.values.shape) if part.sides is None else part.sides for part in parts]
            if arrays[0] is None:
                return None
            padded = [np.pad(one, ((0, depth - len(one)), (0, 0), (0, 0)), constant_values=np.nan) for one in arrays]
            return np.concatenate(padded, axis=1)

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
        return self._changed(lambda array: array[:, times], self.counts[times])

    def of_quantities(self, quantities: list[int]) -> "Measurements":
        """Those of some of the quantities, in this order."""

        def chosen(columns: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(columns[c] for c in quantities) if len(columns) > 1 else columns

        taken = self._changed(lambda array: array[..., quantities] if array.shape[-1] > 1 else array, self.counts)
        errors, trials = chosen(self.error_columns), chosen(self.trial_columns)
        taken = replace(taken, error_columns=errors) if any(errors) else replace(taken, errors=None, error_columns=())
        return replace(taken, trial_columns=trials) if any(trials) else replace(taken, trials=None, trial_columns=())

    def moved_to(self, times: Array, length: int) -> "Measurements":
        """The same measurements at these times of a longer series, which has none at its other times."""

        def move(array: Array) -> Array:
            moved = np.full((len(array), length, array.shape[2]), np.nan)
            moved[:, times] = array
            return moved

        counts = np.zeros(length, int)
        counts[times] = self.counts
        return self._changed(move, counts)

    @cached_property
    def present(self) -> Array:
        """Which measurements there are, with axes (repeat, time, quantity)."""
        return ~np.isnan(self.values)

    def options(self) -> dict[str, Any]:
        """The arguments of `read` that gave these."""
        options = {"repeats": self.repeats, "errors": list(self.error_columns), "trials": list(self.trial_columns)}
        return {name: value for name, value in options.items() if value}

    def row_places(self) -> tuple[Array, Array]:
        """The repeat and the time of each of the table's rows, in order of time."""
        times, repeats = np.nonzero(np.arange(len(self.values)) < self.counts[:, None])
        return repeats, times

    def means(self) -> Array:
        """The mean value at each time, with axes (time, quantity)."""
        return self._ratio(np.ones_like(self.values))

    def proportions(self) -> Array:
        """The share of each time's trials that succeeded. A quantity that has no trials keeps its mean."""
        assert self.trials is not None
        return self._ratio(np.nan_to_num(self.trials, nan=1.0))

    def _ratio(self, sizes: Array) -> Array:
        total_sizes = sizes.sum(axis=0, where=self.present)
        return np.nansum(self.values, axis=0) / np.where(total_sizes > 0, total_sizes, np.nan)
