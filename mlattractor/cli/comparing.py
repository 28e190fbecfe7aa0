"""The command `compare`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from mlattractor.cli import reading
from mlattractor.cli.arguments import (
    By,
    Covariate,
    DetectionLimit,
    Fix,
    Jobs,
    Json,
    Search,
    Seed,
    fixed_values,
    option,
    period_or_word,
    read_map,
    search_ranges,
)
from mlattractor.cli.output import print_json, save_and_show, say
from mlattractor.cli.signals import last_words
from mlattractor.errors import InputError


def compare(
    context: typer.Context,
    data: reading.Data,
    maps: Annotated[
        list[str] | None, typer.Option("--map", metavar="M", help="A map to try in place of the usual. Repeatable.")
    ] = None,
    column: reading.Column = None,
    noise: Annotated[str | None, option("NAME", "Observation noise.  [default: one that suits the data]")] = None,
    process_noise: Annotated[str | None, option("NAME", "[default: lognormal, or normal for signed data]")] = None,
    detection_limit: DetectionLimit = None,
    covariate: Covariate = None,
    period: Annotated[
        str | None, option("P|none", "A season of P steps, or none.  [default: look for one in the data]")
    ] = None,
    by: By = None,
    repeats: reading.Repeats = False,
    errors: reading.Errors = None,
    trials: reading.Trials = None,
    fix: Fix = None,
    search: Search = None,
    seed: Seed = 0,
    json: Json = False,
    out: Annotated[Path | None, option("FILE", "Save the best fit, for plot and forecast.")] = None,
    forecast: Annotated[int | None, option("K", "Forecast K steps, from all the models together.", min=1)] = None,
    intervals: Annotated[bool, typer.Option(help="Compute the best model's intervals.")] = True,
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
    from mlattractor.files.atomic import check_output
    from mlattractor.files.series import read_series
    from mlattractor.fitting.compare.candidate_fits import CandidateFitter
    from mlattractor.fitting.compare.candidates import are_flows, observed_names
    from mlattractor.fitting.compare.ranking import rank
    from mlattractor.fitting.compare.shared_options import choose_shared_options
    from mlattractor.reports.progress import progress_counter

    fixed, ranges, options = fixed_values(fix), search_ranges(search), reading.read_options(context)
    named = {text: read_map(text) for text in maps or []}
    series = read_series(data, observed_names(named), replace(options, uneven=are_flows(named)))
    say(series.description)
    if out:
        check_output(out, source=data)
    shared = choose_shared_options(
        series, noise=noise, process_noise=process_noise, limit=detection_limit, search=ranges, fixed=fixed
    )
    with last_words(lambda: say("stopped before the models were ranked.")), progress_counter(logs=True) as report:
        fitter = CandidateFitter(series, shared, file=str(data), options=options, seed=seed, jobs=jobs, progress=report)
        result = rank(fitter, named, period=period_or_word(period), intervals=intervals)
    ahead = None
    if forecast:
        try:
            ahead = result.forecast(forecast, seed)
        except InputError as error:  # the ranking still stands
            say(f"warning: there is no forecast: {error}")

    def show() -> None:
        if json:
            best = result.best.as_dict() | {"data": series.source()}
            print_json(result.as_dict() | {"best": best, "forecast": ahead.rows() if ahead else None})
        else:
            print(f"{result}\n\nForecast, from all the models together:\n{ahead}" if ahead else result)

    save_and_show(out, result.best.as_result, show)
