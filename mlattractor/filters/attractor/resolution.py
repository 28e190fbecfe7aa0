"""What the two filters that are built on the attractor have in common."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.predictions import NormalMixture
from mlattractor.models.observation_noise import Size

NO_RECORD = np.empty((0, 0, 2)), np.empty(0, np.bool_)
ALL_ROWS = slice(None)
CLOSE = 0.5  # the least fineness that is more than a sketch


class Resolution(NamedTuple):
    """How finely to follow the state."""

    n: float  # the length of series that the resolution suits
    fineness: float  # 1 for the cost itself, less for a sketch, more for the convergence check

    @property
    def sketch(self) -> bool:
        return self.fineness < CLOSE


class Discretised(Protocol):
    """A model at one set of parameter values, made discrete."""

    noise_sd: Size  # the model's, or more if the resolution cannot honour it

    def run(
        self, series: Array, start: Array | None, record: tuple[Array, Array] = NO_RECORD, *, rows: slice = ALL_ROWS
    ) -> Array:
        """Log-likelihoods without the noise's ceilings. With no known `start`, the invariant measure is used. The
        batch holds these `rows` of the model's series."""

    def predict(self, series: Array, start: Array | None) -> Iterator[NormalMixture]:
        """The law of the signals at each step of one series, given the earlier observations."""

    def sample_last_state(self, count: int, rng: np.random.Generator) -> Array:
        """States drawn from where the last run ended, with axes (coordinate, draw)."""
