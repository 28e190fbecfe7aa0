"""Shorten the first comparison on a machine, which needs three sets of kernels, one after another.

While it compiles those of the first-order maps, other cores compile those of the delayed maps and of the unknown map.
A kernel serves every map and noise, so any small case will do.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mlattractor.fitting.fit import fit
from mlattractor.models.dynamics.maps import UNKNOWN
from mlattractor.models.model import Model
from mlattractor.parallel.ahead import compiling_ahead

_COUNTS = np.random.default_rng(0).integers(20, 60, 30).astype(float)


@contextmanager
def precompiling_the_usual_maps() -> Iterator[None]:
    with compiling_ahead(delayed_map), compiling_ahead(unknown_map):
        yield


def delayed_map() -> None:
    model = Model("20*x^0.3*x[-1]^(-0.1)", "negbin", "lognormal", "free")
    fit(model, _COUNTS, fixed={"noise_sd": 0.1}, intervals=False, jobs=1, progress=False)


def unknown_map() -> None:
    fit(Model(UNKNOWN), _COUNTS, progress=False)
