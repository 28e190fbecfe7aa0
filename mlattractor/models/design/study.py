"""A study: series that share a model, each with a program of its own. A lone series is a study of one.

The series lie end to end in one array, and the study knows which rows are whose. So a search or a check handles many
series as it does one, and only what follows a state through time needs their `parts`. `binding.bind` makes a study.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.models.design.model_of_data import ModelOfData
from mlattractor.models.design.program import Program
from mlattractor.models.model import Model, check_support
from mlattractor.models.observation_noise import check_noise_support
from mlattractor.models.parameter_array import Layout, Packer, ParameterArray
from mlattractor.models.parameter_table import ParameterTable, Role, random_sd_of


class Member(NamedTuple):
    """One series of a study. A lone series has an empty label, and all the rows."""

    label: str
    rows: slice  # of the study's array
    program: Program


class Part(NamedTuple):
    """The same under one set of values."""

    label: str
    rows: slice
    program: Program
    values: ParameterArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(ModelOfData):
    members: tuple[Member, ...]
    dt: float  # the usual time between rows, which is 1 for a map
    row_times: Array | None = None  # of labelled series: each row's time on their common clock, in usual steps
    per_series: tuple[str, ...] = ()  # parameters of which each series has its own
    synchrony: bool = False  # whether the series' process noises are correlated
    random: dict[str, str] = field(default_factory=dict)  # the law of each parameter that the series draw afresh

    @classmethod
    def of(cls, model: Model) -> "Study":
        """Of one series with no covariates, at the model's own time step."""
        return cls.of_one(Program.of(model))

    @classmethod
    def of_one(cls, program: Program) -> "Study":
        members = (Member("", slice(None), program),)
        return cls(model=program.model, pooled=program.pooled, members=members, dt=program.schedule.dt)

    def with_programs(self, change: Callable[[Member], Program]) -> "Study":
        members = tuple(member._replace(program=change(member)) for member in self.members)
        return replace(self, model=members[0].program.model, members=members)

    def redefined(self, model: Model) -> "Study":
        """Another model of the same data."""
        return self.with_programs(lambda member: replace(member.program, model=model))

    # The design.

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(member.label for member in self.members)

    @property
    def is_labelled(self) -> bool:
        """False for a lone series, of which reports need not say which it is."""
        return bool(self.labels[0])

    @cached_property
    def driven(self) -> bool:
        """Whether the step changes within some series."""
        return any(member.program.schedule.driven for member in self.members)

    @property
    def is_diffusion(self) -> bool:
        """The process noise means the same in every series."""
        return self.members[0].program.is_diffusion

    @property
    def given(self) -> int:
        """The most first steps of any series whose observations the likelihood takes as given."""
        return max(member.program.given for member in self.members)

    def count_measurements(self, series: Array) -> Array:
        """How many lie behind each value of the study's own data, with axes (time, quantity)."""
        return (~np.isnan(series)).astype(int) if self.pooled is None else self.pooled.measurements.numbers

    def check_support(self, batch: Array) -> None:
        """Refuse data like the study's own that its noises could never produce."""
        if self.pooled is None:
            check_support(self.model, batch)
        else:
            check_noise_support(self.pooled, batch)

    # The parameters.

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return (*self.model.parameters, *["synchrony"] * self.synchrony, *map(random_sd_of, self.random))

    @cached_property
    def table(self) -> ParameterTable:
        table = self.model.table
        return table.for_study(self.per_series, self.labels, synchrony=self.synchrony, random=self.random)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.map, self.table)

    def packer(self, held: Values, free: Sequence[str] = (), labels: Sequence[str] = ()) -> Packer:
        """For the series with these labels, or else for all."""
        return Packer(self.layout, held, free, (*self.per_series, *self.random), labels or self.labels)

    def pack(self, values: Values) -> list[ParameterArray]:
        """Each series' own."""
        return self.packer(values)()

    def is_stochastic(self, values: Values) -> bool:
        """Whether there is process noise, and its size is above zero."""
        return any(map(values.get, self.table.named(Role.PROCESS_SD)))

    def is_noiseless(self, values: Values) -> bool:
        """Whether the observations are exact. That holds for all the series or for none."""
        return self.members[0].program.family_at(self.pack(values)[0]).noiseless

    def least_correlation(self, name: str) -> float:
        """That all the series, or all the variables, can have with one another."""
        return -1 / ((len(self.members) if name == "synchrony" else self.map.undelayed) - 1)


def parts(study: Study, values: Values) -> list[Part]:
    return [Part(*member, own) for member, own in zip(study.members, study.pack(values), strict=True)]


def typical(study: Study, values: Values) -> Part:
    """One series to stand for all in a picture, with each covariate and each parameter at its median, and with
    no season."""
    one = study.members[0].program.before_series()
    if one.schedule.covariates is not None:
        columns = np.concatenate([member.program.schedule.covariates for member in study.members])
        is_flag = np.isin(study.map.covariates, study.map.flags)
        covariates = np.where(is_flag, one.schedule.covariates, np.median(columns, axis=0))
        one = one.on(replace(one.schedule, covariates=covariates))
    medians = ParameterArray(study.layout, np.median([own.array for own in study.pack(values)], axis=0))
    return Part("", slice(None), one, medians.without(Role.SEASON))
