"""What is asked of a forecast."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlattractor import limits, terms
from mlattractor.errors import InputError
from mlattractor.models.dynamics.maps import is_number
from mlattractor.randomness import check_seed


@dataclass(frozen=True)
class Request:
    """Each field is the argument of `Fit.forecast` that has its name."""

    steps: Any = None
    seed: int = 0
    times: Any = None
    future: Any = None
    fixed: Mapping[str, float] | None = None
    clean: bool = False
    below: float | None = None
    above: float | None = None

    def __post_init__(self) -> None:
        if self.steps is not None and self.times is not None:
            raise InputError(f"give either {terms.option('steps')} or {terms.option('times')}, and not both.")
        if not (self.fixed is None or isinstance(self.fixed, Mapping)):
            raise InputError(f"{terms.option('fixed')} must map names to numbers, as in {{'h': 4}}.")
        if not isinstance(self.clean, bool | np.bool_):
            raise InputError(f"{terms.option('clean')} is True or False, not {self.clean!r}.")
        for side, level in self.levels.items():
            if not is_number(level):
                raise InputError(f"{terms.option(side)} must be a finite number, in the data's units; not {level!r}.")

    @property
    def levels(self) -> dict[str, float]:
        return {side: level for side, level in (("below", self.below), ("above", self.above)) if level is not None}

    def generator(self) -> np.random.Generator:
        return np.random.default_rng([check_seed(self.seed) or 0, 2])


def check_steps(quantities: int, steps: object) -> None:
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise InputError(f"steps must be a whole number above zero, not {steps!r}.")
    limits.require("steps times observed quantities", int(steps) * quantities, limits.FORECAST_STEPS, "Ask for fewer.")
