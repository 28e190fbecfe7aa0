"""Figs. 2 to 4 on two cores beside the release: their time, and how far their arrays lie from the release's."""

import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.timing import ROOT, released, usage

FIGURES = ["fig2", "fig3", "fig4"]
NEAR = 100  # nats above a surface's least value
# Small runs that compile every kernel
REHEARSALS = [
    ["fig2", "--set", "realisations=2", "--set", "noise.level=0.5", "--set", "bifurcation.points=2"],
    ["fig3", "--set", "realisations=2", "--set", "noise.level=0.3"],
    ["fig4", "--set", "grid.a.points=4", "--set", "grid.b.points=4"],
]


def _times(new, old):
    wall, cpu = (sum(getattr(run, clock) for run in new) for clock in ("wall", "cpu"))
    old_wall, old_cpu = (sum(getattr(run, clock) for run in old) for clock in ("wall", "cpu"))
    return f"{wall:.0f} s, {old_wall / wall:.2f}× the release's speed; {cpu:.0f} CPU s, {old_cpu / cpu:.2f}×"


def _estimates_moved(new, old):
    truth = old["true_values"]
    errors, old_errors = (np.sqrt(((run["estimates"] - truth) ** 2).mean(axis=-2)) for run in (new, old))
    moved = np.abs(new["estimates"] - old["estimates"]) > 0.01 * old_errors[..., None, :]
    return (
        f"{moved.sum()} of {moved.size:,} estimates move by over 1% of their r.m.s. error; "
        f"no such error changes by more than {np.abs(errors / old_errors - 1).max():.2%}"
    )


def _surface_moved(new, old):
    ours, theirs = (run["surfaces"][list(run["costs"]).index("ml")] for run in (new, old))
    finite = np.isfinite(theirs)
    if (np.isfinite(ours) != finite).any() or ours.argmin() != theirs.argmin():
        return "the minimum or the escapes DIFFER"
    heights, changes = theirs[finite] - theirs.min(), np.abs(ours[finite] - theirs[finite])
    near = heights < NEAR
    return (
        f"the same minimum; within {NEAR} nats of it `ml` moves by at most {changes[near].max():.3f}, "
        f"and further off by {(changes[~near] / heights[~near]).max():.2%} of its height"
    )


def measure():
    for rehearsal in REHEARSALS:
        for code in (ROOT, released()):
            usage("run", *rehearsal, "--jobs", 1, code=code)
    new, old = [], []
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder) / "new.npz", Path(folder) / "old.npz"
        for name in FIGURES:
            for runs, code, path in zip((new, old), (ROOT, released()), paths, strict=True):
                runs.append(usage("run", name, "--jobs", 2, "--out", path, code=code))
            yield f"`run {name}`", _times(new[-1:], old[-1:]), ""
            with np.load(paths[0]) as ours, np.load(paths[1]) as theirs:
                moved = _estimates_moved if "estimates" in theirs else _surface_moved
                yield "Its arrays against the release's", moved(ours, theirs), ""
    yield "Figs. 2 to 4", _times(new, old), "1×"
    yield "Their largest process", f"{max(run.memory for run in new):.0f} MB", "1 GB"
