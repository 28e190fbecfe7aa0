"""One record of a user's options, whether they came as flags or from a config.

An option is declared once, as an argument of `Model`, `bind`, `read`, `fit` or `compare`. Its name there is its key in
a config, and its annotation says what the key may hold. So nothing here lists the options.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from mlattractor.errors import InputError, blame, unknown
from mlattractor.files.series.options import READING, python_options
from mlattractor.models.design.binding import STUDY_OPTIONS, bind
from mlattractor.models.model import Model

Options = Mapping[str, Any]
_NO_OPTIONS = ("self", "model", "series", "data", "reading", "jobs", "progress", "on_estimate")  # they alter no result
_EXPECTED = {
    "dict_type": "names and values, as in {a: 1.85}",
    "list_type": "a list, as in [0.1, 3]",
    "string_type": "text",
}


def keys_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The names of the function's options, each with its default."""
    arguments = inspect.signature(function).parameters
    return {name: one.default for name, one in arguments.items() if name not in _NO_OPTIONS}


MODEL = keys_of(Model.__init__)
STUDY = {name: keys_of(bind)[name] for name in STUDY_OPTIONS}


def explain(error: Any) -> str:
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    if error["type"] == "missing":
        return f"the key {key!r} is missing. Add it."
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    elif error["type"] in _EXPECTED:
        reason = f"expected {_EXPECTED[error['type']]}, not {str(error['input'])[:60]!r}."
    else:
        reason = f"{error['msg'].replace('Input should', 'must')}, not {str(error['input'])[:60]}."
    return f"{key}: {reason}" if key else reason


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


def study_of(options: Options) -> dict[str, Any]:
    """Those of the options that say how a study's series are related."""
    return arguments_for(bind, {key: options.get(key) for key in STUDY})


def model_of(options: Options, *, leaving: Iterable[str] = ()) -> Model:
    """The model that the options describe, but for those that are left to the caller."""
    if options.get("map") is None:
        raise InputError("the key 'map' is missing. Add it.")
    kept = {key: value for key, value in options.items() if key not in leaving}
    declared = python_options({"covariate": options.get("covariates")}).covariates
    kept["covariates"] = list({**declared, **python_options(reading_of(options)).covariates})
    return Model(**arguments_for(Model.__init__, kept))
