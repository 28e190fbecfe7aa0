"""Process noise. Each kind is a normal kick in a working coordinate of its own, a power of the state."""

from functools import lru_cache
from typing import ClassVar

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError, unknown
from mlattractor.models.observation_noise import TINY

PROCESS_NOISES: dict[str, type["Process"]] = {}


class Process:
    """A kind of process noise. A subclass is known by its `name` from the moment that it is defined."""

    name: ClassVar[str]
    summary: ClassVar[str]
    power: ClassVar[float]  # the working coordinate is the state to this power; 0 stands for its logarithm

    def __init_subclass__(cls) -> None:
        PROCESS_NOISES[cls.name] = cls

    def inward(self, states: Array) -> Array:
        """States in the working coordinate. NaN where they have none."""
        raise NotImplementedError

    def outward(self, working: Array) -> Array:
        raise NotImplementedError

    def log_slopes(self, states: Array) -> Array:
        """The log-derivative of `inward`, which turns a density of the working coordinate into the state's."""
        raise NotImplementedError

    def unsupported(self, series: Array) -> tuple[Array, str]:
        """Where exact observations hold what this noise could never produce, and what it needs instead."""
        return np.zeros(series.shape, bool), ""

    def size_range(self, smallest: Array, largest: Array) -> tuple[float, float]:
        """The values of process_sd worth searching, given the data as states under the largest scale that is
        allowed, and under the smallest. Both have axes (time, quantity)."""
        low, high = (np.sqrt(np.nanvar(self._spread(states), axis=0).mean()) for states in (smallest, largest))
        return float(low) / 1e3, 1.5 * float(high)

    def _spread(self, states: Array) -> Array:
        """Noisy data may stray to where there is no working coordinate."""
        return np.sign(states) * self.inward(np.abs(states))


class Additive(Process):
    name = "normal"
    summary = "added after each step, with s.d. process_sd"
    power = 1.0

    def inward(self, states: Array) -> Array:
        return states

    def outward(self, working: Array) -> Array:
        return working

    def log_slopes(self, states: Array) -> Array:
        return np.zeros(states.shape)


class Multiplicative(Process):
    name = "lognormal"
    summary = "multiplied after each step; process_sd is the s.d. of its log"
    power = 0.0

    def inward(self, states: Array) -> Array:
        return np.where(states < 0, np.nan, np.log(np.maximum(states, TINY)))

    def outward(self, working: Array) -> Array:
        return np.exp(working)

    def log_slopes(self, states: Array) -> Array:
        return -self.inward(states)

    def unsupported(self, series: Array) -> tuple[Array, str]:
        if not (series > 0).any():  # a state may keep to the other side of zero
            return series == 0, "values other than zero"
        return series <= 0, "values above zero"

    def size_range(self, smallest: Array, largest: Array) -> tuple[float, float]:
        """It has no unit. Only data that span many decades can need more than 3."""
        logs = np.log(np.abs(largest[np.abs(largest) > 0]))
        return 0.002, max(3.0, 2 * float(logs.std()))


class Demographic(Process):
    """A root that the noise carries below zero is squared like any other. An exact observation, though, has the plain
    normal density of its root, as in the usual regression (Dennis et al. 1995), so that estimates can be compared."""

    name = "sqrt"
    summary = "added to the state's square root after each step, with s.d. process_sd"
    power = 0.5

    def inward(self, states: Array) -> Array:
        return np.where(states < 0, np.nan, np.sqrt(np.abs(states)))

    def outward(self, working: Array) -> Array:
        return working**2

    def unsupported(self, series: Array) -> tuple[Array, str]:
        return series < 0, "values of zero or more"

    def log_slopes(self, states: Array) -> Array:
        """The slope is infinite at zero. There it is the mean slope from zero to the least positive state."""
        least = states.min(initial=np.inf, where=states > 0)
        return -np.log(np.where(states > 0, 2 * np.sqrt(np.abs(states)), np.sqrt(least)))


def make_process(name: object) -> Process | None:
    """The kind with this name, None for no process noise, or a refusal."""
    if name is None or name == "none":
        return None
    if not isinstance(name, str) or name not in PROCESS_NOISES:
        raise InputError(unknown("process noise", name, ["none", *PROCESS_NOISES]))
    return PROCESS_NOISES[name]()


@lru_cache(maxsize=16)
def equal_correlations(count: int, correlation: float) -> Array:
    """The matrix in which every pair has this one. It is shared, so it must not be changed."""
    return np.where(np.eye(count, dtype=bool), 1.0, correlation)


def symmetric_root(correlations: Array) -> Array:
    """What multiplies independent standard normals to give them these correlations, which may be perfect."""
    variances, axes = np.linalg.eigh(correlations)
    return (axes * np.sqrt(variances.clip(0))) @ axes.T
