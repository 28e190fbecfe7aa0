"""A model's first state, whose entries are numbers or formulas in parameters and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame, unknown
from mlattractor.models.dynamics.expression import (
    STATE,
    Expression,
    evaluate,
    indices_read,
    model_input,
    number,
    walk,
)
from mlattractor.models.dynamics.formula import parse
from mlattractor.models.dynamics.maps import Map, is_number
from mlattractor.models.parameter_table import RESERVED

FREE = "free"
_LIKE_FREE = 0.75  # a lone name this similar to FREE is taken for a slip


@dataclass(frozen=True)
class FirstState:
    entries: tuple[float | str, ...]  # as the user gave them, one for each coordinate
    inputs: tuple[str, ...]  # the map's, and then the names that only these formulas use
    formulas: tuple[Expression, ...]

    @cached_property
    def _nodes(self) -> list[Expression]:
        return list(walk(self.formulas))

    def at(self, inputs: Array) -> Array:
        """The state, given a value for each input. An entry is NaN if its formula is undefined there."""
        values = evaluate(self._nodes, inputs.tolist())
        return np.array([values[formula] for formula in self.formulas])


def parse_first_state(described: Map, given: Any) -> FirstState:
    """From a number, a formula, text with commas between those, a sequence of them, or a mapping from variables."""
    entries, inputs = _entries(described, given), list(described.inputs)

    def resolve(name: str, delay: int) -> Expression:
        if name in described.lets and not indices_read([described.lets[name]], STATE):
            return described.lets[name]
        if delay or name in described.state or name in described.lets:
            raise InputError(
                f"{name} depends on the state, so the first state cannot depend on it. "
                f"To estimate a first value, give it a name of its own, such as {name}0."
            )
        if name in RESERVED:
            raise InputError(f"{name} is a parameter of every model, so a first state cannot use it. Rename it.")
        if name not in inputs:
            inputs.append(name)
        return model_input(inputs.index(name))

    with blame("initial"):
        formulas = tuple(parse(entry, resolve) if isinstance(entry, str) else number(entry) for entry in entries)
    return FirstState(entries, tuple(inputs), formulas)


def _entries(described: Map, given: Any) -> tuple[float | str, ...]:
    """One for each coordinate. One entry fills every delay."""
    if isinstance(given, str):
        if get_close_matches(given.strip().lower(), [FREE], cutoff=_LIKE_FREE):
            raise InputError(f"initial is {FREE!r}, or a number or a formula for each variable; not {given!r}.")
        given = _split_at_commas(given)
    elif isinstance(given, Mapping):
        for name in given:
            if name not in described.state:
                raise InputError(f"initial: {unknown('state variable', name, described.state)}")
        delayed_value = given.get(described.state[0]) if described.delayed else None
        given = [given.get(name, delayed_value) for name in described.state]
    elif hasattr(given, "tolist"):
        given = given.tolist()
    entries = [_number_if_possible(entry) for entry in (given if isinstance(given, list | tuple) else [given])]
    if described.delayed and len(entries) == 1:
        entries *= described.dimension
    if len(entries) != described.dimension or not all(isinstance(entry, str) or is_number(entry) for entry in entries):
        raise InputError(
            f"initial needs one finite number for each of {', '.join(described.state)}, or a formula in its place. "
            f"It can also be {FREE!r}."
        )
    return tuple(entries)


def _number_if_possible(entry: Any) -> Any:
    if is_number(entry):
        return float(entry)
    if not isinstance(entry, str):
        return entry
    try:
        return float(entry)
    except ValueError:
        return entry.strip()


def _split_at_commas(text: str) -> list[str]:
    """At those that are outside every bracket."""
    entries, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += character
    return entries
