import re
import signal
from pathlib import Path

import pytest
from campaign.support import (
    all_gone,
    hung_processes,
    invoke,
    make_instances,
    run_each,
    runs_csv,
    started,
    stored_files,
    stored_runs,
    trial,
    wait_for,
)

FAULTS = {
    "raises": "RuntimeError: out of",
    "exits": "exited with code 3",
    "killed": "signal SIGKILL",
    "cycle": "not a spanning tree",
    "fractional": "zeros and ones",
    "flatters": "the solution's worst case is",
    "rewrites": "the solution's worst case is",
    "overbounds": "exceeds the worst case",
    "nan": "the bound nan",
    "unproven": "is below the worst case",
    "empty": "there is no solution",
    "nothing": "returned NoneType",
}


def test_a_fault_costs_one_run_and_is_recorded():
    faults = [each for fault in FAULTS for each in (fault, f"none after {fault}")]
    runs = run_each("faulty", *(f"--set=fault={fault}" for fault in faults), code=1)
    runs = {run.settings["fault"]: run for run in runs}
    for fault, cause in FAULTS.items():
        assert (runs[fault].status, runs[fault].solution) == ("error", None)
        assert cause in runs[fault].error
        after = runs[f"none after {fault}"]
        assert after.status == "optimal" and after.objective > 0


def test_a_hung_solver_is_killed_with_its_child():
    (run,) = run_each("hangs", "--time-limit", 0.1)
    assert run.status == "time_limit" and "killed after" in run.error
    assert wait_for(lambda: all_gone(hung_processes()))


def test_a_late_answer_is_kept_but_not_solved():
    (run,) = run_each("exact", "--time-limit", 0.05, "--set", "pause=0.1")
    assert run.status == "time_limit" and len(run.solution) == 4


def test_preparing_is_not_timed_and_libraries_get_one_thread():
    (run,) = run_each("slow_start", "--time-limit", 0.99)
    assert (run.status, run.iterations) == ("optimal", 1)


def test_peak_memory_belongs_to_one_run_and_its_limit_stops_one():
    large, small = run_each("hungry", "--set=pause=0.2", "--set=megabytes=200", "--set=megabytes=0")
    assert 180 < large.peak_memory - small.peak_memory < 220
    limit = ("--memory-limit", small.peak_memory + 100)
    stopped = run_each("hungry", *limit, "--set=pause=50", "--set=megabytes=200")[-1]
    assert stopped.status == "memory_limit" and "killed at" in stopped.error
    assert run_each("hungry", *limit, "--set=megabytes=20")[-1].status == "optimal"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_command_keeps_its_runs_and_leaves_no_process(how):
    make_instances(2)
    with started("run", "--solver", trial("exact"), "--solver", trial("hangs")) as command:
        hung = hung_processes()
        command.send_signal(how)
        _, messages = command.communicate()
    assert wait_for(lambda: all_gone(hung))
    assert [run.status for run in stored_runs()] == ["optimal"]
    if how != signal.SIGKILL:
        assert command.returncode == 130
        assert "the same command resumes" in messages and "Traceback" not in messages


def test_a_wrong_checksum_is_bad_input_and_spares_the_other_runs():
    damaged = make_instances(3)[1]
    damaged.write_text(re.sub("[0-9a-f]{64}", "0" * 64, damaged.read_text(), count=1))
    assert "wrong checksum" in invoke("run", "--solver", trial("exact"), code=2).stderr
    assert runs_csv()["status"].tolist() == ["optimal", "error", "optimal"]


def test_failures_set_the_exit_code_and_are_shown_as_text():
    make_instances(2)
    result = invoke("run", "--solver", trial("faulty"), "--set", "fault=raises", code=1)
    assert r"RuntimeError: out of \x1b[31mluck" in result.stderr
    assert "0 solved, 0 at a limit, 2 failed" in result.stdout
    assert len(stored_files()) == 2 and "RuntimeError" in Path("results/runs.csv").read_text()
