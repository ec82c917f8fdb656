"""Threads, checkpoints and Dask, through `solve` and the command line."""

import errno
import gzip
import json
import os
import signal
import subprocess
import sys
import threading
import time
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import BINARY_PROBLEMS, SETS, build, write_instance
from small_problems import ListOracle, cube

import robustbench as rb
from robustbench import InputError
from robustbench.cli.main import main
from robustbench.core.search.pool import coordinator, workers
from robustbench.problems.registry import PROBLEMS

NAME, OPTIMUM = "mst-n20-m100-b3-d2", pytest.approx(21.539435, abs=2e-6)
POINTS = cube(8)[cube(8).sum(axis=1) == 4]
COSTS = np.random.default_rng(0).integers(1, 50, (9, 8))


def solve(instance=None, solver="bb-sd-plus", **limits):
    instance = instance or build(NAME)
    return rb.solve(instance.problem, instance.uncertainty, solver=solver, **limits)


def after(reports, action):
    """A progress function that acts once."""
    seen = []
    return lambda point: seen.append(point) or (len(seen) == reports and action())


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("solver", ["bb-sd", "bb-sd-plus"])
def test_threads_share_the_work_and_find_the_same_optimum(solver, monkeypatch):
    used, run = set(), workers.ProcessWorkers.run
    monkeypatch.setattr(
        workers.ProcessWorkers, "run", lambda *given: used.add(threading.get_ident()) or run(*given)
    )
    result = solve(solver=solver, threads=3)
    assert (result.status, result.objective, result.bound) == ("optimal", OPTIMUM, OPTIMUM)
    assert len(used) == 3
    assert (np.diff([point.bound for point in result.history]) >= 0).all()


@pytest.mark.parametrize(
    ("problem_kind", "set_kind"),
    [
        *((name, "scenarios") for name in BINARY_PROBLEMS),
        *(("selection", kind) for kind in SETS),
    ],
)
def test_every_kind_works_on_threads_and_resumes(problem_kind, set_kind, monkeypatch, tmp_path):
    monkeypatch.setattr(coordinator, "FIRST_DIVE", 1)
    monkeypatch.setattr(coordinator, "SHORTEST_DIVE", 1)
    kind, family, random = PROBLEMS[problem_kind], SETS[set_kind], np.random.RandomState(1)
    problem = kind.generate(
        max(s for s in range(2, 16) if kind.generated_variables(s) < 16), random
    )
    shape = 2 if family.shape.name == "budget" else min(family.default_shape, 50)
    uncertainty = family.generate(problem.size, problem.least_generated_cost, shape, random)
    instance = rb.Instance("small", problem, uncertainty)
    solve(instance, checkpoint=tmp_path / "saved", time_limit=0)
    result = solve(instance, checkpoint=tmp_path / "saved", threads=2)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solve(instance).objective, abs=uncertainty.tolerance)


def test_a_users_oracle_stays_on_the_calling_thread(monkeypatch):
    monkeypatch.setattr(coordinator, "SHORTEST_DIVE", 1)
    callers = set()

    def oracle(cost):
        callers.add(threading.get_ident())
        return POINTS[np.argmin(POINTS @ cost)]

    result = rb.solve(oracle, COSTS, threads=4, solver="bb-sd")
    assert result.objective == (POINTS @ COSTS.T).max(axis=1).min()
    assert result.tree_nodes > coordinator.SHORTEST_DIVE and callers == {threading.get_ident()}


@pytest.mark.parametrize(("first", "second"), [(1, 2), (2, 1)])
def test_ctrl_c_and_a_time_limit_resume_on_other_threads(first, second, tmp_path):
    path, instance = tmp_path / "saved", build("mst-n30-m100-b3-d1")
    whole = solve(instance)
    results = [
        solve(instance, checkpoint=path, threads=first, progress=after(2, ctrl_c)),
        solve(instance, checkpoint=path, threads=first, time_limit=0.01),
        solve(instance, checkpoint=path, threads=second),
        solve(instance, checkpoint=path),
    ]
    assert [each.status for each in results] == ["interrupted", "time_limit", "optimal", "optimal"]
    assert -np.inf < results[0].bound <= results[1].bound < whole.objective
    assert results[3].objective == pytest.approx(whole.objective, abs=1e-6)
    assert results[3].tree_nodes == 0


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.integers(25, 60), st.sampled_from(["bb-sd", "bb-sd-plus"]))
def test_resuming_after_any_oracle_call_finds_the_optimum(tmp_path_factory, seed, patience, solver):
    costs, calls = np.random.default_rng(seed).integers(1, 50, (5, 8)), []
    path, optimum = tmp_path_factory.mktemp("any") / "saved", (POINTS @ costs.T).max(axis=1).min()

    class Impatient(ListOracle):
        def minimize(self, cost, fixed):
            calls.append(cost)
            if len(calls) == patience:
                raise KeyboardInterrupt
            return super().minimize(cost, fixed)

    while (result := rb.solve(Impatient(POINTS), costs, checkpoint=path, solver=solver)).status != (
        "optimal"
    ):
        assert result.status == "interrupted" and result.bound <= optimum <= result.objective
        calls.clear()
    assert result.objective == optimum


@pytest.mark.parametrize("solver", ["bb-sd", "bb-sd-plus"])
def test_saving_does_not_change_the_tree(solver, tmp_path):
    plain = solve(solver=solver)
    saving = solve(solver=solver, checkpoint=tmp_path / "saved", checkpoint_every=1e-6)
    assert (saving.tree_nodes, saving.iterations) == (plain.tree_nodes, plain.iterations)


@cache
def saved_bytes(folder):
    solve(checkpoint=folder / "good", time_limit=0, gap=0.001)
    return (folder / "good").read_bytes()


def edited(content, old, new):
    return gzip.compress(gzip.decompress(content).replace(old, new, 1))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda content: b"", "no checkpoint"),
        (lambda content: b"a,b\n1,2\n", "no checkpoint"),
        (lambda content: gzip.compress(b"[1]\n"), "no checkpoint"),
        (lambda content: content[:-1], "damaged"),
        (lambda content: edited(content, b'"subproblems": 1', b'"subproblems": 0'), "damaged"),
        (lambda content: edited(content, b'"version": 1', b'"version": 2'), "version 2"),
        (lambda content: edited(content, b'"checksum": "', b'"checksum": "0'), "another instance"),
        (lambda content: edited(content, b'"gap": 0.001', b'"gap": 0.1'), "gap of 0.1"),
        (lambda content: edited(content, b"\x00\x01", b"\x01\x01"), "no solution"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(change, cause, tmp_path, tmp_path_factory):
    path, content = tmp_path / "saved", change(saved_bytes(tmp_path_factory.getbasetemp()))
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"saved: .*{cause}"):
        solve(checkpoint=path, gap=0.001)
    assert path.read_bytes() == content


def test_damage_anywhere_is_refused(tmp_path, tmp_path_factory):
    content = saved_bytes(tmp_path_factory.getbasetemp())
    for place in range(10, len(content), 5):  # Gzip's own ten bytes say nothing about the search.
        damaged = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        (tmp_path / "saved").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            solve(checkpoint=tmp_path / "saved", gap=0.001)


@pytest.mark.parametrize(
    "other", [{"criterion": "regret"}, {"maximize": True}, {"oracle": ListOracle(POINTS[::2])}]
)
def test_a_checkpoint_is_tied_to_the_criterion_and_the_users_oracle(other, tmp_path):
    arguments = {"oracle": ListOracle(POINTS), "scenarios": COSTS, "checkpoint": tmp_path / "saved"}
    rb.solve(**arguments, time_limit=0)
    with pytest.raises(InputError, match="another instance, oracle or criterion"):
        rb.solve(**arguments | other)


def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="cannot be a checkpoint"):
        solve(checkpoint=tmp_path / "missing" / "saved")


def test_a_full_disk_keeps_the_last_good_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    solve(checkpoint=tmp_path / "saved", time_limit=0)
    before = (tmp_path / "saved").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space"):
        assert solve(checkpoint=tmp_path / "saved", checkpoint_every=1e-6).objective == OPTIMUM
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_the_same_command_goes_on_after_a_kill(tmp_path):
    instance, path = build("mst-n30-m100-b3-d1"), tmp_path / "saved"
    write_instance(instance, tmp_path / "trees.json")
    command = [sys.executable, "-m", "robustbench", "solve", tmp_path / "trees.json", "--json"]
    command += ["--checkpoint", path, "--checkpoint-every", "0.001", "--threads", "2"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as first:
        while first.poll() is None:
            if path.exists() and b'"has_incumbent": true' in gzip.decompress(path.read_bytes()):
                first.kill()
            time.sleep(0.01)
    again = CliRunner().invoke(main, list(map(str, command[3:])))
    result = json.loads(again.stdout)
    assert (again.exit_code, result["status"]) == (0, "optimal")
    assert result["objective"] == pytest.approx(solve(instance).objective, abs=1e-6)


def test_on_dask_a_lost_worker_loses_no_subproblem(tmp_path):
    distributed = pytest.importorskip("distributed")
    instance, killed = build("mst-n30-m100-b3-d1"), []
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        processes = client.run(os.getpid)

        def kill_a_busy_worker(_):
            for worker, tasks in client.processing().items():
                if not killed and any(task.startswith("_run_on_worker") for task in tasks):
                    killed.append(worker)
                    os.kill(processes[worker], signal.SIGKILL)

        result = solve(instance, scheduler=cluster.scheduler_address, progress=kill_a_busy_worker)
    assert killed and result.status == "optimal"
    assert result.objective == pytest.approx(solve(instance).objective, abs=1e-6)


def test_a_scheduler_is_refused_for_a_users_oracle():
    with pytest.raises(InputError, match="scheduler cannot be used with your own oracle"):
        rb.solve(ListOracle(POINTS), COSTS, scheduler="unused")
