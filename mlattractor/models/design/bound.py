"""A model bound to the design of some data: their times, their covariates and their replicates.

This is the form in which costs, filters and simulations take a model. It turns a set of parameter values into the
numbers that the compiled map and the noises need. `study.bind` makes one for a series.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.design.timeline import Timeline
from mlattractor.models.dynamics import adaptive, flows
from mlattractor.models.dynamics.compiler import Rules, compile_map, vectorised_rules
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.dynamics.seasonal_term import PHASE
from mlattractor.models.dynamics.trial_states import state_of
from mlattractor.models.model import Model, check_support
from mlattractor.models.observation_noise import Noise, Pooled, Size, check_noise_support
from mlattractor.models.parameter_table import ParameterTable, Role, random_sd_of
from mlattractor.models.process_noise import Process, equal_correlations

_PLAIN_KICKS = np.ones(1)
_DEPTH_UNDER_NOISE = 1e-6  # of a variable's size: what is left after such a fall is lost in any added process noise


class Replicate(NamedTuple):
    """One series of a study."""

    label: str
    rows: slice  # of the study's array, in which the series lie end to end
    model: "BoundModel"  # of this series alone


@dataclass(frozen=True, eq=False)
class BoundModel:
    """`BoundModel(model)` alone is bound to one series with no covariates, at the model's own time step."""

    definition: Model
    data_timeline: Timeline | None = None
    covariate_values: Array | None = None  # (time, covariate), with one row if none of them changes
    replicates: tuple[Replicate, ...] = ()  # empty for a lone series
    per_series: tuple[str, ...] = ()  # parameters of which each replicate has its own
    row_times: Array | None = None  # of a study: each row's time on its common clock, in usual steps
    synchrony: bool = False  # whether its series' process noises are correlated
    random: dict[str, str] = field(default_factory=dict)  # the law of each parameter that its series draw afresh
    given: int = 0  # first steps of each series, whose observations the likelihood takes as given
    data_windows: Array | None = None  # (window, time, quantity): stretches of data from which an orbit may start
    pooled: Pooled | None = None  # the noise of these data, if they have repeats, standard errors or trials
    vectorised: bool = False  # whether the map is `compiler.vectorised_rules`'s, which is quicker and not exact

    # What the definition says.

    @cached_property
    def map(self) -> Map:
        return self.definition.map

    @cached_property
    def family(self) -> Noise:
        return self.pooled or self.definition.family

    @cached_property
    def laws(self) -> tuple[Noise, ...]:
        """The family of one measurement of each quantity."""
        return self.definition.family.laws(self.observed)

    @cached_property
    def logarithmic(self) -> Array:
        """For each quantity, whether its noise needs a positive signal, and is simplest in its logarithm."""
        return np.array([law.logarithmic for law in self.laws])

    @cached_property
    def process(self) -> Process | None:
        return self.definition.process

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return (*self.definition.parameters, *["synchrony"] * self.synchrony, *map(random_sd_of, self.random))

    @cached_property
    def observed(self) -> int:
        return self.definition.observed

    @property
    def covariates(self) -> tuple[str, ...]:
        """The user's, then the events' flags, and then a season's phase."""
        return self.map.covariates

    @property
    def initial(self) -> tuple[float | str, ...] | str | None:
        return self.definition.initial

    @cached_property
    def free_start(self) -> bool:
        return self.definition.free_start

    @cached_property
    def known_start(self) -> tuple[float | str, ...] | None:
        return self.definition.known_start

    @property
    def rules(self) -> Rules:
        """The addresses of the compiled map. They differ between processes, so they are not stored here."""
        return vectorised_rules(self.map) if self.vectorised else compile_map(self.map)

    # What the data add.

    @cached_property
    def timeline(self) -> Timeline:
        """When the rows fall. In a study, each replicate has its own, and this is the first one's."""
        return self.data_timeline or Timeline(dt=self.definition.dt)

    @property
    def dt(self) -> float:
        """The usual time between rows, which is 1 for a map."""
        return self.timeline.dt

    @cached_property
    def uneven(self) -> bool:
        """Whether the steps from row to row, or from t0 to the first row, differ in length."""
        return self.timeline.spans is not None

    @cached_property
    def has_changing_covariates(self) -> bool:
        if self.replicates:
            return any(replicate.model.has_changing_covariates for replicate in self.replicates)
        return self.covariate_values is not None and len(self.covariate_values) > 1

    @cached_property
    def has_stops(self) -> bool:
        """Whether an event falls on no row."""
        return bool(self.timeline.stops) or any(replicate.model.has_stops for replicate in self.replicates)

    @cached_property
    def driven(self) -> bool:
        """Whether the step changes within a series, through a covariate, its length or an event."""
        return self.has_changing_covariates or self.uneven or self.has_stops

    @cached_property
    def is_diffusion(self) -> bool:
        """Whether the process noise acts all the time, and has not yet been cut into steps."""
        continuous = self.definition.diffusion or self.uneven
        return self.process is not None and continuous and self.timeline.kick_scales is None

    def on_rows(
        self, timeline: Timeline, source: Array, offsets: Array, keeps_events: Array | None = None
    ) -> "BoundModel":
        """The model of one series on other rows. Each falls the time in `offsets` after the row in `source`, whose
        covariates it holds. One that is the time runs on. By default a row's events stay where the offset is zero."""
        covariates = self.covariate_values
        keeps_events = offsets == 0 if keeps_events is None else keeps_events
        moves_events = bool(self.map.events) and not keeps_events.all()
        if covariates is not None and (len(covariates) > 1 or moves_events):
            covariates = covariates[np.minimum(source, len(covariates) - 1)]
            if self.timeline.slopes is not None:
                covariates = covariates + offsets[:, None] * self.timeline.slopes
            covariates[np.ix_(~keeps_events, np.isin(self.covariates, self.map.flags))] = 0.0
        return replace(self, data_timeline=timeline, covariate_values=covariates)

    @cached_property
    def extended(self) -> "BoundModel":
        """The model of one series with unobserved rows from t0 to its first, and at the events between its own."""
        if not (self.timeline.lead or self.timeline.stops):
            return self
        extension = self.timeline.with_extra_rows()
        timeline = extension.timeline
        if self.process and not self.is_diffusion and not extension.ends_step.all():  # still one kick in each step
            timeline = replace(timeline, kick_scales=extension.ends_step.astype(float))
        model = self.on_rows(timeline, extension.source, extension.offsets)
        for row, stop in zip(extension.stop_rows.tolist(), self.timeline.stops, strict=True):
            assert model.covariate_values is not None
            model.covariate_values[row, self.covariates.index(stop.flag)] = 1.0
        return model

    def places(self, n: int) -> Array:
        """Where the series' first n rows lie among those of the `extended` model."""
        if self.extended is self:
            return np.arange(n)
        assert self.extended.timeline.own_rows is not None
        return self.extended.timeline.own_rows[:n]

    def for_first(self, rows: int) -> "BoundModel":
        """The model to use with only the first rows of its series."""
        if self.pooled is None:
            return self
        return replace(self, pooled=self.pooled.of_times(slice(rows)))

    def observed_at(self, rows: Array, length: int) -> "BoundModel":
        """The model to use when its series has been spread over these rows of a longer one."""
        if self.pooled is None:
            return self
        return replace(self, pooled=self.pooled.moved_to(rows, length))

    def count_measurements(self, series: Array) -> Array:
        """How many lie behind each value of the model's own series, with axes (time, quantity)."""
        return (~np.isnan(series)).astype(int) if self.pooled is None else self.pooled.measurements.numbers

    def check_support(self, batch: Array) -> None:
        """Refuse series like the model's own that its noises could never produce."""
        if self.pooled is None:
            check_support(self.definition, batch)
        else:
            check_noise_support(self.pooled, batch)

    def before_series(self) -> "BoundModel":
        """The model of one series before that begins: steps of the usual length, with every covariate held at its
        first value, and with no events but a reset."""
        if not self.driven:
            return self
        timeline = self.timeline
        kick_scales = None if timeline.kick_scales is None else timeline.kick_scales[:1]
        held = Timeline(dt=timeline.dt, kick_scales=kick_scales, integration_step=timeline.integration_step)
        covariates = None
        if self.covariate_values is not None:
            is_event = np.isin(self.covariates, [event.flag for event in self.map.listed_events])
            covariates = np.where(is_event, 0.0, self.covariate_values[:1])
        return replace(self, data_timeline=held, covariate_values=covariates)

    def seasons_before(self, steps: int) -> "BoundModel":
        """The same for the last so many steps before a series, through which its season runs on."""
        held, slopes = self.before_series(), self.timeline.slopes
        assert held.covariate_values is not None and slopes is not None
        slopes = slopes * (np.array(self.covariates) == PHASE)
        covariates = held.covariate_values + np.outer(np.arange(-steps, 1) * held.dt, slopes)
        timeline = replace(held.timeline, rows=steps + 1, slopes=slopes)
        return replace(held, data_timeline=timeline, covariate_values=covariates)

    def from_step(self, first: int) -> "BoundModel":
        """The model of what is left of one series."""
        timeline, model = self.timeline, self
        if self.pooled is not None:
            model = replace(self, pooled=self.pooled.of_times(slice(first, None)))
        if not first or not self.driven:
            return model
        left = timeline.from_row(first)
        return model.on_rows(left, np.arange(first, timeline.rows), np.zeros(left.rows))

    # The noises and the units, at one set of parameter values.

    @cached_property
    def table(self) -> ParameterTable:
        if not self.replicates:
            return self.definition.table
        labels = [one.label for one in self.replicates]
        return self.definition.table.for_study(self.per_series, labels, synchrony=self.synchrony, random=self.random)

    @cached_property
    def noise_names(self) -> list[str]:
        """Every name that a parameter of the observation noise may have."""
        return [*self.table.named(Role.NOISE_SD), *self.table.named(Role.NOISE_CV)]

    def _size(self, plain: str, values: Values, variables: int) -> Size:
        """One number, or one for each of so many variables if they differ."""
        own, shared = self.table.by_variable(plain), values.get(plain, 0.0)
        if values.keys().isdisjoint(own.values()):
            return shared
        sizes = [values.get(own[j], shared) if j in own else 0.0 for j in range(variables)]
        return np.array(sizes) if len(set(sizes)) > 1 else sizes[0]

    def scale(self, values: Values) -> Size:
        return self._size("scale", values, self.observed)

    def noise_sd(self, values: Values) -> Size:
        return self._size("noise_sd", values, self.observed)

    def process_sds(self, values: Values) -> Array:
        """The size of each coordinate's process noise. Delayed copies have none."""
        sds = np.zeros(self.map.dimension)
        sds[: self.map.undelayed] = self._size("process_sd", values, self.map.undelayed)
        return sds

    def least_correlation(self, name: str) -> float:
        """That all the series, or all the variables, can have with one another."""
        return -1 / ((len(self.replicates) if name == "synchrony" else self.map.undelayed) - 1)

    def process_correlations(self, values: Values) -> Array:
        """With axes (coordinate, coordinate)."""
        correlation = values.get("process_corr", 0.0) if self.definition.correlated else 0.0
        return equal_correlations(self.map.dimension, correlation)

    def noise_at(self, values: Values) -> Noise:
        """The noise family, with any noise_cv."""
        if not self.family.has_cv:
            return self.family
        return self.family.with_cv(self._size("noise_cv", values, self.observed))

    def family_at(self, values: Values) -> Noise:
        """The same for a likelihood: what a noise_sd of zero makes of it."""
        family = self.noise_at(values)
        if not family.sized or values.get("noise_sd"):
            return family
        sizes = self.table.select(Role.NOISE_SD, values)
        return family.without_size() if sizes and not any(sizes.values()) else family

    def is_stochastic(self, values: Values) -> bool:
        """Whether there is process noise, and its size is above zero."""
        return any(map(values.get, self.table.named(Role.PROCESS_SD)))

    def without_process_noise(self, values: Values) -> dict[str, float]:
        return {**values, **dict.fromkeys(self.table.select(Role.PROCESS_SD, values), 0.0)}

    def without_season(self, values: Values) -> dict[str, float]:
        return {**values, **dict.fromkeys(self.table.select(Role.SEASON, values), 0.0)}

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
        return self._covariate_inputs + [0.0 if name in self.covariates else values[name] for name in self.map.inputs]

    @cached_property
    def _covariate_inputs(self) -> Array:
        """The inputs with every parameter at zero."""
        if self.covariate_values is None:
            raise InputError(f"the covariate {self.covariates[0]} needs values. Give a table that has it as a column.")
        rows = np.zeros((len(self.covariate_values), len(self.map.inputs)))
        rows[:, [self.map.inputs.index(name) for name in self.covariates]] = self.covariate_values
        return rows

    @cached_property
    def input_slopes(self) -> tuple[float, ...]:
        """How fast each input runs on within a step. Only a flow's time does."""
        slopes = {}
        if self.timeline.slopes is not None and self.map.flow:
            slopes = dict(zip(self.covariates, self.timeline.slopes.tolist(), strict=True))
        return tuple(slopes.get(name, 0.0) for name in self.map.inputs)

    @cached_property
    def has_landmarks(self) -> bool:
        """Whether a flow's forcing may jump or pulse between two rows, so that equal steps could miss it."""
        return adaptive.landmarks_of(self.map, self.input_slopes).needed

    def first_state(self, values: Values) -> Array:
        """The state that `initial` gives, with the covariates as they are at t0."""
        assert self.definition.first_state
        return self.definition.first_state.at(self.extended.inputs(values)[0])

    def given_start(self, values: Values) -> tuple[float, ...] | None:
        """The first state if there is one, or else the map's `start` if it has one."""
        return tuple(self.first_state(values).tolist()) if self.known_start else self.map.start

    def integration(self, values: Values) -> flows.Integration:
        """How finely a flow must be integrated under these values, for many orbits at once."""
        if self.timeline.integration_step is not None:
            return flows.with_longest_step(self.dt, self.timeline.integration_step)
        return flows.choose_integration(
            self.map,
            self.inputs(values),
            self.dt,
            slopes=self.input_slopes,
            given_start=self.given_start(values),
            data_states=None if self.known_start else self.data_states(values),
            free_start=self.free_start,
        )

    def schedule(self, values: Values) -> Array:
        """All that the compiled rules read, with axes (time, entry). There is one row if that never changes."""
        inputs, timeline = self.inputs(values), self.timeline
        if not self.map.flow:
            return inputs
        chosen = flows.Integration(0, 0) if self.has_landmarks else self.integration(values)
        spans: Array | float = self.dt
        substeps: Array | int = chosen.substeps
        if timeline.spans is not None:
            spans = timeline.spans_of(timeline.rows)
            if chosen.substeps:
                substeps = np.ceil(spans / (timeline.integration_step or self.dt / chosen.substeps) - 1e-9)
        entries = adaptive.step_entries(self.map, self.input_slopes, self._adaptive_depth(values, chosen))
        return adaptive.with_steps(inputs, entries, spans=spans, substeps=substeps)

    def _adaptive_depth(self, values: Values, chosen: flows.Integration) -> float | None:
        """How far down the adaptive solver is to follow a variable, or None if it is not to be called."""
        if chosen.is_lost or (chosen.substeps and self.map.on_attractor):
            return None
        if self.process and self.process.power > 0 and self.process_sds(values).all():
            return _DEPTH_UNDER_NOISE
        return adaptive.DEPTH

    def kick_scales(self, values: Values) -> Array:
        """What multiplies the process noise at the end of each step. There is one entry if that never changes."""
        assert not (self.is_diffusion and self.is_stochastic(values)), "a diffusion must first be cut into steps"
        return _PLAIN_KICKS if self.timeline.kick_scales is None else self.timeline.kick_scales

    def first_schedule_row(self, values: Values) -> Array:
        """The first row of `schedule`. Before a series begins, its covariates are held there."""
        return (self.before_series() if self.map.listed_events else self).schedule(values)[0]
