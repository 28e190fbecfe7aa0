"""What long work shows while it runs, under a clock that the tests move."""

import re

import pytest

from mlattractor.parallel.threads import Threads
from mlattractor.reports import progress


class Clock:
    now = 100.0

    def monotonic(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(progress, "time", Clock())
    return progress.time


def test_a_short_fit_logs_nothing_however_long_it_compiles(clock, capsys):
    def evaluate(seconds):
        clock.now += seconds

    with progress.progress_counter(logs=True) as report, Threads(1, report) as threads:
        clock.now += 30
        threads.stage("search")
        threads.parallel_map(evaluate, [30] + [0.01] * 500)
    assert capsys.readouterr().err == ""


def test_a_long_fit_logs_its_stage_and_a_time_left_that_comes_true(clock, capsys):
    def evaluate(_):
        clock.now += 0.5

    with progress.progress_counter(logs=True) as report, Threads(1, report) as threads:
        threads.stage("intervals")
        threads.parallel_map(lambda _: threads.parallel_map(evaluate, range(2)), range(63))
    lines = re.findall(r"intervals: (\d+) evaluations, (\d+) s or more left\n", capsys.readouterr().err)
    assert len(lines) == 2  # the third line comes with 3 s left, which is not worth saying
    for done, left in lines:
        assert int(left) == pytest.approx(0.5 * (126 - int(done)), rel=0.15, abs=1)


def test_a_search_claims_no_time_left(clock, capsys):
    def evaluate(_):
        clock.now += 0.1

    with progress.progress_counter(logs=True) as report, Threads(1, report) as threads:
        threads.stage("search")
        for _ in range(100):
            threads.parallel_map(evaluate, range(4))
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 1 and lines[0].startswith("search: ") and lines[0].endswith(" evaluations")


def test_the_time_left_of_a_resumed_run_ignores_the_tasks_that_were_saved(clock, capsys):
    with progress.progress_bar("fig2", logs=True) as report:
        for done in range(900, 911):
            report(done, 1_000)
            clock.now += 2
    assert capsys.readouterr().err == "fig2: 910 of 1,000 tasks, about 3 min left\n"
