"""Name an option as its caller knows it: a flag on the command line, an argument in Python."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

MOST_LISTED = 5
# The flags that are unlike their Python names.
_FLAGS = {
    "covariates": "--covariate",
    "derived": "--derive",
    "fixed": "--fix",
    "priors": "--prior",
    "intervals": "--no-intervals",
}
_on_command_line = False  # not a context variable, which a fit's threads would not inherit


@contextmanager
def command_line(flags: bool = True) -> Iterator[None]:
    """While this is open, messages name flags. With False they name arguments, which are also a config's keys."""
    global _on_command_line
    before, _on_command_line = _on_command_line, flags
    try:
        yield
    finally:
        _on_command_line = before


def on_command_line() -> bool:
    return _on_command_line


def choose(flag: str, argument: str) -> str:
    """Whichever of two wordings suits the caller."""
    return flag if _on_command_line else argument


def option(name: str, value: object = None) -> str:
    """`--process-noise lognormal`, or `process_noise="lognormal"`. A value in capitals is a placeholder."""
    flag = _FLAGS.get(name) or "--" + name.replace("_", "-")
    if value is None:
        return choose(flag, f"`{name}`")
    if isinstance(value, str) and not value.isupper():
        return choose(f"{flag} {value}", f'{name}="{value}"')
    return choose(f"{flag} {value}", f"{name}={value}")


def searching(name: str) -> str:
    """The option that searches a parameter over its default range."""
    return choose(f"--search {name}", f'search={{"{name}": None}}')


def search_range(name: str) -> str:
    """The option that gives a parameter a range."""
    return choose(f"--search {name}=LOW:HIGH", f'search={{"{name}": (LOW, HIGH)}}')


def fixing(name: str) -> str:
    """The option that holds a parameter at a value."""
    return choose(f"--fix {name}=VALUE", f'fixed={{"{name}": VALUE}}')


def leaving_out(column: str, value: str) -> str:
    """The option that drops the rows with this value."""
    return choose(f"--where '{column}!={value}'", f'where_not={{"{column}": "{value}"}}')


def listed(items: Sequence[str]) -> str:
    """As in a sentence."""
    if len(items) == 1:
        return items[0]
    if len(items) > MOST_LISTED:
        items = [*items[: MOST_LISTED - 1], f"{len(items) - MOST_LISTED + 1} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def for_quantity(name: str) -> str:
    """How to give a column of `errors` or `trials` for one observed quantity."""
    return choose(f"--{name} QUANTITY=COLUMN", f'{name}={{"QUANTITY": "COLUMN"}}')
