"""SD and BB-SD on tours: against enumeration, SCIP and the paper's Table 5."""

import csv
from importlib.resources import files

import numpy as np
import pytest
from enumeration import robust_optimum
from hypothesis import given
from hypothesis import strategies as st
from internals import Tour, build
from small_tours import graphs_with_tours
from strategies import scenario_sets

import robustbench as rb


@pytest.fixture
def paper_instance(tsplib_folder):
    pytest.importorskip("tsplib95")
    return lambda name, scenarios, beta: build(f"tsp-{name}-m{scenarios}-b{beta}")


@pytest.mark.parametrize("solver", ["bb-sd", "bb-sd-plus"])
@given(problem=graphs_with_tours(), data=st.data())
def test_the_robust_optimum_agrees_with_enumeration(solver, problem, data):
    graph, tours = problem
    scenarios = data.draw(scenario_sets(len(graph.edges)))
    result = rb.solve(Tour(graph), scenarios, solver=solver)
    if not len(tours):
        assert result.status == "infeasible"
        return
    optimum = robust_optimum(tours, scenarios)
    rounding = 1e-14 * (abs(scenarios.costs) @ result.x).max()
    assert result.status == "optimal"
    assert (tours == result.x).all(axis=1).any()
    assert result.bound - rounding <= optimum
    assert result.objective <= optimum + scenarios.tolerance + rounding


@pytest.mark.parametrize("beta", [1, 2, 3])
@pytest.mark.parametrize("name", ["gr17", "gr21", "gr24"])
def test_bb_sd_and_scip_agree(name, beta, paper_instance):
    instance = paper_instance(name, 10, beta)
    results = [
        rb.solve(instance.problem, instance.uncertainty, solver=solver)
        for solver in ("bb-sd", "bb-sd-plus", "scip")
    ]
    assert {result.status for result in results} == {"optimal"}
    assert len({result.objective for result in results}) == 1


def table_5():
    path = files("robustbench.report") / "paper_tables" / "table5_tsp_root_bounds.csv"
    return [
        (row["instance"], row["scenarios"], float(row["sd_bound"]))
        for row in csv.DictReader(path.read_text().splitlines())
        if row["instance"] != "gr120" or row["scenarios"] == "10"
    ]


@pytest.mark.parametrize(("name", "scenarios", "published"), table_5())
def test_the_sd_bound_is_that_of_table_5(name, scenarios, published, paper_instance):
    instances = [paper_instance(name, scenarios, beta) for beta in (1, 2, 3)]
    results = [rb.relax(i.problem, i.uncertainty, drop="d0") for i in instances]
    assert {result.status for result in results} == {"optimal"}
    assert np.mean([result.bound for result in results]) == pytest.approx(published, rel=1e-3)
