"""The commands `fit` and `forecast`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mlattractor.cli.arguments import (
    By,
    Covariate,
    DetectionLimit,
    Dt,
    Fix,
    Initial,
    Jobs,
    Json,
    Map,
    Noise,
    PerSeries,
    ProcessNoise,
    assignments,
    build_model,
    covariate_columns,
    fixed_values,
    number,
    row_choices,
)
from mlattractor.cli.output import print_fit, print_json, print_table, say, write_csv
from mlattractor.cli.signals import last_words
from mlattractor.errors import InputError, blame


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


def _search_ranges(texts: list[str] | None) -> dict[str, tuple[float, float] | None]:
    ranges: dict[str, tuple[float, float] | None] = {}
    for name, text in assignments("--search", texts, "NAME or NAME=LOW:HIGH", bare=True).items():
        low, colon, high = text.partition(":")
        with blame(f"--search {name}"):
            if text and not colon:
                raise InputError(f"write the range as {name}=LOW:HIGH. To hold a value, use --fix.")
            ranges[name] = (number(low), number(high)) if text else None
    return ranges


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
    data: Annotated[Path, typer.Argument(metavar="DATA", help="CSV, TSV, text, .xlsx or .npy; - is standard input.")],
    map_: Map,
    column: Annotated[list[str] | None, _option("C", "The series' column, by name or position. Repeatable.")] = None,
    cost: Annotated[str | None, _option("NAME", "[default: full, or ml3 past three dimensions]")] = None,
    noise: Noise = "normal",
    process_noise: ProcessNoise = None,
    initial: Initial = None,
    detection_limit: DetectionLimit = None,
    covariate: Covariate = None,
    by: By = None,
    per_series: PerSeries = None,
    dt: Dt = None,
    fix: Fix = None,
    search: Annotated[
        list[str] | None, _option("NAME[=LOW:HIGH]", "Search this too, or in this range. Repeatable.")
    ] = None,
    seed: Annotated[int, _option("S", "For the simulations behind intervals and checks.", min=0)] = 0,
    json: Json = False,
    out: Annotated[Path | None, _option("FILE", "Save the fit, for plot and forecast.")] = None,
    intervals: Annotated[bool, typer.Option(help="Compute intervals and checks.")] = True,
    orbit_length: Annotated[float, _option("TAU", "The orbit's length, for the ml costs.")] = 100_000,
    jobs: Jobs = None,
    time: Annotated[str | None, _option("C", "The time column, or year,month, or none for row order.")] = None,
    step: Annotated[float | None, _option("S", "The time step; for dates, in days, or months if monthly.")] = None,
    where: Annotated[
        list[str] | None, _option("C=VALUE", "Keep only these rows; C!=VALUE drops them. Repeatable.")
    ] = None,
    missing: Annotated[list[str] | None, _option("CODE", "A code for a missing value, or none. Repeatable.")] = None,
    blank_rows: Annotated[str | None, _option("skip|missing", "What a blank row is, with no time column.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "Such as dmy or mdy for 01/02/20; my for Jan-01.")] = None,
    delimiter: Annotated[str | None, _option("D", "One character, or tab or space.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The workbook's sheet.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The text's encoding, such as cp1251.")] = None,
    skip: Annotated[int, _option("LINES", "Lines to ignore at the top.", min=0)] = 0,
) -> None:
    """Fit a map to your own series, with 95% intervals and checks.

    \b
    Example:
      mlattractor fit counts.csv --map ricker --noise lognormal --search scale --out fit.npz
    """
    from mlattractor.files.atomic import check_output
    from mlattractor.files.series import ReadOptions, read_series
    from mlattractor.fitting import procedure
    from mlattractor.reports.progress import progress_counter

    fixed, ranges = fixed_values(fix), _search_ranges(search)
    options = ReadOptions(
        columns=column or (),
        time=time,
        step=step,
        **row_choices(where),
        by=by,
        covariates=covariate_columns(covariate),
        missing=missing or (),
        blank_rows=blank_rows,
        decimal=decimal,
        date_order=date_order,
        delimiter=delimiter,
        sheet=sheet,
        encoding=encoding,
        skip=skip,
    )
    model = build_model(
        map_,
        noise=noise,
        process_noise=process_noise,
        initial=initial,
        detection_limit=detection_limit,
        covariates=list(options.covariates),
        dt=dt,
    )
    series = read_series(data, model.map.observed_names, options)
    say(series.description)
    if out:
        check_output(out, source=data)
    found: dict[str, float] = {}
    with last_words(lambda: _say_stopped(found, json)), progress_counter(logs=True) as report:
        result = procedure.fit(
            model,
            series,
            cost=cost,
            search=ranges,
            fixed=fixed,
            per_series=per_series,
            intervals=intervals,
            seed=seed,
            jobs=jobs,
            orbit_length=orbit_length,  # type: ignore[arg-type]
            progress=report,
            on_estimate=found.update,
        )
    (print_json if json else print_fit)(result.as_dict() | {"data": series.source()})
    for warning in result.warnings:
        say(f"warning: {warning}")
    if out:
        with last_words(lambda: say(f"stopped before {out} was written.")):
            saved = result.as_result()
        saved.save(out)
        say(f"wrote {out}")


def forecast(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A file written by fit --out.")],
    steps: Annotated[int, _option("K", "How far ahead.", min=1)],
    out: Annotated[
        Path | None, _option("FILE", "The table (.csv), with the chart beside it, or the chart (.png, .pdf, .svg).")
    ] = None,
    future: Annotated[Path | None, _option("FILE", "A table of the covariates to come.")] = None,
    seed: Annotated[int, _option("S", "For the ensemble's noise.", min=0)] = 0,
) -> None:
    """Forecast from a fit: quantiles as CSV, and a fan chart.

    Without --out, the CSV goes to stdout and the chart beside FIT.

    \b
    Example:
      mlattractor forecast fit.npz --steps 20 --out forecast.csv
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
        ahead = result.forecast(steps, seed, future=future)
    write_csv(ahead.rows(), table)
    ahead.plot(chart)
    say(f"wrote {table} and {chart}" if table else f"wrote {chart}")
