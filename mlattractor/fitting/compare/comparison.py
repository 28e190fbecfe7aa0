"""A finished comparison: the ranked models, the best one's fit, and the verdict on chaos."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.files.results import plain
from mlattractor.fitting.compare.candidates import Candidate
from mlattractor.fitting.compare.pooled_forecast import pooled_forecast
from mlattractor.fitting.fitted import Fit
from mlattractor.models.observation_noise import Noise, kind_of_data
from mlattractor.reports.comparison import comparison_html, comparison_text, conclusion
from mlattractor.seasons.detection import Season

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RankedFit(NamedTuple):
    candidate: Candidate
    found: Fit
    held: Fit  # the same with every parameter held at its estimate, and checked
    aicc: float
    observations: int  # that the likelihood is of
    command: str | None

    @property
    def trusted(self) -> bool:
        """Whether the fit raised no doubt about its likelihood."""
        return self.found.aic is not None


class Comparison:
    """Several models ranked on the same data, as `compare` returns them.

    Printing it gives the command line's report, and a notebook shows it as a table.

    Attributes:
        models: A dictionary for each model, best first, with its `name`, `parameters` (how many were searched),
            `estimates`, `log_likelihood`, `aicc`, `weight`, `adequacy_p` and `lyapunov`. `command` fits that model
            alone, and `trusted` is False if its likelihood is in doubt.
        best: The `Fit` of the model with the lowest AICc.
        fits: Every model's `Fit`, by its name.
        failed: The reason why each other model could not be fitted, by its name.
        unknown: The fit of an unknown map, which holds the verdict on chaos, or None if there is none.
        unknown_refusal: Why there is no such fit, or None if there is one.
        noise: The observation noise that was used.
        detection_limit: The detection limit that was used, if any.
        process_noise: The process noise that was used.
        period: The length in steps of the season that was given or found, or None.
        season: What was found of a season, in words.
        kind_of_data: What the data were taken to be, such as counts.
        observations: How many observations each likelihood is of.
    """

    def __init__(
        self,
        entries: list[RankedFit],
        failures: dict[str, str],
        unknown: Fit | str,
        *,
        noise: Noise,
        process_noise: str,
        season: Season,
    ) -> None:
        self._entries = entries
        shares = np.exp(-0.5 * np.array([entry.aicc - entries[0].aicc for entry in entries]))
        self.models = [_row(entry, float(share / shares.sum())) for entry, share in zip(entries, shares, strict=True)]
        self.best, self.failed = entries[0].found, failures
        self.fits = {entry.candidate.name: entry.found for entry in entries}
        self.unknown = unknown if isinstance(unknown, Fit) else None
        self.unknown_refusal = unknown if isinstance(unknown, str) else None
        self.noise, self.detection_limit, self.process_noise = noise.name, noise.limit, process_noise
        self.period, self.season = season.period, season.finding
        self.kind_of_data = kind_of_data(self.best.data.values)
        self.observations = entries[0].observations

    @property
    def conclusion(self) -> str:
        """What the ranking shows, in one or two sentences. Models within 2 of AICc count as tied."""
        return conclusion(self.models)

    def as_dict(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        report = {key: value for key, value in vars(self).items() if key not in ("_entries", "fits")}
        fits = {"best": self.best.as_dict(), "unknown": self.unknown and self.unknown.as_dict()}
        return plain(report | fits | {"conclusion": self.conclusion})

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self.fits)})"

    def __str__(self) -> str:
        return comparison_text(self.as_dict())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return comparison_html(self.as_dict())

    def plot(self, path: str | Path | None = None) -> "Figure":
        """The best model's figure. With a path, it is saved too."""
        return self.best.plot(path)

    def forecast(self, steps: int, seed: int = 0, *, future: Any = None, after: Any = None) -> Forecast | StudyForecast:
        """Forecast from all the models together, at their estimates, and from the unknown map.

        The arguments and the result are those of `Fit.forecast`.
        """
        fits, aiccs = [entry.held for entry in self._entries], [entry.aicc for entry in self._entries]
        return pooled_forecast(fits, aiccs, self.unknown, steps=steps, seed=seed, future=future, after=after)


def _row(entry: RankedFit, weight: float) -> dict[str, Any]:
    checked = entry.found if entry.found.intervals else entry.held
    return {
        "name": entry.candidate.name,
        "parameters": len(entry.found.estimates),
        "log_likelihood": entry.found.log_likelihood,
        "aicc": entry.aicc,
        "weight": weight,
        "adequacy_p": checked.adequacy_p,
        "lyapunov": checked.lyapunov,
        "trusted": entry.trusted,
        "estimates": entry.found.estimates,
        "command": entry.command,
    }
