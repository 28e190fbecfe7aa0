"""Open a result file, and forecast from a fit, whether that is in a file or in memory."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.errors import AccuracyWarning, InputError
from mlattractor.files import results
from mlattractor.inference import forecast
from mlattractor.models.model import Model
from mlattractor.models.simulation import check_seed
from mlattractor.reports.forecast import Forecast
from mlattractor.reports.shown import ShownResult

_FEW_ESCAPES = 0.01  # of a forecast's members; more get a warning


class Loaded(ShownResult):
    """What `load` returns."""

    def forecast(self, steps: int, seed: int = 0) -> Forecast:
        """What `Fit.forecast` gives, from a fit's file."""
        if self.kind != "fit":
            raise InputError(f"this is the result of `run` ({self.kind}). Give a file written by `fit`.")
        config, report = self.meta["config"], self.meta["report"]
        if config["map"] is None:
            raise InputError("its map was a Python function, which a file cannot hold. Call Fit.forecast in Python.")
        model = Model(
            config["map"],
            config["noise"],
            config["process_noise"],
            config["initial"],
            detection_limit=config["detection_limit"],
        )
        names = self["parameter_names"].tolist()
        statistics = forecast_statistics(model, report["fixed"], names, self, steps=steps, seed=seed)
        return Forecast(
            statistics,
            results.fitted_series(self),
            cost=report["cost"],
            multiplicative=results.is_multiplicative(config),
        )


def load(path: str | Path) -> Loaded:
    """Open a result file written by `run` or `fit`."""
    return Loaded.read(path)


def forecast_statistics(
    model: Model, fixed: Values, names: list[str], ensemble: Mapping[str, Array], *, steps: int, seed: int
) -> dict[str, Array]:
    """The mean and quantiles that follow from an ensemble's `draws` of the named parameters and `final_states`."""
    if "draws" not in ensemble:
        raise InputError(
            "a forecast needs the fit's uncertainty. Fit again with the cost full or ml, and with intervals."
        )
    draws = [
        model.check_values({**fixed, **dict(zip(names, draw.tolist(), strict=True))}) for draw in ensemble["draws"]
    ]
    states = np.array(ensemble["final_states"], dtype=float, order="C")
    if states.shape != (len(draws), model.map.dimension, forecast.MEMBERS):
        raise InputError("its states do not match its map, so the file is damaged. Fit again.")
    statistics, escaped = forecast.forecast(
        model, draws, states, steps, np.random.default_rng([check_seed(seed) or 0, 2])
    )
    if escaped > _FEW_ESCAPES:
        warnings.warn(
            f"{escaped:.0%} of the forecast's members escape, and are left out.", AccuracyWarning, stacklevel=3
        )
    keys = ["mean", *(f"q{100 * level:g}" for level in forecast.QUANTILES)]
    return dict(zip(keys, statistics[:, :, 0] if model.observed == 1 else statistics, strict=True))
