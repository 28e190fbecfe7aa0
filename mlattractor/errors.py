"""The package's own error and warning, and the wording that they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_CHOICES = 40  # that a message lists


class InputError(ValueError):
    """A `ValueError` for anything that the user can mend. The message names the cause and the cure."""


class AccuracyWarning(UserWarning):
    """A number was computed, but it may be less accurate than it looks."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not a known `kind`, offer the nearest one, and list them all."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    text = str(name)[:60]
    nearest = get_close_matches(text.lower(), lowered, n=1)
    hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
    more = f" and {len(choices) - _MOST_CHOICES} more" if len(choices) > _MOST_CHOICES else ""
    valid = f"Choose from: {', '.join(choices[:_MOST_CHOICES])}{more}." if choices else "There are none."
    return f"unknown {kind} {text!r}.{hint} {valid}"


@contextmanager
def blame(source: object) -> Iterator[None]:
    """Put the file or key at fault in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{source}: {error}",)  # the same error, so that it keeps its class
        raise
