import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from internals import build

from robustbench import Limits, Scenarios
from robustbench.core.arrays import FREE
from robustbench.core.oracles import Answer, SimplexOracle, SimplexSolution
from robustbench.core.search.pool.coordinator import branch_and_bound, relax
from robustbench.core.settings import DROP_RULES, PLUS, Settings

with (Path(__file__).parents[1] / "data" / "mst_optima.csv").open() as file:
    OPTIMA = list(csv.DictReader(file))
SLOW = ("mst-n30-m100-b2-d2", "mst-n60-m10-b2-d1")
"""`bb-sd` takes longer on these than on all others together."""


def run(method, instance, settings):
    problem = instance.problem
    return method(problem.oracle(), instance.uncertainty, settings, cardinality=problem.cardinality)


@cache
def cell(nodes, scenarios):
    names = [f"mst-n{nodes}-m{scenarios}-b{b}-d{d}" for b in (1, 2, 3) for d in range(1, 11)]
    return [build(name) for name in names]


@pytest.mark.parametrize("row", OPTIMA, ids=lambda row: row["instance"])
def test_reference_optima_and_root_bounds(row):
    instance = build(row["instance"])
    assert run(relax, instance, Settings()).bound == pytest.approx(
        float(row["root_bound"]), abs=2e-6
    )
    for settings in (PLUS,) if row["instance"] in SLOW else (Settings(), PLUS):
        result = run(branch_and_bound, instance, settings)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(float(row["optimum"]), abs=2e-6)


@pytest.mark.parametrize(("drop", "printed"), [("d0", 69.3), ("d1", 105.0), ("d2", 73.1)])
def test_table_1_for_20_nodes(drop, printed):
    counts = [run(relax, instance, Settings(drop=drop)).iterations for instance in cell(20, 1000)]
    assert np.mean(counts) == pytest.approx(printed, rel=0.1)


@pytest.mark.parametrize(("drop", "cold_nodes", "warm_nodes"), [("d0", 672, 669), ("d2", 675, 682)])
def test_tables_2_and_3_for_20_nodes(drop, cold_nodes, warm_nodes):
    iterations = {}
    for warm, printed in ((False, cold_nodes), (True, warm_nodes)):
        settings = Settings(drop=drop, warm_start=warm)
        results = [run(branch_and_bound, instance, settings) for instance in cell(20, 10)]
        assert np.mean([r.tree_nodes for r in results]) == pytest.approx(printed, rel=0.1)
        iterations[warm] = sum(r.iterations for r in results)
    assert 0.4 < iterations[True] / iterations[False] < 0.65


EXAMPLES = {
    1: ([[0, 0], [0, 1], [1, 0]], [[1, -1], [-1, 1]], 0.0, 0.0),
    2: ([[1, 1], [0, 1], [1, 0]], [[1, 0], [0, 1]], 0.5, 1.0),
}


class Listed:
    """LIN-O for a few points, which starts from the first as the paper's examples do."""

    def __init__(self, points):
        self.points = np.array(points, np.int8)

    def minimize(self, query):
        allowed = self.points[((self.points == query.fixed) | (query.fixed == FREE)).all(axis=1)]
        costs = allowed @ query.cost
        return Answer(allowed[0 if query.threshold == np.inf else costs.argmin()], costs.min())


class Spiteful(SimplexOracle):
    """A correct SIM-O that makes the paper's choices: the first vertex, and one scenario."""

    def __init__(self, scenarios):
        self.scenarios, self.honest = scenarios, scenarios.reference_oracle()

    def minimize(self, vertices):
        for cost in self.scenarios.costs:
            if (vertices @ cost).min() >= self.scenarios.worst_case(vertices[0]):
                return SimplexSolution(np.eye(len(vertices))[0], cost, 0.0)
        return self.honest.minimize(vertices)


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("drop", DROP_RULES)
@pytest.mark.parametrize("master", ["dense", "highs", "spiteful", "perturbed"])
def test_the_cycling_examples_end(example, drop, master):
    points, costs, root_bound, optimum = EXAMPLES[example]
    scenarios = Scenarios(costs)
    settings = Settings(drop=drop, perturbation=1e-3 if master == "perturbed" else 0.0)
    make = {"highs": Scenarios.reference_oracle, "spiteful": Spiteful}.get(master, lambda _: None)
    arguments = (Listed(points), scenarios, settings, Limits(time_limit=60))
    root = relax(*arguments, simplex_oracle=make(scenarios))
    assert (root.status, root.bound) == ("optimal", pytest.approx(root_bound, abs=1e-9))
    assert root.iterations <= 8
    assert branch_and_bound(*arguments, simplex_oracle=make(scenarios)).objective == optimum
