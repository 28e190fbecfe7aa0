"""The command `compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mlattractor.cli import reading
from mlattractor.cli.arguments import (
    MODEL,
    NOISE,
    SEARCH,
    By,
    Covariate,
    DetectionLimit,
    Fix,
    Jobs,
    Json,
    SaveConfig,
    Search,
    Seed,
    option,
    read_map,
    time_or_date,
)
from mlattractor.cli.output import check_outputs, print_json, save_analysis, say
from mlattractor.cli.signals import last_words
from mlattractor.cli.translation import Means, given_options
from mlattractor.errors import InputError


def _named_maps(texts: list[str]) -> Any:
    """A map from a file is named after it."""
    named = {text: read_map(text) for text in texts}
    return list(named) if list(named) == list(named.values()) else named


def compare(
    context: typer.Context,
    data: reading.Data,
    maps: Annotated[
        list[str] | None,
        option("M", "A map to try in place of the usual. Repeatable.", MODEL, "--map"),
        Means("maps", _named_maps),
    ] = None,
    column: reading.Column = None,
    noise: Annotated[
        list[str] | None,
        option("[Q=]NAME", "Observation noise, of the quantity Q.  [default: one that suits the data]", MODEL),
        NOISE,
    ] = None,
    process_noise: Annotated[
        str | None, option("NAME", "[default: lognormal, or normal for signed data]", MODEL)
    ] = None,
    detection_limit: DetectionLimit = None,
    covariate: Covariate = None,
    period: Annotated[
        str | None,
        option("P|none", "A season of P steps, or none.  [default: look for one in the data]", MODEL),
        Means("period", time_or_date),
    ] = None,
    by: By = None,
    repeats: reading.Repeats = False,
    errors: reading.Errors = None,
    trials: reading.Trials = None,
    fix: Fix = None,
    search: Search = None,
    seed: Seed = 0,
    json: Json = False,
    out: Annotated[Path | None, option("FILE", "Save the best fit, for plot and forecast."), Means()] = None,
    save_config: SaveConfig = None,
    forecast: Annotated[
        int | None, option("K", "Forecast K steps, from all the models together.", min=1), Means()
    ] = None,
    intervals: Annotated[bool, option(None, "Compute the best model's intervals.", SEARCH)] = True,
    jobs: Jobs = None,
    time: reading.Time = None,
    step: reading.Step = None,
    where: reading.Where = None,
    missing: reading.Missing = None,
    blank_rows: reading.BlankRows = None,
    decimal: reading.Decimal = None,
    date_order: reading.DateOrder = None,
    delimiter: reading.Delimiter = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    skip: reading.Skip = 0,
) -> None:
    """Which model, and is it chaos? Fit several maps to your series, and rank them.

    \b
    Example:
      mlattractor compare counts.csv --out best.npz
    """
    from mlattractor.experiments.analysis import Analysis
    from mlattractor.reports.progress import progress_counter

    analysis = Analysis("compare", data, given_options(compare, context))
    check_outputs(data, out, save_config)
    with last_words(lambda: say("stopped before the models were ranked.")), progress_counter(logs=True) as report:
        result = analysis.compare(jobs=jobs, progress=report)
    ahead = None
    if forecast:
        try:
            ahead = result.forecast(forecast, seed)
        except InputError as error:  # the ranking still stands
            say(f"warning: there is no forecast: {error}")

    def show() -> None:
        if json:
            best = result.best.as_dict() | {"data": result.best.data.source()}
            print_json(result.as_dict() | {"best": best, "forecast": ahead.rows() if ahead else None})
        else:
            print(f"{result}\n\nForecast, from all the models together:\n{ahead}" if ahead else result)

    save_analysis(analysis, result, out, save_config, show)
