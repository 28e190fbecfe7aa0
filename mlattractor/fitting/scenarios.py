"""A scenario: values that hold from the last row of the data on, in place of the fit's own."""

from collections.abc import Mapping

from mlattractor.arrays import Values
from mlattractor.errors import InputError
from mlattractor.models.design.parameters import check_value
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.maps import is_number
from mlattractor.models.parameter_table import Role
from mlattractor.series import Series


def check_scenario(study: Study, data: Series, fixed: Mapping[str, float]) -> tuple[Values, Values]:
    """Its parameters, and its covariates."""
    described, parameters, covariates = study.map, {}, {}
    for name, value in fixed.items():
        if name not in study.model.covariates:
            parameters[name] = check_value(study, name, value)
        elif any(part.slope(name) for part in data.parts().values()):
            raise InputError(f"{name} is the time, which a scenario cannot hold still. Leave it out.")
        elif not is_number(value):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
        else:
            covariates[name] = float(value)
        if name == "synchrony" and study.synchrony:
            raise InputError("synchrony changes no one series' future, and each is forecast by itself. Leave it out.")
        if name in study.table.named(Role.RANDOM_SD):
            raise InputError(f"each series keeps its own effect, so {name} cannot change the future. Leave it out.")
        plain = study.table[name].plain if name in parameters else name
        if plain in described.inputs and not described.reads(plain):
            raise InputError(f"{name} sets only the first state, so it cannot change the future. Leave it out.")
    return parameters, covariates


def under_scenario(values: Values, parameters: Values) -> Values:
    """A plain name, such as `scale`, also replaces each series' or variable's own, such as `scale.north`."""
    replaced = tuple(f"{name}." for name in parameters)
    return {name: value for name, value in values.items() if not name.startswith(replaced)} | dict(parameters)
