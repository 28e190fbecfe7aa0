"""States from which to try an orbit: a fixed list of candidates, and those that some data suggest."""

from functools import lru_cache

import numpy as np

from mlattractor.arrays import Array
from mlattractor.models.dynamics.maps import Map
from mlattractor.randomness import fixed_rng

SIZES = (0.3, 1.0, -1.0, 0.03, 3.0, -3.0, 10.0, -10.0, 100.0, -100.0, 1e3, 1e4, 1e6, 1e-3)
_REMOTE_SIZES = (1e-6, 1e-9, 1e-12, 1e-15, 1e9, 1e12)  # for maps written in very small or very large units
_TRIES = 8  # candidates of each size
NEARBY = _TRIES * len(SIZES)  # how many come before the remote ones


@lru_cache(maxsize=8)
def candidates(dimension: int) -> Array:
    """Starts to try: small positive ones first, since most maps in use live there, then larger and negative."""
    rng, groups = fixed_rng(0), []
    for listed in (SIZES, _REMOTE_SIZES):
        sizes = np.repeat(listed, _TRIES)
        points = sizes * rng.uniform(0.1, 1.0, (dimension, len(sizes)))
        points[1::2, 1::4] *= -1
        points[:, 2::4] = points[0, 2::4] * (1 + 0.01 * np.arange(dimension)[:, None])
        groups.append(points)
    return np.hstack(groups)


def state_of(described: Map, windows: Array) -> Array:
    """The state that a window of observations suggests. A window's axes are the last two, (time, quantity), oldest
    first, and they become one of coordinates. A coordinate that is not observed is taken to be of the others' size."""
    states = np.repeat(windows[..., -1, :].mean(axis=-1)[..., None], described.dimension, axis=-1)
    for c, j in enumerate(described.seen):
        if j is not None and described.delayed:
            states[..., : windows.shape[-2]] = windows[..., ::-1, c]
        elif j is not None:
            states[..., j] = windows[..., -1, c]
    return states
