import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import robustbench as rb
from robustbench.campaign import best_known, checks
from robustbench.campaign.best_known_proofs import prove_all
from robustbench.cli.main import main
from robustbench.core.result import Limits
from robustbench.instances.suite import build

NAME = "mst-n20-m10-b1-d1"
PUBLISHED = Path(__file__).parents[2] / "results/published/best_known.json"


@pytest.fixture
def entry():
    return replace(best_known.read(PUBLISHED)[NAME], proof_checked=False)


def prove(path, names=NAME):
    return CliRunner().invoke(main, ["verify", str(path), "--prove", names])


def test_a_file_of_version_1_gets_its_marks(entry, tmp_path):
    old = {key: value for key, value in vars(entry).items() if key != "proof_checked"}
    document = {"format": "robustbench-best-known", "version": 1, "entries": [old]}
    (path := tmp_path / "best.json").write_text(json.dumps(document))
    assert prove_all(path, [NAME], 600, Limits(0), print) == {NAME: entry}
    prove_all(path, [NAME], 600, Limits(), print)
    assert best_known.read(path) == {NAME: replace(entry, proof_checked=True)}
    assert "the proof holds, and the optimum is 20.0296" in prove(path).stdout
    assert "no entry is named tsp-*" in prove(path, "tsp-*").stderr


def test_a_worse_tree_with_a_matching_bound_is_found_out(entry, tmp_path):
    instance = build(NAME)
    worse = rb.solve(instance.problem, instance.uncertainty, exclude=entry.solution[:1])
    solution = np.flatnonzero(worse.x).tolist()
    value, _ = checks.evaluate(instance, solution)
    forged = replace(entry, solution=solution, objective=value, bound=value)
    assert not list(best_known.faults([forged]))
    best_known.write(tmp_path / "best.json", [forged])
    done = prove(tmp_path / "best.json")
    assert done.exit_code == 1 and "not optimal: the optimum is 20.0296" in done.stderr
