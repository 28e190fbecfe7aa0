"""The commands `fit` and `forecast`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from mlattractor.cli import reading
from mlattractor.cli.arguments import (
    MODEL,
    SEARCH,
    T0,
    By,
    Correlated,
    Covariate,
    DetectionLimit,
    Diffusion,
    Dt,
    Fix,
    Initial,
    Jobs,
    Json,
    Noise,
    OptionalMap,
    Period,
    PerSeries,
    ProcessNoise,
    Random,
    SaveConfig,
    Search,
    Seed,
    Synchrony,
    Times,
    assignments,
    fixed_values,
    listed_times,
    option,
)
from mlattractor.cli.output import check_outputs, print_fit, print_json, print_table, save_analysis, say, write_csv
from mlattractor.cli.signals import last_words
from mlattractor.cli.translation import Means, given_options
from mlattractor.errors import InputError, blame


def _say_stopped(estimates: dict[str, float], json: bool) -> None:
    if not estimates:
        say("stopped before the search had found an estimate.")
        return
    if json:
        print_json({"estimates": estimates, "interrupted": True})
    else:
        print_table([{"parameter": name, "estimate": value} for name, value in estimates.items()])
    say("stopped after the search. The estimate has no intervals and has passed no checks.")


def fit(
    context: typer.Context,
    data: reading.Data,
    map_: OptionalMap = None,
    column: reading.Column = None,
    cost: Annotated[str | None, option("NAME", "[default: full, or ml3 past three dimensions]", SEARCH)] = None,
    noise: Noise = None,
    process_noise: ProcessNoise = None,
    initial: Initial = None,
    t0: T0 = None,
    diffusion: Diffusion = False,
    correlated: Correlated = False,
    random: Random = None,
    synchrony: Synchrony = False,
    detection_limit: DetectionLimit = None,
    covariate: Covariate = None,
    period: Period = None,
    harmonics: Annotated[
        int | None, option("K", "Of that season.  [default: as many as the data support]", MODEL)
    ] = None,
    by: By = None,
    repeats: reading.Repeats = False,
    errors: reading.Errors = None,
    trials: reading.Trials = None,
    per_series: PerSeries = None,
    dt: Dt = None,
    given: Annotated[
        int, option("K", "Take the first K steps as given, to rank models with other starts.", SEARCH, min=0)
    ] = 0,
    fix: Fix = None,
    search: Search = None,
    prior: Annotated[
        list[str] | None,
        option("NAME=LAW", 'As in "a=normal(1, 0.5)". Implies --posterior. Repeatable.', SEARCH),
        Means("priors", lambda texts: assignments("--prior", texts, '"NAME=normal(1, 0.5)"')),
    ] = None,
    posterior: Annotated[
        bool, option(None, "Sample the posterior, and report medians.", SEARCH, "--posterior")
    ] = False,
    derive: Annotated[
        list[str] | None,
        option("NAME=FORMULA", 'Estimate this too, as in "R0=beta/gamma". Repeatable.', SEARCH),
        Means("derived", lambda texts: assignments("--derive", texts, '"NAME=FORMULA"')),
    ] = None,
    seed: Seed = 0,
    json: Json = False,
    out: Annotated[Path | None, option("FILE", "Save the fit, for plot and forecast."), Means()] = None,
    save_config: SaveConfig = None,
    intervals: Annotated[bool, option(None, "Compute intervals and checks.", SEARCH)] = True,
    orbit_length: Annotated[float, option("TAU", "The orbit's length, for the ml costs.", SEARCH)] = 100_000,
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
    """Fit a map to your own series, with 95% intervals and checks.

    \b
    Example:
      mlattractor fit counts.csv --map ricker --noise negbin --process-noise lognormal --search scale --out fit.npz
    """
    if map_ is None:
        raise InputError(
            f"fit needs a map. If you do not know one, try: mlattractor compare {shlex.quote(str(data))}. "
            "Or add --map with a name from `mlattractor list`, a formula, or unknown."
        )
    from mlattractor.experiments.analysis import Analysis
    from mlattractor.reports.progress import progress_counter

    analysis = Analysis("fit", data, given_options(fit, context))
    check_outputs(data, out, save_config)
    found: dict[str, float] = {}
    with last_words(lambda: _say_stopped(found, json)), progress_counter(logs=True) as report:
        result = analysis.fit(jobs=jobs, progress=report, on_estimate=found.update)

    def show() -> None:
        (print_json if json else print_fit)(result.as_dict() | {"data": result.data.source()})
        for warning in result.warnings:
            say(f"warning: {warning}")

    save_analysis(analysis, result, out, save_config, show)


def forecast(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A file written by fit --out.")],
    steps: Annotated[int | None, option("K", "How many steps ahead.", min=1)] = None,
    times: Times = None,
    out: Annotated[
        Path | None, option("FILE", "The table (.csv), with the chart beside it, or the chart (.png, .pdf, .svg).")
    ] = None,
    future: Annotated[Path | None, option("FILE", "A table of the covariates to come.")] = None,
    fix: Annotated[
        list[str] | None, option("NAME=VALUE", "A scenario: the future runs with this value. Repeatable.")
    ] = None,
    below: Annotated[float | None, option("L", "Add the risk that the clean value has fallen to L.")] = None,
    above: Annotated[float | None, option("L", "Add the risk that it has risen to L.")] = None,
    clean: Annotated[bool, typer.Option("--clean", help="Forecast the value without its measurement error.")] = False,
    seed: Annotated[int, option("S", "For the ensemble's noise.", min=0)] = 0,
) -> None:
    """Forecast from a fit: quantiles as CSV, and a fan chart.

    Without --out, the CSV goes to stdout and the chart beside FIT.

    \b
    Example:
      mlattractor forecast fit.npz --steps 20 --out forecast.csv
      mlattractor forecast fit.npz --steps 50 --fix h=4 --below 20
    """
    from mlattractor.files.atomic import check_output
    from mlattractor.fitting.saved import load
    from mlattractor.plots import FORMATS

    result = load(fit)
    table = out if out and out.suffix.lower() not in FORMATS else None
    chart = table.with_suffix(".png") if table else out or fit.with_name(f"{fit.stem}_forecast.png")
    if chart == fit.with_suffix(".png") and table:  # that is where `plot` puts the fit's own figure
        chart = fit.with_name(f"{fit.stem}_forecast.png")
    check_output(table or chart, source=fit)
    with blame(fit):
        ahead = result.forecast(
            steps,
            seed,
            times=listed_times(times),
            future=future,
            fixed=fixed_values(fix),
            clean=clean,
            below=below,
            above=above,
        )
    try:
        ahead.plot(chart)  # first, since the table may go to a pipe that has been closed
    finally:
        write_csv(ahead.rows(), table)
    if any(row["mean"] is None for row in ahead.rows()):
        say("note: the mean is blank where a few extreme futures would decide it. Use the median, q50.")
    say(f"wrote {table} and {chart}" if table else f"wrote {chart}")
