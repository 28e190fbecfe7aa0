"""Which parameters a model has once it is bound to a study, and the checks on their names and values."""

from collections.abc import Iterable, Mapping
from typing import Any

from mlattractor import terms
from mlattractor.errors import InputError, unknown
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.maps import is_number
from mlattractor.models.dynamics.seasonal_term import highest_harmonic
from mlattractor.models.parameter_table import DEFAULTS, Role, as_typed, own_name

_NEEDS: dict[str, tuple[Any, ...]] = {
    "noise_cv": ("noise", "combined"),
    "process_corr": ("correlated",),
    "synchrony": ("synchrony",),
}


def in_use(study: Study, named: Iterable[str]) -> list[str]:
    """The parameters that there are once these names are used, without their parts for series. A size that every
    variable has its own of is left out."""
    table, names = study.table, []
    mentioned = {*map(table.shared_name, named), *study.per_series}
    for name in study.parameters:
        own = [size for size in table.by_variable(name).values() if size in mentioned]
        if not own or len(own) < len(table.by_variable(name)):
            names.append(name)
        elif name in mentioned:
            raise InputError(f"{name} has no use, since every variable has its own: {', '.join(own)}. Leave it out.")
        names += own
    return names


def check_name(study: Study, name: Any) -> None:
    """Refuse a name that is no parameter of the model."""
    if isinstance(name, str) and name in study.table:
        return
    kind = as_typed(name)
    if kind == "process_sd" and not study.process:
        raise InputError(
            f"process_sd needs process noise. Add {terms.option('process_noise', 'lognormal')}, or another kind."
        )
    if kind == "noise_sd" and not study.family.sized:
        raise InputError(f"{study.family.name} noise has no noise_sd. Leave it out, or choose another noise.")
    if kind in _NEEDS and kind not in study.parameters and name not in study.map.covariates:
        raise InputError(f"{kind} is a parameter only with {terms.option(*_NEEDS[kind])}. Add that, or leave it out.")
    if kind == "random_sd" and kind not in study.parameters:
        raise InputError(f"{name} is the s.d. of no random effect. Add one with {terms.option('random')}.")
    if name in study.map.covariates:
        raise InputError(f"{name} is a covariate, so its values come from the data. Leave it out here.")
    if kind not in study.parameters and highest_harmonic([kind]) and not study.model.season:
        raise InputError(f"{name} belongs to a season. Give its length with {terms.option('period', 'STEPS')}.")
    if kind not in study.parameters:
        raise InputError(unknown("parameter", name, study.parameters))
    if study.is_labelled and any(name == own_name(kind, label) for label in study.labels):
        freeing = terms.choose(f"--per-series {kind}", f'per_series=["{kind}"]')
        raise InputError(f"{name} belongs to one series, but all of them share {kind}. Add {freeing}.")
    raise InputError(unknown("parameter", name, [one.name for one in study.table.values() if one.plain == kind]))


def check_value(study: Study, name: str, value: Any) -> float:
    """One parameter's value as a float, or a refusal."""
    check_name(study, name)
    if not is_number(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    parameter = study.table[name]
    if (parameter.is_noise_size and value < 0) or (parameter.role is Role.SCALE and value == 0):
        raise InputError(f"{name} cannot be {value:g}. Give a value above zero.")
    if parameter.role is Role.CORRELATION and not (least := study.least_correlation(name)) <= value <= 1:
        raise InputError(f"{name} cannot be {value:g}. Here a correlation lies between {least:.4g} and 1.")
    return float(value)


def check_values(
    study: Study, values: Any, optional: Iterable[str] = (), others: Iterable[str] = ()
) -> dict[str, float]:
    """Checked values with the defaults filled in. A per-series parameter's plain name serves every series that has no
    value of its own. The `optional` kinds need no value. `others` are names in use elsewhere, as in a search."""
    if not isinstance(values, Mapping):
        raise InputError("parameters must map names to numbers, as in {'a': 1.85, 'noise_sd': 0.1}.")
    given = {name: check_value(study, name, value) for name, value in values.items()}
    names, optional = in_use(study, [*given, *others]), set(optional)
    checked = {name: value for name, value in DEFAULTS.items() if name in names and name not in study.per_series}
    checked |= {name: value for name, value in given.items() if name not in study.per_series}
    missing = []
    for name in names:
        usual = given.get(name, DEFAULTS.get(study.table[name].plain))
        for own in study.table.by_series(name):
            if own not in checked and usual is not None:
                checked[own] = usual
            elif own not in checked and study.table[name].plain not in optional:
                missing.append(own)
    if missing:
        hint = " For a power of Euler's number, write exp(...)." if "e" in missing else ""
        raise InputError(f"no value for {', '.join(missing)}. Give one, or check the map for a typo.{hint}")
    if len({value == 0 for value in study.table.select(Role.NOISE_SD, checked).values()}) > 1:
        raise InputError("noise_sd can be zero only for every variable and series at once. Give a small value instead.")
    return checked
