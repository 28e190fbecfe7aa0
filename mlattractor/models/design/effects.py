"""Random effects: each series of a study draws its own value of some parameters.

    normal:  own = median + random_sd z        lognormal:  own = median exp(random_sd z)

The z are independent standard normals, with axes (series, effect). Where values hold a series' own, as NAME.LABEL,
`study.parts` gives it that. Otherwise it gets the median.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array, Ranges, Values
from mlattractor.errors import InputError, unknown
from mlattractor.models.design.parameters import check_name
from mlattractor.models.design.study import Study
from mlattractor.models.parameter_table import Role, own_name, random_sd_of

LAWS = ("lognormal", "normal")


def check_random(study: Study, given: Any) -> dict[str, str]:
    """Each parameter's law, or a refusal."""
    option = terms.option("random")
    if not isinstance(given, Mapping):
        raise InputError(f"{option} must map parameters to laws, as in {{'ka': 'lognormal'}}.")
    if len(study.members) < 2:
        raise InputError(
            f"{option} needs several series. Name the column that labels them with {terms.option('by', 'COLUMN')}."
        )
    if study.synchrony or study.per_series:
        other = terms.option("synchrony" if study.synchrony else "per_series")
        raise InputError(f"{option} cannot go with {other}. Leave out one of them.")
    limits.require("the number of random effects", len(given), limits.RANDOM_EFFECTS, "Let the series share some.")
    for name, law in given.items():
        check_name(study, name)
        parameter = study.table[name]
        if law not in LAWS:
            raise InputError(f"the random effect on {name}: {unknown('law', law, LAWS)}")
        if parameter.role is Role.CORRELATION or name != parameter.plain:
            raise InputError(f"{name} cannot have a random effect, as it is a correlation or one variable's own.")
        if parameter.is_size and law == "normal":
            raise InputError(f"{name} must stay above zero, so its random effect must be lognormal.")
        for one in study.members:
            if own_name(name, one.label) in study.table:
                raise InputError(f"{name}.{one.label} could mean a series or a variable. Rename the series.")
    return dict(given)


def check_medians(study: Study, ranges: Ranges, values: Values) -> None:
    """Refuse a lognormal effect on a parameter that may be negative, and any on one that variables do not share."""
    for name, law in study.random.items():
        for own in study.table.by_variable(name).values():
            if own in ranges or own in values:
                raise InputError(
                    f"{own} is one variable's own, so {name} cannot have a random effect. Let them share it."
                )
        if law == "lognormal" and (ranges[name][0] < 0 if name in ranges else values[name] <= 0):
            raise InputError(
                f"a lognormal effect keeps {name} above zero, but its range or its value is not. "
                "Change that, or make the effect normal."
            )


def own_values(study: Study, values: Values, z: Array) -> Array:
    """The parameters' values at these standard normals, whose last axis is the effect."""
    medians = np.array([values[name] for name in study.random])
    return shifted(study, medians, z * [values[random_sd_of(name)] for name in study.random])


def shifted(study: Study, medians: Array, shifts: Array) -> Array:
    """The same, where the `shifts` are those normals times their s.d."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(
            [law == "lognormal" for law in study.random.values()], medians * np.exp(shifts), medians + shifts
        )


def with_own_values(study: Study, values: Values, own: Array) -> dict[str, float]:
    """The values, and each series' own, which have axes (series, effect)."""
    named = {
        own_name(name, one.label): value
        for one, row in zip(study.members, own.tolist(), strict=True)
        for name, value in zip(study.random, row, strict=True)
    }
    return {**values, **named}


def lacks_own_values(study: Study, values: Values) -> bool:
    return any(own_name(name, study.members[0].label) not in values for name in study.random)


def with_new_effects(study: Study, values: Values, rng: np.random.Generator) -> Values:
    """For series that are yet to be simulated."""
    if not lacks_own_values(study, values):
        return values
    check_medians(study, {}, values)
    z = rng.standard_normal((len(study.members), len(study.random)))
    return with_own_values(study, values, own_values(study, values, z))
