"""Files as modelling libraries write them, and the same with random damage."""

import gzip
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from damaged_models import damaged, verdict

import robustbench as rb
from robustbench import read_model
from robustbench.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.* maximises")

WRITTEN = Path(__file__).parents[1] / "models" / "written"
COSTS = np.array([[4, -2, -7, 3, 1, 5], [-1, 6, -3, -4, 8, 2]])
POINTS = np.array(list(product((0, 1), repeat=6)))
SOLUTIONS = [
    x
    for x in POINTS.tolist()
    if np.dot([250, 125, 300, 40, 150, 200], x) <= 615
    and 3 <= sum(x) <= 4
    and x[0] + x[1] == 1
    and x[2] <= x[4] + x[5]
]
"""Of the model that every library was given; see tests/models/README.md."""


@pytest.mark.parametrize("path", sorted(WRITTEN.iterdir()), ids=lambda path: path.name)
def test_each_library_in_each_format(path):
    model = read_model(path)
    places = np.argsort(np.argsort(model.names))
    assert [x.tolist() for x in POINTS if model.is_feasible(x[places])] == SOLUTIONS
    # python-mip's files do not state the sense.
    assert model.maximizes == (not path.name.startswith("python-mip"))
    result = rb.solve(model, COSTS[:, places], solver="scip")
    assert (result.status, result.objective) == ("optimal", (SOLUTIONS @ COSTS.T).max(axis=1).min())


@pytest.mark.parametrize("name", ["pulp.lp", "pyomo.mps", "gurobipy.lp"])
def test_a_gzipped_model_may_have_any_name(tmp_path, name):
    (path := tmp_path / "download").write_bytes(gzip.compress((WRITTEN / name).read_bytes()))
    assert "a model needs --costs" in CliRunner().invoke(main, ["solve", str(path)]).stderr
    assert read_model(path).names == read_model(WRITTEN / name).names


def test_a_gzipped_table_is_no_model(tmp_path):
    (path := tmp_path / "costs.gz").write_bytes(gzip.compress(b"name dry wet\nmax 1 2\n"))
    assert CliRunner().invoke(main, ["solve", str(path), "--count", "1"]).exit_code == 0


def test_a_damaged_file_is_refused_or_read_as_highs_and_gurobi_read_it(tmp_path):
    with pytest.importorskip("gurobipy").Env(params={"OutputFlag": 0}) as gurobi:
        verdicts = Counter(verdict(damaged(seed, tmp_path), gurobi) for seed in range(500))
    assert verdicts["different"] == 0
    assert min(verdicts["same"], verdicts["refused"]) > 100
