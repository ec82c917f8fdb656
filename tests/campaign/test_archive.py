"""Runs in one file, as they are published."""

import gzip
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from campaign.support import invoke

from robustbench.campaign.store import Store, write_archive

ARCHIVE = Path("published/runs.jsonl.gz")


@pytest.fixture
def records():
    """Their folder and their instances are gone, as they are for a reader of published runs."""
    invoke("generate", "--nodes", 20, "--scenarios", 10, "--beta", 1, "--draws", "1-2")
    invoke("run", "--solver", "bb-sd")
    found = Store(Path("results")).records(history=True)
    shutil.rmtree("results")
    shutil.rmtree("instances")
    ARCHIVE.parent.mkdir()
    write_archive(ARCHIVE, found)
    return found


def test_it_is_verified_and_tabulated_without_the_instances(records):
    assert str(Path.cwd()).encode() not in gzip.decompress(ARCHIVE.read_bytes())
    assert "2 solutions on 2 instances: no faults" in invoke("verify", "published").stdout
    invoke("table", "published")
    assert "bb-sd" in Path("published/tables/summary.csv").read_text()

    write_archive(ARCHIVE, [replace(records[0], solution=records[1].solution)])
    assert "FAILED mst-n20-m10-b1-d1" in invoke("verify", "published", code=1).stdout
    write_archive(ARCHIVE, [replace(records[0], instance=records[1].instance)])
    assert "is gone or changed" in invoke("verify", "published", code=1).stdout


def test_damage_is_named_and_new_runs_do_not_hide_it(records):
    whole = ARCHIVE.read_bytes()
    for content, cause in (
        (whole[:-20], ": this archive of runs is damaged"),
        (gzip.compress(gzip.decompress(whole) + b"{}"), ", line 3: this stored run is damaged"),
    ):
        ARCHIVE.write_bytes(content)
        assert f"{ARCHIVE}{cause}" in invoke("verify", "published", code=2).stderr
    refusal = invoke("reproduce", "grid", "--out", "published", code=2)
    assert "choose another --out" in refusal.stderr
