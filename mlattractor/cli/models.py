"""The commands `simulate` and `list`."""

from pathlib import Path
from typing import Annotated

import typer

from mlattractor.cli.arguments import DetectionLimit, Fix, Initial, Map, Noise, ProcessNoise, build_model, fixed_values
from mlattractor.cli.output import print_table, say, write_csv
from mlattractor.errors import InputError, blame


def simulate(
    map_: Map,
    fix: Fix = None,
    n: Annotated[int, typer.Option("-N", help="The series' length.")] = 100,
    noise_level: Annotated[
        float | None, typer.Option(min=0, metavar="L", help="Noise s.d. / signal s.d., in place of --fix noise_sd.")
    ] = None,
    noise: Noise = "normal",
    process_noise: ProcessNoise = None,
    initial: Initial = None,
    detection_limit: DetectionLimit = None,
    seed: Annotated[int | None, typer.Option(min=0, metavar="S", help="[default: a fresh series each time]")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".csv or .npy  [default: CSV on stdout]")] = None,
) -> None:
    """Simulate a noisy series. With no size given for the noise, it has none.

    \b
    Example:
      mlattractor simulate --map logistic --fix a=1.85 -N 100 --noise-level 0.2 --seed 1
    """
    import numpy as np

    from mlattractor.files.atomic import replacing
    from mlattractor.models import measure, simulation

    model, given = (
        build_model(map_, noise=noise, process_noise=process_noise, initial=initial, detection_limit=detection_limit),
        fixed_values(fix),
    )
    with blame("--fix"):
        values = model.check_values(given, optional=["noise_sd"])
    if noise_level is not None and (not model.family.sized or model.family.whole or "noise_sd" in values):
        raise InputError("--noise-level cannot go with --fix noise_sd or with counts. Leave it out.")
    if noise_level:
        values["noise_sd"] = noise_level * measure.signal_sd(model, values)
        say(f"noise_sd = {values['noise_sd']:.6g}")
    if model.family.sized:
        values.setdefault("noise_sd", 0.0)
    series = simulation.simulate(model, values, n, seed)
    if out and out.suffix.lower() == ".npy":
        with replacing(out) as file:
            np.save(file, series)
        return
    rows = series.reshape(n, -1).astype(int if model.family.whole else float).tolist()
    time = "step" if "t" in model.map.observed_names else "t"
    write_csv([{time: t, **dict(zip(model.map.observed_names, row, strict=True))} for t, row in enumerate(rows)], out)


def list_names() -> None:
    """List the built-in maps, costs, noise types and bundled configs.

    \b
    Example:
      mlattractor list
    """
    from mlattractor.costs import COSTS
    from mlattractor.files.bundled import bundled_configs
    from mlattractor.files.yaml_reader import read_yaml
    from mlattractor.models.catalogue import BUILT_INS
    from mlattractor.models.noise import NOISES
    from mlattractor.models.process import PROCESS_NOISES

    maps = []
    for name, (rule, ranges, *_) in BUILT_INS.items():
        if not isinstance(rule, str):
            rule = "; ".join(
                [f"{k}' = {v}" for k, v in rule["state"].items()] + [f"{k} = {v}" for k, v in rule["let"].items()]
            )
        shown = " ".join(f"{parameter}={low:g}:{high:g}" for parameter, (low, high) in ranges.items())
        maps.append({"map": name, "default_ranges": shown, "formula": rule})
    costs = {name: cost.summary for name, cost in COSTS.items()} | {"ml0, ml2, ml3, ...": "ml over n steps (Eq. 16)"}
    configs = {name: read_yaml(path)["title"] for name, path in bundled_configs().items()}
    print_table(maps)
    noises = {name: family.summary for name, family in NOISES.items()}
    processes = {name: process.summary for name, process in PROCESS_NOISES.items()}
    for kind, entries in (("cost", costs), ("noise", noises), ("process_noise", processes), ("config", configs)):
        print()
        print_table([{kind: name, "what_it_is": text} for name, text in entries.items()])
