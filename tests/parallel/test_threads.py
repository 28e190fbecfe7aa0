"""The threads over which one fit is spread."""

import threading
import time

import pytest

from mlattractor.parallel.threads import Threads


def slow_square(x):
    time.sleep(0.002)
    return x * x


@pytest.mark.parametrize("jobs", [1, 2])
def test_nested_work_keeps_its_order_and_is_counted_once_in_the_callers_thread(jobs):
    reports = []
    with Threads(jobs, lambda stage, done: reports.append((stage, done, threading.get_ident()))) as threads:
        threads.stage("intervals")
        found = threads.parallel_map(lambda n: sum(threads.parallel_map(slow_square, range(n))), range(1, 7))
    assert found == [0, 1, 5, 14, 30, 55]
    assert reports[-1][:2] == ("intervals", 21) and {report[2] for report in reports} == {threading.get_ident()}


def test_an_error_in_one_item_is_raised_and_stops_the_others():
    done = []

    def item(k):
        if k == 1:
            raise ValueError
        threads.parallel_map(lambda x: done.append(slow_square(x)), range(2 if k == 0 else 10_000))

    with pytest.raises(ValueError), Threads(2) as threads:
        threads.parallel_map(item, range(3))
    time.sleep(0.05)
    count = len(done)
    time.sleep(0.05)
    assert len(done) == count < 10_000
