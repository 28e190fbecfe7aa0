"""Open a result file, and forecast from one that holds a fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.display.result import ShownResult
from mlattractor.display.states import States
from mlattractor.errors import InputError
from mlattractor.files import results
from mlattractor.fitting.arviz_export import as_inference_data
from mlattractor.fitting.fitted_model import FittedModel
from mlattractor.fitting.forecast_request import Request
from mlattractor.fitting.forecasting import forecast_from
from mlattractor.fitting.learnt_forecast import forecast_learnt
from mlattractor.fitting.panels import plot_panel
from mlattractor.models.design.binding import STUDY_OPTIONS, bind
from mlattractor.models.model import KEPT_ARGUMENTS, Model
from mlattractor.models.orbits.starts import with_data_starts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_FORMULA = "an unknown map has no parameter to vary. Name a map."


class Loaded(ShownResult):
    """An opened result file, as `load` returns it.

    Its arrays can be read by key or as attributes, as in `result["estimates"]` or `result.estimates`. It prints as
    `mlattractor summary` would, and a notebook shows it as a table.

    Attributes:
        meta: The file's description: its `kind`, `config`, `versions`, `warnings` and, for a fit, its `report`.
        path: The file that it was read from, if any.
    """

    def to_arviz(self) -> Any:
        """What `Fit.to_arviz` gives, from a fit's file."""
        if "posterior_draws" not in self:
            return as_inference_data(None)
        return as_inference_data(dict(zip(self["parameter_names"].tolist(), self["posterior_draws"].T, strict=True)))

    def forecast(
        self,
        steps: int | None = None,
        seed: int = 0,
        *,
        times: Any = None,
        future: Any = None,
        fixed: Mapping[str, float] | None = None,
        clean: bool = False,
        below: float | None = None,
        above: float | None = None,
    ) -> Forecast | StudyForecast:
        """What `Fit.forecast` gives, from a fit's file."""
        request = Request(steps, seed, times=times, future=future, fixed=fixed, clean=clean, below=below, above=above)
        if self.kind == "learnt":
            data = results.fitted_series(self)
            return forecast_learnt(self, self.meta["config"], data, request)
        return forecast_from(self._fitted(), request)

    def states(self) -> States:
        """What `Fit.states` gives, from a fit's file."""
        if self.kind == "learnt":
            return States(results.fitted_series(self), self["quantities"].tolist(), self["smoothed_signal"].copy())
        return self._fitted().states()

    def plot(self, path: str | Path | None = None, *, panel: str | None = None, ax: Any = None) -> "Figure":
        """The figure that `mlattractor plot` draws. The arguments are those of `Fit.plot`."""
        if panel is None and ax is None:
            return super().plot(path)
        return plot_panel(self, path, panel=panel, ax=ax, states=self.states, fitted=self._fitted)

    def _fitted(self) -> FittedModel:
        if self.kind == "learnt":
            raise InputError(NO_FORMULA)
        if self.kind != "fit":
            raise InputError(f"this is the result of `run` ({self.kind}). Give a file written by `fit`.")
        config, report = self.meta["config"], self.meta["report"]
        if config["map"] is None:
            raise InputError("its map was a Python function, which a file cannot hold. Use the Fit itself, in Python.")
        data = results.fitted_series(self)
        arguments = {name: config[name] for name in KEPT_ARGUMENTS if name in config}  # an older file has fewer
        arguments["covariates"] = list(data.covariates)
        model = Model(config["map"], **arguments)
        unfitted = dict.fromkeys(model.season.coefficients if model.season else (), 0.0)  # an older flow may lack one
        study = {name: config[name] for name in STUDY_OPTIONS if name in config}
        bound = with_data_starts(bind(model, data, **study), data.values)
        estimates = dict(zip(self["parameter_names"].tolist(), self["estimates"].tolist(), strict=True))
        for j, name in enumerate(estimates):
            if estimates[name] == 0 and bound.table[name].is_noise_size:
                estimates[name] = float(np.nanmin(self["profile_values"][j]))
        return FittedModel(
            study=bound,
            data=data,
            fixed=unfitted | report["fixed"],
            estimates=estimates,
            ensemble=self,
            cost=report["cost"],
            multiplicative=results.is_multiplicative(config),
        )


def load(path: str | Path) -> Loaded:
    """Open and check a result file.

    Args:
        path: A file written by `run`, by `Fit.save`, or by a command's `--out`.

    Returns:
        A `Loaded` result.

    Raises:
        InputError: If the file cannot be read, is damaged, or is not a result file.
    """
    return Loaded.read(path)
