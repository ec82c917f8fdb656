"""Other programs as solvers. Each here is a line of shell, on a selection of 2 among 4 items."""

import json
import os
import shlex
import sys
from pathlib import Path

import pytest
from campaign.support import all_gone, invoke, runs_csv, stored_runs
from hypothesis import given
from hypothesis import strategies as st

import robustbench as rb
from robustbench.campaign.experiments import read_config
from robustbench.campaign.programs import Transcript
from robustbench.campaign.runner import make_jobs
from robustbench.cli.run import make_runs
from robustbench.instances.files import read_instance

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")

COSTS = [[1, 4, 2, 9], [9, 4, 3, 1]]
"""The optimum is 7, with the items 1 and 2. The items 0 and 1 cost 13."""
ENDINGS = {
    "proves": ("echo hello; echo solution 0 1; echo ' solution 2 1'; printf optimal", "optimal", 7),
    "guesses": (r"printf 'bound 3\r\nbound 2\r\nsolution 0 1\r\nsolutions: 1\r\n'", "feasible", 13),
    "bounds": ("echo bound 5.5", "bound", "inf"),
    "leaves": ("sleep 99 & echo $! > left.pid; echo solution 0 1", "feasible", 13),
}
FAULTS = {
    "crashes": ("echo solution 1 2; echo optimal; kill -SEGV $$", "killed by signal SIGSEGV"),
    "exits": ("echo no licence >&2; exit 3", "exited with code 3: no licence"),
    "silent": ("true", "ended without a line"),
    "words": ("echo solution found", "malformed line 'solution found'"),
    "nan": ("echo bound nan", "`bound` takes one number"),
    "chatty": ("echo optimal value 7", "must stand alone"),
    "late": ("echo infeasible; echo bound 1", "must be last"),
    "endless": (f"yes {'text' * 99}", "output is endless"),
    "errors": ("cat /dev/zero >&2", "output is endless"),
    "line": ("cat /dev/zero", "a line of it does not end"),
    "three": ("echo solution 0 1 2", "wrong answer: in a report"),
    "outside": ("echo solution 3 4", "not a set of variables from 0 to 3"),
    "empty": ("echo optimal", "wrong answer: the status is optimal, but there is no solution"),
    "both": ("echo solution 0 1; echo infeasible", "there is a feasible solution"),
}
REFUTED = {
    "boasts": "echo solution 0 1; echo optimal",
    "high": "echo bound 8",
    "no": "echo infeasible",
}


@pytest.fixture(autouse=True)
def instance(empty_working_directory):
    rb.save_instance("instances/a b; $(touch x).json", rb.Selection(4, 2), COSTS)


def shell(name, script, *arguments):
    return f"--command={name}={shlex.join(['sh', '-c', script, *arguments])}"


def by_name(folder="results"):
    return {run.config: run for run in stored_runs(folder)}


def test_each_way_to_end_is_one_run_with_its_reason():
    scripts = {name: each[0] for name, each in (FAULTS | ENDINGS).items()} | REFUTED
    commands = [shell(name, script) for name, script in scripts.items()]
    copies = 'cp "$0" got.json; echo "$@"; echo bound 0'
    commands += [
        shell("copies", copies, "{instance}", "t={seconds}", "{seed}{threads}", "$HOME {x}")
    ]
    invoke("run", *commands, "--command=lost=./lost", "--command=nowhere=no-such-program", code=1)
    runs = by_name()
    for name, (_, status, objective) in ENDINGS.items():
        assert (runs[name].status, runs[name].objective) == (status, objective), name
    for name, (_, cause) in FAULTS.items():
        assert runs[name].status == "error" and cause in runs[name].error, name
        assert runs[name].traceback is None and len(runs[name].output or "") < 21_000
    assert "No such file" in runs["lost"].error and "not found" in runs["nowhere"].error
    assert [value for _, value in runs["proves"].incumbents][-1] == runs["proves"].bound == 7
    assert (runs["proves"].output, runs["guesses"].bound) == ("hello\n", 3)
    assert all_gone([int(Path("left.pid").read_text())])
    judged = runs_csv().set_index("config")["error"]
    assert all(judged[name].startswith("wrong answer") for name in REFUTED)

    assert runs["copies"].output == "t=60 01 $HOME {x}\n" and not Path("x").exists()
    invoke("export", *Path("instances").iterdir(), "--out", "exported.json")
    assert Path("got.json").read_bytes() == Path("exported.json").read_bytes()
    assert json.loads(Path("got.json").read_text())["uncertainty"]["costs"] == COSTS


def test_limits_hold_for_a_program_and_its_children():
    hangs = "trap '' TERM; echo solution 0 1; echo bound 4; printf 'solution 1'; sleep 99 & "
    invoke("run", shell("hangs", hangs + "echo $! > child.pid; wait"), "--time-limit=0.5")
    grows = f"{sys.executable} -S -c 'import time; x = b\"x\" * 60_000_000; time.sleep(50)'; true"
    # The worker takes more memory than this, but it is no part of a program's run.
    invoke("run", shell("grows", grows), shell("small", "echo bound 1"), "--memory-limit=30")
    hung, grown, small = map(by_name().get, ("hangs", "grows", "small"))
    assert (hung.status, hung.solution, hung.bound) == ("time_limit", [0, 1], 4)
    assert all_gone([int(Path("child.pid").read_text())])
    assert (grown.status, small.status) == ("memory_limit", "bound") and grown.peak_memory > 30


def test_a_config_starts_a_program_in_its_folder_and_a_model_takes_amounts():
    Path("study").mkdir()
    Path("m.lp").write_text("Minimize\n x + y\nSubject To\n c: x + y >= 2.5\nBinary\n x\nEnd\n")
    rb.save_instance("study/mixed.json", "m.lp", [[1, 2], [2, 1]])
    # The rows and bounds have infinite sides, which the plain file must carry too.
    invoke("export", "study/mixed.json", "--out", "plain.json")
    assert read_instance("plain.json").problem.domain.upper.tolist() == [1, float("inf")]
    Path("study/answer.sh").write_text("echo solution 0 1=1.5; echo optimal")
    solvers = '[{name = "mine", command = ["sh", "answer.sh"], display_name = "Mine"}]'
    Path("study/c.toml").write_text(
        f'version = 1\n[[experiment]]\nfiles = "mixed.json"\nsolvers = {solvers}'
    )
    jobs, _ = make_jobs(read_config(Path("study/c.toml")), Path("instances"))
    (run,) = make_runs(jobs, Path("results"), 1, None)
    assert (run.status, run.objective, run.amounts) == ("optimal", 4, [1, 1.5])
    assert "0 still to make" in invoke("reproduce", "study/c.toml", "--dry-run").stdout
    Path("study/answer.sh").write_text("echo bound 0")
    assert "1 still to make" in invoke("reproduce", "study/c.toml", "--dry-run").stdout


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        (["./solver"], "NAME=PROGRAM"),
        (["a="], "a program and its arguments"),
        (["a=b 'c"], "no closing quotation"),
        (["scip=./scip"], "built-in solver"),
        (["a:b=c"], "name must be"),
        (["a=b", "a=c"], "two different solvers"),
    ],
)
def test_a_bad_command_is_bad_input(commands, message):
    assert message in invoke("run", *(f"--command={each}" for each in commands), code=2).stderr


@given(st.lists(st.integers(0, 45)))
def test_it_does_not_matter_where_the_pipe_cuts_the_output(cuts):
    text, transcript = b"bound -1e3\nsolution 10 2\nbound 4\r\nsolution\noptimal", Transcript(False)
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        transcript.read(1.0, text[start:end])
    transcript.close(1.0, is_complete=True)
    assert [each.chosen for _, each in transcript.solutions.values()] == [[2, 10], []]
    assert (transcript.bound, transcript.verdict) == (4, "optimal")
