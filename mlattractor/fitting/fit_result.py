"""A finished fit: its numbers, its report, its figure, its file and its forecasts."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs import find_cost
from mlattractor.costs.random_effects import given_data
from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.display.shown import Shown
from mlattractor.display.states import States
from mlattractor.errors import InputError
from mlattractor.files.results import is_multiplicative, plain, series_arrays
from mlattractor.fitting.arviz_export import as_inference_data
from mlattractor.fitting.between_rows import curves_between_rows
from mlattractor.fitting.fitted_model import FittedModel
from mlattractor.fitting.forecast_request import Request
from mlattractor.fitting.forecasting import forecast_from
from mlattractor.fitting.newer_data import continued
from mlattractor.fitting.panels import plot_panel
from mlattractor.fitting.return_map import return_map
from mlattractor.fitting.saved import Loaded
from mlattractor.inference.assessment import Assessment
from mlattractor.inference.bayes.marginals import posterior_arrays
from mlattractor.inference.curves import cost_profiles
from mlattractor.inference.derived import Derived
from mlattractor.inference.estimation import Optimum
from mlattractor.inference.forecast.ensemble import FORECAST_DRAWS, draw_ensemble
from mlattractor.inference.problem import Problem
from mlattractor.inference.residuals import Residuals
from mlattractor.inference.state_estimates import filtered_series, fitted_residuals, widened_band
from mlattractor.models.design.binding import bind, study_options
from mlattractor.models.design.clock import time_unit
from mlattractor.models.design.study import Study, parts
from mlattractor.models.model import model_arguments
from mlattractor.models.orbits.starts import conditioned_on, with_data_starts
from mlattractor.parallel.threads import Threads
from mlattractor.reports.fit import fit_html, fit_text
from mlattractor.reports.tables import warnings_html, with_warnings
from mlattractor.series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND_CURVES, _FEWEST_BAND_DRAWS = 2_000, 40  # a large study gets fewer draws for the bands of its figure


def _random_effects(problem: Problem, estimate: Array) -> dict[str, dict[str, float]] | None:
    study = problem.study
    if not study.random:
        return None
    each = parts(study, given_data(study, problem.values(estimate), problem.series))
    return {part.label: {name: part.values[name] for name in study.random} for part in each}


def _by_series(data: Series, assessment: Assessment) -> dict[str, dict[str, Any]] | None:
    """What is said of each replicate. The exponents are there if the series differ in their dynamics."""
    if not data.replicates:
        return None
    found, adequacy = {}, assessment.adequacy
    for label, part in data.parts().items():
        found[label] = {
            "n": len(part),
            "missing": int(np.isnan(part.values).all(axis=1).sum()),
            "adequacy_p": adequacy.by_series[label] if adequacy and adequacy.by_series else None,
            "misfit": label in adequacy.misfits if adequacy else None,
            **assessment.exponents_by_series.get(label, assessment.exponents)._asdict(),
        }
    return found


def _derived(
    problem: Problem, derived: Sequence[Derived], estimate: Array, assessment: Assessment
) -> dict[str, dict[str, Any]] | None:
    """With a posterior, a quantity's estimate is the median of its own draws."""
    draws = assessment.posterior.draws if assessment.posterior else problem.as_reported(estimate)[None]
    found = {
        quantity.name: {
            "estimate": float(np.median(quantity.of_each(problem, draws))),
            "interval": assessment.derived_intervals.get(quantity.name),
        }
        for quantity in derived
    }
    return found or None


def _errors_and_correlations(names: list[str], covariance: Array | None) -> tuple[Any, Any]:
    if covariance is None or np.isnan(covariance).all():
        return None, None

    def named(values: Array) -> dict[str, float | None]:
        return dict(zip(names, plain(values), strict=True))

    errors = np.sqrt(covariance.diagonal())
    correlations = (covariance + covariance.T) / (2 * np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())))
    return named(errors), dict(zip(names, map(named, correlations), strict=True))


class Fit(Shown):
    """A fitted model, as `fit` returns it.

    Printing it gives the command line's report, and a notebook shows it as a table. The attributes are also the keys
    that `mlattractor fit --json` prints. One that does not apply is None.

    Use `save` to store a fit. A pickle serves only to pass one between processes that run the same version.

    Attributes:
        estimates: The best value of each searched parameter, by name. With a posterior, its median. A noise size that
            the best fit does without is 0.
        intervals: The 95% interval of each searched parameter, as (low, high). The costs `ls` and `tls` are biased,
            so their ends are NaN. With a posterior, it is the central 95%.
        derived: The `estimate` and `interval` of each derived quantity, by name.
        parameter_se: Each parameter's standard error, or None where the likelihood is far from normal.
        parameter_correlation: The correlation of each pair of estimates, as a mapping of mappings, with None likewise.
        fixed: The values of the parameters that were not searched.
        search: The range in which each of the others was searched. A posterior is bounded only by its priors.
        descents: How many local descents the search `made`, and how many of them `reached_best`. A rough likelihood
            is searched in another way, and has none.
        priors: With a posterior, each parameter's prior in words, including those that it got by default.
        effective_draws: How many independent draws the posterior's are worth, for the parameter with the fewest.
        log_evidence: The logarithm of the likelihood averaged over the priors, for comparing models.
        chaos_probability: The posterior probability that `lyapunov` is above zero.
        cost: The name of the cost that was minimised.
        cost_value: Its value at the estimates.
        log_likelihood: The log-likelihood at the estimates. The `ml` costs sum overlapping windows, so compare it
            only between fits with the same cost.
        aic: Akaike's criterion. It needs the cost `full`, a noise other than uniform, no posterior, and no warning
            about the likelihood's value.
        conditioned_on: How many first observations the likelihood takes as given. Two likelihoods can be compared
            only if this is equal.
        lyapunov: The largest Lyapunov exponent of the fitted model with its process noise, in nats per step, or per
            unit of time for a flow. A value above zero means chaos, if the map is right.
        lyapunov_interval: Its 95% interval.
        lyapunov_deterministic: The same exponent with the process noise switched off.
        lyapunov_deterministic_interval: Its 95% interval.
        adequacy_p: The p-value of a test for misfit. At 0.05 or less the model does not reproduce the data. A larger
            value says only that no misfit was found.
        n: The number of time steps.
        missing: How many of those have no value.
        covariates: The names of the covariates.
        time_unit: The unit of rates, periods and exponents in words, such as `"day"`. A map's is its step. It is None
            if the times are plain numbers.
        period: The season's length in that unit.
        dt: A flow's time between observations, or its median if they are uneven.
        uneven: Whether they are.
        diffusion: Whether the process noise acts all the time, so that `process_sd` is per square root of unit time.
            Otherwise it acts once in each step.
        series: For a study, each replicate's `n`, `missing`, `adequacy_p`, `misfit` and exponents, by its label.
        random_effects: Each replicate's likeliest values of the parameters that have random effects, by its label.
        warnings: Every reason to doubt the fit, each with the option that is most likely to help.
    """

    _KIND = "fit"  # of its file

    def __init__(
        self,
        optimum: Optimum,
        data: Series,
        estimate: Array,
        assessment: Assessment,
        *,
        seed: int,
        jobs: int | None,
        assessed: bool,
        notes: Sequence[str] = (),
        derived: Sequence[Derived] = (),
    ) -> None:
        self._optimum, self._notes, problem = optimum, list(notes), optimum.problem
        self._data, series = data, data.values
        self._series, self._estimate, self._assessment = series, estimate, assessment
        self._seed, self._jobs = seed, jobs
        names, study = list(problem.ranges), problem.study
        ends = np.full((len(names), 2), math.nan) if assessment.intervals is None else assessment.intervals
        self._posterior = posterior = assessment.posterior
        reported = posterior.medians if posterior else problem.as_reported(estimate)
        lows, highs = (ends[:, 0] if posterior else problem.as_reported(ends[:, 0])).tolist(), ends[:, 1].tolist()
        self.estimates: dict[str, float] = dict(zip(names, reported.tolist(), strict=True))
        self.intervals = {name: (low, high) for name, low, high in zip(names, lows, highs, strict=True) if assessed}
        self.fixed, self.search = dict(problem.fixed), problem.reported_ranges
        search = optimum.search
        self.descents = {"made": search.made, "reached_best": search.reached_best} if search else None
        self._formulas = {quantity.name: quantity.formula for quantity in derived}
        self.derived = _derived(problem, derived, estimate, assessment)
        self.parameter_se, self.parameter_correlation = _errors_and_correlations(names, assessment.covariance)
        self.priors = {name: prior.description for name, prior in posterior.priors.items()} if posterior else None
        self.effective_draws = posterior.effective_draws if posterior else None
        self.log_evidence = posterior.log_evidence if posterior else None
        cost = problem.cost_at(estimate)
        self.cost, self.cost_value = problem.cost.name, cost
        self.log_likelihood = -cost if problem.cost.likelihood else None
        comparable = problem.cost.whole_series and assessment.trusted and study.family.exact_density
        self.aic = 2 * (cost + len(names)) if comparable and not posterior else None
        matched = int((np.isnan(problem.series) & ~np.isnan(series)).any(axis=1).sum())  # exactly, and so left out
        self.conditioned_on = conditioned_on(study, series) + matched if problem.cost.whole_series else 0
        exponents = assessment.exponents
        self.lyapunov, self.lyapunov_interval = exponents.lyapunov, exponents.lyapunov_interval
        self.lyapunov_deterministic = exponents.lyapunov_deterministic
        self.lyapunov_deterministic_interval = exponents.lyapunov_deterministic_interval
        self.chaos_probability = exponents.chaos_probability
        self.adequacy_p = assessment.adequacy.p if assessment.adequacy else None
        self.n, self.missing = len(series), int(np.isnan(series).all(axis=1).sum())
        self.covariates = list(study.model.covariates)
        self.time_unit, self.period = time_unit(study.model, data), study.model.period
        self.dt = study.dt if study.map.flow else None
        self.uneven, self.diffusion = data.uneven, study.is_diffusion
        self.series = _by_series(data, assessment)
        self.random_effects = _random_effects(problem, estimate)
        self.warnings = [*notes, *assessment.warnings]

    def __repr__(self) -> str:
        return f"Fit(estimates={self.estimates}, intervals={self.intervals}, warnings={self.warnings})"

    def __str__(self) -> str:
        return with_warnings(fit_text(self.as_dict()), self.warnings)

    def _repr_html_(self) -> str:
        return fit_html(self.as_dict()) + warnings_html(self.warnings)

    def __getstate__(self) -> bytes:
        """The cost travels by name, and a Python map by value."""
        problem = replace(self._problem, cost=None)  # type: ignore[arg-type]
        return cloudpickle.dumps(vars(self) | {"_optimum": self._optimum._replace(problem=problem)})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
        self._optimum = self._optimum._replace(problem=replace(self._problem, cost=find_cost(self.cost)))

    @property
    def _problem(self) -> Problem:
        return self._optimum.problem

    @property
    def data(self) -> Series:
        """A copy of the series that was fitted, with its times."""
        return deepcopy(self._data.as_read())

    def as_dict(self) -> dict[str, Any]:
        """The attributes as a dictionary of plain values, as `mlattractor fit --json` prints them."""
        return plain({name: value for name, value in vars(self).items() if not name.startswith("_")})

    @property
    def draws(self) -> dict[str, Array] | None:
        """Equally weighted draws of each parameter from the posterior, by name. None if the fit has no posterior."""
        if self._posterior is None:
            return None
        return dict(zip(self.estimates, self._posterior.draws.T.copy(), strict=True))

    def to_arviz(self) -> Any:
        """Hand the posterior's draws to ArviZ, which must be installed.

        Returns:
            What `arviz.summary` and ArviZ's plots take, with the draws dealt into four chains.
        """
        return as_inference_data(self.draws)

    @property
    def filtered_state(self) -> Array:
        """The state given the observations so far, with axes (time, coordinate, mean / s.d.). NaN past 3 dimensions."""
        return self._filtered["filtered_state"].copy()

    @property
    def smoothed_signal(self) -> Array | None:
        """The true values behind the data, given the whole series, with axes (time, quantity, centre / 2 s.d. below /
        2 s.d. above). None where the filter cannot be run backwards."""
        return deepcopy(self._filtered.get("smoothed_signal"))

    @property
    def residuals(self) -> Array:
        """The one-step quantile residuals, with axes (time, quantity), and NaN where there is none.

        Under the right model they are independent standard normals. Those of counts, and of values below a detection
        limit, are randomised by the fit's seed. Under `ls` and `tls` they are the map's standardised one-step errors.
        """
        return self._residuals.values.copy()

    @cached_property
    def _residuals(self) -> Residuals:
        return fitted_residuals(self._problem, self._estimate, self._seed or 0)

    @cached_property
    def _filtered(self) -> dict[str, Array]:
        problem = self._problem

        def filtered(values: Values) -> dict[str, Array]:
            return filtered_series(problem.study, values, self._series, problem.cost.likelihood)

        return self._with_band("smoothed_signal", filtered)

    def _with_band(self, key: str, compute: Callable[[Values], dict[str, Array]]) -> dict[str, Array]:
        """What `compute` gives at the estimate. If the band under this key has no width, as that of one trajectory has
        none, it is widened to hold the trajectories of the plausible parameters."""
        problem, draws = self._problem, self._assessment.draws
        found = compute(given_data(problem.study, problem.values(self._estimate), self._series))
        if draws is None or not problem.ranges or key not in found or not (np.ptp(found[key], axis=2) == 0).all():
            return found
        count = int(np.clip(_BAND_CURVES / len(self._data.parts()), _FEWEST_BAND_DRAWS, FORECAST_DRAWS))
        rng = np.random.default_rng([self._seed or 0, 4])
        others = [compute(given_data(problem.study, problem.values(draw), self._series, rng)) for draw in draws[:count]]
        return found | {key: widened_band(found[key], [other[key] for other in others if key in other])}

    @cached_property
    def _ensemble(self) -> dict[str, Array]:
        return self._ensemble_after(self._problem.study, self._series)

    def _ensemble_after(self, study: Study, series: Array) -> dict[str, Array]:
        return draw_ensemble(self._problem, self._assessment.draws, study, series, self._seed or 0)

    @cached_property
    def _profiles(self) -> tuple[Array, Array]:
        assessment = self._assessment
        if not self.estimates:
            return np.empty((0, 0)), np.empty((0, 0))
        with Threads(self._jobs) as threads:
            return cost_profiles(self._optimum, self._estimate, assessment.curves, threads.parallel_map)

    def forecast(
        self,
        steps: int | None = None,
        seed: int = 0,
        *,
        times: Any = None,
        future: Any = None,
        after: Any = None,
        fixed: Mapping[str, float] | None = None,
        clean: bool = False,
        below: float | None = None,
        above: float | None = None,
    ) -> Forecast | StudyForecast:
        """Forecast the next observations, allowing for both noises and for the uncertainty of the fit.

        Args:
            steps: How many steps to look ahead. After uneven times, a step is their mean gap.
            seed: The seed of the simulated futures.
            times: The times or dates wanted, in place of `steps`. A map's must continue the data's steps.
            future: A file or a table of the covariates to come. It is not needed for a covariate that is the time,
                or that is constant. For a flow, its times can take the place of `times`.
            after: Newer data to go on from. Rows with times follow the fitted ones, and replace any from their first
                time on. The parameters are not fitted again. An unknown map's must continue the fitted series.
            fixed: A scenario: a mapping of parameters or covariates to the values that they have from the last row
                on. The last state is still that of the fit.
            clean: Whether to forecast the clean observation, with no measurement error.
            below: A level. It adds `p_below`, the probability that the clean observation has fallen to it by each step.
            above: The same for `p_above`, the probability that it has risen to the level.

        Returns:
            A `Forecast`, or for a study a `StudyForecast`, which holds one for each series.
        """
        request = Request(steps, seed, times=times, future=future, fixed=fixed, clean=clean, below=below, above=above)
        return self._forecast(request, after)

    def _forecast(self, request: Request, after: Any) -> Forecast | StudyForecast:
        return forecast_from(self._fitted(after), request)

    def _fitted(self, after: Any = None) -> FittedModel:
        """At the end of its data, or of those in `after`."""
        study, data = self._problem.study, deepcopy(self._data)
        if after is not None:
            data = continued(self._data, study.model, after, is_diffusion=study.is_diffusion)
            study = bind(study.model, data, since=self._data, **study_options(study))
        study = with_data_starts(study, data.values)
        ensemble = self._ensemble if after is None else self._ensemble_after(study, data.values)
        if after is not None and self._assessment.draws is not None and not ensemble:
            raise InputError("the fitted model could not have given the values in `after`. Check them, or fit again.")
        multiplicative = is_multiplicative(self._config())
        found = self._problem.values(self._estimate)
        estimates = {name: value or found[name] for name, value in self.estimates.items()}
        return FittedModel(study, data, self.fixed, estimates, ensemble, self.cost, multiplicative)

    def states(self) -> States:
        """Estimate every variable at each time, given the whole series.

        Returns:
            A `States` table, in the model's own units. Its 95% bands allow for the uncertainty of the parameters, so a
            fit without intervals has none.
        """
        return self._fitted().states()

    def plot(self, path: str | Path | None = None, *, panel: str | None = None, ax: Any = None) -> "Figure":
        """Draw the figure of `mlattractor plot`.

        Args:
            path: A file in which to save the figure as well.
            panel: One panel to draw alone: `series`, `states`, `return-map`, `profiles`, `residuals` or `bifurcation`.
                Add a name for one of its pictures, as in `profiles:a`.
            ax: Your own matplotlib axes for that panel, or a list of them, which take its pictures in turn.

        Returns:
            A matplotlib figure.
        """
        if panel is None and ax is None:
            return self.as_result().plot(path)
        return plot_panel(self.as_result(), path, panel=panel, ax=ax, states=self.states, fitted=self._fitted)

    def save(self, path: str | Path) -> None:
        """Write a result file, for `load` and for the commands `plot`, `summary` and `forecast`.

        Args:
            path: The file to write, usually with the ending `.npz`.
        """
        self.as_result().save(path)

    def as_result(self) -> Loaded:
        """What `load` would give of the file that `save` writes."""
        data = self._data
        arrays = {
            **series_arrays(data),
            "parameter_names": np.array(list(self.estimates), dtype=str),
            "estimates": np.array(list(self.estimates.values()), dtype=float),
            "intervals": np.reshape([self.intervals.get(name, (math.nan,) * 2) for name in self.estimates], (-1, 2)),
            **self._saved_arrays(),
        }
        report = self.as_dict() | ({"data": data.source()} if data.file or data.time or data.replicates else {})
        return Loaded.stamped(
            self._KIND, deepcopy(arrays), config=self._config(), warnings=self.warnings, report=report
        )

    def _saved_arrays(self) -> dict[str, Array]:
        """What the figure and forecasts need, beyond the data and the estimates."""
        study, values = self._problem.study, self._problem.values(self._estimate)
        curves = partial(curves_between_rows, study, data=self._data)
        return {
            "profile_values": self._profiles[0],
            "profile_costs": self._profiles[1],
            **return_map(study, values, self._series, self._filtered["filtered_state"]),
            **self._filtered,
            "residuals": self._residuals.values,
            "predictions": self._residuals.predicted,
            **(self._with_band("between_signal", curves) if self._problem.cost.whole_series else {}),
            **self._ensemble,
            **(posterior_arrays(self._posterior) if self._posterior else {}),
        }

    def _config(self) -> dict[str, Any]:
        problem, model = self._problem, self._problem.study.model
        config = {
            **model_arguments(model),
            "map": None if model.map.function else model.spec,
            **study_options(problem.study),
            "derived": self._formulas,
            "step": self._data.step,
            "orbit_length": problem.orbit_length,
            "seed": self._seed,
        }
        return plain(config)
