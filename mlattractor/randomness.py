"""Random streams: the user's seed, and the fixed streams that keep an estimate the same from run to run."""

from typing import Any

import numpy as np

from mlattractor.errors import InputError


def check_seed(seed: Any) -> int | None:
    """The seed, or a refusal."""
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}.")
    return None if seed is None else int(seed)


def fixed_rng(purpose: int) -> np.random.Generator:
    """A stream of the estimators' own. Its spawn key keeps it apart from any seed that a user can give."""
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0x6D6C61, purpose)))
