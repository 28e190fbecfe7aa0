"""The commands `simulate` and `list`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mlattractor.cli import reading
from mlattractor.cli.arguments import (
    T0,
    By,
    Correlated,
    Covariate,
    DetectionLimit,
    Diffusion,
    Dt,
    Fix,
    Initial,
    Map,
    Noise,
    Period,
    PerSeries,
    ProcessNoise,
    Random,
    Synchrony,
    Times,
    listed_times,
    one_or_each,
)
from mlattractor.cli.output import print_table, say, write_csv
from mlattractor.cli.translation import given_options
from mlattractor.errors import InputError, blame

_LENGTH = 100


def _without_design(columns: dict[str, str]) -> dict[str, str]:
    """With no table, the only column that a covariate can be is the time."""
    from mlattractor.models.design.plans import TIME

    for name, column in columns.items():
        if column not in ("t", TIME):
            raise InputError(
                f"the covariate {name} needs values. Give a table that has them with --design FILE. "
                f"If it is the time, write --covariate {name}=t."
            )
    return dict.fromkeys(columns, TIME)


def _one_number(flag: str, texts: list[str] | None) -> Any:
    """With no table, a flag that would name a column gives one number for every row."""
    try:
        return one_or_each(flag, "NUMBER", float, texts) if texts else None
    except ValueError:
        raise InputError(f"{flag} takes one number, or the name of a column of --design FILE.") from None


def simulate(
    context: typer.Context,
    map_: Map,
    fix: Fix = None,
    n: Annotated[int | None, typer.Option("-N", help=f"The series' length.  [default: {_LENGTH}]")] = None,
    times: Times = None,
    noise_level: Annotated[
        float | None, typer.Option(min=0, metavar="L", help="Noise s.d. / signal s.d., in place of --fix noise_sd.")
    ] = None,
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
    design: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with a row for each step: covariates, times, labels.")
    ] = None,
    by: By = None,
    repeats: reading.Repeats = False,
    errors: reading.Errors = None,
    trials: reading.Trials = None,
    replicates: Annotated[str | None, typer.Option(metavar="K|A,B", help="How many series, or their labels.")] = None,
    per_series: PerSeries = None,
    dt: Dt = None,
    seed: Annotated[int | None, typer.Option(min=0, metavar="S", help="[default: a fresh series each time]")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".csv or .npy  [default: CSV on stdout]")] = None,
) -> None:
    """Simulate a noisy series. With no size given for the noise, it has none.

    \b
    Example:
      mlattractor simulate --map logistic --fix a=1.85 -N 100 --noise-level 0.2 --seed 1
    """
    import numpy as np

    from mlattractor.experiments.simulating import fill, make_plan
    from mlattractor.experiments.specification import model_of, study_of
    from mlattractor.files.atomic import check_output, replacing
    from mlattractor.models.design.binding import bind
    from mlattractor.models.design.parameters import check_values
    from mlattractor.models.model import check_model
    from mlattractor.models.orbits.invariant_measure import signal_sd
    from mlattractor.models.parameter_table import Role
    from mlattractor.models.seasonal import seasonal_for_values
    from mlattractor.randomness import check_seed
    from mlattractor.reports.series import series_rows

    options = given_options(simulate, context)
    model, columns = model_of(options, leaving=["period"]), options.get("covariate", {})
    check_model(model)
    model, given = seasonal_for_values(model, options.get("fixed", {}), period=options.get("period"))
    labels = replicates and (int(replicates) if replicates.isdecimal() else replicates.split(","))
    how: dict[str, Any] = {"covariates": None, "covariate": columns, "errors": errors or None, "trials": trials or None}
    if design is None:
        how = {"errors": _one_number("--errors", errors), "trials": _one_number("--trials", trials)}
        how["covariates"] = _without_design(columns)
        n = _LENGTH if n is None and times is None else n
    elif out:
        check_output(out, source=design)
    plan = make_plan(
        model, n, replicates=labels, design=design, times=listed_times(times), by=by, repeats=repeats, **how
    )
    planned = bind(model, plan, **study_of(options))
    with blame("--fix"):
        values = check_values(planned, given, optional=["noise_sd"])
    sized = bool(planned.table.select(Role.NOISE_SD, values))
    if noise_level is not None and (not model.family.sized or any(law.whole for law in planned.laws) or sized):
        raise InputError("--noise-level cannot go with --fix noise_sd or with counts. Leave it out.")
    if noise_level:
        values["noise_sd"] = noise_level * signal_sd(planned, values)
        say(f"noise_sd = {values['noise_sd']:.6g}")
    if model.family.sized and not sized:
        values.setdefault("noise_sd", 0.0)
    series = fill(planned, check_values(planned, values), plan, np.random.default_rng(check_seed(seed)))
    if not (out and out.suffix.lower() == ".npy"):
        write_csv(series_rows(series, whole=[law.whole for law in planned.laws]), out)
    elif series.replicates or series.covariates or series.measurements:
        raise InputError(
            "a .npy file cannot hold labels or covariates, nor repeats, errors or trials. End the name in .csv."
        )
    else:
        with replacing(out) as file:
            np.save(file, np.asarray(series))


def list_names() -> None:
    """List the built-in maps, costs, noise types and bundled configs.

    \b
    Example:
      mlattractor list
    """
    from mlattractor.costs import COSTS
    from mlattractor.files.bundled import bundled_configs
    from mlattractor.files.yaml_reader import read_yaml
    from mlattractor.models.dynamics.catalogue import BUILT_INS
    from mlattractor.models.observation_noise import NOISES
    from mlattractor.models.process_noise import PROCESS_NOISES

    maps = []
    for name, (rule, ranges, *_) in BUILT_INS.items():
        if not isinstance(rule, str):
            forms = {"state": "{}' = {}", "flow": "d{}/dt = {}", "let": "{} = {}"}
            rule = "; ".join(form.format(*pair) for key, form in forms.items() for pair in rule.get(key, {}).items())
        shown = " ".join(f"{parameter}={low:g}:{high:g}" for parameter, (low, high) in ranges.items())
        maps.append({"map": name, "default_ranges": shown, "formula": rule})
    maps.append({"map": "unknown", "default_ranges": "", "formula": "none: fit learns it from the series"})
    costs = {name: cost.summary for name, cost in COSTS.items()} | {"ml0, ml2, ml3, ...": "ml over n steps (Eq. 16)"}
    configs = {name: read_yaml(path)["title"] for name, path in bundled_configs().items()}
    print_table(maps)
    noises = {name: family.summary for name, family in NOISES.items()}
    processes = {name: process.summary for name, process in PROCESS_NOISES.items()}
    for kind, entries in (("cost", costs), ("noise", noises), ("process_noise", processes), ("config", configs)):
        print()
        print_table([{kind: name, "what_it_is": text} for name, text in entries.items()])
