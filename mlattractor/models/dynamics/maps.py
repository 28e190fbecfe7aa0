"""Describe a map, given as a name, a formula, a vector state or a Python function, in one common form."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

from mlattractor import limits, terms
from mlattractor.arrays import Ranges
from mlattractor.errors import InputError, unknown
from mlattractor.models.dynamics.catalogue import BUILT_INS
from mlattractor.models.dynamics.events import REPORTS, Event, after_events, at_state, parse_events, reset_event
from mlattractor.models.dynamics.expression import (
    CALL,
    INPUT,
    ITEM,
    OPERATIONS,
    STATE,
    Expression,
    coordinate,
    indices_read,
    model_input,
    walk,
)
from mlattractor.models.dynamics.formula import FUNCTIONS, parse
from mlattractor.models.parameter_table import RESERVED

if TYPE_CHECKING:
    from mlattractor.models.dynamics.functions import PythonMap

UNKNOWN = "unknown"  # in place of a map: `fit` is to learn one from the series
_KEYS = ("state", "flow", "rule", "observe", "start", "let", "dt", "reset", "events")


@dataclass(frozen=True, eq=False)
class Map:
    """A map as formulas in its coordinates and inputs. It is plain data, so it can travel to a worker."""

    inputs: tuple[str, ...]  # the names of the parameters and covariates
    state: tuple[str, ...]  # the coordinates' names
    lets: dict[str, Expression]  # the parts under `let`. They come first, so that pickle never recurses far.
    step: tuple[Expression, ...]  # each coordinate's next value or, in a flow, its rate of change
    observe: tuple[Expression, ...]  # each observed quantity
    observed_names: tuple[str, ...]
    names_columns: bool = False  # the user chose those names, after the data's columns
    delayed: bool = False  # the state is (x, x[-1], x[-2], ...)
    function: "PythonMap | None" = None  # what a CALL in the formulas calls
    start: tuple[float, ...] | None = None
    ranges: Ranges = field(default_factory=dict)
    limits: Ranges = field(default_factory=dict)  # how far a fit may widen those
    covariates: tuple[str, ...] = ()  # the user's, then the events' flags, and then a season's phase
    flow: bool = False
    on_attractor: bool = True  # no process noise or first state takes its orbits anywhere else
    events: tuple[Event, ...] = ()  # in the order in which they act: any reset, and then those that the user listed
    dt: float | None = None  # a flow's time between observations, if the user gave it
    usual_dt: float = 1.0  # and if neither the user nor the data do
    unknown: bool = False  # it has no formula, and is to be learnt

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.inputs if name not in self.covariates)

    @cached_property
    def flags(self) -> tuple[str, ...]:
        return tuple(event.flag for event in self.events)

    @cached_property
    def listed_events(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.at != REPORTS)

    @cached_property
    def reset(self) -> tuple[int, ...]:
        """A flow's coordinates that return to zero once they are seen."""
        return tuple(j for event in self.events if event.at == REPORTS for j in event.changes)

    @cached_property
    def jump(self) -> tuple[Expression, ...]:
        """Each coordinate after a row's events."""
        return after_events(self.events, self.inputs, self.dimension)

    @cached_property
    def image(self) -> tuple[Expression, ...]:
        """A map's next state, after a row's events and its own step. A delayed copy holds what was seen."""
        if not self.events:
            return self.step
        return (*at_state(self.step[: self.undelayed], self.jump), *self.step[self.undelayed :])

    @property
    def dimension(self) -> int:
        return len(self.state)

    @property
    def undelayed(self) -> int:
        """How many leading coordinates the map computes. The others are delayed copies."""
        return 1 if self.delayed else self.dimension

    @cached_property
    def memory(self) -> int:
        """How many successive observations hold as many numbers as one state."""
        return math.ceil(self.dimension / len(self.observe))

    @cached_property
    def sees_state(self) -> bool:
        """Whether the observations are the state itself, so that the map can be applied to the data."""
        return len(self.seen) == self.undelayed and set(self.seen) == set(range(self.undelayed))

    @cached_property
    def seen(self) -> tuple[int | None, ...]:
        """The coordinate that each observed quantity is, or None where it is some other formula."""
        return tuple(
            formula.index if formula.operation == STATE and formula.index < self.undelayed else None
            for formula in self.observe
        )

    def reads(self, name: str) -> bool:
        """Whether the map, an event or H reads this input. If not, only the first state does."""
        return self.inputs.index(name) in indices_read((*self.step, *self.jump, *self.observe), INPUT)

    def observes(self, covariate: str) -> bool:
        """Whether H reads this covariate."""
        return self.inputs.index(covariate) in indices_read(self.observe, INPUT)

    @cached_property
    def kinked(self) -> bool:
        """Whether the map or H may have a corner or a jump. A Python function is assumed to."""
        changes = [formula for event in self.events for formula in event.changes.values()]
        used = {node.operation for node in walk((*self.step, *changes, *self.observe))}
        return CALL in used or any(OPERATIONS[name].kinked for name in used & OPERATIONS.keys())

    def point(self, given: Any, what: str) -> tuple[float, ...]:
        """A state from a number, a sequence or a mapping. One number fills every delay."""
        if isinstance(given, Mapping):
            for name in given.keys() - set(self.state):
                raise InputError(f"{what}: {unknown('state variable', name, self.state)}")
            given = [given.get(name, given.get(self.state[0]) if self.delayed else None) for name in self.state]
        given = given.tolist() if hasattr(given, "tolist") else given
        values = list(given) if isinstance(given, list | tuple) else [given]
        values = values * self.dimension if self.delayed and len(values) == 1 else values
        if len(values) != self.dimension or not all(is_number(value) for value in values):
            raise InputError(f"{what} needs one finite number for each of {', '.join(self.state)}.")
        return tuple(float(value) for value in values)


def is_number(value: Any) -> bool:
    """Whether this is a finite real number, and not a boolean."""
    return isinstance(value, Real) and not isinstance(value, bool) and -1e300 < value < 1e300  # type: ignore[operator]


def describe(spec: Any, covariates: Any = ()) -> Map:
    """Check a user's map and put it in the common form."""
    if not isinstance(spec, Mapping):
        spec = {"rule": spec}
    for key in spec.keys() - set(_KEYS):
        raise InputError(unknown("key", key, _KEYS))
    if sum(key in spec for key in ("state", "flow", "rule")) != 1:
        raise InputError(
            "a map needs either `state` (a formula for each variable), `flow` (each variable's rate of change) or "
            "`rule` (a name or a formula)."
        )
    rule = spec.get("rule")
    if isinstance(rule, str) and rule.strip() == UNKNOWN:
        refuse_for_unknown(**{key: True for key in spec if key != "rule"})
        learnt = Map(
            inputs=(), state=("x",), lets={}, step=(), observe=(coordinate(0),), observed_names=("x",), unknown=True
        )
        return replace(learnt, covariates=check_covariates(learnt, covariates))
    if isinstance(rule, str) and rule.strip() in BUILT_INS:
        built_in = BUILT_INS[rule.strip()]
        base = {"rule": built_in.rule} if isinstance(built_in.rule, str) else built_in.rule
        changes = {key: value for key, value in spec.items() if key != "rule"}
        described = describe({**base, **changes}, covariates)
        return replace(described, ranges=built_in.ranges, limits=built_in.limits, usual_dt=built_in.dt)
    described = _with_events(_from_spec(spec), spec)
    for name in set(described.inputs) & set(RESERVED):
        raise InputError(f"{name} is a parameter of every model, so a map cannot use that name. Rename it.")
    start, dt = spec.get("start"), spec.get("dt")
    if dt is not None and "flow" not in spec:
        raise InputError("only a flow has a `dt`. Leave it out, or write the rates of change under `flow`.")
    if dt is not None and not (is_number(dt) and dt > 0):
        raise InputError(f"dt is the time between observations, so it must be a number above zero, not {dt!r}.")
    return replace(
        described,
        start=None if start is None else described.point(start, "start"),
        covariates=check_covariates(described, covariates),
        names_columns=isinstance(spec.get("observe"), Mapping),
        flow="flow" in spec,
        dt=None if dt is None else float(dt),
    )


def refuse_for_unknown(**given: bool) -> None:
    """Refuse the first of these options that was given."""
    for name in filter(given.get, given):
        raise InputError(
            f"{terms.option(name)} has no meaning for an unknown map, which is learnt from one series along with its "
            "scale and both its noises. Leave it out, or name a map."
        )


def _from_spec(spec: Mapping[str, Any]) -> Map:
    observe, parts = spec.get("observe"), spec.get("let", {})
    if "state" in spec:
        return _from_formulas(spec["state"], observe, parts)
    rule = spec.get("rule", spec.get("flow"))
    if callable(rule):
        return _from_function(rule, observe, spec.get("start"))
    if "flow" in spec:
        if not isinstance(rule, str | Mapping) or not rule:
            raise InputError("`flow` must give each variable's rate of change, as in {x: r*x*(1 - x)}.")
        described = _from_formulas({"x": rule} if isinstance(rule, str) else rule, observe, parts, flow=True)
        if described.delayed:
            raise InputError("a flow has no x[-1]. Write a delay as a map, or as a chain of variables.")
        return described
    if not isinstance(rule, str):
        raise InputError("a map is a built-in name, a formula, a mapping with `state` or `flow`, or a Python function.")
    name = rule.strip()
    if re.fullmatch(r"[^\W\d]\w+", name) or ("*" not in name and get_close_matches(name, BUILT_INS, cutoff=0.75)):
        raise InputError(
            f"{unknown('map', name, [*BUILT_INS, UNKNOWN])} A formula in x, such as r*x*(1-x), also works."
        )
    return _from_formulas({"x": rule}, observe, parts)


def _with_events(described: Map, spec: Mapping[str, Any]) -> Map:
    variables = described.state[: described.undelayed]
    scope = _Scope(variables, described.inputs)
    scope.lets = described.lets
    events = parse_events(spec.get("events", ()), variables, scope.parse)
    if scope.delay >= described.dimension:
        raise InputError("an event cannot look further into the past than the map does. Use a shorter delay.")
    if reset := _check_reset(described, spec):
        events.insert(0, reset_event(reset))
    return replace(described, inputs=(*scope.parameters, *(event.flag for event in events)), events=tuple(events))


def _check_reset(described: Map, spec: Mapping[str, Any]) -> tuple[int, ...]:
    given = spec.get("reset", ())
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple):
        raise InputError("`reset` must list state variables, as in [C].")
    if names and "flow" not in spec:
        raise InputError("only a flow has a `reset`. In a map, give the variable the value that it gains in one step.")
    for name in names:
        if name not in described.state:
            raise InputError(f"reset: {unknown('state variable', name, described.state)}")
    return tuple(sorted({described.state.index(name) for name in names}))


def check_covariates(described: Map, given: Any) -> tuple[str, ...]:
    """The names, each once, and then the events' flags. Or a refusal."""
    names = [given] if isinstance(given, str) else given or ()
    if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
        raise InputError("covariates must list names that the map uses, as in ['temp'].")
    for name in names:
        if name in described.state:
            raise InputError(f"{name} is a state variable, so it cannot be a covariate too. Rename one.")
        known = [own for own in described.inputs if own not in described.flags]
        if name not in known and not described.unknown:
            raise InputError(
                f"no formula uses the covariate {name!r}; the map's names are {', '.join(known) or 'none'}. "
                "Write it into the map, or leave it out."
            )
    return (*dict.fromkeys(names), *described.flags)


class _Scope:
    """Gives each name in a set of formulas its meaning, collecting the parameters and the longest delay."""

    def __init__(self, state: Sequence[str], parameters: Sequence[str] = ()) -> None:
        self.state, self.parameters = list(state), list(parameters)
        self.lets: dict[str, Expression] = {}
        self.pending: list[str] = []
        self.delay = 0

    def parse(self, formula: Any) -> Expression:
        if not (isinstance(formula, str) or is_number(formula)):
            raise InputError(f"expected a formula such as r*x*(1-x), not {type(formula).__name__}.")
        return parse(str(formula), self.resolve)

    def resolve(self, name: str, delay: int) -> Expression:
        if delay and [name] != self.state:
            raise InputError("only the variable of a one-variable map has a past. Add a state variable to hold it.")
        if name in self.state:
            limits.require("the delay", delay, limits.DELAY, "Use a shorter one.")
            self.delay = max(self.delay, delay)
            return coordinate(self.state.index(name) + delay)
        if name in self.lets:
            return self.lets[name]
        if name in self.pending:
            raise InputError(f"{name} is used before `let` defines it. Move its definition up.")
        if name not in self.parameters:
            self.parameters.append(name)
        return model_input(self.parameters.index(name))

    def observations(self, observe: Any) -> tuple[tuple[Expression, ...], tuple[str, ...]]:
        """The formula and the name of each observed quantity."""
        if isinstance(observe, Mapping):
            if not all(isinstance(name, str) and name.strip() for name in observe):
                raise InputError("observe must give a formula for each name, as in {cases: C, positive: I/N}.")
            return self.observations(list(observe.values()))[0], tuple(observe)
        listed = self.state if observe is None else list(observe) if isinstance(observe, list | tuple) else [observe]
        if not 0 < len(listed) <= limits.STATE_DIMENSION:
            raise InputError(f"observe needs from 1 to {limits.STATE_DIMENSION} state variables or formulas.")
        formulas = []
        for text in listed:
            formulas.append(self.parse(text))
            if not any(node.operation == STATE or node in self.lets.values() for node in walk(formulas[-1:])):
                raise InputError(f"observe: {unknown('state variable', text, self.state)}")
        return tuple(formulas), tuple(map(str, listed))


def _from_formulas(state: Any, observe: Any, parts: Any, *, flow: bool = False) -> Map:
    for key, group in (("state", state), ("let", parts)):
        if not isinstance(group, Mapping) or not (group or key == "let"):
            raise InputError(f"`{key}` must give a formula for each name, as in {{x: 1 - a*x^2 + y, y: b*x}}.")
        limits.require(f"the size of `{key}`", len(group), limits.STATE_DIMENSION, "Use fewer variables.")
        for name in group:
            if not (isinstance(name, str) and name.isidentifier()) or name in (*FUNCTIONS, "pi"):
                raise InputError(f"{name!r} cannot name a variable. Use letters and digits, such as x1.")
    for name in state.keys() & parts.keys():
        raise InputError(f"{name} is under both `state` and `let`. Rename one.")
    scope = _Scope(list(state))
    scope.pending = list(parts)
    for name, formula in parts.items():
        scope.lets[name] = scope.parse(formula)
    step = [scope.parse(formula) for formula in state.values()]
    if not (flow or indices_read(step, STATE)):  # a rate of change may well be constant
        raise InputError(f"the map never uses its variable {', '.join(state)}. Write it like r*x*(1-x).")
    observed, names = scope.observations(observe)
    past = [f"{scope.state[0]}[-{j + 1}]" for j in range(scope.delay)]
    step += [coordinate(j) for j in range(scope.delay)]
    return Map(
        inputs=tuple(scope.parameters),
        state=(*state, *past),
        lets=scope.lets,
        step=tuple(step),
        observe=observed,
        observed_names=names,
        delayed=bool(past),
    )


def _from_function(rule: Callable[..., Any], observe: Any, start: Any) -> Map:
    from mlattractor.models.dynamics.functions import (
        PythonMap,  # imports numba, which describing a formula does not need
    )

    function = PythonMap(rule)
    parameters, dimension = function.parameters, function.dimension
    names = ["x"] if dimension is None else [f"x{j}" for j in range(dimension)]
    if dimension and isinstance(start, Mapping) and len(start) == dimension:
        names = list(start)
    observe = [observe] if isinstance(observe, int) else observe
    if isinstance(observe, list | tuple):
        observe = [names[item] if isinstance(item, int) and 0 <= item < len(names) else item for item in observe]
    scope = _Scope(names, parameters)
    observed, observed_names = scope.observations(observe)
    if scope.delay:
        raise InputError("a map function has no past. Return a tuple that carries it.")
    arguments = (*map(coordinate, range(len(names))), *map(model_input, range(len(parameters))))
    image = Expression(CALL, arguments, index=dimension or 0)
    return Map(
        inputs=tuple(scope.parameters),
        state=tuple(names),
        lets={},
        step=(image,) if dimension is None else tuple(Expression(ITEM, (image,), index=j) for j in range(dimension)),
        observe=observed,
        observed_names=observed_names,
        function=function,
    )
