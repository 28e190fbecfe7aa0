"""Which searched parameters belong to which series of a study."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.models.bound import BoundModel
from mlattractor.models.parameters import series_names
from mlattractor.randomness import fixed_rng

SHARED = -1


def even_points(count: int, dimension: int) -> Array:
    """A Latin hypercube, the same on every call."""
    ranks = fixed_rng(4).random((count, dimension)).argsort(axis=0)
    return (ranks + 0.5) / count


def width(owners: Array) -> int:
    """The most coordinates that one series' cost depends on."""
    return int(np.sum(owners == SHARED) + np.bincount(owners[owners != SHARED], minlength=1).max())


class Layout(NamedTuple):
    """Each field has an entry for each searched parameter."""

    plain: list[str]  # its name, without the part for a series
    owners: Array  # the number of its series, or SHARED
    kinds: Array  # the number of its plain name

    @classmethod
    def of(cls, model: BoundModel, names: Iterable[str]) -> "Layout":
        owned = {own: (name, k) for name in model.per_series for k, own in enumerate(series_names(model, name))}
        places = [owned.get(name, (name, SHARED)) for name in names]
        plain = [name for name, _ in places]
        kinds = list(dict.fromkeys(plain))
        return cls(plain, np.array([k for _, k in places], int), np.array([kinds.index(name) for name in plain], int))

    @property
    def kind_count(self) -> int:
        return len(set(self.plain))

    @property
    def owning(self) -> int:
        """How many series have a parameter of their own."""
        return len(set(self.owners.tolist()) - {SHARED})

    def columns(self, k: int) -> Array:
        """The coordinates that series k depends on."""
        return np.flatnonzero((self.owners == SHARED) | (self.owners == k))

    def even_points(self, count: int) -> Array:
        """Points spread through the cube, with all series at the same place in their own ranges."""
        return even_points(count, self.kind_count)[:, self.kinds]
