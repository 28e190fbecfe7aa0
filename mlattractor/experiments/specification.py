"""One record of a user's options, whether they came as flags or from a config.

An option is declared once, as an argument of `Model`, `read`, `fit` or `compare`. Its name there is its key in a
config, and its annotation says what the key may hold. So nothing here lists the options.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from mlattractor.errors import InputError, blame, unknown
from mlattractor.experiments.config import explain
from mlattractor.files.series.options import READING, python_options
from mlattractor.models.model import Model

Options = Mapping[str, Any]
_NO_OPTIONS = ("self", "model", "series", "data", "reading", "jobs", "progress", "on_estimate")  # they alter no result


def keys_of(function: Callable[..., Any]) -> list[str]:
    """The names of the function's options."""
    return [name for name in inspect.signature(function).parameters if name not in _NO_OPTIONS]


MODEL = keys_of(Model.__init__)


def check_keys(options: Any, known: Iterable[str]) -> None:
    known = list(dict.fromkeys(known))
    if not isinstance(options, Mapping):
        raise InputError(f"expected keys and values, such as {', '.join(known[:3])}.")
    for key in options:
        if key not in known:
            raise InputError(unknown("key", key, known))


def arguments_for(function: Callable[..., Any], options: Options) -> dict[str, Any]:
    """Those of the options that the function takes, each of the type that it asks for."""
    types, found = get_type_hints(function), {}
    for key in keys_of(function):
        if options.get(key) is not None:
            with blame(key):
                try:
                    found[key] = TypeAdapter(types[key]).validate_python(options[key])
                except ValidationError as errors:
                    raise InputError(explain(errors.errors()[0] | {"loc": ()})) from None
    return found


def reading_of(options: Options) -> dict[str, Any]:
    """Those of the options that `read` takes."""
    return {key: options[key] for key in READING if options.get(key) is not None}


def model_of(options: Options, *, leaving: Iterable[str] = ()) -> Model:
    """The model that the options describe, but for those that are left to the caller."""
    if options.get("map") is None:
        raise InputError("the key 'map' is missing. Add it.")
    kept = {key: value for key, value in options.items() if key not in leaving}
    declared = python_options({"covariate": options.get("covariates")}).covariates
    kept["covariates"] = list({**declared, **python_options(reading_of(options)).covariates})
    return Model(**arguments_for(Model.__init__, kept))
