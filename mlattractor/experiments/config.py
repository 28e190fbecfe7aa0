"""The shape of a config, and the reading of one. docs/reference/configs.md describes the keys.

Only an experiment's own keys are declared here. Those of its model, its study and its reading are the arguments that
`specification` lists.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from mlattractor import limits
from mlattractor.errors import InputError, blame, unknown
from mlattractor.experiments.specification import MODEL, STUDY, check_keys, explain
from mlattractor.files.series.options import READING
from mlattractor.models.design.plans import MEASURING
from mlattractor.models.dynamics.maps import is_number
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH


def _number(value: Any) -> float:
    if not is_number(value):
        raise InputError(f"expected a number such as 0.5 or 1e5, not {str(value)[:60]!r}.")
    return float(value)


def _whole(value: Any) -> int:
    if _number(value) % 1:
        raise InputError(f"expected a whole number, not {value}.")
    return int(value)


def _listed(value: Any) -> list[Any]:
    """One value, a list, or {from, to, points}, as a list."""
    if not isinstance(value, Mapping):
        return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    check_keys(value, ["from", "to", "points"])
    if len(value) < 3 or _whole(value["points"]) < 2:
        raise InputError("write a run of numbers as {from: 0.1, to: 1, points: 10}, with at least 2 points.")
    limits.require("points", _whole(value["points"]), limits.CONFIG_VALUES, "Use fewer.")
    run = np.linspace(_number(value["from"]), _number(value["to"]), _whole(value["points"]))
    return [float(f"{x:.12g}") for x in run]  # so that 0.3 is the same level however it is written


def _distinct(values: list[Any]) -> list[Any]:
    if not values or len(set(values)) < len(values):
        raise InputError("give at least one value, and each only once.")
    return values


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1)]
Names = Annotated[list[str], BeforeValidator(_listed), AfterValidator(_distinct)]
Numbers = Annotated[list[Number], BeforeValidator(_listed), AfterValidator(_distinct)]
Levels = Annotated[list[Annotated[Number, Field(ge=0, le=1e6)]], BeforeValidator(_listed), AfterValidator(_distinct)]
Counts = Annotated[list[Count], BeforeValidator(_listed), AfterValidator(_distinct)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow")
    FURTHER: ClassVar[Mapping[str, Any]] = {}  # keys that a function checks, each with its default

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        check_keys(given, [*cls.model_fields, *cls.FURTHER])
        return {key: default for key, default in cls.FURTHER.items() if key not in cls.model_fields} | dict(given)


class Noise(_Section):
    type: str | dict[str, str] = "normal"
    level: Levels | None = None


class SeveralNoises(_Section):
    type: Names = ["normal", "uniform"]
    level: Levels


class ProcessNoise(_Section):
    type: str
    sd: Number | None = None


class Config(_Section):
    """What every simulation has."""

    experiment: str
    title: str | None = None
    map: Any
    parameters: dict[str, Number]
    N: Counts
    seed: Annotated[Whole, Field(ge=0)] = 0


class ModelConfig(Config):
    """An experiment on any model. Its noises come with their sizes, and its covariates with their values."""

    FURTHER = MODEL | STUDY | dict.fromkeys(MEASURING)

    noise: Annotated[Noise, BeforeValidator(lambda v: {"type": v} if isinstance(v, str) else v)] = Noise()
    process_noise: Annotated[
        ProcessNoise | None, BeforeValidator(lambda v: {"type": v} if isinstance(v, str) else v)
    ] = None
    times: Numbers | None = None
    covariates: dict[str, Any] = {}
    replicates: Any = None
    costs: Names
    orbit_length: Whole = ORBIT_LENGTH

    @model_validator(mode="before")
    @classmethod
    def _length_of_times(cls, given: Any) -> Any:
        """Where `times` are given and N is not, a series has a row for each."""
        if isinstance(given, Mapping) and given.get("times") is not None and "N" not in given:
            with blame("times"):
                return {**given, "N": len(_listed(given["times"]))}
        return given


class EnsembleConfig(ModelConfig):
    experiment: Literal["ensemble"] = "ensemble"
    realisations: Count
    search: dict[str, list[Number]]
    bifurcation: Numbers | None = None

    @field_validator("bifurcation", mode="before")
    @classmethod
    def _sweep(cls, given: Any, info: ValidationInfo) -> Any:
        """`true` means the first search range, and two numbers mean the range between them."""
        if given is True:
            given = next(iter(info.data.get("search", {}).values()), None)
        if isinstance(given, list | tuple) and len(given) == 2:
            return {"from": given[0], "to": given[1], "points": 500}
        return None if given is False else given


class SurfaceConfig(ModelConfig):
    experiment: Literal["surface"]
    grid: dict[str, Numbers]


class DataSurfaceConfig(_Section):
    FURTHER = MODEL | STUDY | dict.fromkeys(READING)

    experiment: Literal["surface"]
    title: str | None = None
    data: Any
    map: Any
    parameters: dict[str, Number] = {}
    costs: Names
    grid: dict[str, Numbers]
    orbit_length: Whole = ORBIT_LENGTH


class AsymptoticConfig(Config):
    experiment: Literal["asymptotic"]
    noise: SeveralNoises
    search: dict[str, list[Number]] = {"a": [0.1, 3.0]}


_KINDS: dict[str, type[Config]] = {"ensemble": EnsembleConfig, "surface": SurfaceConfig, "asymptotic": AsymptoticConfig}
ANALYSES = ("fit", "compare")  # the kinds that `analysis.py` reads


def with_overrides(given: Any, overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    """`overrides` maps dotted keys, such as noise.level, to new values."""
    if not isinstance(given, Mapping):
        raise InputError("a config must hold keys and values, such as `map: logistic`. See `mlattractor list`.")
    data = dict(given)
    for dotted, value in (overrides or {}).items():
        *parents, last = dotted.split(".")
        section = data
        for key in parents:
            if not isinstance(section.get(key, {}), Mapping):
                raise InputError(f"cannot set {dotted}, because {key} has no keys of its own. Set {key} itself.")
            section[key] = dict(section.get(key, {}))
            section = section[key]
        section[last] = value
    return data


def parse_config(given: Any, overrides: Mapping[str, Any] | None = None) -> Config | DataSurfaceConfig:
    """Check the keys and types of an experiment's config."""
    data = with_overrides(given, overrides)
    kind = data.get("experiment", "ensemble")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"experiment: {unknown('experiment', kind, [*_KINDS, *ANALYSES])}")
    try:
        return (DataSurfaceConfig if kind == "surface" and "data" in data else _KINDS[kind]).model_validate(data)
    except ValidationError as errors:
        raise InputError(explain(errors.errors()[0])) from None
