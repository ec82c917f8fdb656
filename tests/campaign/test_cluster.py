import json
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from campaign.support import (
    all_gone,
    hung_processes,
    invoke,
    make_instances,
    started,
    trial,
    wait_for,
)

from robustbench.campaign.store import read_runs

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
        for nanny in ("--nanny", "--no-nanny"):
            arguments = ("worker", address, *local, "--nthreads", 1, nanny)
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
    statuses = read_runs(["results"])["status"].tolist()
    assert statuses == ["optimal", "error", "time_limit", "memory_limit"]
    assert wait_for(lambda: all_gone(hung_processes()))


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
    assert read_runs(["results"])["status"].tolist() == ["error"]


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
    cluster, local = read_runs([Path("results")]), read_runs([Path("local")])
    columns = ["instance", "status", "objective", "bound"]
    assert len(cluster) == 8 and cluster[columns].equals(local[columns])
    invoke("verify", "results", "local")
