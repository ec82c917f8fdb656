import io
import math
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from robustbench.report import paper
from robustbench.report.outputs import make_charts
from robustbench.report.plots import draw_chart

OUTCOMES = st.sampled_from([0, 1, 2, 7, "time_limit", "error", "missing"])


def charts(rows, *arguments):
    return {chart.name: chart for chart in make_charts(pd.DataFrame(rows), *arguments)}


@given(st.lists(st.tuples(OUTCOMES, OUTCOMES, OUTCOMES), max_size=6))
def test_ratios_follow_the_definition(run, outcomes):
    outcomes = [(1, 2, 2), *outcomes]
    rows = [
        run(f"i{i}", config, tree_nodes=outcome)
        if isinstance(outcome, int)
        else run(f"i{i}", config, status=outcome, tree_nodes=1)
        for i, triple in enumerate(outcomes)
        for config, outcome in zip("abc", triple, strict=True)
        if outcome != "missing"
    ]
    expected = []
    for triple in outcomes:
        if "missing" not in triple:
            best = min((max(o, 1) for o in triple if isinstance(o, int)), default=None)
            expected.append([max(o, 1) / best if isinstance(o, int) else math.inf for o in triple])
    (panel,) = charts(rows, ["nodes"])["profile_nodes"].panels
    assert panel.values.to_numpy().tolist() == expected
    assert panel.left_out == len({row["instance"] for row in rows}) - len(expected)


def test_root_bounds_are_never_drawn_with_exact_solvers(run):
    rows = [run("a", config) for config in ("scip", "x", "sd[d0]", "scip[to-sd-bound]")]
    drawn = {name: list(chart.panels[0].costs) for name, chart in charts(rows).items()}
    assert drawn == {
        "profile_time": ["scip", "x"],
        "profile_root_time": ["scip[to-sd-bound]", "sd[d0]"],
    }


def test_configurations_without_common_instances_get_their_own_panels(run):
    panels = charts([run("a", "x"), run("b", "y")])["profile_time"].panels
    assert [list(panel.costs) for panel in panels] == [["x"], ["y"]]


def test_a_solver_that_counts_no_nodes_does_not_win_by_nodes(run):
    rows = [run("a", "x"), run("a", "y"), run("a", "silent", tree_nodes=0)]
    assert list(charts(rows, ["nodes"])["profile_nodes"].panels[0].costs) == ["x", "y"]


def test_split_by_scenario_count(run):
    rows = [run(f"i{m}", config, scenarios=m) for m in (100, 20) for config in "xy"]
    (chart,) = charts(rows, [], True).values()
    assert [panel.title for panel in chart.panels] == ["mst, 20 scenarios", "mst, 100 scenarios"]


def test_the_papers_figures_appear_when_their_runs_do(tree_cell):
    rows = [row for config in paper.WARM_AND_COLD for row in tree_cell(config)]
    assert set(charts(rows)) == {"warm_start", "profile_time"}
    rows += tree_cell("scip") + tree_cell("sd[d0]", 20, 1000) + tree_cell("sd[d1]", 20, 1000)
    assert {"dropping_rules", "warm_start", "bb_sd_vs_milp"} < set(charts(rows))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("time", "status"), [(0.0, "optimal"), (1.0, "error")])
def test_a_lone_solver_is_drawn(run, time, status):
    (chart,) = charts([run("a", "x", time, status)]).values()
    assert len(Image.open(io.BytesIO(draw_chart(chart, "png"))).getcolors(1 << 24)) > 10


def test_names_stay_text_and_pictures_repeat(run):
    names = ["_first", r"$\oops$ <b> & 中"]
    (chart,) = charts([run("a", name) for name in names]).values()
    svg = draw_chart(chart, "svg")
    assert set(names) <= {text.strip() for text in ElementTree.fromstring(svg).itertext()}
    assert svg == draw_chart(chart, "svg")
    assert draw_chart(chart, "pdf").startswith(b"%PDF")
