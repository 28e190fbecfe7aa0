"""What every model in a comparison shares: the noises, the covariates, and the ranges and values that the user gave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mlattractor import terms
from mlattractor.errors import InputError
from mlattractor.inference.preparation.ranges import listed_search
from mlattractor.models.observation_noise import (
    check_measurements,
    check_noise_support,
    make_noises,
    suitable_for,
    suitable_noise,
)
from mlattractor.series import Series


@dataclass(frozen=True)
class SharedOptions:
    noises: Mapping[str, Any]  # the arguments of `Model`, for the maps that are not whole models
    covariates: Sequence[str]
    search: Mapping[str, Any]
    fixed: Mapping[str, float]

    @classmethod
    def of(cls, series: Series, noises: Mapping[str, Any], *, search: Any, fixed: Any) -> "SharedOptions":
        if not isinstance(fixed or {}, Mapping):
            raise InputError("fixed must map names to numbers, as in {'noise_sd': 0.1}.")
        return cls(noises, list(series.covariates), listed_search(search), dict(fixed or {}))


def choose_noises(
    series: Series, quantities: Sequence[str], *, noise: Any, process_noise: str | None, detection_limit: Any
) -> dict[str, Any]:
    """What the user leaves open is chosen to suit the data."""
    rows = series.measurements
    if noise is None:
        if rows is not None and not all(rows.trial_columns):
            naming = terms.choose("--noise QUANTITY=NAME", 'noise={"QUANTITY": "NAME", ...}')
            raise InputError(f"only some quantities have trials, so give each its own noise, with {naming}.")
        suited = suitable_noise(series.values) if rows is None else suitable_for(rows)
        if detection_limit is None:
            noise, detection_limit = suited.name, suited.limit
        else:
            noise = "lognormal" if suited.logarithmic else "normal"
    family = make_noises(noise, detection_limit, quantities)
    check_measurements(family, rows, quantities)
    check_noise_support(family, series.batch_of_rows(), series.place_of_row, quantities)
    usual = "normal" if (series.values < 0).any() else "lognormal"
    return {"noise": noise, "process_noise": process_noise or usual, "detection_limit": detection_limit}
