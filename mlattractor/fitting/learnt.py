"""Fit a series whose map is unknown."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import asdict
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.display.forecast import Forecast
from mlattractor.display.states import States
from mlattractor.errors import InputError
from mlattractor.files.results import plain
from mlattractor.fitting.fit_result import Fit
from mlattractor.fitting.fitted_model import FittedModel
from mlattractor.fitting.forecast_request import Request
from mlattractor.fitting.learnt_forecast import forecast_learnt
from mlattractor.fitting.newer_data import continued
from mlattractor.fitting.saved import NO_FORMULA
from mlattractor.models.design.clock import time_unit
from mlattractor.models.dynamics.maps import UNKNOWN, refuse_for_unknown
from mlattractor.models.dynamics.seasonal_term import check_period
from mlattractor.models.model import Model
from mlattractor.models.seasonal import check_span
from mlattractor.randomness import check_seed
from mlattractor.reports.progress import progress_counter
from mlattractor.seasons.detection import Season, find_season
from mlattractor.series import Series
from mlattractor.unknown import chaos, prediction
from mlattractor.unknown.caveats import caveats, check_learnable
from mlattractor.unknown.drivers import Drivers
from mlattractor.unknown.posterior import MapPosterior, central_interval, learn

_KEPT_MAPS = 100  # for forecasts, and for the file
_BOUNDED = 0.5  # the share of maps whose orbits must stay bounded with the noise off, for that exponent to be given


def fit_unknown(
    data: Series,
    *,
    seed: int,
    period: float | str | None = None,
    progress: Callable[[str, int], None] | bool | None = None,
    on_estimate: Callable[[dict[str, float]], None] | None = None,
) -> "LearntFit":
    """Learn a delay map from one column of data, driven by its covariates and by any season. With no `period`, a
    season is looked for."""
    refuse_for_unknown(by=bool(data.replicates))
    values = data.values[:, 0]
    check_learnable(values)
    season = find_season(data) if period is None else None
    steps = season.period if season else check_period(period)
    if steps is not None:
        check_span(data, steps)
    drivers = Drivers(period=steps, covariates=data.covariates)
    # The spawn key keeps this stream apart from the one that `simulate` makes of the same seed.
    rng = np.random.default_rng(np.random.SeedSequence(check_seed(seed), spawn_key=(0x6D6170,)))
    with progress_counter(progress) as report:
        posterior = learn(values, rng, drivers=drivers, progress=lambda draws: report("sampling", draws))
    fit = LearntFit(data, posterior, season, seed=seed, rng=rng)
    if on_estimate:
        on_estimate(dict(fit.estimates))
    return fit


class LearntFit(Fit):
    """The `Fit` that `fit` returns for `Model("unknown")`: a map learnt from the data, and a verdict on chaos.

    It prints, plots, forecasts and saves like any other fit, but it has no likelihood, AIC or adequacy check. Its
    forecasts take no `times` or `fixed`.

    Attributes:
        chaotic: True or False, or None if the data do not settle it.
        chaos_probability: The probability that a small error would grow more than e-fold over the series' length.
        lyapunov: The median of the Lyapunov exponent along the true states, per step. Any season and covariates are
            held as they were.
        lyapunov_interval: Its 95% interval.
        lyapunov_deterministic: The exponent of the learnt map run without noise, or None if most such orbits escape.
        lyapunov_deterministic_interval: Its 95% interval.
        dimension: How many past values the map uses.
        lags: How many steps back each of those is.
        period: The length in steps of the season that drives the map, or None if there is none.
        transform: The scale of the map and its noises: `"raw"`, `"sqrt"`, `"log"` or `"shifted log"`.
        origin: The point from which a shifted logarithm is measured.
        estimates: The medians of `noise_sd` and `process_sd` on that scale.
        intervals: Their 95% intervals.
    """

    _KIND = "learnt"

    def __init__(
        self, data: Series, posterior: MapPosterior, season: Season | None, *, seed: int, rng: np.random.Generator
    ) -> None:
        self._data, self._seed, self._scale, self._drivers = data, seed, posterior.scale, posterior.drivers
        scale, draws = posterior.scale, posterior.draws
        kept = [draws[k] for k in np.linspace(0, len(draws) - 1, _KEPT_MAPS).astype(int)]
        sizes = {
            "noise_sd": abs(scale.sd) * np.array([draw.noise_sd for draw in draws]),
            "process_sd": abs(scale.sd) * np.array([draw.process_sd for draw in draws]),
        }
        self.estimates = {name: float(np.median(sds)) for name, sds in sizes.items()}
        self.intervals = {name: central_interval(sds) for name, sds in sizes.items()}
        self.fixed, self.search, self.cost = {}, {}, "learnt"
        self.cost_value = self.log_likelihood = self.aic = self.adequacy_p = None  # type: ignore[assignment]
        self.priors = self.effective_draws = self.log_evidence = self._posterior = None
        self.derived = self.parameter_se = self.parameter_correlation = None
        self.conditioned_on = 0
        self.transform, self.origin, self.lags = scale.name, scale.origin, posterior.lags
        self.dimension = len(self.lags)
        self.lyapunov, self.lyapunov_interval = posterior.exponent, posterior.exponent_interval
        self.lyapunov_deterministic = self.lyapunov_deterministic_interval = None
        noiseless = prediction.deterministic_exponents(kept, posterior.drivers)
        if len(bounded := noiseless[~np.isnan(noiseless)]) > _BOUNDED * len(noiseless):
            self.lyapunov_deterministic = float(np.median(bounded))
            self.lyapunov_deterministic_interval = central_interval(bounded)
        self.chaos_probability, self.chaotic = posterior.chaos_probability, posterior.chaotic
        self.n, self.missing = len(data), int(np.isnan(data.values).sum())
        self.dt = self.series = self.descents = None
        self.time_unit = time_unit(Model(UNKNOWN), data)
        self.uneven = self.diffusion = False
        self.random_effects = None
        self.covariates, self.period = list(data.covariates), posterior.drivers.period
        self.warnings = caveats(posterior, data, season)

        maps = prediction.StoredMaps.of(kept)
        self._arrays = {
            "smoothed_signal": scale.backward(_band(posterior))[:, None],
            "lost": posterior.outliers,
            "attractor": scale.backward(prediction.orbit_pairs(maps, posterior.drivers, len(data), rng)),
            "exponents": posterior.exponents.ravel(),
            "least_chaotic": np.array(chaos.least_chaotic(len(posterior.rows))),
            "tried_lags": posterior.tried_lags,
            "lag_shares": posterior.lag_shares,
            **maps.arrays(),
        }

    def __repr__(self) -> str:
        return (
            f"Fit(chaotic={self.chaotic}, chaos_probability={self.chaos_probability:.3g}, "
            f"lyapunov={self.lyapunov:.3g}, lags={self.lags}, warnings={self.warnings})"
        )

    def __getstate__(self) -> Any:
        return vars(self)

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state)

    @property
    def filtered_state(self) -> Array:
        """NaN, as for any fit that runs no filter. See `smoothed_signal`."""
        return np.full((self.n, self.dimension, 2), math.nan)

    @property
    def residuals(self) -> Array:
        """NaN, as no filter gives one-step predictions."""
        return np.full((self.n, 1), math.nan)

    @property
    def smoothed_signal(self) -> Array:
        """The true values behind the data, with axes (time, quantity, centre / 2 s.d. below / 2 s.d. above)."""
        return self._arrays["smoothed_signal"].copy()

    def states(self) -> States:
        """The true values behind the data, as `Fit.states` gives them."""
        return self.as_result().states()

    def _fitted(self, after: Any = None) -> FittedModel:
        raise InputError(NO_FORMULA)

    def _forecast(self, request: Request, after: Any) -> Forecast:
        newer = None if after is None else continued(self._data, Model(UNKNOWN, covariates=self.covariates), after)
        return forecast_learnt(self._arrays, self._config(), self.data, request, after=newer)

    def with_noise_scaled(self, factors: Array) -> "LearntFit":
        """A copy to forecast from, whose maps take these factors in turn for both their noises.

        :meta private:
        """
        scaled, each = copy(self), np.resize(factors, _KEPT_MAPS)
        scaled._arrays = self._arrays | {name: each * self._arrays[name] for name in ("process_sds", "noise_sds")}
        return scaled

    def _saved_arrays(self) -> dict[str, Array]:
        return self._arrays

    def _config(self) -> dict[str, Any]:
        config = {"process_noise": "normal", "scale": asdict(self._scale), "step": self._data.step, "seed": self._seed}
        season = {"period": self._drivers.period, "harmonics": self._drivers.harmonics}
        return plain({"map": UNKNOWN, **config, **season})


def _band(posterior: MapPosterior) -> Array:
    """The states' mean, and two s.d. below and above. NaN where they were not drawn."""
    states = np.array([draw.states for draw in posterior.draws])
    band = states.mean(axis=0)[:, None] + states.std(axis=0)[:, None] * [0, -2, 2]
    return np.where(posterior.drawn[:, None], band, np.nan)
