"""The paper's four figures through the command line, on two cores and on one."""

from tests.benchmarks.timing import command

FIGURES = ["fig1", "fig2", "fig3", "fig4"]


def measure():
    command("run", "fig2", "--set", "realisations=2", "--set", "noise.level=0.5")  # compiles, if nothing has yet
    yield "`--help`", f"{min(command('--help')[0] for _ in range(5)):.2f} s", "0.3 s"
    two, one = ({name: command("run", name, "--jobs", jobs) for name in FIGURES} for jobs in (2, 1))
    for name in FIGURES:
        result = f"{two[name][0]:.1f} s, {one[name][0] / two[name][0]:.2f}× one core"
        yield f"`run {name}`", result, "30 s" if name == "fig2" else ""
    total_two, total_one = (sum(time for time, _ in runs.values()) for runs in (two, one))
    yield "All four", f"{total_two:.0f} s, {total_one / total_two:.2f}× one core", "120 s, 1.7×"
    yield "Largest process", f"{max(memory for _, memory in [*two.values(), *one.values()]):.0f} MB", "1 GB"
