"""An exported instance has our optimum when HiGHS reads the file."""

from pathlib import Path

import highspy
import numpy as np
import pytest
from campaign.support import invoke, make_instances
from internals import solve_as_a_run
from small_problems import cube

from robustbench.campaign import checks
from robustbench.instances.classes import CLASSES, family_problems
from robustbench.instances.files import read_instance

SMALL = {"mst": 5, "tsp": 5, "atsp": 4, "path": 3, "assignment": 3, "layered": 6}
SMALL |= {"capped-path": 8, "capped-assignment": 8, "bounded-tree": 5, "crews": 7}
SMALL |= {"interval-tree": 5}
FAMILIES = [f"--problem={kind}" for kind in family_problems()] + [f"--class={c}" for c in CLASSES]


def our_optimum(instance):
    """By enumeration where that is quick, so that no model of ours is on both sides."""
    if instance.problem.size > 12 or instance.uncertainty.kind != "scenarios":
        return solve_as_a_run(instance, "scip").objective
    feasible = filter(instance.is_feasible, cube(instance.problem.size))
    return min(map(instance.uncertainty.worst_case, feasible))


@pytest.mark.parametrize("family", FAMILIES)
def test_highs_finds_our_optimum_in_the_file(family):
    name = family.partition("=")[2]
    size = SMALL.get(name, 10)
    invoke("generate", family, "--size", size, "--draws", 1)
    (path,) = Path("instances").iterdir()
    instance = read_instance(path)
    optimum = our_optimum(instance)
    assert optimum < np.inf
    for out in ("out/model.mps", "model.lp"):
        assert invoke("export", path, "--out", out).stdout.strip() == str(Path(out))
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("mip_rel_gap", 0.0)
        assert highs.readModel(out) == highs.run() == highspy.HighsStatus.kOk
        assert highs.getObjectiveValue() == pytest.approx(optimum, abs=1e-5)
        x = np.rint(highs.getSolution().col_value[: instance.problem.size])
        value, _ = checks.evaluate(instance, np.flatnonzero(x).tolist())
        assert value == pytest.approx(optimum, abs=1e-5)


def test_only_an_earlier_export_is_overwritten():
    (path,) = make_instances(1)
    Path("mine.lp").write_text("my own model")
    assert "give --force" in invoke("export", path, "--out", "mine.lp", code=2).stderr
    assert Path("mine.lp").read_text() == "my own model"
    invoke("export", path, "--out", "mine.lp", "--force")
    invoke("export", path, "--out", "mine.lp")
    assert invoke("export", path).stdout == f"{path.stem}.mps\n"


def test_what_cannot_be_exported_is_refused():
    invoke("generate", "--size", 4, "--uncertainty", "ellipsoid", "--draws", 1)
    (path,) = Path("instances").iterdir()
    assert "cannot be written as a MILP" in invoke("export", path, code=2).stderr
    assert "must end in .mps or .lp" in invoke("export", path, "--out", "a.txt", code=2).stderr
    assert "missing.json" in invoke("export", "missing.json", code=2).stderr
    assert list(Path().iterdir()) == [Path("instances")]
