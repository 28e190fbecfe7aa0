"""A model bound to the design of some data: their time step, their covariates and their replicates.

This is the form in which costs, filters and simulations take a model. It turns a set of parameter values into the
numbers that the compiled map and the noises need. `study.bind` makes one for a series.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.dynamics import flows
from mlattractor.models.dynamics.compiler import Rules, compile_map
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.dynamics.trial_states import state_of
from mlattractor.models.model import Model
from mlattractor.models.names import role
from mlattractor.models.observation_noise import Noise, Size
from mlattractor.models.process_noise import Process


class Replicate(NamedTuple):
    """One series of a study."""

    label: str
    rows: slice  # of the study's array, in which the series lie end to end
    model: "BoundModel"  # of this series alone


@dataclass(frozen=True, eq=False)
class BoundModel:
    """`BoundModel(model)` alone is bound to one series with no covariates, at the model's own time step."""

    definition: Model
    step: float | None = None  # the data's time between rows
    covariate_values: Array | None = None  # (time, covariate), with one row if none of them changes
    replicates: tuple[Replicate, ...] = ()  # empty for a lone series
    per_series: tuple[str, ...] = ()  # parameters of which each replicate has its own
    given: int = 0  # first steps of each series, whose observations the likelihood takes as given
    data_windows: Array | None = None  # (window, time, quantity): stretches of data from which an orbit may start

    # What the definition says.

    @cached_property
    def map(self) -> Map:
        return self.definition.map

    @cached_property
    def family(self) -> Noise:
        return self.definition.family

    @cached_property
    def process(self) -> Process | None:
        return self.definition.process

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return self.definition.parameters

    @cached_property
    def observed(self) -> int:
        return self.definition.observed

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.map.covariates

    @property
    def initial(self) -> tuple[float, ...] | str | None:
        return self.definition.initial

    @cached_property
    def free_start(self) -> bool:
        return self.definition.free_start

    @cached_property
    def known_start(self) -> tuple[float, ...] | None:
        return self.definition.known_start

    @property
    def rules(self) -> Rules:
        """The addresses of the compiled map. They differ between processes, so they are not stored here."""
        return compile_map(self.map)

    # What the data add.

    @property
    def dt(self) -> float:
        """A flow's time between rows: the user's, or else the data's."""
        return self.map.dt or self.step or self.map.usual_dt

    @property
    def driven(self) -> bool:
        """Whether a covariate changes within a series."""
        if self.replicates:
            return any(replicate.model.driven for replicate in self.replicates)
        return self.covariate_values is not None and len(self.covariate_values) > 1

    def before_series(self) -> "BoundModel":
        """The model of one series before that begins, when its covariates are held at their first values."""
        if self.covariate_values is None:
            return self
        return replace(self, covariate_values=self.covariate_values[:1])

    def from_step(self, first: int) -> "BoundModel":
        """The model of what is left of one series."""
        if self.covariate_values is None or not self.driven:
            return self
        return replace(self, covariate_values=self.covariate_values[first:])

    # The noises and the units, at one set of parameter values.

    @cached_property
    def own_sizes(self) -> dict[str, tuple[str, ...]]:
        """For `scale` and each noise size that the model has, its name for each variable, such as `noise_sd.x`."""
        variables = {
            "noise_sd": self.map.observed_names,
            "process_sd": self.map.state[: self.map.fresh],
            "scale": self.map.observed_names,
        }
        return {
            size: tuple(f"{size}.{name}" for name in names)
            for size, names in variables.items()
            if size in self.parameters
        }

    def _size(self, name: str, values: Values) -> Size:
        """One number, or one for each variable if they differ."""
        own = self.own_sizes.get(name, ())
        shared = values.get(name, 0.0)
        if values.keys().isdisjoint(own):
            return shared
        sizes = [values.get(key, shared) for key in own]
        return np.array(sizes) if len(set(sizes)) > 1 else sizes[0]

    def scale(self, values: Values) -> Size:
        return self._size("scale", values)

    def noise_sd(self, values: Values) -> Size:
        return self._size("noise_sd", values)

    def process_sds(self, values: Values) -> Array:
        """The size of each coordinate's process noise. Delayed copies have none."""
        sds = np.zeros(self.map.dimension)
        sds[: self.map.fresh] = self._size("process_sd", values)
        return sds

    def family_at(self, values: Values) -> Noise:
        """The noise family, or what a noise_sd of zero makes of it."""
        if values.get("noise_sd"):
            return self.family
        sizes = [value for name, value in values.items() if name.startswith("noise_sd") and role(name) == "noise_sd"]
        if sizes and not any(sizes):
            return self.family.without_size()
        return self.family

    def is_stochastic(self, values: Values) -> bool:
        """Whether there is process noise, and its size is above zero."""
        if self.process is None:
            return False
        return bool(values.get("process_sd")) or any(values[name] for name in values if role(name) == "process_sd")

    def without_process_noise(self, values: Values) -> dict[str, float]:
        return {name: 0.0 if role(name) == "process_sd" else value for name, value in values.items()}

    def in_data_units(self, values: Values, seen: Array) -> Array:
        """Clean observations, from values of the observation function H. The last axis is the quantity."""
        return values["offset"] + self.scale(values) * seen

    def in_state_units(self, values: Values, observed: Array) -> Array:
        """The inverse of `in_data_units`."""
        scale = self.scale(values)
        if isinstance(scale, float) and scale == 1 and values["offset"] == 0:
            return observed
        return (observed - values["offset"]) / scale

    def data_states(self, values: Values) -> Array | None:
        """The states that `data_windows` suggest, with axes (coordinate, window)."""
        if self.data_windows is None:
            return None
        return state_of(self.map, self.in_state_units(values, self.data_windows)).T

    # What the compiled map reads.

    def inputs(self, values: Values) -> Array:
        """The map's parameters and covariates, with axes (time, input). There is one row if they never change."""
        if not self.covariates:
            return np.array([[values[name] for name in self.map.inputs]], dtype=float)
        if self.covariate_values is None:
            raise InputError(f"the covariate {self.covariates[0]} needs values. Give a table that has it as a column.")
        rows = np.empty((len(self.covariate_values), len(self.map.inputs)))
        for j, name in enumerate(self.map.inputs):
            if name in self.covariates:
                rows[:, j] = self.covariate_values[:, self.covariates.index(name)]
            else:
                rows[:, j] = values[name]
        return rows

    def integration(self, values: Values) -> flows.Integration:
        """How finely a flow must be integrated under these values."""
        return flows.choose_integration(
            self.map,
            self.inputs(values),
            self.dt,
            given_start=self.known_start or self.map.start,
            data_states=None if self.known_start else self.data_states(values),
            off_attractor=self.free_start,
        )

    def schedule(self, values: Values) -> Array:
        """All that the compiled rules read, with a row for each row of `inputs`."""
        if not self.map.flow:
            return self.inputs(values)
        return flows.with_steps(self.inputs(values), self.dt, self.integration(values).substeps)

    def vector(self, values: Values) -> Array:
        """The first row of `schedule`. Before a series begins, its covariates are held there."""
        return self.schedule(values)[0]
