"""The command line: arguments in, text out. Commands import the rest lazily, so that --help is quick."""

import atexit
import gc
import io
import logging
import sys
import warnings
from typing import Annotated

import typer

from mlattractor import terms
from mlattractor.cli import comparing, experiments, fitting, models
from mlattractor.cli.command import Command
from mlattractor.cli.output import say
from mlattractor.cli.signals import INTERRUPTED, prompt_interrupts
from mlattractor.errors import InputError
from mlattractor.version import __version__

_YOUNG_OBJECTS = 100_000  # between collections. At Python's 700, importing and compiling lose a tenth of their time.

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command(cls=Command)(experiments.run)
app.command(cls=Command)(experiments.plot)
app.command(cls=Command)(experiments.summary)
app.command(cls=Command)(models.simulate)
app.command(cls=Command)(comparing.compare)
app.command(cls=Command)(fitting.fit)
app.command(cls=Command)(fitting.forecast)
app.command("list", cls=Command)(models.list_names)


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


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
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # or Python would search all of numba's objects for cycles on its way out
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to stop
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    log = logging.getLogger("mlattractor")
    log.handlers, log.propagate = [_Saying()], False
    log.setLevel(logging.INFO)
    try:
        with prompt_interrupts(), terms.command_line():
            app(prog_name="mlattractor")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except (InputError, OSError) as error:
        say(f"error: {error}")
        sys.exit(2)
    except MemoryError:
        say("error: out of memory. Use a shorter orbit or series, or fewer --jobs.")
        sys.exit(2)
