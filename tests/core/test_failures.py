"""A failure costs no work that was done, and leaves nobody waiting."""

import gzip
import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import types

import numpy as np
import pytest
from internals import build, write_instance
from small_problems import ListOracle, cube

import robustbench as rb
from robustbench.core import scheduler
from robustbench.core.search.pool import cluster, workers
from robustbench.core.validation import dense_array

POINTS = cube(12)[cube(12).sum(axis=1) == 6]
COSTS = np.random.default_rng(0).integers(1, 50, (9, 12))
OPTIMUM = (POINTS @ COSTS.T).max(axis=1).min()
HARD = "mst-n40-m1000-b3-d1"
"""It takes hours, so each search of it ends for the reason under test."""


def header(path):
    return json.loads(gzip.decompress(path.read_bytes()).split(b"\n")[0])


def solve(name, **limits):
    instance = build(name)
    return rb.solve(instance.problem, instance.uncertainty, solver="bb-sd-plus", **limits)


def test_an_oracles_exception_keeps_the_work_so_far(tmp_path):
    class Failing(ListOracle):
        calls = 0

        def minimize(self, cost, fixed):
            self.calls += 1
            if self.calls == 40:
                raise OSError("the licence server is down")
            return super().minimize(cost, fixed)

    path = tmp_path / "saved"
    with pytest.raises(rb.OracleError, match="licence server"):
        rb.solve(Failing(POINTS), COSTS, checkpoint=path, solver="bb-sd")
    assert header(path)["has_incumbent"] and header(path)["subproblems"] > 1
    assert rb.solve(ListOracle(POINTS), COSTS, checkpoint=path).objective == OPTIMUM


def test_a_second_search_on_one_checkpoint_is_refused(tmp_path):
    path, refusals = tmp_path / "saved", []

    def start_another(_):
        with pytest.raises(rb.InputError, match="saved: another search is using it") as refusal:
            rb.solve(ListOracle(POINTS), COSTS, checkpoint=path)
        refusals.append(refusal)

    first = rb.solve(ListOracle(POINTS), COSTS, checkpoint=path, progress=start_another)
    assert refusals and first.objective == OPTIMUM
    assert list(tmp_path.iterdir()) == [path]


def test_sigterm_ends_the_command_as_ctrl_c_does(tmp_path):
    write_instance(build(HARD), tmp_path / "trees.json")
    command = [sys.executable, "-m", "robustbench", "solve", tmp_path / "trees.json", "--json"]
    command += ["--checkpoint", tmp_path / "saved"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        next(line for line in process.stderr if b"incumbent" in line)
        process.terminate()
        result = json.loads(process.communicate()[0])
    assert (process.returncode, result["status"]) == (130, "interrupted")
    assert header(tmp_path / "saved")["has_incumbent"]


def test_sigterm_ends_a_program_once_its_checkpoint_is_saved(tmp_path):
    program = f"""
import signal, sys
from robustbench.instances.suite import build
import robustbench as rb
instance = build({HARD!r})
rb.solve(instance.problem, instance.uncertainty, checkpoint=sys.argv[1],
         progress=lambda point: point.objective < 1e9 and signal.raise_signal(signal.SIGTERM))
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "saved"], check=False)
    assert done.returncode == -signal.SIGTERM
    assert header(tmp_path / "saved")["has_incumbent"]


@pytest.fixture
def dask_scheduler(tmp_path):
    """A scheduler's process and address. It has no workers, so tasks wait there."""
    pytest.importorskip("distributed")
    program = """
import time
from distributed import LocalCluster
cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
print(cluster.scheduler_address, flush=True)
time.sleep(600)
"""
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        yield process, process.stdout.readline().strip()
        process.kill()


@pytest.mark.parametrize("status", ["time_limit", "interrupted", "lost"])
def test_a_stalled_scheduler_holds_nothing_up(status, dask_scheduler, tmp_path, monkeypatch):
    (process, address), path = dask_scheduler, tmp_path / "saved"
    submit = cluster.Cluster.submit

    def stall_and_submit(*given):
        process.send_signal(signal.SIGSTOP)
        if status == "interrupted":
            signal.raise_signal(signal.SIGINT)
        if status == "lost":
            monkeypatch.setattr(scheduler, "SILENT_SECONDS", 0.2)
        return submit(*given)

    monkeypatch.setattr(cluster.Cluster, "submit", stall_and_submit)
    monkeypatch.setattr(cluster, "_GRACE_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "Scheduler", lambda address, _: scheduler.Scheduler(address))
    limits = {"scheduler": address, "checkpoint": path}
    if status == "lost":
        with pytest.raises(ConnectionError, match="lost the scheduler"):
            solve(HARD, **limits)
    else:
        seconds = 1.5 if status == "time_limit" else np.inf
        assert solve(HARD, time_limit=seconds, **limits).status == status
    assert header(path)["has_incumbent"]


def test_a_worker_with_other_code_takes_no_task(monkeypatch):
    call = scheduler.checked_call(divmod, 7)
    assert call(2) == (3, 1)
    monkeypatch.setattr(scheduler, "code_fingerprint", lambda: "0.2.0+other")
    with pytest.raises(scheduler.OtherCodeError, match=r"0\.2\.0\+other"):
        call(2)


def test_a_dask_worker_builds_its_workers_once(monkeypatch):
    used = []
    monkeypatch.setattr(workers.ProcessWorkers, "run", lambda self, order: used.append(self))
    for search in ("first", "first", "second"):
        cluster._run_on_worker(search, None, pickle.dumps(workers.ProcessWorkers(list, 0.0)))
    assert used[0] is used[1] is not used[2]


def test_a_module_that_another_thread_is_importing_is_waited_for(monkeypatch):
    half_loaded, started = types.ModuleType("scipy.sparse"), threading.Event()

    def load(_):
        started.set()
        time.sleep(0.05)
        half_loaded.issparse = lambda values: False

    def find_spec(name, *_):
        from importlib.machinery import ModuleSpec

        loader = types.SimpleNamespace(create_module=lambda _: half_loaded, exec_module=load)
        return ModuleSpec(name, loader) if name == "scipy.sparse" else None

    import scipy.sparse

    monkeypatch.setattr(scipy, "sparse", scipy.sparse)
    monkeypatch.delitem(sys.modules, "scipy.sparse")
    monkeypatch.setattr(sys, "meta_path", [types.SimpleNamespace(find_spec=find_spec)])
    importer = threading.Thread(target=__import__, args=["scipy.sparse"])
    importer.start()
    started.wait()
    assert dense_array([1, 2], "costs").tolist() == [1, 2]
    importer.join()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_beside_a_solve_can_solve(monkeypatch):
    def solve_small():
        assert rb.solve(rb.Selection(12, 6), COSTS).objective == OPTIMUM

    class Slow(rb.Scenarios):
        """Its thread stays inside a cached property, and so holds that property's lock."""

        def __getattribute__(self, name):
            if name == "costs" and threading.current_thread().name == "slow":
                inside.set()
                may_leave.wait()
            return super().__getattribute__(name)

    solve_small()
    inside, may_leave, slow = threading.Event(), threading.Event(), Slow(COSTS)
    vars(slow).pop("scale", None)
    thread = threading.Thread(target=lambda: slow.scale, name="slow", daemon=True)
    thread.start()
    assert inside.wait(60)
    child = multiprocessing.get_context("fork").Process(target=solve_small, daemon=True)
    try:
        child.start()
        child.join(60)
    finally:  # Else every later test would wait for the lock.
        may_leave.set()
    assert child.exitcode == 0
