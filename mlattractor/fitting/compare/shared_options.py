"""What every model in a comparison shares: the noises, the covariates, and the ranges and values that the user gave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mlattractor.errors import InputError
from mlattractor.inference.preparation.ranges import listed_search
from mlattractor.models.observation_noise import (
    Noise,
    check_measurements,
    check_noise_support,
    make_noise,
    suitable_for,
    suitable_noise,
)
from mlattractor.series import Series


@dataclass(frozen=True)
class SharedOptions:
    family: Noise
    process_noise: str
    covariates: Sequence[str]
    search: Mapping[str, Any]
    fixed: Mapping[str, float]


def choose_shared_options(
    series: Series, *, noise: str | None, process_noise: str | None, limit: float | None, search: Any, fixed: Any
) -> SharedOptions:
    """What the user leaves open is chosen to suit the data."""
    family: Noise = suitable_noise(series.values) if series.measurements is None else suitable_for(series.measurements)
    if noise is not None:
        family = make_noise(noise, limit)
    elif limit is not None:
        family = make_noise("lognormal" if family.logarithmic else "normal", limit)
    check_measurements(family, series.measurements)
    check_noise_support(family, series.batch_of_rows(), series.place_of_row)
    usual = "normal" if (series.values < 0).any() else "lognormal"
    if not isinstance(fixed or {}, Mapping):
        raise InputError("fixed must map names to numbers, as in {'noise_sd': 0.1}.")
    return SharedOptions(
        family, process_noise or usual, list(series.covariates), listed_search(search), dict(fixed or {})
    )
