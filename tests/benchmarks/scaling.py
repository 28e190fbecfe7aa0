"""Fig. 2 at ten times its realisations and at ten times its N, and how promptly a run stops."""

import signal
import subprocess
import sys
import tempfile
import time

from tests.benchmarks.timing import command

SOME_LEVELS = ("--set", "noise.level=[0.1, 0.4, 0.7, 1.0]", "--set", "bifurcation=null", "--jobs", 2)


def stopping_time(kind, jobs):
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "mlattractor", "run", "full_vs_n", "--set", "N=10000", "--set", "costs=full"]
        process = subprocess.Popen([*line, "--jobs", str(jobs)], cwd=folder, stderr=subprocess.PIPE)
        time.sleep(8)
        start = time.perf_counter()
        process.send_signal(kind)
        process.communicate()  # returns once the workers, which share the pipe, are gone too
        return time.perf_counter() - start


def measure():
    base, memory = command("run", "fig2", *SOME_LEVELS)
    yield "Fig. 2 at four of its levels", f"{base:.1f} s, {memory:.0f} MB", ""
    for label, change in (("realisations", "realisations=10000"), ("N", "N=1000")):
        seconds, peak = command("run", "fig2", *SOME_LEVELS, "--set", change)
        yield (
            f"The same with ten times the {label}",
            f"{seconds / base:.1f}× the time, {peak / memory:.2f}× the memory",
            "10×",
        )
    slowest = max(stopping_time(signal.SIGINT, 1), stopping_time(signal.SIGTERM, 2))
    yield "From Ctrl-C or SIGTERM until no process is left", f"{slowest:.1f} s", "2 s"
