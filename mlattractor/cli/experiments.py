"""The commands `run`, `plot` and `summary`."""

from pathlib import Path
from typing import Annotated

import typer

from mlattractor.cli.arguments import Jobs, Json, assignments
from mlattractor.cli.output import print_fit, print_json, print_table, progress_bar, say, write_csv
from mlattractor.errors import InputError, blame

ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A .npz file written by run or fit.")]


def run(
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A YAML file, or the name of a bundled config.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: results/NAME.npz]")] = None,
    jobs: Jobs = None,
    set_: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key. Repeatable.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the tasks to this Dask scheduler.")
    ] = None,
) -> None:
    """Run an experiment and print its summary. If it is stopped, the same command resumes it.

    \b
    Example:
      mlattractor run fig2 --set realisations=200 --set noise.level=[0.1,0.2]
    """
    from mlattractor.experiments import runner
    from mlattractor.files.yaml_reader import parse_yaml
    from mlattractor.reports.summary import summary_rows

    overrides = {}
    for key, text in assignments("--set", set_, "KEY=VALUE").items():
        with blame(f"--set {key}"):
            overrides[key] = parse_yaml(text)
    try:
        with progress_bar(Path(config).stem) as report:
            result = runner.run(config, out, jobs=jobs, overrides=overrides, scheduler=scheduler, progress=report)
    except KeyboardInterrupt:
        say("stopped. The same command resumes from the tasks that have finished.")
        raise
    print_table(summary_rows(result.kind, result))
    say(f"wrote {result.path}")


def plot(
    result: ResultFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help=".png, .pdf or .svg  [default: .png, beside RESULT]")
    ] = None,
) -> None:
    """Draw a result, from its file alone.

    \b
    Example:
      mlattractor plot results/fig2.npz --out fig2.pdf
    """
    from mlattractor.files.results import load
    from mlattractor.plots import save_plot

    loaded = load(result)
    path = out or result.with_suffix(".png")
    save_plot(loaded, path)
    say(f"wrote {path}")


def summary(
    result: ResultFile, csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False, json: Json = False
) -> None:
    """Print a result's table.

    \b
    Example:
      mlattractor summary results/fig2.npz --csv > fig2.csv
    """
    from mlattractor.files.results import load
    from mlattractor.reports.summary import summary_rows

    if csv and json:
        raise InputError("--csv and --json cannot go together. Keep one.")
    loaded = load(result)
    if loaded.kind == "fit" and not csv:
        (print_json if json else print_fit)(loaded.meta["report"])
    else:
        (write_csv if csv else print_json if json else print_table)(summary_rows(loaded.kind, loaded))
    for warning in loaded.meta["warnings"]:
        say(f"warning: {warning}")
