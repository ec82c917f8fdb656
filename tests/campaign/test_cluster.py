import json
import os
import shutil
import signal
import subprocess
import threading
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from campaign.support import (
    all_gone,
    hung_processes,
    invoke,
    make_instances,
    runs_csv,
    started,
    trial,
    wait_for,
)

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a real scheduler with two workers, which have a folder of their own."""
    home = tmp_path_factory.mktemp("cluster")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    options = {"module": "dask", "cwd": home, "stderr": subprocess.DEVNULL}
    note = home / "scheduler.json"
    with ExitStack() as stack:
        arguments = ("scheduler", *local, "--port", 0, "--scheduler-file", note)
        stack.enter_context(started(*arguments, **options))
        wait_for(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        address = json.loads(note.read_text())["address"]
        # Under a nanny a worker is a daemon process, which Python does not let have children.
        for nanny, threads in (("--nanny", 1), ("--no-nanny", 2)):
            arguments = ("worker", address, *local, "--nthreads", threads, nanny)
            worker = stack.enter_context(started(*arguments, **options))
            stack.callback(worker.wait)
            stack.callback(worker.terminate)
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def test_limits_hold_on_the_cluster(scheduler, tmp_path):
    make_instances(1)
    solvers = [f"--solver={trial(name)}" for name in ("hangs", "hungry", "faulty", "exact")]
    options = [
        f"--set={option}" for option in (f"notes={tmp_path}", "megabytes=400", "fault=exits")
    ]
    limits = ("--time-limit", 2, "--memory-limit", 350)
    invoke("run", *solvers, *options, *limits, "--scheduler", scheduler, code=1)
    statuses = runs_csv()["status"].tolist()
    assert statuses == ["optimal", "error", "time_limit", "memory_limit"]
    assert wait_for(lambda: all_gone(hung_processes()))

    def imported():
        import sys

        return {"campaign.trial_solvers", "scipy.sparse", "numba"} & set(sys.modules)

    with distributed.Client(scheduler) as client:  # So no thread of Dask's can meet half of one.
        assert list(client.run(imported).values()) == [set(), set()]


def test_workers_with_other_code_are_refused(scheduler, monkeypatch):
    monkeypatch.setattr("robustbench.core.scheduler.code_fingerprint", lambda: "0.2.0+edited")
    make_instances(1)
    done = invoke("run", "--solver", trial("exact"), "--scheduler", scheduler, code=2)
    assert "they need the same code" in done.stderr and not Path("results").exists()


@pytest.mark.parametrize("ending", ["silence", "Ctrl-C"])
def test_a_stalled_scheduler_does_not_hold_the_command(scheduler, tmp_path, monkeypatch, ending):
    with distributed.Client(scheduler) as client:
        process = psutil.Process(client.run_on_scheduler(os.getpid))

    def stall():
        hung.extend(hung_processes(tmp_path))
        process.suspend()
        if ending == "Ctrl-C":
            os.kill(os.getpid(), signal.SIGINT)
        else:
            monkeypatch.setattr("robustbench.core.scheduler.SILENT_SECONDS", 1.0)

    make_instances(1)
    arguments = ("--solver", trial("hangs"), "--set", f"notes={tmp_path}", "--time-limit", 1000)
    hung, stalling = [], threading.Thread(target=stall)
    stalling.start()
    try:
        code = 130 if ending == "Ctrl-C" else 1
        done = invoke("run", *arguments, "--scheduler", scheduler, code=code)
    finally:
        stalling.join()
        process.resume()
    assert "the same command resumes" in done.stderr
    assert wait_for(lambda: all_gone(hung))


def test_a_workers_os_error_is_not_a_lost_scheduler(scheduler):
    def fail(method):
        from robustbench.campaign.supervisor import Supervisor

        def raising(*_):
            raise OSError(24, "Too many open files")

        for name in ("preflight", "run"):
            original = vars(Supervisor).get(f"_true_{name}", getattr(Supervisor, name))
            setattr(Supervisor, f"_true_{name}", original)
            setattr(Supervisor, name, raising if name == method else original)

    make_instances(1)
    with distributed.Client(scheduler) as client:
        try:
            for method in ("preflight", "run"):
                client.run(fail, method)
                done = invoke("run", "--solver", trial("exact"), "--scheduler", scheduler, code=1)
                assert "Too many open files" in done.stderr and "lost" not in done.stderr
        finally:
            client.run(fail, None)
    assert runs_csv()["status"].tolist() == ["error"]


def test_runs_stop_when_the_command_dies(scheduler, tmp_path):
    make_instances(1)
    arguments = ("--solver", trial("hangs"), "--set", f"notes={tmp_path}", "--time-limit", 1000)
    with started("run", *arguments, "--scheduler", scheduler):
        hung = hung_processes()
    assert wait_for(lambda: all_gone(hung))


def test_a_killed_worker_loses_no_run_and_workers_read_no_files(scheduler, tmp_path):
    make_instances(8)
    arguments = ("--solver", trial("stalls_once"), "--set", f"notes={tmp_path}")
    with started("run", *arguments, "--scheduler", scheduler) as command:
        hung = hung_processes()
        shutil.rmtree("instances")
        psutil.Process(hung[0]).parent().kill()
        _, messages = command.communicate()
    assert command.returncode == 0, messages
    assert wait_for(lambda: all_gone(hung))
    make_instances(8)
    invoke("run", "--solver", trial("exact"), "--out", "local")
    cluster, local = runs_csv(), runs_csv("local")
    columns = ["instance", "status", "objective", "bound"]
    assert len(cluster) == 8 and cluster[columns].equals(local[columns])
    invoke("verify", "results", "local")
