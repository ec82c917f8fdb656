"""The published best known solutions, beside what other solvers found in the published runs."""

from pathlib import Path

import pandas as pd
import pytest
from campaign.support import ROOT, invoke

from robustbench.campaign import best_known, verification
from robustbench.campaign.store import read_runs
from robustbench.report import paper
from robustbench.report.paper_scope import gaps
from robustbench.report.runs import distinct, normalise

PUBLISHED = ROOT / "results" / "published"
CAMPAIGNS = ["grid", "extended", "long"]


@pytest.fixture(scope="module")
def entries():
    return best_known.read(PUBLISHED / "best_known.json")


def test_it_lists_every_instance_of_the_paper(entries):
    assert set(entries) == set(best_known.paper_instances())


def test_solutions_have_the_worst_cases_that_it_states(entries):
    trees = [entry for name, entry in entries.items() if name.startswith("mst")]
    best_known.write(Path("some.json"), trees[::11])
    assert "41 of 41 solutions" in invoke("verify", "some.json", "--time-limit", 0).stdout


@pytest.mark.parametrize("campaign", CAMPAIGNS)
def test_no_published_run_contradicts_it(entries, campaign):
    runs = pd.read_csv(PUBLISHED / campaign / "runs.csv")
    listed = pd.DataFrame(entries.values()).set_index("instance").loc[runs.instance].reset_index()
    slack = 2e-7 * listed.objective
    assert (listed.checksum == runs.checksum).all()
    assert list(runs.instance[runs.bound > listed.objective + slack]) == []
    assert list(runs.instance[runs.objective < listed.bound - slack]) == []


def test_the_docs_count_what_it_proves(entries):
    proven = [name[:3] for name, entry in entries.items() if entry.status == "optimal"]
    claim = f"{proven.count('mst')} of the 450 trees and {proven.count('tsp')} of the 90 tours"
    for page in ("README.md", "docs/benchmarks.md"):
        assert claim in " ".join((ROOT / page).read_text().split())


@pytest.mark.parametrize("campaign", CAMPAIGNS)
def test_published_runs_hold_solutions_that_pass_verify(campaign):
    runs = verification.stored_runs([PUBLISHED / campaign])
    assert len(runs) == len(pd.read_csv(PUBLISHED / campaign / "runs.csv"))
    cell = "mst-n30-m100-" if campaign == "long" else "mst-n20-m10-"
    verdict = verification.verify([run for run in runs if cell in run[1].instance])
    assert verdict.instances == 30 and verdict.solutions > 100 and verdict.failures == []


def test_the_published_runs_cover_every_entry_of_the_paper():
    runs = distinct(normalise(read_runs([PUBLISHED / campaign for campaign in CAMPAIGNS])))
    tables = [*paper.tree_tables(runs), *paper.tour_tables(runs)]
    assert gaps(runs, {table.name: table for table in tables}) == []


@pytest.mark.parametrize("table", ["table2", "table3", "table4"])
def test_the_grid_has_every_cell_of_the_paper(table):
    rows = pd.read_csv(PUBLISHED / "grid" / "tables" / f"{table}.csv")
    assert (rows.groupby("config").size() == 15).all() and (rows.runs == 30).all()
