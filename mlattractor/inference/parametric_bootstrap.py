"""Series that are simulated like the data, for calibrating intervals and for checking a fit."""

from collections.abc import Iterable

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.design.study import Study
from mlattractor.models.simulation import draw


def simulate_like(
    study: Study, parameters: Iterable[Values], series: Array, rng: np.random.Generator
) -> tuple[list[int], Array]:
    """One series from each set of parameters, with the data's gaps. Returns which sets gave one, and the series."""
    kept, batch = [], []
    for k, values in enumerate(parameters):
        try:
            drawn = draw(study, values, len(series), [rng], like=series)
            study.check_support(drawn)
        except InputError:  # the orbit escaped, or died out under a noise that cannot show a zero
            continue
        kept.append(k)
        batch.append(drawn[0])
    return kept, np.where(np.isnan(series), np.nan, np.array(batch).reshape(-1, *series.shape))
