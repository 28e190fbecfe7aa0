"""The model of one series, lowered onto its schedule. This is what filters, orbits and simulations run.

With a `ParameterArray`, it gives the numbers that the compiled map and the noises need.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.model_of_data import ModelOfData
from mlattractor.models.design.schedule import Schedule
from mlattractor.models.dynamics import adaptive, flows
from mlattractor.models.dynamics.compiler import Rules, compile_map, vectorised_rules
from mlattractor.models.dynamics.trial_states import state_of
from mlattractor.models.model import Model
from mlattractor.models.observation_noise import Noise
from mlattractor.models.parameter_array import Packer, ParameterArray
from mlattractor.models.process_noise import equal_correlations

_PLAIN_KICKS = np.ones(1)
_DEPTH_UNDER_NOISE = 1e-6  # of a variable's size: what is left after such a fall is lost in any added process noise


@dataclass(frozen=True, eq=False, kw_only=True)
class Program(ModelOfData):
    schedule: Schedule
    given: int = 0  # first steps, whose observations the likelihood takes as given
    matches_first: bool = False  # whether the first row's ceiling is left out: see `inference/exact_matches.py`
    data_windows: Array | None = None  # (window, time, quantity): stretches of data from which an orbit may start
    vectorised: bool = False  # whether the map is `compiler.vectorised_rules`'s, which is quicker and not exact

    @classmethod
    def of(cls, model: Model) -> "Program":
        """For a series with no covariates, at the model's own time step."""
        return cls(model=model, schedule=Schedule(model.dt))

    def pack(self, values: Values) -> ParameterArray:
        """Named values, of which none is one series' own."""
        return Packer(self.model.layout, values)()[0]

    @property
    def rules(self) -> Rules:
        """The addresses of the compiled map. They differ between processes, so they are not stored here."""
        return vectorised_rules(self.map) if self.vectorised else compile_map(self.map)

    # The same series on other rows.

    @cached_property
    def is_diffusion(self) -> bool:
        """Whether the process noise acts all the time, and has not yet been cut into steps."""
        continuous = self.model.diffusion or self.schedule.uneven
        return self.process is not None and continuous and self.schedule.kick_scales is None

    def on(self, schedule: Schedule) -> "Program":
        return replace(self, schedule=schedule)

    def on_rows(
        self, schedule: Schedule, source: Array, offsets: Array, keeps_events: Array | None = None
    ) -> "Program":
        """On a schedule that takes its covariates from this one, as `Schedule.covariates_at` says."""
        covariates = self.schedule.covariates_at(self.map, source, offsets, keeps_events)
        return self.on(replace(schedule, covariates=covariates))

    def with_integration_step(self, step: float) -> "Program":
        return self.on(replace(self.schedule, integration_step=step))

    @cached_property
    def extended(self) -> "Program":
        """With unobserved rows from t0 to its first, and at the events between its own."""
        if not (self.schedule.lead or self.schedule.stops):
            return self
        kicks_once_a_step = self.process is not None and not self.is_diffusion
        return self.on(self.schedule.with_extra_rows(self.map, kicks_once_a_step=kicks_once_a_step))

    def places(self, n: int) -> Array:
        """Where the series' first n rows lie among those of the `extended` program."""
        if self.extended is self:
            return np.arange(n)
        assert self.extended.schedule.own_rows is not None
        return self.extended.schedule.own_rows[:n]

    def for_first(self, rows: int) -> "Program":
        """For only the first rows of its series."""
        return self if self.pooled is None else replace(self, pooled=self.pooled.of_times(slice(rows)))

    def observed_at(self, rows: Array, length: int) -> "Program":
        """For its series spread over these rows of a longer one."""
        return self if self.pooled is None else replace(self, pooled=self.pooled.moved_to(rows, length))

    def before_series(self) -> "Program":
        return self.on(self.schedule.held_before(self.map)) if self.schedule.driven else self

    def from_step(self, first: int) -> "Program":
        """For what is left of its series."""
        left = self if self.pooled is None else replace(self, pooled=self.pooled.of_times(slice(first, None)))
        return left.on(self.schedule.from_row(first)) if first and self.schedule.driven else left

    # The noises.

    def noise_at(self, values: ParameterArray) -> Noise:
        """The noise family, with any noise_cv."""
        return self.family.with_cv(values.noise_cv) if self.family.has_cv else self.family

    def family_at(self, values: ParameterArray) -> Noise:
        """The same for a likelihood: what a noise_sd of zero makes of it."""
        family = self.noise_at(values)
        return family.without_size() if family.sized and values.has_zero_noise_sd else family

    def process_correlations(self, values: ParameterArray) -> Array:
        """With axes (coordinate, coordinate)."""
        return equal_correlations(self.map.dimension, values["process_corr"] if self.model.correlated else 0.0)

    def kick_scales(self, values: ParameterArray) -> Array:
        """What multiplies the process noise at the end of each step. There is one entry if that never changes."""
        assert not (self.is_diffusion and values.is_stochastic), "a diffusion must first be cut into steps"
        return _PLAIN_KICKS if self.schedule.kick_scales is None else self.schedule.kick_scales

    # What the compiled map reads.

    def inputs(self, values: ParameterArray) -> Array:
        """The map's parameters and covariates, with axes (time, input). There is one row if they never change."""
        return self.covariate_inputs + values.inputs

    @cached_property
    def covariate_inputs(self) -> Array:
        """The inputs with every parameter at zero."""
        names, covariates = self.map.covariates, self.schedule.covariates
        if not names:
            return np.zeros((1, len(self.map.inputs)))
        if covariates is None:
            raise InputError(f"the covariate {names[0]} needs values. Give a table that has it as a column.")
        rows = np.zeros((len(covariates), len(self.map.inputs)))
        rows[:, [self.map.inputs.index(name) for name in names]] = covariates
        return rows

    def data_states(self, values: ParameterArray) -> Array | None:
        """The states that `data_windows` suggest, with axes (coordinate, window)."""
        if self.data_windows is None:
            return None
        return state_of(self.map, values.in_state_units(self.data_windows)).T

    @cached_property
    def input_slopes(self) -> tuple[float, ...]:
        """How fast each input runs on within a step. Only a flow's time does."""
        slopes = {}
        if self.schedule.slopes is not None and self.map.flow:
            slopes = dict(zip(self.map.covariates, self.schedule.slopes.tolist(), strict=True))
        return tuple(slopes.get(name, 0.0) for name in self.map.inputs)

    @cached_property
    def has_landmarks(self) -> bool:
        """Whether a flow's forcing may jump or pulse between two rows, so that equal steps could miss it."""
        return adaptive.landmarks_of(self.map, self.input_slopes).needed

    def first_state(self, values: ParameterArray) -> Array:
        """The state that `initial` gives, with the covariates as they are at t0."""
        assert self.model.first_state
        return self.model.first_state.at(self.extended.inputs(values)[0])

    def first_clean(self, values: ParameterArray) -> Array:
        """The clean observation of that state."""
        seen = np.empty((self.observed, 1))
        apply_rule(self.rules.observe, self.first_state(values)[:, None], self.inputs(values)[0], seen)
        return values.in_data_units(seen[:, 0])

    def given_start(self, values: ParameterArray) -> tuple[float, ...] | None:
        """The first state if there is one, or else the map's `start` if it has one."""
        return tuple(self.first_state(values).tolist()) if self.known_start else self.map.start

    def integration(self, values: ParameterArray) -> flows.Integration:
        """How finely a flow must be integrated under these values, for many orbits at once."""
        if self.schedule.integration_step is not None:
            return flows.with_longest_step(self.schedule.dt, self.schedule.integration_step)
        return flows.choose_integration(
            self.map,
            self.inputs(values),
            self.schedule.dt,
            slopes=self.input_slopes,
            given_start=self.given_start(values),
            data_states=None if self.known_start else self.data_states(values),
            free_start=self.free_start,
        )

    def rule_inputs(self, values: ParameterArray) -> Array:
        """All that the compiled rules read, with axes (time, entry). There is one row if that never changes."""
        inputs, schedule = self.inputs(values), self.schedule
        if not self.map.flow:
            return inputs
        chosen = flows.Integration(0, 0) if self.has_landmarks else self.integration(values)
        spans: Array | float = self.schedule.dt
        substeps: Array | int = chosen.substeps
        if schedule.spans is not None:
            spans = schedule.spans_of(schedule.rows)
            if chosen.substeps:
                substeps = np.ceil(spans / (schedule.integration_step or self.schedule.dt / chosen.substeps) - 1e-9)
        entries = adaptive.step_entries(self.map, self.input_slopes, self._adaptive_depth(values, chosen))
        return adaptive.with_steps(inputs, entries, spans=spans, substeps=substeps)

    def _adaptive_depth(self, values: ParameterArray, chosen: flows.Integration) -> float | None:
        """How far down the adaptive solver is to follow a variable, or None if it is not to be called."""
        if chosen.is_lost or (chosen.substeps and self.map.on_attractor):
            return None
        if self.process and self.process.power > 0 and values.process_sds.all():
            return _DEPTH_UNDER_NOISE
        return adaptive.DEPTH

    def first_rule_inputs(self, values: ParameterArray) -> Array:
        """The first row of `rule_inputs`. Before a series begins, its covariates are held there."""
        return (self.before_series() if self.map.listed_events else self).rule_inputs(values)[0]
