"""Runs on a real Dask scheduler and workers, which these tests start on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from processes import LONG, finish, start, wait_for, wait_for_tasks

import mlattractor as mla
from mlattractor.parallel import cluster as clusters
from mlattractor.parallel.task import Task

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("unbroken")]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, file = folder, [], folder / "scheduler.json"
        self.dask(
            "scheduler", "--port", "0", "--scheduler-file", file, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="1"
        )
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def dask(self, *arguments, **env):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        line = [sys.executable, "-m", "dask", *map(str, arguments), *local]
        self.processes.append(subprocess.Popen(line, cwd=self.folder, env=os.environ | env, stderr=subprocess.DEVNULL))

    def add_workers(self, count, **env):
        for _ in range(count):
            self.dask("worker", self.address, "--nthreads", "1", "--no-nanny", **env)
        with Client(self.address) as client:
            client.wait_for_workers(len(self.processes) - 1, timeout=120)

    def tasks_done(self):
        with Client(self.address) as client:
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.fixture
def cluster(tmp_path):
    made = Cluster(tmp_path)
    yield made
    for process in made.processes:
        process.kill()
        process.wait()


def test_estimates_match_the_local_run_with_a_worker_killed_part_way(cluster, config_file, small, tmp_path, unbroken):
    cluster.add_workers(2)
    out = tmp_path / "r.npz"
    process = start("run", config_file(**LONG), "--out", out, "--scheduler", cluster.address)
    wait_for_tasks(out)
    cluster.processes[-1].kill()
    assert not out.exists()
    assert finish(process)[0] == 0 and np.array_equal(mla.load(out).estimates, unbroken)

    before = cluster.tasks_done()  # one thread is left, and it must still be sent the work
    assert np.array_equal(mla.run(small, scheduler=cluster.address).estimates, mla.run(small, jobs=1).estimates)
    assert cluster.tasks_done() == before + 4


def test_a_worker_that_joins_late_gets_work_and_a_deadly_task_ends_the_run(cluster, monkeypatch):
    def process_id(hurry):
        if not hurry.exists():
            time.sleep(0.5)
        return os.getpid()

    cluster.add_workers(1)
    hurry, workers = cluster.folder / "hurry", set()
    with clusters.cluster(cluster.address) as perform:
        for _, worker in perform([Task(str(i), partial(process_id, hurry)) for i in range(100)]):
            if not workers:
                cluster.add_workers(2)
            workers.add(worker)
            if len(workers) == 3:
                hurry.touch()
        assert workers == {process.pid for process in cluster.processes[1:]}

        deadly = [Task("deadly", partial(os._exit, 1))]
        with pytest.raises(mla.InputError, match="keeps killing its workers"):  # Dask gives up after two of the three
            list(perform(deadly))
        monkeypatch.setattr(clusters, "_DESERTED", 1)
        with pytest.raises(mla.InputError, match="lost all its workers"), pytest.warns(match="no worker left"):
            list(perform(deadly))


def test_a_worker_with_another_version_is_refused(cluster, config_file, tmp_path, cli):
    other = tmp_path / "site/mlattractor"
    shutil.copytree(Path(mla.__file__).parent, other)
    (other / "version.py").write_text((other / "version.py").read_text().replace(mla.__version__, "0.0.1"))
    cluster.add_workers(1, PYTHONPATH=str(other.parent))
    code, _, err = cli("run", config_file(), "--scheduler", cluster.address)
    assert code == 2 and "has mlattractor 0.0.1" in err


def test_a_lost_scheduler_is_reported(cluster, config_file, tmp_path):
    cluster.add_workers(1)
    out = tmp_path / "r.npz"
    process = start("run", config_file(**LONG), "--out", out, "--scheduler", cluster.address)
    wait_for_tasks(out)
    cluster.processes[0].kill()
    code, err = finish(process)
    assert code == 2 and "Finished work is saved" in err and "Traceback" not in err


def test_an_unreachable_scheduler(cli, config_file):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        code, _, err = cli("run", config_file(), "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert code == 2 and "cannot reach a Dask scheduler" in err


def test_the_missing_extra(cli, config_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = cli("run", config_file(), "--scheduler", "tcp://127.0.0.1:1")
    assert code == 2 and "mlattractor[cluster]" in err
