"""Start the command line as a real process, and wait on what it does."""

import subprocess
import sys
import time

import psutil

# Many short tasks, on a formula, so that a run can be caught part-way.
LONG = {"map": "1 - a*x*x", "noise": {"level": {"from": 0.2, "to": 0.5, "points": 16}}, "costs": ["ml"]}


def start(*arguments, **options):
    line = [sys.executable, "-m", "mlattractor", *map(str, arguments)]
    return subprocess.Popen(
        line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, start_new_session=True, **options
    )


def finish(process):
    """Its exit code and stderr."""
    try:
        err = process.communicate(timeout=180)[1]
    finally:
        process.kill()
    return process.returncode, err


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def saved_tasks(out):
    return len(list(out.parent.glob(f"{out.name}.partial/*.task")))


def wait_for_tasks(out, count=2):
    wait_for(lambda: saved_tasks(out) >= count)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
