"""The command line: arguments in, text out. Commands import the rest lazily, so that --help is quick."""

import io
import sys
import warnings
from typing import Annotated

import typer

from mlattractor import __version__
from mlattractor.cli import experiments, fitting, models
from mlattractor.cli.output import say
from mlattractor.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(experiments.run)
app.command()(experiments.plot)
app.command()(experiments.summary)
app.command()(models.simulate)
app.command()(fitting.fit)
app.command()(fitting.forecast)
app.command("list")(models.list_names)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mlattractor {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the parameters of a chaotic map from a short, noisy series.

    \b
    Example:
      mlattractor run fig2 && mlattractor plot results/fig2.npz
    """


def main() -> None:
    """Exit with 0, with 2 after one message for bad input, or with 130 when interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to stop
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    try:
        app(prog_name="mlattractor")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
