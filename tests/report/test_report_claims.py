import pandas as pd
import pytest

from robustbench.report import paper
from robustbench.report.claims import CONFIRMED, NOT_CONFIRMED, NOT_TESTED, claims
from robustbench.report.runs import normalise


def verdicts(rows):
    return [claim.verdict for claim in claims(normalise(pd.DataFrame(rows)))]


def test_the_papers_own_figures_pass_the_rules_on_iterations(tree_cell):
    rows = []
    for cell in paper.published(1).itertuples():
        rows += tree_cell(f"sd[{cell.drop}]", cell.nodes, 1000, iterations=cell.iterations)
    for cell in paper.published(3).query("scenarios == 10 and nodes < 60").itertuples():
        start = "warm" if cell.warm_start == "yes" else "cold"
        rows += tree_cell(f"bb-sd[d2,{start}]", cell.nodes, iterations=cell.iterations)
    assert verdicts(rows) == [CONFIRMED] * 3 + [NOT_TESTED] * 2


def test_contrary_runs_are_not_confirmed(tree_cell):
    rows = tree_cell("sd[d0]", 20, 1000) + tree_cell("sd[d1]", 20, 1000)
    rows += tree_cell("sd[d2]", 20, 1000, iterations=100) + tree_cell("bb-sd[d2,cold]")
    rows += tree_cell(paper.BB_SD) + tree_cell("scip", time=9.0) + tree_cell("gurobi", time=0.5)
    assert verdicts(rows)[:4] == [NOT_CONFIRMED] * 4


def test_beating_the_milp_needs_whole_cells_without_errors(tree_cell):
    ours, scip = tree_cell(paper.BB_SD), tree_cell("scip", time=9.0)
    assert verdicts(ours + scip)[3] == CONFIRMED
    assert verdicts(ours + scip[1:])[3] == NOT_TESTED
    assert verdicts(ours + tree_cell("scip", status="error"))[3] == NOT_TESTED
    assert verdicts([ours[0] | {"status": "time_limit"}, *ours[1:], *scip])[3] == NOT_CONFIRMED


@pytest.mark.parametrize(
    ("subtour", "verdict"), [(99.0, CONFIRMED), (100.0, NOT_CONFIRMED), (None, NOT_TESTED)]
)
def test_the_root_bound_must_beat_both_lps(tour_cell, subtour, verdict):
    rows = tour_cell("sd[d0]", bound=100.0) + tour_cell("lp-degree", bound=90.0)
    rows += tour_cell("lp-subtour", bound=subtour) if subtour else []
    assert verdicts(rows)[4] == verdict


def test_other_instances_test_nothing(tree_cell):
    rows = tree_cell(paper.BB_SD, paper=False) + tree_cell("scip", time=9.0, paper=False)
    assert verdicts(rows) == [NOT_TESTED] * 5
