"""On Windows, a file cannot be replaced while another program has it open."""

import errno
import os
from pathlib import Path

import pandas as pd
import pytest
from campaign.support import invoke, make_instances, stored_files, trial

from robustbench.core import files


@pytest.fixture
def held(monkeypatch):
    """The names of the files that are open, each with the number of attempts that it refuses."""
    refusals, replace = {}, os.replace

    def as_on_windows(source, target):
        if refusals.get(Path(target).name, 0) > 0:
            refusals[Path(target).name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(files, "_PAUSES", (0, 0))
    return refusals


def test_a_brief_reader_is_waited_for_and_a_lasting_one_is_named(held):
    held["a.txt"] = 2
    files.write_atomically(Path("a.txt"), "old")
    held["a.txt"] = 3
    with pytest.raises(files.FileInUse, match="open in another program: 'a.txt'"):
        files.write_atomically(Path("a.txt"), "new")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.txt", "old")]


def test_open_files_end_no_campaign_and_lose_no_table(held):
    first, *_ = make_instances(3)
    run = ("run", "--solver", trial("star"))
    invoke(*run, first, "--time-limit", 1)
    invoke("table")
    (earlier,) = stored_files()
    held.update({"runs.csv": 99, "totals.csv": 99, earlier: 3})
    assert "runs.csv is open in another program" in invoke(*run).stderr
    assert "totals (2).csv" in invoke("table").stderr
    assert pd.read_csv("results/tables/totals (2).csv")["runs"].tolist() == [3]
    held.clear()
    assert "Runs to make: 0" in invoke(*run).stderr
    assert pd.read_csv("results/runs.csv")["time_limit"].tolist() == [60] * 3
