"""One series' parameters as an array, which is the form in which filters, orbits and simulations take them.

Users name a parameter in several ways. `noise_sd` may serve every quantity and every series, where `noise_sd.L.north`
serves one of each. The array has a *slot* for each use, and a `Layout` works out once which name fills each slot.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.observation_noise import Size
from mlattractor.models.parameter_table import DEFAULTS, ParameterTable, Role, own_name


class _Slot(NamedTuple):
    names: tuple[str, ...] = ()  # that may fill it, the most particular first
    default: float = 0.0  # if none of them is given


class Layout:
    """Where each number lies in the array. Every series of a study has the same layout."""

    def __init__(self, described: Map, table: ParameterTable) -> None:
        self.table, quantities = table, len(described.observe)
        self._slots: list[_Slot] = []
        self.inputs = self._add(_Slot((name,), math.nan) if name in table else _Slot() for name in described.inputs)
        self.noise_sds = self._add_sizes("noise_sd", quantities, math.nan)
        self.noise_cvs = self._add_sizes("noise_cv", quantities, 0.0)
        self.process_sds = self._add_sizes("process_sd", described.dimension, 0.0)
        self.scales = self._add_sizes("scale", quantities, DEFAULTS["scale"])
        self.offset = self._add([_Slot(("offset",), DEFAULTS["offset"])]).start
        self._add(_Slot((name,)) for name in (*table.named(Role.CORRELATION), *table.named(Role.RANDOM_SD)))
        self.defaults = np.array([slot.default for slot in self._slots])
        self._known_sources: dict[tuple[Any, ...], Array] = {}

    def _add(self, slots: Iterable[_Slot]) -> slice:
        first = len(self._slots)
        self._slots += slots
        return slice(first, len(self._slots))

    def _add_sizes(self, plain: str, variables: int, default: float) -> slice:
        """A variable that can have none, such as a delayed copy or a Poisson count, gets zero."""
        own = self.table.by_variable(plain)
        return self._add(_Slot((own[j], plain), default) if j in own else _Slot() for j in range(variables))

    def slots_of(self, name: str) -> list[int]:
        """Those that this name may fill. It has no part for a series."""
        return [index for index, slot in enumerate(self._slots) if name in slot.names]

    def sources(self, names: tuple[str, ...], own: tuple[str, ...], labels: tuple[str, ...]) -> Array:
        """With axes (series, slot): where each slot is filled from, among the values of these names followed by the
        `defaults`. Each series may have its `own` of some parameters."""
        key = (names, own, labels)
        if key not in self._known_sources:
            self._known_sources[key] = self._find_sources(*key)
        return self._known_sources[key]

    def _find_sources(self, names: tuple[str, ...], own: tuple[str, ...], labels: tuple[str, ...]) -> Array:
        places = {name: place for place, name in enumerate(names)}
        found = np.tile(len(names) + np.arange(len(self._slots)), (len(labels), 1))
        for index, slot in enumerate(self._slots):
            for name in reversed(slot.names):
                if name in places:
                    found[:, index] = places[name]
                for k, label in enumerate(labels if name in own else ()):
                    found[k, index] = places.get(own_name(name, label), found[k, index])
        return found

    def in_data_units(self, sets: Array, seen: Array) -> Array:
        """Clean observations, from one series' sets and H along each, which has axes (set, time, quantity)."""
        return sets[:, None, self.offset, None] + sets[:, None, self.scales] * seen


class Packer:
    """Fills the arrays of some series, from values that are `held` and from those of the `free` names."""

    def __init__(
        self,
        layout: Layout,
        held: Values,
        free: Sequence[str] = (),
        own: Sequence[str] = (),
        labels: Sequence[str] = ("",),
    ) -> None:
        self._layout, self._sources = layout, layout.sources((*held, *free), tuple(own), tuple(labels))
        self._numbers = np.concatenate((list(held.values()), np.zeros(len(free)), layout.defaults))
        self._free = slice(len(held), len(held) + len(free))

    def __call__(self, free: Sequence[float] | Array = ()) -> list["ParameterArray"]:
        numbers = self._numbers.copy()
        numbers[self._free] = free
        return [ParameterArray(self._layout, row) for row in numbers[self._sources]]

    def sets(self, free: Array) -> Array:
        """The same for many *sets* of values, with axes (set, name). The result has axes (set, series, slot)."""
        numbers = np.repeat(self._numbers[None], len(free), axis=0)
        numbers[:, self._free] = free
        return numbers.take(self._sources, axis=1)


def _one_or_each(sizes: list[float]) -> Size:
    return sizes[0] if sizes.count(sizes[0]) == len(sizes) else np.array(sizes)


class ParameterArray:
    """It must not be changed. A size is one number, or one for each observed quantity if they differ."""

    __slots__ = ("array", "has_zero_noise_sd", "is_stochastic", "layout", "noise_cv", "noise_sd", "offset", "scale")

    def __init__(self, layout: Layout, array: Array) -> None:
        self.layout, self.array = layout, array
        numbers = array.tolist()
        self.noise_sd = _one_or_each(numbers[layout.noise_sds])
        self.noise_cv = _one_or_each(numbers[layout.noise_cvs])
        self.scale = _one_or_each(numbers[layout.scales])
        self.offset: float = numbers[layout.offset]
        self.has_zero_noise_sd = not any(numbers[layout.noise_sds])
        self.is_stochastic = any(numbers[layout.process_sds])  # whether there is process noise above zero

    def __hash__(self) -> int:
        return hash(self.array.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParameterArray) and self.array.tobytes() == other.array.tobytes()

    def __getitem__(self, name: str) -> float:
        """If several variables may have their own, the first one's."""
        return float(self.array[self.layout.slots_of(name)[0]])

    @property
    def inputs(self) -> Array:
        """What the map reads, with zero for each covariate."""
        return self.array[self.layout.inputs]

    @property
    def process_sds(self) -> Array:
        """The size of each coordinate's process noise. Delayed copies have none."""
        return self.array[self.layout.process_sds]

    @property
    def noise_sizes(self) -> Array:
        """Every parameter of the observation noise."""
        return self.array[self.layout.noise_sds.start : self.layout.noise_cvs.stop]

    def changed(self, values: Mapping[str, float]) -> "ParameterArray":
        array = self.array.copy()
        for name, value in values.items():
            array[self.layout.slots_of(name)] = value
        return ParameterArray(self.layout, array)

    def without(self, role: Role) -> "ParameterArray":
        """With every parameter of this role at zero."""
        return self.changed(dict.fromkeys(self.layout.table.named(role), 0.0))

    def in_data_units(self, seen: Array) -> Array:
        """Clean observations, from values of the observation function H. The last axis is the quantity."""
        return self.offset + self.scale * seen

    def in_state_units(self, observed: Array) -> Array:
        """The inverse of `in_data_units`."""
        if isinstance(self.scale, float) and self.scale == 1 and self.offset == 0:
            return observed
        return (observed - self.offset) / self.scale
