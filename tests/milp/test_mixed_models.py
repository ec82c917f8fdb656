"""Models with integer and continuous variables, from their files to their answers."""

import json
import pickle
from collections import Counter
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from mixed_models import KINDS, faults, solvers_for

import robustbench as rb
from robustbench.cli.main import main
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.rows import Row

HAS_GUROBI = bool(find_spec("gurobipy"))
each_solver = pytest.mark.parametrize("solver", solvers_for("cost", HAS_GUROBI))

DEPOT = """Minimize
 cost: 10 open(DC_0) + 2 ship(DC_0) + 3 trucks + 4
Subject To
 demand: ship(DC_0) + 2 trucks + spot >= 7.5
 room: ship(DC_0) - 5 open(DC_0) <= 0
Bounds
 trucks <= 1
 -3 <= spot <= 10
Binaries
 open(DC_0)
Generals
 trucks
End
"""
PRICES = pd.DataFrame({"ship[DC 0]": [1, 2], "spot": [9, 3]}, index=["dry", "wet"])
"""The optimum opens, ships 5, sends a truck and buys 0.5: 10 + 10 + 3 + 1.5 when it is wet."""


@pytest.fixture
def depot(tmp_path):
    (tmp_path / "depot.lp").write_text(DEPOT)
    return tmp_path / "depot.lp"


def model_of(lower, upper, integer, *rows):
    indices = np.arange(len(lower))
    rows = [Row(indices, np.array(row[1:-1], float), row[0], row[-1]) for row in rows]
    return MixedModel(map(str, indices), rows, lower, upper, integer)


@pytest.mark.parametrize("kind", KINDS)
def test_random_models_agree_with_the_textbook(kind):
    statuses = Counter()
    for seed in range(8, 14):
        expected, wrong = faults(seed, kind, solvers_for(kind, HAS_GUROBI))
        assert wrong == {}, seed
        statuses[expected] += 1
    assert statuses["optimal"] >= 3


def test_left_out_costs_come_from_the_objective_and_changed_names_are_found(depot, capsys):
    result = rb.solve(depot, PRICES)
    assert (result.status, result.objective) == ("optimal", pytest.approx(24.5))
    assert result.amounts == {"open(DC_0)": 1, "ship(DC_0)": 5, "trucks": 1, "spot": 0.5}
    notes = capsys.readouterr().err
    assert "2 variable(s) keep their costs" in notes and "constant of 4" in notes
    assert "'ship[DC 0]' is 'ship(DC_0)'" in notes
    assert rb.evaluate(pickle.loads(pickle.dumps(result)), PRICES + 1).worst == pytest.approx(30)


@pytest.mark.parametrize("file_maximises", [False, True])
@pytest.mark.parametrize("maximize", [False, True])
def test_the_files_sense_holds_for_its_own_costs(depot, file_maximises, maximize):
    if file_maximises:
        profit = "Maximize\n - 10 open(DC_0) - 2 ship(DC_0) - 3 trucks\n"
        depot.write_text(profit + DEPOT[DEPOT.index("Subject") :])
    sign = -1 if maximize else 1
    result = rb.solve(depot, sign * PRICES, maximize=maximize)
    assert result.objective == pytest.approx(sign * 24.5)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("name,only\nspot,9", ""),
        ("name,nominal,deviation\nspot,5,8", "--budget 0.5"),
        ("name,lower,upper\nspot,5,9", "--uncertainty intervals"),
        ("name,lower,upper\nspot,5,9", "--uncertainty polytope"),
        ("name,nominal,std\nspot,5,4", "--uncertainty ellipsoid"),
    ],
)
def test_every_set_may_cover_only_some_variables(depot, table, options):
    (costs := depot.with_name("costs.csv")).write_text(table)
    arguments = ["solve", str(depot), "--costs", str(costs), "--json", *options.split()]
    answer = json.loads(CliRunner().invoke(main, arguments, catch_exceptions=False).stdout)
    assert answer["objective"] == pytest.approx(27.5)
    assert answer["amounts"]["spot"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("change", "costs", "options", "message"),
    [
        ((), PRICES.assign(boats=1), {}, "no model variable 'boats'"),
        (("spot", "ship_DC_0_"), PRICES[["ship[DC 0]"]], {}, "fits each of"),
        (("+ 4", "+ [ trucks ^ 2 ] / 2"), PRICES, {}, "no linear objective"),
        ((), PRICES, {"solver": "bb-sd"}, r"0/1 variables, but 'ship\(DC_0\)' is continuous"),
        ((), PRICES, {"checkpoint": "unused"}, "checkpoint .* 0/1 variables"),
        ((), PRICES.replace(9, np.inf), {}, "bound of 0"),
        ((), rb.Intervals([0] * 4, [1] * 4), {"criterion": "regret"}, "regret over intervals"),
        ((), rb.Budgeted([0] * 4, [1] * 4, 1), {"solver": "bertsimas-sim"}, "0/1 variables"),
        ((), rb.Ellipsoid([0] * 4, [1] * 4), {"solver": "highs"}, "use scip"),
        ((), rb.Ellipsoid([0] * 4, [1] * 4), {"solver": "scenario-generation"}, "needs scenarios"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(depot, change, costs, options, message):
    depot.write_text(DEPOT.replace(*change) if change else DEPOT)
    with pytest.raises(rb.InputError, match=message):
        rb.solve(depot, costs, **options)


@each_solver
def test_unbounded_and_infeasible_are_told_apart(solver):
    free = [-np.inf, 0, 0], [np.inf, 9, 9], [False, True, True]
    rising, mixed = np.ones((9, 3)), np.r_[np.ones((8, 3)), [[-1, 1, 1]]]
    assert rb.solve(model_of(*free), rising, solver=solver).status == "unbounded"
    assert rb.solve(model_of(*free), mixed, solver=solver).objective == pytest.approx(0)
    assert rb.solve(model_of(*free, (1, 0, 2, 2, 1)), rising, solver=solver).status == "infeasible"


@each_solver
@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
def test_a_large_weight_lets_nothing_through_a_closed_site(solver, big):
    """Two sites can serve a demand of 3, and anything beyond it is thrown away."""
    rows = (-np.inf, -big, 0, 1, 0, 0, 0), (-np.inf, 0, -big, 0, 1, 0, 0), (3, 0, 0, 1, 1, -1, 3)
    model = model_of([0] * 5, [1, 1, np.inf, np.inf, np.inf], [1, 1, 0, 0, 0], *rows)
    result = rb.solve(model, [[100, 90, 1, 5, 0], [100, 95, 2, 1, 0]], solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(105))


@each_solver
def test_a_row_of_integers_holds_exactly(solver):
    model = model_of([0, 0, 0], [9, 9, 1], [1, 1, 0], (-np.inf, 1e9 + 1, 1e9 + 2, 0, 4e9 + 3))
    assert rb.solve(model, [[-2, -3, -1]], solver=solver).objective == -10


@each_solver
@pytest.mark.parametrize(
    ("costs", "upper", "optimum"),
    [
        ([[1e20, 3, 5], [2, 4, 1]], 1, 3.4),
        ([[5e7, 0.02, 0.01], [6e7, 0.01, 0.03]], 1, 0.05 / 3),
        ([[5e6, 7e6, -1e-3]], 1e9, -1e6),
    ],
)
def test_costs_of_any_size(solver, costs, upper, optimum):
    model = model_of([0, 0, 0], [1, 1, upper], [1, 0, 0], (1, 1, 1, 1, np.inf))
    result = rb.solve(model, costs, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_large_fixed_costs_beside_small_unit_costs(solver):
    rows = (-np.inf, -9e8, 0, 1, 0, 0), (-np.inf, 0, -9e8, 0, 1, 0), (8e8, 0, 0, 1, 1, 8e8)
    model = model_of([0] * 4, [1, 1, np.inf, np.inf], [1, 1, 0, 0], *rows)
    result = rb.solve(model, [[5e7, 4e7, 0.01, 0.03], [5e7, 4.5e7, 0.02, 0.01]], solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4e7 + 0.03 * 8e8))


def test_a_mixed_model_obeys_rules(depot):
    result = rb.solve(
        depot, PRICES, exclude=["open[DC 0]"], constraints=[rb.Rule({"spot": 1}, at_least=6)]
    )
    assert (result.amounts, result.objective) == ({"trucks": 1, "spot": 6}, pytest.approx(57))


def test_the_tolerance_of_a_row_follows_its_terms():
    model = model_of([0, 0], [1, 1e9], [1, 0], (-np.inf, -1e6, 1, 0))
    points = [0, 9e-7], [0, 2e-6], [1, 1e6 + 1], [1, 1e6 + 3], [0.5, 0]
    assert [model.is_feasible(np.array(x)) for x in points] == [True, False, True, False, False]
