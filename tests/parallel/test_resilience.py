"""Runs that are stopped, killed, starved or doubled, as real processes."""

import errno
import fcntl
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from processes import LONG, finish, gone, saved_tasks, start, wait_for, wait_for_tasks

import mlattractor as mla

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("unbroken")]


def busy_workers(process):
    return [child for child in psutil.Process(process.pid).children() if "popen_loky" in " ".join(child.cmdline())]


def test_a_run_stopped_in_every_way_leaves_no_worker_and_resumes_exactly(config_file, tmp_path, unbroken):
    out = tmp_path / "r.npz"
    out.write_text("earlier")
    arguments = ("run", config_file(**LONG), "--out", out, "--jobs", 2)
    # A terminal's Ctrl-C signals the whole group.
    for send, stop in [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL)]:
        before = saved_tasks(out)
        process = start(*arguments)
        wait_for_tasks(out, before + 1)
        children = psutil.Process(process.pid).children(recursive=True)
        assert len(busy_workers(process)) == 2
        send(process.pid, stop)
        code, err = finish(process)
        assert code == (-stop if stop == signal.SIGKILL else 130) and "Traceback" not in err, stop
        assert ("resuming" in err) == (before > 0) and saved_tasks(out) > before, stop
        wait_for(lambda children=children: all(map(gone, children)), seconds=10)
        assert out.read_text() == "earlier", stop

    code, err = finish(start(*arguments))
    assert code == 0 and "resuming" in err
    assert np.array_equal(mla.load(out).estimates, unbroken)
    assert {path.name for path in tmp_path.iterdir()} == {"mine.yaml", "r.npz"}


def test_a_signal_stops_a_kernel_that_would_run_for_ever(tmp_path):
    code = f"""
import numba, pathlib
from mlattractor.cli.signals import prompt_interrupts
@numba.njit(nogil=True)
def forever(x):
    while x < 2:
        x = 3.9 * x * (1 - x)
    return x
forever(3.0)
with prompt_interrupts():
    pathlib.Path({str(tmp_path / "ready")!r}).touch()
    forever(0.3)
"""
    process = subprocess.Popen([sys.executable, "-c", code])
    try:
        wait_for((tmp_path / "ready").exists)
        time.sleep(0.2)
        process.terminate()
        assert process.wait(30) == 130
    finally:
        process.kill()


def test_a_killed_worker_is_replaced_and_a_second_run_is_turned_away(config_file, tmp_path, unbroken, cli):
    out, config = tmp_path / "r.npz", config_file(**LONG)
    process = start("run", config, "--out", out, "--jobs", 2)
    wait_for_tasks(out)
    process.send_signal(signal.SIGSTOP)  # holds it mid-run, however slow the second is to start
    busy_workers(process)[0].kill()
    code, _, err = cli("run", config, "--out", "r.npz")
    process.send_signal(signal.SIGCONT)
    assert code == 2 and "another run is writing" in err
    code, err = finish(process)
    assert code == 0 and "a worker was killed" in err
    assert np.array_equal(mla.load(out).estimates, unbroken)


def stop_after(tasks):
    def progress(done, total):
        if done == tasks:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("harm", ["torn", "flipped", "config", "code"])
def test_damaged_or_foreign_work_is_noticed_and_not_reused(small, tmp_path, monkeypatch, harm):
    out = tmp_path / "r.npz"
    with pytest.raises(KeyboardInterrupt), monkeypatch.context() as patch:
        if harm == "code":
            patch.setattr("mlattractor.experiments.runner.code_version", lambda: "0.0.1")
        mla.run(small | {"seed": 1 + (harm == "config")}, out, jobs=1, progress=stop_after(2))
    path = next(tmp_path.glob("r.npz.partial/*.task"))
    content = path.read_bytes()
    if harm in ("torn", "flipped"):
        place = content.index(b"outcome.npy") + 70  # inside that member's data
        path.write_bytes(content[:place] + (b"" if harm == "torn" else b"\x01" * 8 + content[place + 8 :]))
    counts = []
    with pytest.warns(UserWarning, match="damaged" if harm in ("torn", "flipped") else "another config or code"):
        result = mla.run(small, out, jobs=1, progress=lambda done, total: counts.append(done))
    assert counts[0] == (harm in ("torn", "flipped"))
    assert np.array_equal(result.estimates, mla.run(small, jobs=1).estimates) and list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("room", [100, 1_500])  # too little for a checkpoint; enough for those but not the result
def test_a_full_disk_harms_nothing(config_file, small, tmp_path, room):
    out, expected = tmp_path / "r.npz", mla.run(small, jobs=1).estimates
    out.write_text("earlier")
    arguments = ("run", config_file(), "--out", out, "--jobs", 1)
    code, err = finish(start(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))))
    assert code == 2 and "cannot write" in err and "Traceback" not in err and out.read_text() == "earlier"
    code, err = finish(start(*arguments))
    assert code == 0 and ("resuming: 4 of 4" in err) == (room > 100)
    assert np.array_equal(mla.load(out).estimates, expected)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP])
def test_a_file_system_without_locks_or_syncing_stops_and_resumes(small, tmp_path, monkeypatch, code):
    def refuse(code, *_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", partial(refuse, code))
    monkeypatch.setattr(os, "fsync", partial(refuse, errno.EINVAL))
    config, out, counts = small | {"costs": ["ls"]}, tmp_path / "r.npz", []
    with pytest.raises(KeyboardInterrupt):
        mla.run(config, out, jobs=1, progress=stop_after(1))
    mla.run(config, out, jobs=1, progress=lambda done, total: counts.append(done))
    assert counts == [1, 2] and list(tmp_path.iterdir()) == [out]
    assert np.array_equal(mla.load(out).estimates, mla.run(config, jobs=1).estimates)


def test_an_unwritable_folder_is_refused_before_any_work(cli, config_file, tmp_path):
    (tmp_path / "file").touch()
    code, _, err = cli("run", config_file(), "--out", "file/r.npz")
    assert code == 2 and err.startswith("error: cannot write")


def test_a_read_only_install_with_no_home_and_no_display(config_file, tmp_path):
    site = tmp_path / "site"
    shutil.copytree(Path(mla.__file__).parent, site / "mlattractor", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in site.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()  # a file in the folder's place stops even the superuser
        folder.chmod(0o555)
    before, nowhere = set(site.rglob("*")), str(config_file(costs="ls") / "home")
    env = {"PYTHONPATH": str(site), "HOME": nowhere, "TMPDIR": str(tmp_path), "PATH": os.environ["PATH"]}
    env["MPLBACKEND"] = "of_another_environment"
    for arguments in [("run", "mine.yaml", "--jobs", 1), ("plot", "results/mine.npz")]:
        assert finish(start(*arguments, env=env, cwd=tmp_path))[0] == 0
    assert (tmp_path / "results/mine.png").exists() and set(site.rglob("*")) == before
    assert any(tmp_path.glob("mlattractor-*/*.nbc"))
