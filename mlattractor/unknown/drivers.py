"""The outside drivers of a learnt map: a season, and covariates.

A driven series has a cycle or a wander that is not the map's own. A map without the driver must imitate it with its
lags, and the errors of such a map do not die away. With the driver as an input, the Lyapunov exponent is the
*conditional* one (Pecora and Carroll 1990, Phys. Rev. Lett. 64, 821): the growth of a difference between two
populations under the same drivers.

Time is counted in steps from the series' first row.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.seasons.calendar import harmonics

MOST_HARMONICS = 8  # enough for a peak a sixteenth of the period wide


@dataclass(frozen=True)
class Drivers:
    """What drives one series. By default, nothing does."""

    period: float | None = None  # of the season, in steps
    harmonics: int = 0  # of that period
    covariates: dict[str, Array] = field(default_factory=dict)  # each one's values at the fitted times

    @classmethod
    def restored(cls, config: Mapping[str, Any], covariates: dict[str, Array]) -> "Drivers":
        """From a file's config. An older file has no season."""
        period, count = config.get("period"), config.get("harmonics", 0)
        if period is None:
            return cls(covariates=covariates)
        if not (isinstance(period, int | float) and period > 0 and count in range(1, MOST_HARMONICS + 1)):
            raise InputError("its season is malformed, so the file is damaged. Fit again.")
        return cls(period, int(count), covariates)

    def inputs(self, times: Array, later: dict[str, Array] | None = None) -> Array:
        """What acts on the step into each time, with axes (driver, time): the harmonics, and then the covariates.

        As for any map, a covariate's value drives the step after it. `later` has its values after the fitted times.
        Past the last value that is known, its values repeat from the first.
        """
        rows = []
        if self.period is not None:
            # Harmonic k is divided by k, which gives a smooth season more prior weight than a jagged one.
            orders = np.repeat(np.arange(1, self.harmonics + 1), 2)
            rows += list((harmonics(times, self.period, self.harmonics) / orders).T)
        for name, fitted in self.covariates.items():
            values = fitted if later is None else np.r_[fitted, later[name]]
            spread = fitted.std() if np.ptp(fitted) else np.inf  # nothing can be learnt of a constant's effect
            rows.append((values[np.maximum(times - 1, 0) % len(values)] - fitted.mean()) / spread)
        return np.array(rows).reshape(len(rows), len(times))

    @property
    def interacting(self) -> Array:
        """Which inputs may change the map's shape, and not only add to it. The first harmonic is enough to say where
        in the season a time lies, so the others only add."""
        return np.r_[np.arange(2 * self.harmonics) < 2, np.ones(len(self.covariates), dtype=bool)]
