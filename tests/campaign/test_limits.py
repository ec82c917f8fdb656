import signal
from pathlib import Path

import pytest
from campaign.support import (
    all_gone,
    hung_processes,
    invoke,
    make_instances,
    started,
    stored_files,
    trial,
    wait_for,
)

from robustbench.campaign.job import Budget, CampaignJob
from robustbench.campaign.store import read_runs
from robustbench.campaign.supervisor import Supervisor
from robustbench.instances.files import read_header
from robustbench.solvers.config import configure


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    instance = read_header(make_instances(1, tmp_path_factory.mktemp("instances"))[0])
    supervisor = Supervisor(print, lambda: False)

    def run(name, *limits, **options):
        return supervisor.run(
            CampaignJob(instance, configure(trial(name), options), Budget(*limits))
        )

    yield run
    supervisor.close()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raises", "RuntimeError: out of"),
        ("exits", "exited with code 3"),
        ("killed", "signal SIGKILL"),
        ("cycle", "not a spanning tree"),
        ("fractional", "zeros and ones"),
        ("flatters", "the solution's worst case is"),
        ("rewrites", "the solution's worst case is"),
        ("overbounds", "exceeds the worst case"),
        ("nan", "the bound nan"),
        ("unproven", "is below the worst case"),
        ("empty", "there is no solution"),
        ("nothing", "returned NoneType"),
    ],
)
def test_a_fault_costs_one_run_and_is_recorded(run, fault, cause):
    record = run("faulty", fault=fault)
    assert (record.status, record.solution) == ("error", None)
    assert cause in record.error
    after = run("faulty")
    assert after.status == "optimal" and after.objective > 0


def test_a_hung_solver_is_killed_with_its_child(run, tmp_path):
    record = run("hangs", 0.1, notes=str(tmp_path))
    assert record.status == "time_limit" and "killed after" in record.error
    assert wait_for(lambda: all_gone(hung_processes()))


def test_a_late_answer_is_kept_but_not_solved(run):
    record = run("exact", 0.05, pause=0.1)
    assert record.status == "time_limit" and len(record.solution) == 4


def test_preparing_is_not_timed_and_libraries_get_one_thread(run):
    record = run("slow_start", 0.99)
    assert (record.status, record.iterations) == ("optimal", 1)


def test_peak_memory_belongs_to_one_run(run):
    large, small = run("hungry", megabytes=200, pause=0.2), run("hungry")
    assert 180 < large.peak_memory - small.peak_memory < 220


def test_the_memory_limit_stops_a_run(run):
    limit = run("hungry").peak_memory + 100
    record = run("hungry", 60, limit, megabytes=200, pause=50.0)
    assert record.status == "memory_limit" and "killed at" in record.error
    assert run("hungry", 60, limit, megabytes=20).status == "optimal"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_command_keeps_its_runs_and_leaves_no_process(how):
    make_instances(2)
    with started("run", "--solver", trial("exact"), "--solver", trial("hangs")) as command:
        hung = hung_processes()
        command.send_signal(how)
        _, messages = command.communicate()
    assert wait_for(lambda: all_gone(hung))
    assert read_runs(["results"])["status"].tolist() == ["optimal"]
    if how != signal.SIGKILL:
        assert command.returncode == 130
        assert "the same command resumes" in messages and "Traceback" not in messages


def test_a_wrong_checksum_is_bad_input_and_spares_the_other_runs():
    damaged = make_instances(3)[1]
    damaged.write_text(damaged.read_text().replace(read_header(damaged).checksum, "0" * 64))
    assert "wrong checksum" in invoke("run", "--solver", trial("exact"), code=2).stderr
    assert read_runs(["results"])["status"].tolist() == ["optimal", "error", "optimal"]


def test_failures_set_the_exit_code_and_are_shown_as_text():
    make_instances(2)
    result = invoke("run", "--solver", trial("faulty"), "--set", "fault=raises", code=1)
    assert r"RuntimeError: out of \x1b[31mluck" in result.stderr
    assert "0 solved, 0 at a limit, 2 failed" in result.stdout
    assert len(stored_files()) == 2 and "RuntimeError" in Path("results/runs.csv").read_text()
