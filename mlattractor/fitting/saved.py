"""Open a result file, and forecast from one that holds a fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.display.result import ShownResult
from mlattractor.errors import InputError
from mlattractor.files import results
from mlattractor.fitting.arviz_export import as_inference_data
from mlattractor.fitting.forecast_request import Request
from mlattractor.fitting.forecasting import ForecastInputs, forecast_from
from mlattractor.fitting.learnt_forecast import forecast_learnt
from mlattractor.models.design.study import bind
from mlattractor.models.model import Model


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
        if self.kind != "fit":
            raise InputError(f"this is the result of `run` ({self.kind}). Give a file written by `fit`.")
        config, report = self.meta["config"], self.meta["report"]
        if config["map"] is None:
            raise InputError("its map was a Python function, which a file cannot hold. Call Fit.forecast in Python.")
        data = results.fitted_series(self)
        model = Model(
            config["map"],
            config["noise"],
            config["process_noise"],
            config["initial"],
            detection_limit=config["detection_limit"],
            covariates=list(data.covariates),
            t0=config["t0"],
            diffusion=config["diffusion"],
            period=config["period"],
            harmonics=config["harmonics"],
        )
        unfitted = dict.fromkeys(model.season.coefficients if model.season else (), 0.0)  # an older flow may lack one
        inputs = ForecastInputs(
            model=bind(model, data, config["per_series"]),
            data=data,
            fixed=unfitted | report["fixed"],
            names=self["parameter_names"].tolist(),
            ensemble=self,
            cost=report["cost"],
            multiplicative=results.is_multiplicative(config),
        )
        return forecast_from(inputs, request)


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
