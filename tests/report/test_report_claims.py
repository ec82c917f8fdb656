"""The verdicts on the paper's claims, and the page that leads with them."""

import html
import re

import pandas as pd
import pytest

from robustbench.report import paper
from robustbench.report.claims import FAILS, HOLDS, IN_PART, NOT_TESTED, claims
from robustbench.report.outputs import make_charts, make_tables
from robustbench.report.page import render_page
from robustbench.report.runs import distinct, normalise

WARM = "config.str.contains('warm')"
REACHING = "config == 'scip[separation=lazy,to-sd-bound]'"
CONFIGS = {
    **dict.fromkeys(["d1-iterations", "d1-time"], ["sd[d0]", "sd[d1]"]),
    "d2-time": ["sd[d0]", "sd[d2]"],
    **dict.fromkeys(["warm-iterations", "warm-time"], ["bb-sd[d0,cold]", "bb-sd[d0,warm]"]),
    "d0-like-d2": ["bb-sd[d0,cold]", "bb-sd[d2,cold]"],
    "bound": ["sd[d0]", "lp-degree", "lp-subtour"],
    "bound-time": ["sd[d0]", paper.LAZY_TO_SD_BOUND],
}
"""Those that decide each claim. Judging no others keeps these tests quick."""


def judged(rows):
    return {claim.key: claim for claim in claims(normalise(pd.DataFrame(rows)))}


def page_of(rows):
    """Without its figures, which take long to draw."""
    runs = normalise(pd.DataFrame(rows))
    return html.unescape(render_page(runs, make_tables(runs), []))


def cells_of(page, name):
    table = page.split(f'id="{name}"')[1].split("</table>")[0]
    rows = re.findall(r"<tr.*?</tr>", table.split("<tbody>")[1], re.S)
    return [re.findall(r"<td[^>]*>(.*?)</td>", row, re.S) for row in rows]


@pytest.fixture(scope="module")
def the_papers_runs(tree_cell, tour_cell):
    """Runs that have the means of the paper's tables. Its LP column stands for both LPs."""
    rows = []
    for cell in paper.published_settings().query("solved == 30 and nodes < 40").itertuples():
        if cell.config != paper.BB_SD:
            figures = {"time": cell.time, "iterations": cell.iterations}
            rows += tree_cell(cell.config, cell.nodes, cell.scenarios, **figures)
    iterations = paper.published(3).query("warm_start == 'yes'").set_index(["nodes", "scenarios"])
    for cell in paper.published(4).itertuples():
        config, size = paper.BB_SD if cell.solver == "bb-sd" else paper.LAZY_MILP, cell[1:4:2]
        runs = tree_cell(config, *size, time=cell.time, iterations=iterations["iterations"][size])
        rows += runs[: cell.solved]
        rows += [run | {"status": "time_limit", "time": 3600} for run in runs[cell.solved :]]
    for row in paper.published(5).itertuples():
        size, seconds = (row.instance, row.scenarios), float(row.cplex_time_to_sd_bound.strip(">"))
        rows += tour_cell("sd[d0]", *size, bound=row.sd_bound, time=row.sd_time)
        rows += tour_cell(paper.LAZY_TO_SD_BOUND, *size, bound=row.sd_bound, time=seconds)
        for lp in ("lp-degree", "lp-subtour"):
            rows += tour_cell(lp, *size, bound=row.cplex_root_bound)
    return normalise(pd.DataFrame(rows).assign(time_limit=3600.0))


def changed(runs, where, column, factor):
    runs, rows = runs.copy(), runs.eval(where)
    runs.loc[rows, column] *= factor
    if column == "time":
        runs.loc[rows & runs["solved"], "charged"] *= factor
    return runs


def test_the_papers_own_figures_meet_every_rule(the_papers_runs):
    assert [claim.verdict for claim in claims(the_papers_runs)] == [HOLDS] * 12


@pytest.mark.parametrize(
    ("key", "where", "column", "factor", "verdict"),
    [
        ("d1-iterations", "config == 'sd[d1]'", "iterations", 0.5, FAILS),
        ("d1-iterations", "config == 'sd[d1]'", "iterations", 0.7, IN_PART),
        ("d1-time", "config == 'sd[d1]'", "time", 0.8, FAILS),
        ("d2-time", "config == 'sd[d2]'", "time", 1.2, FAILS),
        ("warm-iterations", WARM, "iterations", 2.5, FAILS),
        ("warm-time", WARM, "time", 2.5, FAILS),
        ("warm-time", WARM, "time", 1.6, IN_PART),
        ("d0-like-d2", "config.str.startswith('bb-sd[d0')", "time", 2, FAILS),
        ("bound", "config == 'lp-subtour'", "bound", 1.2, IN_PART),
        ("bound", "config.str.startswith('lp-')", "bound", 1.2, FAILS),
        ("bound-time", REACHING, "time", 0.2, IN_PART),
        ("bound-time", REACHING, "time", 0.01, FAILS),
    ],
)
def test_contrary_runs_change_each_verdict(the_papers_runs, key, where, column, factor, verdict):
    runs = changed(
        the_papers_runs[the_papers_runs["config"].isin(CONFIGS[key])], where, column, factor
    )
    assert {claim.key: claim.verdict for claim in claims(runs)}[key] == verdict


@pytest.mark.parametrize(("swapped", "size"), [("nodes > 0", FAILS), ("nodes >= 40", IN_PART)])
def test_the_milp_in_the_place_of_bb_sd_turns_the_race(the_papers_runs, swapped, size):
    rivals = {paper.BB_SD: paper.LAZY_MILP, paper.LAZY_MILP: paper.BB_SD}
    runs = the_papers_runs[the_papers_runs["config"].isin(rivals)].copy()
    runs["config"] = runs["config"].mask(runs.eval(swapped), runs["config"].map(rivals))
    runs["solver"] = runs["config"].str.partition("[")[0]
    verdicts = [claim.verdict for claim in claims(runs) if claim.topic == "milp"]
    assert verdicts == [FAILS, FAILS, FAILS, size]


def test_a_slight_gain_over_the_subtour_lp_is_not_much_stronger(tour_cell):
    rows = tour_cell("sd[d0]", bound=100.0) + tour_cell("lp-degree", bound=92.0)
    assert judged(rows)["bound"].verdict == NOT_TESTED
    claim = judged(rows + tour_cell("lp-subtour", bound=99.75))["bound"]
    assert claim.verdict == IN_PART and "0.25% over the subtour LP" in claim.deciding.figure


def test_noise_that_could_hide_the_papers_effect_decides_nothing(tree_cell):
    noisy = [run | {"time": 0.5 + k % 2} for k, run in enumerate(tree_cell("sd[d2]", 20, 1000))]
    claim = judged(tree_cell("sd[d0]", 20, 1000) + noisy)["d2-time"]
    assert claim.verdict == NOT_TESTED and claim.deciding.figure.startswith("too noisy: d2 takes 1")


@pytest.mark.parametrize(("mean", "spread", "verdict"), [(1.05, 0.4, NOT_TESTED), (1, 0.1, FAILS)])
def test_only_an_interval_without_half_the_papers_effect_refutes_it(
    tree_cell, mean, spread, verdict
):
    """The paper's ratio in this cell is 1.34, and the wider interval ends between 1.16 and that."""
    d0, d1 = (tree_cell(f"sd[{rule}]", 40, 1000) for rule in ("d0", "d1"))
    d1 = [run | {"time": mean + spread * (-1) ** k} for k, run in enumerate(d1)]
    assert judged(d0 + d1)["d1-time"].verdict == verdict


def test_a_faster_warm_start_must_not_solve_fewer(tree_cell):
    cold, warm = tree_cell("bb-sd[d2,cold]", time=2.0), tree_cell(paper.BB_SD)
    assert judged(cold + warm)["warm-time"].verdict == HOLDS
    assert (
        judged([*cold, warm[0] | {"status": "time_limit"}, *warm[1:]])["warm-time"].verdict == FAILS
    )


def test_a_slower_machine_is_not_taken_for_an_effect(tree_cell):
    slow = {"machine": '{"cpu": "Slow CPU"}', "time": 2.0}
    cold, warm = tree_cell("bb-sd[d2,cold]", **slow), tree_cell(paper.BB_SD, iterations=20)
    found = judged(cold + warm)
    assert found["warm-iterations"].verdict == HOLDS
    assert found["warm-time"].verdict == NOT_TESTED
    assert found["warm-time"].deciding.figure.endswith("on one machine")
    larger = tree_cell("bb-sd[d2,cold]", 30) + tree_cell(paper.BB_SD, 30)
    assert "takes 1.00 ×" in judged(cold + warm + larger)["warm-time"].deciding.figure


def test_the_order_of_its_fields_makes_no_other_machine(tree_cell):
    cold = tree_cell("bb-sd[d2,cold]", machine='{"cpu": "A", "cores": 2}', time=2.0)
    warm = tree_cell(paper.BB_SD, machine='{"cores": 2, "cpu": "A"}', time=1.0)
    assert "takes 0.50 ×" in judged(cold + warm)["warm-time"].deciding.figure


def test_a_copy_from_another_machine_counts_only_if_it_got_further(tree_cell):
    usual = tree_cell(paper.BB_SD) + tree_cell("scip")
    usual[0] |= {"status": "time_limit"}
    copies = tree_cell(paper.BB_SD, machine='{"cpu": "Slow CPU"}', time=2.0)
    for rows in (usual + copies, copies + usual):
        kept = distinct(normalise(pd.DataFrame(rows)))
        assert len(kept) == 60 and kept["solved"].all()
        assert list(kept["instance"][kept["time"] == 2]) == [usual[0]["instance"]]


def test_a_faster_machine_wins_no_race(tree_cell):
    usual = tree_cell(paper.BB_SD, status="time_limit", time=10.0, time_limit=10)
    usual += tree_cell("scip", time=5.0, time_limit=10)
    again = tree_cell(paper.BB_SD, time=1.0, time_limit=30)
    elsewhere = [row | {"machine": '{"cpu": "Fast CPU"}'} for row in again]
    for copies, verdict in ((again, HOLDS), (elsewhere, FAILS)):
        runs = distinct(normalise(pd.DataFrame(usual + copies)))
        assert runs["solved"].all()
        assert {claim.key: claim.verdict for claim in claims(runs)}["milp-10"] == verdict


def test_the_race_needs_whole_cells_of_the_paper_without_errors(tree_cell):
    ours, scip = tree_cell(paper.BB_SD), tree_cell("scip", time=9.0)
    wrong = tree_cell(paper.BB_SD, 30, status="error", error="wrong answer: x")[:1]
    for rows, verdict in [
        (ours + scip, HOLDS),
        (ours + scip + tree_cell("gurobi", time=0.5), IN_PART),
        (ours + tree_cell("scip", time=1.5), IN_PART),
        ([ours[0] | {"status": "time_limit"}, *ours[1:], *scip], FAILS),
        (ours + scip[1:], NOT_TESTED),
        (ours + tree_cell("scip", status="error"), NOT_TESTED),
        (ours + scip + wrong, NOT_TESTED),
        ([run | {"paper": False} for run in ours + scip], NOT_TESTED),
    ]:
        assert judged(rows)["milp-10"].verdict == verdict


def test_a_rivals_short_limit_is_no_win(tree_cell, tour_cell):
    cut = {"status": "time_limit", "time": 1.0, "time_limit": 1.0}
    rows = tree_cell(paper.BB_SD, time=5.0) + tree_cell(paper.LAZY_MILP, **cut)
    rows += tour_cell("sd[d0]", time=5.0) + tour_cell(paper.TO_SD_BOUND, **cut)
    assert {claim.verdict for claim in judged(rows).values()} == {NOT_TESTED}
    (figure,) = (each for each in make_charts(pd.DataFrame(rows)) if each.name == "bb_sd_vs_milp")
    assert (figure.panels[0].costs == float("inf")).all(axis=None)
    assert figure.legend[paper.LAZY_MILP].label == "SCIP with lazy subtours"


def test_the_page_leads_with_the_verdicts_and_what_is_missing(tree_cell, tour_cell):
    rows = tree_cell(paper.BB_SD, tree_nodes=700) + tree_cell("scip", time=10.0)
    rows += tree_cell(paper.LIBRARY_MASTER, time=25.0) + tree_cell("bb-sd[d1,warm]")
    rows += tree_cell(paper.LAZY_MILP, status="time_limit", time=30.0, time_limit=30.0)
    reaching = tour_cell(paper.TO_SD_BOUND, time=4.0)
    reaching[0] |= {"status": "time_limit"}
    rows += tour_cell("sd[d0]") + reaching
    page = page_of(rows + tour_cell(paper.LAZY_TO_SD_BOUND, status="time_limit", time_limit=2))
    top = page.split("<table")[0]
    assert "12 claims, 2 hold and 10 are not tested" in top
    assert "Claims 8, 9 and 10 need the longer run" in top and "BB-SD 25 × as fast" in top
    assert "420 of the 450 trees and 87 of the 90 tours" in top
    seventh = cells_of(page, "claims")[6]
    assert seventh[3:5] == ["BB-SD is 10 × as fast as tuned SCIP", "1 of 5"]
    assert set(re.findall(r'href="#(.*?)"', page)) <= set(re.findall(r'id="(.*?)"', page))

    table4 = cells_of(page, "paper-table4")
    ours, cplex = ["30", "30", "1.00", "0.88", "700", "681", "+2.8%"], ["30", "0.36", "2150"]
    assert table4[0] == ["20", "190", "10", *ours, *cplex, "0 in 30 s", "30", "10.0", "5"]
    assert len(table4) == 15 and "bb-sd[d1,warm]" in page.split('id="paper-table4-1"')[1][:999]
    assert cells_of(page, "races")[0][3:] == ["CPLEX", "≥ 30", "10", "25", "≥ 1.20", "0.40"]
    assert "With HiGHS, it loses against tuned SCIP, which is 2.5 ×" in page
    last_columns = {row[0]: row[-3:] for row in cells_of(page, "paper-table5")}
    assert last_columns["gr17"] == ["not within 2 s", "1 of 3 not within 60 s", "0.04"]
    assert last_columns["gr21"] == ["not run", "not run", "0.01"]


def test_tours_that_stand_in_are_named_at_the_top(tree_cell, tour_cell):
    other = {"tsplib": None, "paper": False, "nodes": 17, "draw": 1}
    rows = tour_cell("sd[d0]", "n17", bound=100.0, **other)
    rows += tour_cell("lp-degree", "n17", **other) + tour_cell("lp-subtour", "n17", **other)
    page = page_of(rows + tree_cell(paper.BB_SD) + tree_cell("scip", time=9.0))
    assert "random Euclidean tours" in page.split("<table")[0].split("ROBUSTBENCH_TSPLIB")[0]
    for _, _, verdict, figure, *_ in cells_of(page, "claims")[-2:]:
        assert NOT_TESTED in verdict and figure == "needs the TSPLIB files"
    assert [row[0] for row in cells_of(page, "paper-table5")] == ["euclidean-n17"]
