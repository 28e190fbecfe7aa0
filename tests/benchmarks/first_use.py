"""The README's first commands with nothing yet compiled, and what every later command pays before it works."""

import tempfile
from pathlib import Path

from tests.benchmarks.timing import ROOT, python, released, usage

SIMULATE = "simulate --map ricker --noise poisson --process-noise lognormal -N 50 --seed 1"
SIMULATE += " --fix a=2.9 --fix scale=40 --fix process_sd=0.2"
COMMANDS = {
    "compare": ("", "20 s"),
    "fit": ("--map ricker --noise negbin --process-noise lognormal --search scale", "15 s"),
}


def measure():
    with tempfile.TemporaryDirectory() as folder:
        counts = Path(folder, "counts.csv")
        usage(*SIMULATE.split(), "--out", counts)
        for name, (options, target) in COMMANDS.items():
            new, old = (usage(name, counts, *options.split(), code=code, first_use=True) for code in (ROOT, released()))
            again = min(usage(name, counts, *options.split()).wall for _ in range(2))
            yield (
                f"The README's `{name}`, first use",
                f"{new.wall:.1f} s and {new.cpu:.0f} CPU s; the release {old.wall:.0f} and {old.cpu:.0f}; "
                f"once compiled {again:.1f} s",
                target,
            )
    imports = "import mlattractor.cli; from mlattractor import fit"
    new, old = (min(python("-c", imports, code=code).cpu for _ in range(3)) for code in (ROOT, released()))
    yield "Starting Python and importing `fit`", f"{new:.2f} CPU s, {new / old:.2f} of the release's", ""
