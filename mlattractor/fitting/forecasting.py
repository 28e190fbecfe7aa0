"""Forecast from a fit, whether that is in a file or in memory."""

import warnings
from collections.abc import Mapping

import numpy as np

from mlattractor.arrays import Array
from mlattractor.display.forecast import Forecast, StudyForecast
from mlattractor.errors import AccuracyWarning, InputError
from mlattractor.fitting.fitted_model import FittedModel
from mlattractor.fitting.forecast_request import Request
from mlattractor.fitting.future_rows import future_rows
from mlattractor.fitting.scenarios import check_scenario, under_scenario
from mlattractor.inference.forecast import statistics
from mlattractor.inference.forecast.futures import simulate_futures
from mlattractor.models.design.effects import with_own_values
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import parts
from mlattractor.series import Series


def forecast_from(fitted: FittedModel, request: Request) -> Forecast | StudyForecast:
    """The next observations of each series."""
    study, ensemble = fitted.study, fitted.ensemble
    if "draws" not in ensemble:
        raise InputError(
            "a forecast needs the fit's uncertainty. Fit again with the cost full or ml, and with intervals."
        )
    parameters, covariates = check_scenario(study, fitted.data, request.fixed or {})
    checked = [check_values(study, under_scenario({**fitted.fixed, **draw}, parameters)) for draw in fitted.drawn()]
    if study.random:  # a scenario's value is every series' own
        pairs = zip(checked, ensemble["effect_draws"], strict=True)
        checked = [dict(under_scenario(with_own_values(study, *pair), parameters)) for pair in pairs]
    draws = [parts(study, values) for values in checked]
    states, pasts = np.array(ensemble["final_states"], dtype=float), fitted.data.parts()
    if not study.is_labelled:
        states = states[:, None]
    if states.shape[:-1] != (len(draws), len(pasts), study.map.dimension) or not states.size:
        raise InputError("its states do not match its map, so the file is damaged. Fit again.")
    ahead = future_rows(study, fitted.data, request, held=covariates)
    rng, found = request.generator(), {}
    quantities = 0 if study.observed == 1 else slice(None)
    for k, (label, past) in enumerate(pasts.items()):
        rows = ahead[label]
        futures = simulate_futures(
            rows.program,
            [draw[k].values for draw in draws],
            states[:, k],
            rng,
            wanted=rows.wanted,
            levels=request.levels,
            planned=rows.planned,
            data=past.values,
        )
        members = (futures.clean if request.clean else futures.measured)[:, :, quantities]
        reached = {side: own[:, :, quantities] for side, own in futures.reached.items()}
        found[label] = as_forecast(
            members, reached, past, request, cost=fitted.cost, multiplicative=fitted.multiplicative, times=rows.times
        )
        warn_of_unknown_members(members, label)
    return StudyForecast(found) if study.is_labelled else found[""]


def as_forecast(
    members: Array,
    reached: Mapping[str, Array],
    past: Series,
    request: Request,
    *,
    cost: str,
    multiplicative: bool,
    times: Array | None = None,
) -> Forecast:
    numbers = statistics.summarise(members) | {f"p_{side}": statistics.risk(own) for side, own in reached.items()}
    return Forecast(
        numbers,
        members,
        past,
        cost=cost,
        multiplicative=multiplicative,
        times=times,
        levels=request.levels,
        reached=reached,
    )


def warn_of_unknown_members(members: Array, label: str) -> None:
    unsettled = statistics.is_unsettled(members).reshape(members.shape[1], -1).any(axis=1)
    if unsettled.any():
        where = f" in the series {label!r}" if label else ""
        warnings.warn(
            f"the model becomes undefined or blows up in too many futures{where} for a forecast at step "
            f"{unsettled.argmax() + 1}, so its numbers are left blank there. Check the model, or ask for fewer steps.",
            AccuracyWarning,
            stacklevel=4,
        )
