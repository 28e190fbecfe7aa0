"""From a command's flags to the options that Python and configs know, so that no command passes them on one by one.

A flag stands for the option of its own name, with the value as typed, unless its annotation has a `Means`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, get_type_hints

import typer


class Means(NamedTuple):
    """The option that a flag sets, and how its text is read. With no key, the flag concerns only the command."""

    key: str | None = None
    parse: Callable[[Any], Any] = lambda value: value


def given_options(command: Callable[..., None], context: typer.Context) -> dict[str, Any]:
    """The options that the user set, in the order of the command's flags."""
    options = {}
    for name, annotation in get_type_hints(command, include_extras=True).items():
        source = context.get_parameter_source(name)
        if source is None or source.name == "DEFAULT":
            continue
        value = context.params[name]
        value = list(value) if isinstance(value, tuple) else value
        for key, parse in [one for one in annotation.__metadata__ if isinstance(one, Means)] or [Means(name)]:
            if key and (parsed := parse(value)) != {}:
                options[key] = parsed
    return options
