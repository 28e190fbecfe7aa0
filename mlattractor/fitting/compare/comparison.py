"""A finished comparison: the ranked models, the best one's fit, and the verdict on chaos."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.display.shown import Shown
from mlattractor.files.results import plain
from mlattractor.fitting.compare.candidate_fits import RankedFit
from mlattractor.fitting.compare.pooled_forecast import pooled_forecast
from mlattractor.fitting.fit_result import Fit
from mlattractor.fitting.forecast_request import Request
from mlattractor.fitting.learnt import LearntFit
from mlattractor.models.observation_noise import kind_of_data
from mlattractor.reports.comparison import by_quantity, comparison_html, comparison_text, conclusion
from mlattractor.seasons.detection import Season

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Shown):
    """Several models ranked on the same data, as `compare` returns them.

    Printing it gives the command line's report, and a notebook shows it as a table.

    Attributes:
        models: A dictionary for each model, best first, with its `name`, `parameters` (how many were searched),
            `estimates`, `log_likelihood`, `aicc`, `weight`, `adequacy_p` and `lyapunov`. `command` fits that model
            alone. `trusted` is False if its likelihood is in doubt, and `converged` is False if its search was
            cut short.
        best: The `Fit` of the model with the lowest AICc.
        fits: Every model's `Fit`, by its name.
        failed: The reason why each other model could not be fitted, by its name.
        unknown: The fit of an unknown map, which holds the verdict on chaos, or None if there is none.
        unknown_refusal: Why there is no such fit, or None if there is one.
        noise: The observation noise that was used. If whole models differ, it is such as `"negbin or poisson"`.
        detection_limit: The detection limit that was used, if any.
        process_noise: The process noise that was used, likewise.
        period: The length of the season that was given or found, or None. It is in steps, unless only flows were
            compared.
        season: What was found of a season, in words.
        kind_of_data: What the data were taken to be, such as counts.
        observations: How many observations each likelihood is of. Under process noise, repeats count as one.
    """

    def __init__(
        self,
        ranked: list[RankedFit],
        failures: dict[str, str],
        unknown: LearntFit | str,
        *,
        season: Season,
    ) -> None:
        self._ranked = ranked
        weights = np.exp(-0.5 * np.array([one.aicc - ranked[0].aicc for one in ranked]))
        self.models = [_row(one, float(weight / weights.sum())) for one, weight in zip(ranked, weights, strict=True)]
        self.best, self.failed = ranked[0].found, failures
        self.fits = {one.candidate.name: one.found for one in ranked}
        self.unknown = unknown if isinstance(unknown, Fit) else None
        self.unknown_refusal = unknown if isinstance(unknown, str) else None
        models = [one.candidate.model for one in ranked]
        self.noise = " or ".join(dict.fromkeys(by_quantity(model.noise) for model in models))
        self.detection_limit = models[0].detection_limit
        self.process_noise = " or ".join(dict.fromkeys(model.process_noise or "none" for model in models))
        self.period, self.season = season.period, season.finding
        self.kind_of_data = kind_of_data(self.best.data.values)
        self.observations = max(one.observations for one in ranked)

    @property
    def conclusion(self) -> str:
        """What the ranking shows, in one or two sentences. Models within 2 of AICc count as tied."""
        return conclusion(self.models)

    def as_dict(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        report = {key: value for key, value in vars(self).items() if key not in ("_ranked", "fits")}
        fits = {"best": self.best.as_dict(), "unknown": self.unknown and self.unknown.as_dict()}
        return plain(report | fits | {"conclusion": self.conclusion})

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self.fits)})"

    def __str__(self) -> str:
        return comparison_text(self.as_dict())

    def _repr_html_(self) -> str:
        return comparison_html(self.as_dict())

    def plot(self, path: str | Path | None = None, *, panel: str | None = None, ax: Any = None) -> "Figure":
        """The best model's figure. The arguments are those of `Fit.plot`."""
        return self.best.plot(path, panel=panel, ax=ax)

    def forecast(
        self,
        steps: int,
        seed: int = 0,
        *,
        future: Any = None,
        after: Any = None,
        clean: bool = False,
        below: float | None = None,
        above: float | None = None,
    ) -> Forecast | StudyForecast:
        """Forecast from all the models together, and from the unknown map.

        The arguments and the result are those of `Fit.forecast`.
        """
        request = Request(steps, seed, future=future, clean=clean, below=below, above=above)
        return pooled_forecast(self._ranked, self.unknown, request, after=after)


def _row(one: RankedFit, weight: float) -> dict[str, Any]:
    checked = one.found if one.found.intervals else one.held
    return {
        "name": one.candidate.name,
        "parameters": len(one.found.estimates),
        "log_likelihood": one.found.log_likelihood,
        "aicc": one.aicc,
        "weight": weight,
        "adequacy_p": checked.adequacy_p,
        "lyapunov": checked.lyapunov,
        "trusted": one.trusted,
        "converged": one.converged,
        "estimates": one.found.estimates,
        "command": one.command,
    }
