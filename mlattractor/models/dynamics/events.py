"""Events, such as doses and culls, which change the state at once at certain times.

Each has a hidden covariate, its *flag*, which is 1 on the rows at which it happens. At the start of every step,

    x <- set(x) if the flag is 1, and otherwise x,

for each event in turn. So a row is seen first, and whatever can follow a covariate can follow an event.
`design/schedule.py` raises the flags.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mlattractor.errors import InputError, blame, unknown
from mlattractor.models.dynamics.expression import STATE, Expression, apply, coordinate, model_input, number, rewritten

ROWS = "rows"  # in place of times: at each row of the table
REPORTS = "reports"  # the same for a `reset`, but in a forecast at the times that are asked for
Time = float | str  # a number, or a date as text


class Repeating(NamedTuple):
    first: Time
    last: Time | None  # None if it goes on for ever
    every: float


@dataclass(frozen=True, eq=False)
class Event:
    flag: str  # the name of its covariate, which no formula can hold
    at: tuple[Time, ...] | Repeating | str
    changes: dict[int, Expression]  # each coordinate's new value, from the state before the event

    @property
    def is_timed(self) -> bool:
        return not isinstance(self.at, str)

    @property
    def plain_times(self) -> Any:
        """`at`, as a file can hold it."""
        if isinstance(self.at, Repeating):
            keys = dict(zip(("from", "to", "every"), self.at, strict=True))
            return {key: value for key, value in keys.items() if value is not None}
        return self.at if isinstance(self.at, str) else list(self.at)


def reset_event(coordinates: Sequence[int]) -> Event:
    return Event("the reset's flag", REPORTS, {j: number(0) for j in coordinates})


def parse_events(given: Any, variables: Sequence[str], parse: Callable[[Any], Expression]) -> list[Event]:
    """From the user's list. `parse` reads a formula in the map's own names."""
    listed = [given] if isinstance(given, Mapping) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(one, Mapping) for one in listed):
        raise InputError("`events` must be a list, as in [{at: [0, 12], set: {g: g + 100}}].")
    events = []
    for k, one in enumerate(listed, start=1):
        with blame(f"event {k}"):
            for key in one.keys() - {"at", "set"}:
                raise InputError(unknown("key", key, ("at", "set")))
            if not (isinstance(one.get("set"), Mapping) and one["set"]):
                raise InputError(f"it sets no variable. Give it a formula, as in set: {{{variables[0]}: 0}}.")
            for name in one["set"].keys() - set(variables):
                raise InputError(unknown("state variable", name, variables))
            changes = {variables.index(name): parse(formula) for name, formula in one["set"].items()}
            events.append(Event(f"event {k}'s flag", _check_at(one.get("at")), changes))
    return events


def _check_at(at: Any) -> tuple[Time, ...] | Repeating | str:
    if isinstance(at, str) and at.strip() == ROWS:
        return ROWS
    if isinstance(at, Mapping):
        return _check_repeating(at)
    times = [_check_time(time) for time in (at if np.iterable(at) and not isinstance(at, str) else [at])]
    if not times or len(set(times)) < len(times):
        raise InputError("`at` must list at least one time, and none twice. For a double dose, write another event.")
    return tuple(times)


def _check_repeating(at: Mapping[str, Any]) -> Repeating:
    for key in at.keys() - {"from", "to", "every"}:
        raise InputError(unknown("key", key, ("from", "to", "every")))
    every = at.get("every")
    if "from" not in at or isinstance(every, bool) or not (isinstance(every, Real) and 0 < float(every) < np.inf):
        raise InputError("a repeating event needs `from`, and `every` above zero, as in {from: 0, to: 72, every: 12}.")
    first, last = _check_time(at["from"]), None if at.get("to") is None else _check_time(at["to"])
    if last is not None and (type(first) is not type(last) or last < first):  # type: ignore[operator]
        raise InputError("`to` must be of the same kind as `from`, and no earlier.")
    return Repeating(first, last, float(every))


def _check_time(time: Any) -> Time:
    if isinstance(time, Real) and not isinstance(time, bool) and np.isfinite(float(time)):
        return float(time)
    if isinstance(time, str | date | np.datetime64) and "-" in str(time)[1:]:
        try:
            return str(np.datetime64(str(time), "ms"))
        except ValueError:
            pass
    raise InputError(
        f"`at` is a time, a date such as 2020-03-01, a list of them, {{from, to, every}}, or {ROWS}; not {time!r}."
    )


def after_events(events: Sequence[Event], inputs: Sequence[str], dimension: int) -> tuple[Expression, ...]:
    """Each coordinate, once the events whose flags are up have acted."""
    state = [coordinate(j) for j in range(dimension)]
    for event in events:
        flag = model_input(inputs.index(event.flag))
        for j, changed in zip(event.changes, at_state(list(event.changes.values()), state), strict=True):
            state[j] = apply("where", flag, changed, state[j])
    return tuple(state)


def at_state(formulas: Sequence[Expression], state: Sequence[Expression]) -> list[Expression]:
    """The formulas, with these in place of the coordinates."""
    new = rewritten(formulas, lambda node: state[node.index] if node.operation == STATE else node)
    return [new[formula] for formula in formulas]
