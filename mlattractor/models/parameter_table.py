"""The table of a model's parameters, which says what each one is for, and whose it is.

A name may have a part for a variable, as in `process_sd.L`, and then one for a series, as in `scale.north`. Names are
put together here, and nothing else takes them apart.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum, auto
from typing import NamedTuple

DEFAULTS = {"scale": 1.0, "offset": 0.0}
NOISE_SIZES = ("noise_sd", "process_sd")
RESERVED = (*NOISE_SIZES, *DEFAULTS)  # no formula may use these names


class Role(IntEnum):
    MAP = auto()  # a name in the user's formulas
    SEASON = auto()  # a coefficient of the seasonal term
    NOISE_SD = auto()
    NOISE_CV = auto()
    PROCESS_SD = auto()
    CORRELATION = auto()  # of the process noise
    RANDOM_SD = auto()  # of a random effect
    SCALE = auto()
    OFFSET = auto()


class Parameter(NamedTuple):
    name: str
    role: Role
    plain: str  # its name with no part for a variable or a series
    shared: str  # its name with no part for a series
    variable: int | None = None  # the observed quantity that it is for, or for process noise the coordinate
    owner: int | None = None  # the series that it is for

    @property
    def is_in_map(self) -> bool:
        return self.role in (Role.MAP, Role.SEASON)

    @property
    def is_noise_size(self) -> bool:
        return self.role in (Role.NOISE_SD, Role.NOISE_CV, Role.PROCESS_SD, Role.RANDOM_SD)

    @property
    def is_coefficient(self) -> bool:
        """Whether it has a part in the clean observation, and not only in the noises."""
        return not (self.is_noise_size or self.role is Role.CORRELATION)

    @property
    def is_size(self) -> bool:
        """Whether zero is an end to its values, near which it may span many decades."""
        return self.is_noise_size or self.role is Role.SCALE


class ParameterTable(dict[str, Parameter]):
    """Every name that a model's parameters may go by, whether or not it is in use."""

    def __init__(self, parameters: Sequence[Parameter] = ()) -> None:
        super().__init__((parameter.name, parameter) for parameter in parameters)
        self._listed = parameters  # a variable that is observed twice has its names here twice
        self._by_role: dict[Role, list[str]] = {role: [] for role in Role}
        self._by_variable: dict[str, dict[int, str]] = {}
        self._by_series: dict[str, list[str]] = {}
        for parameter in parameters:
            self._by_role[parameter.role].append(parameter.name)
            if parameter.owner is not None:
                self._by_series.setdefault(parameter.shared, []).append(parameter.name)
            elif parameter.variable is not None:
                self._by_variable.setdefault(parameter.plain, {})[parameter.variable] = parameter.name

    @classmethod
    def of_one_series(cls, roles: Mapping[str, Role], variables: Mapping[Role, Mapping[int, str]]) -> "ParameterTable":
        """From the plain names, and for each role the variables that may have a parameter of their own."""
        parameters = []
        for plain, role in roles.items():
            parameters.append(Parameter(plain, role, plain, plain))
            for j, variable in variables.get(role, {}).items():
                parameters.append(Parameter(f"{plain}.{variable}", role, plain, f"{plain}.{variable}", j))
        return cls(parameters)

    def for_study(
        self, per_series: Iterable[str], labels: Sequence[str], *, synchrony: bool, random: Iterable[str]
    ) -> "ParameterTable":
        """With each series' own of these parameters too."""
        own = [
            self[shared]._replace(name=own_name(shared, label), owner=k)
            for shared in per_series
            for k, label in enumerate(labels)
        ]
        if synchrony:
            own.append(Parameter("synchrony", Role.CORRELATION, "synchrony", "synchrony"))
        own += [Parameter(size, Role.RANDOM_SD, size, size) for size in map(random_sd_of, random)]
        return ParameterTable([*self._listed, *own])

    def named(self, role: Role) -> list[str]:
        return self._by_role[role]

    def by_variable(self, plain: str) -> dict[int, str]:
        """The name of each variable's own, for those that can have one."""
        return self._by_variable.get(plain, {})

    def by_series(self, shared: str) -> list[str]:
        """A parameter's name in each series, or just itself if they share it."""
        return self._by_series.get(shared, [shared])

    def shared_name(self, name: str) -> str:
        """Without the part for a series. A name that is not in the table is left as it is, to be refused later."""
        return self[name].shared if name in self else name

    def select(self, role: Role, values: Mapping[str, float]) -> dict[str, float]:
        """Those of the values that have this role."""
        return {name: values[name] for name in self._by_role[role] if name in values}


def own_name(shared: str, label: str) -> str:
    """The name of one series' own value of a parameter."""
    return f"{shared}.{label}"


def random_sd_of(name: str) -> str:
    """The name of the s.d. of a random effect on this parameter."""
    return f"random_sd.{name}"


def as_typed(name: object) -> str:
    """The plain name that a user seems to mean, by one that is in no table yet: `process_sd` by `process_sd.L`."""
    return str(name).partition(".")[0]
