"""Runs on a real Dask scheduler and workers, which these tests start on loopback."""

import json
import os
import pickle
import shutil
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from processes import LONG, finish, start, wait_for, wait_for_tasks

import mlattractor as mla
from mlattractor.parallel import cluster as clusters
from mlattractor.parallel import remote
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
        monkeypatch.setattr(clusters, "_DESERTED", 3)
        with pytest.raises(mla.InputError, match="lost all its workers"), pytest.warns(match="no worker left"):
            list(perform(deadly))


def test_a_worker_with_another_version_is_refused(cluster, config_file, tmp_path, cli):
    other = tmp_path / "site/mlattractor"
    shutil.copytree(Path(mla.__file__).parent, other)
    (other / "version.py").write_text((other / "version.py").read_text().replace(mla.__version__, "0.0.1"))
    cluster.add_workers(1, PYTHONPATH=str(other.parent))
    code, _, err = cli("run", config_file(), "--scheduler", cluster.address)
    assert code == 2 and "has mlattractor 0.0.1" in err


def in_this_process(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )


def test_an_adaptive_cluster_starts_its_first_worker_for_our_tasks():
    with in_this_process(0) as adaptive:
        adaptive.adapt(minimum=0, maximum=1)
        with clusters.cluster(adaptive.scheduler_address) as perform:
            assert list(perform([Task("a", partial(abs, -2))])) == [("a", 2)]


def pause_worker(name):
    """Run as a task. It stands for one that leaves its worker with too little memory."""
    worker = get_worker()
    if worker.name == name:
        time.sleep(0.5)  # so that the worker has been handed its next task
        worker.memory_manager.memory_pause_fraction = 1e-9
        wait_for(lambda: worker.status.name == "paused")
    return worker.name


def test_a_paused_worker_hands_on_its_tasks_and_the_last_one_ends_the_run(monkeypatch):
    monkeypatch.setattr(clusters, "_DESERTED", 2)
    with in_this_process(2) as two, clusters.cluster(two.scheduler_address) as perform:
        done_by = [worker for _, worker in perform([Task(str(i), partial(pause_worker, 0)) for i in range(12)])]
        assert sorted(done_by) == [0] + 11 * [1]
        with pytest.raises(mla.InputError, match="every worker .* is paused"), pytest.warns(match="only workers that"):
            list(perform([Task(str(i), partial(pause_worker, 1)) for i in range(3)]))


def test_a_worker_on_another_python_opens_no_bytecode(monkeypatch):
    sent, ours = remote.packed(lambda: 1 / 0), remote.installation()
    with pytest.raises(ZeroDivisionError):
        pickle.loads(sent)
    monkeypatch.setattr(remote, "sys", SimpleNamespace(version_info=SimpleNamespace(major=3, minor=99)))
    monkeypatch.setattr(remote, "pickle", None)
    found, outcome = pickle.loads(sent)
    assert found.endswith("Python 3.99") and found != ours and outcome is None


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
