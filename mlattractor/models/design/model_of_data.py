"""What a study, and the program of each of its series, both say of their model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlattractor.arrays import Array
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.model import Model
from mlattractor.models.observation_noise import Noise, Pooled
from mlattractor.models.process_noise import Process


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelOfData:
    model: Model
    pooled: Pooled | None = None  # the noise of these data, if they have repeats, standard errors or trials

    @cached_property
    def map(self) -> Map:
        return self.model.map

    @cached_property
    def family(self) -> Noise:
        return self.pooled or self.model.family

    @cached_property
    def laws(self) -> tuple[Noise, ...]:
        """The family of one measurement of each quantity."""
        return self.model.family.laws(self.observed)

    @cached_property
    def logarithmic(self) -> Array:
        """For each quantity, whether its noise needs a positive signal, and is simplest in its logarithm."""
        return np.array([law.logarithmic for law in self.laws])

    @cached_property
    def process(self) -> Process | None:
        return self.model.process

    @cached_property
    def observed(self) -> int:
        return self.model.observed

    @cached_property
    def initial(self) -> tuple[float | str, ...] | str | None:
        return self.model.initial

    @cached_property
    def free_start(self) -> bool:
        return self.model.free_start

    @cached_property
    def known_start(self) -> tuple[float | str, ...] | None:
        return self.model.known_start
