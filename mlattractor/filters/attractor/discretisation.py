"""What the attractor filter's two methods have in common: `ulam` for one dimension, and `linearised` for two or three.

One series has axes (time, quantity). A batch has axes (series, time, quantity).
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.predictions import NormalMixture
from mlattractor.models.observation_noise import Size

NO_RECORD = np.empty((0, 0, 2)), np.empty(0, np.bool_)
HALVED = 0.5  # the least fineness that is not coarse


class Detail(NamedTuple):
    """How finely to follow the state."""

    length: float  # of the series that this suits; errors add up, so a longer one needs smaller cells
    fineness: float  # 1 for the cost itself, less for a search, more for the convergence check

    @property
    def coarse(self) -> bool:
        return self.fineness < HALVED


class Discretisation(Protocol):
    """A model at one set of parameter values, made discrete."""

    noise_sd: Size  # the model's, or more if the resolution cannot honour it

    def run(
        self, series: Array, start: Array | None, record: tuple[Array, Array] = NO_RECORD, *, first: int = 0
    ) -> Array:
        """Log-likelihoods without the noise's ceilings. With no known `start`, the invariant measure is used. The
        batch begins at row `first` of the model's series."""

    def predict(self, series: Array, start: Array | None) -> Iterator[NormalMixture]:
        """The law of the signals at each step of one series, given the earlier observations."""

    def sample_last_state(self, count: int, rng: np.random.Generator) -> Array:
        """States drawn from where the last run ended, with axes (coordinate, draw)."""
