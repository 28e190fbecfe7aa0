"""The first fit after installing, which compiles its kernels, and what every later command pays before it works."""

from known import DATA

from tests.benchmarks.speed import PARUS
from tests.benchmarks.timing import ROOT, python, released, usage


def measure():
    if not (DATA / "parus.csv").exists():
        return
    new, old = (usage(*PARUS, code=code, first_use=True) for code in (ROOT, released()))
    yield (
        "`fit parus.csv`, four parameters, first use",
        f"{new.wall:.1f} s, {new.wall / old.wall:.2f} of the release's {old.wall:.0f} s; "
        f"{new.cpu:.0f} CPU s against {old.cpu:.0f}",
        "15 s, 0.42",
    )
    imports = "import mlattractor.cli; from mlattractor import fit"
    new, old = (min(python("-c", imports, code=code).cpu for _ in range(3)) for code in (ROOT, released()))
    yield "Starting Python and importing `fit`", f"{new:.2f} CPU s, {new / old:.2f} of the release's", ""
