"""A noise of its own for each observed quantity. They are independent, so the density is the product of theirs.

Every array's last axis is the quantity. Each law is given its own column, with that axis kept.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.measurements import Measurements
from mlattractor.models.observation_noise.family import Noise, Size


def _column(argument: Any, c: int) -> Any:
    """One quantity's part of an array, of a size, or of some measurements. Anything else is the same for all."""
    if isinstance(argument, Measurements):
        return argument.of_quantities([c])
    if isinstance(argument, np.ndarray) and argument.ndim:
        return argument[..., c : c + 1]
    return argument


def _side_by_side(columns: Sequence[Size]) -> Array:
    return np.concatenate(np.broadcast_arrays(*map(np.atleast_1d, columns)), axis=-1, dtype=float)


def _by_quantity(method: str) -> Callable[..., Any]:
    def each(self: "Product", *arguments: Any) -> Array:
        return _side_by_side(self.ask(method, *arguments))

    return each


class Product(Noise):
    plain = False

    def __init__(self, laws: Sequence[Noise]) -> None:
        super().__init__()
        self.take_laws(laws)

    def take_laws(self, laws: Sequence[Noise]) -> None:
        self.each = tuple(laws)
        self.name = terms.listed(list(dict.fromkeys(law.name for law in laws)))
        self.sized, self.has_cv = any(law.sized for law in laws), any(law.has_cv for law in laws)
        self.logarithmic, self.whole = all(law.logarithmic for law in laws), all(law.whole for law in laws)
        self.exact_density = all(law.exact_density for law in laws)

    def laws(self, quantities: int) -> tuple[Noise, ...]:
        return self.each

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        """What each law answers about its own quantity."""
        return [getattr(law, method)(*[_column(one, c) for one in arguments]) for c, law in enumerate(self.each)]

    def _of(self, laws: Sequence[Noise]) -> Self:
        changed = copy(self)
        changed.each = tuple(laws)
        return changed

    def of_quantities(self, quantities: Sequence[int]) -> Noise:
        return Product([self.each[c] for c in quantities])

    def with_measurements(self, measurements: Measurements) -> Self:
        return self._of(self.ask("with_measurements", measurements))

    def with_cv(self, cv: Size) -> Self:
        return self._of(self.ask("with_cv", cv))

    def without_size(self) -> Noise:
        laws = [law.without_size() if law.sized else law for law in self.each]
        if any(law.noiseless for law in laws):
            raise InputError("with a noise for each quantity, none can be exact. Give noise_sd a small value.")
        return self._of(laws)

    @property
    def normal(self) -> bool:
        return all(law.normal for law in self.each)

    @property
    def shares_size(self) -> bool:
        sized = [law for law in self.each if law.sized]
        return len({law.name for law in sized}) == 1 and sized[0].logarithmic

    draw = _by_quantity("draw")
    draw_next = _by_quantity("draw_next")
    measure = _by_quantity("measure")
    to_scale = _by_quantity("to_scale")
    gain = _by_quantity("gain")
    signal = _by_quantity("signal")
    clean = _by_quantity("clean")
    read = _by_quantity("read")
    shape = _by_quantity("shape")
    limits = _by_quantity("limits")
    log_ceilings = _by_quantity("log_ceilings")
    log_density = _by_quantity("log_density")

    def weights(self, sd: Size, quantities: int) -> Array:
        return _side_by_side(self.ask("weights", sd, 1))

    def is_two_sided(self, series: Array) -> Array:
        return np.concatenate(self.ask("is_two_sided", series), axis=-1)

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        centres, widths = zip(*self.ask("locate", readings, sd), strict=True)
        return _side_by_side(centres), _side_by_side(widths)

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        below, at_most = zip(*self.ask("cdf", series, clean, sd), strict=True)
        return _side_by_side(below), _side_by_side(at_most)

    def size_range(self, series: Array) -> tuple[float, float]:
        """One that holds those of all the laws."""
        ranges = [law.size_range(_column(series, c)) for c, law in enumerate(self.each) if law.sized]
        return min(low for low, _ in ranges), max(high for _, high in ranges)
