"""The commands `run`, `plot` and `summary`."""

from pathlib import Path
from typing import Annotated

import typer

from mlattractor.cli.arguments import Jobs, Json, assignments, option
from mlattractor.cli.output import print_json, say, write_csv
from mlattractor.errors import InputError, blame

ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A .npz file written by run or fit.")]


def run(
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A YAML file, or the name of a bundled config.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="[default: results/NAME.npz, or with --set NAME-set-CODE.npz]")
    ] = None,
    jobs: Jobs = None,
    set_: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key. Repeatable.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the tasks to this Dask scheduler.")
    ] = None,
) -> None:
    """Run a config, and print its summary. If an experiment is stopped, the same command resumes it.

    \b
    Example:
      mlattractor run fig2 --set realisations=200 --set noise.level=[0.1,0.2] --out quick.npz
    """
    from mlattractor.experiments import runner
    from mlattractor.files.layouts import FITS
    from mlattractor.files.yaml_reader import parse_yaml

    overrides = {}
    for key, text in assignments("--set", set_, "KEY=VALUE").items():
        with blame(f"--set {key}"):
            overrides[key] = parse_yaml(text)
    try:
        result = runner.run(config, out, jobs=jobs, overrides=overrides, scheduler=scheduler)
    except KeyboardInterrupt:
        say("stopped. The same command resumes from any tasks that have finished.")
        raise
    print(result.text())
    for warning in result.meta["warnings"] if result.kind in FITS else ():  # an experiment's came before its work
        say(f"warning: {warning}")
    say(f"wrote {result.path}")


def plot(
    result: ResultFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=".png, .pdf or .svg  [default: .png, beside RESULT]")
    ] = None,
    panel: Annotated[
        str | None,
        option("NAME", "One panel of a fit: series, states, return-map, profiles, residuals or bifurcation."),
    ] = None,
) -> None:
    """Draw a result, from its file alone.

    \b
    Example:
      mlattractor plot results/fig2.npz --out fig2.pdf
      mlattractor plot fit.npz --panel profiles:a
    """
    from mlattractor.display.result import ShownResult

    if panel is None:
        path = out or result.with_suffix(".png")
        ShownResult.read(result).plot(path)
    else:
        from mlattractor.fitting.saved import load

        path = out or result.with_name(f"{result.stem}_{panel.partition(':')[0]}.png")
        load(result).plot(path, panel=panel)
    say(f"wrote {path}")


def summary(
    result: ResultFile,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    json: Json = False,
    states: Annotated[Path | None, option("FILE", "Write a fit's hidden states and their bands, as CSV.")] = None,
) -> None:
    """Print a result's table.

    \b
    Example:
      mlattractor summary results/fig2.npz --csv > fig2.csv
    """
    from mlattractor.display.result import ShownResult
    from mlattractor.files.layouts import FITS
    from mlattractor.reports.summary import summary_rows

    if csv and json:
        raise InputError("--csv and --json cannot go together. Keep one.")
    loaded = ShownResult.read(result)
    if states:
        _write_states(result, states)
    if csv:
        write_csv(summary_rows(loaded))
    elif json and loaded.kind in FITS:
        print_json(loaded.meta["report"] | {key: loaded.meta[key] for key in ["comparison"] if key in loaded.meta})
    elif json:
        print_json(summary_rows(loaded))
    else:
        print(loaded.text())
    for warning in loaded.meta["warnings"]:
        say(f"warning: {warning}")


def _write_states(result: Path, out: Path) -> None:
    from mlattractor.files.atomic import check_output
    from mlattractor.fitting.saved import load

    check_output(out, source=result)
    loaded = load(result)
    with blame(result):
        write_csv(loaded.states().rows(), out)
    say(f"wrote {out}")
