"""What `generate` and a config's instances write, refuse and leave alone."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

PROBLEMS = ("mst", "tsp", "atsp", "path", "assignment", "selection", "knapsack", "model")
SETS = ("scenarios", "cvar", "budgeted", "polytope", "ellipsoid", "intervals", "interval-regret")
ONE_OF_EACH = ["--nodes 5 --beta 1 --draws 1", "--problem knapsack --size 5 --draws 1"]


def documents():
    return {path.stem: json.loads(path.read_text()) for path in Path("instances").iterdir()}


def written():
    return set(documents())


def test_the_starter_suite_is_two_cells_of_the_papers_tables(generate):
    assert generate().stdout.startswith("60 instances in instances")
    assert written() == {
        f"mst-n{n}-m10-b{b}-d{d}" for n in (20, 30) for b in (1, 2, 3) for d in range(1, 11)
    }


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ("--nodes 4 --nodes 5,4 --beta 1.0 --draws 7", "mst-n4-m10-b1-d7 mst-n5-m10-b1-d7"),
        (
            "--nodes 20 --beta .5 --draws 11-12 --seed 3",
            "mst-n20-m10-b0.5-d11-s3 mst-n20-m10-b0.5-d12-s3",
        ),
        ("--problem tsp --beta 1 --draws 1 --unit-vector", "tsp-n12-m10-b1-d1-unit"),
        ("--uncertainty polytope --scenarios 5 --beta 2 --draws 1", "mst-n12-polytope-b2-d1"),
    ],
)
def test_options_choose_the_instances(options, names, generate):
    assert generate(options).exit_code == 0
    assert written() == set(names.split())


def test_tsplib_names_are_found_in_the_given_folder(generate, tsplib_folder, monkeypatch):
    pytest.importorskip("tsplib95")
    Path("mine").mkdir()
    for name in ("gr17", "gr21"):
        shutil.copy(tsplib_folder / f"{name}.tsp", "mine")
    monkeypatch.delenv("ROBUSTBENCH_TSPLIB")
    assert "Put it in" in generate("--tsplib gr17").stderr
    result = generate("--tsplib gr17,gr21 --tsplib-dir mine --beta 1 --draws 1")
    assert "--draws does not apply" in result.stderr
    assert written() == {"tsp-gr17-m10-b1", "tsp-gr21-m10-b1"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--nodes twenty", "'twenty' is not a positive whole number"),
        ("--nodes 20,", "'' is not"),
        ("--beta nan", "'nan' is not"),
        ("--beta 1e999", "beta: inf is not"),
        ("--draws 5-1", "runs backwards"),
        ("--draws 1-99999999999", "past the limit"),
        ("--nodes 20,100000", "past the limit of 2000"),
        ("--scenarios 10,1000000000", "past the limit of 100,000,000"),
        ("--problem mst --tsplib gr17", "applies only to the problem tsp"),
        ("--out file/below", "a file is in the way"),
        ("--problem knapsack --beta 2", "beta: does not apply to a family"),
        ("--problem path --nodes 9", "nodes: does not apply to a family; give size"),
        ("--problem path --budget 2", "--budget goes with --uncertainty budgeted"),
        ("--problem path --size 2", "size: 2 is not a whole number of at least 3"),
        ("--problem path --size 9999", "more than 2,000,000 variables"),
        ("--problem knapsack --scenarios 9999999", "more than 100,000,000 numbers"),
        ("--class layered --problem tsp", "the class layered has path, not tsp"),
        ("--class layered --width 3", "100 nodes do not fill layers of width 3"),
        ("--class layered --width 0", "width: 0 is not a whole number of at least 1"),
        ("--class uniform --class mirrored --size 7", "an even number of items"),
        ("--class uniform --beta 2", "beta: does not apply"),
    ],
)
def test_bad_options_write_nothing(options, message, generate):
    Path("file").touch()
    result = generate(options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert list(Path().iterdir()) == [Path("file")]


def write_config(instances):
    text = f"version = 1\n[[experiment]]\nsolvers = 'highs'\ninstances = [{instances}]"
    Path("mine.toml").write_text(text)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("problem = 'clique'", "problem: 'clique' is not one of"),
        ("uncertainty = 'box'", "uncertainty: 'box' is not one of"),
        ("class = 'hard'", "class: 'hard' is not one of"),
        ("class = ['uniform']", "class: .* is not one of"),
        ("nodes = [1]", "nodes: 1 is not"),
        ("problem = 'tsp', nodes = [2]", "nodes: 2 is not"),
        ("nodes = [20.5]", "nodes: 20.5 is not"),
        ("nodes = '20'", "nodes: '20' is not"),
        ("nodes = [[20]]", r"nodes: \[20\] is not"),
        ("nodes = [1000000000]", "nodes: 1000000000 is past the limit"),
        ("nodes = [101], uncertainty = 'ellipsoid'", "limit of 100 for an ellipsoid"),
        ("nodes = 200, scenarios = 10000", "scenarios: .* past the limit"),
        ("scenarios = [5], uncertainty = 'budgeted'", "scenarios: .* does not apply"),
        ("beta = [nan]", "beta: nan is not"),
        ("beta = [-1]", "beta: -1 is not"),
        ("beta = [1e-300]", "beta: .* below the limit"),
        ("draws = [0]", "draws: 0 is not"),
        ("draws = [true]", "draws: True is not"),
        ("draws = '1-1000000000000000'", "draws: more values than the limit"),
        ("draws = '1-49999'", "299,994 instances, past the limit"),
        ("seeds = [2147483648]", "seeds: .* past the limit"),
        ("tsplib = ['gr17']", "tsplib: applies only"),
        ("problem = 'tsp', tsplib = [' ']", "tsplib: ' ' is neither"),
        ("problem = 'tsp', tsplib = ['a/x.tsp', 'b/x.tsp']", "same name"),
        ("problem = 'tsp', tsplib = ['gr17'], draws = [1]", "draws: apply only"),
        ("unit_vector = true", "unit_vector: applies only"),
    ],
)
def test_a_config_names_the_field_at_fault(fields, message, command):
    write_config(f"{{ {fields} }}")
    refused = command("reproduce mine.toml")
    assert refused.exit_code == 2 and re.search(message, refused.stderr)


def test_the_limit_allows_ten_times_the_usual_size(command):
    sizes = ((30, 10_000), (200, 1000), (60, 10_000))
    write_config(", ".join(f"{{ nodes = {n}, scenarios = {m} }}" for n, m in sizes))
    assert command("reproduce mine.toml --dry-run").exit_code == 0


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("uncertainty", SETS)
def test_a_family_is_rebuilt_from_its_file(problem, uncertainty, generate):
    options = f"--problem {problem} --uncertainty {uncertainty} --size 4 --draws 1,2"
    assert generate(options).exit_code == 0
    (name, first), (_, second) = sorted(documents().items())
    assert first["checksum"] != second["checksum"] and "problem" not in first
    assert (first["family"]["size"], first["family"]["draw"]) == (4, 1)
    assert generate(f"{options} --explicit").exit_code == 0
    both = documents()[name]
    assert (both["problem"]["kind"], both["uncertainty"]["kind"]) == (problem, uncertainty)
    assert both["checksum"] == first["checksum"]
    # This loads the data and tests its checksum, and must not take the data out again.
    assert generate(options).exit_code == 0 and documents()[name] == both


def test_a_file_has_the_oldest_version_that_holds_it(generate):
    generate("--nodes 5 --draws 1 --beta 1")
    generate("--size 5 --draws 1 --uncertainty budgeted --budget 1.5")
    generate("--class uniform --size 4 --draws 1")
    assert {name: document["version"] for name, document in documents().items()} == {
        "mst-n5-m10-b1-d1": 1,
        "mst-n5-budgeted1.5-d1": 2,
        "uniform-n4-scenarios30-d1": 3,
    }


def test_a_table_of_runs_describes_each_instance(generate, command):
    generate("--nodes 5 --draws 2 --beta 1.5")
    generate("--class uniform --size 4 --draws 3")
    assert command("run --solver highs").exit_code == 0
    runs = pd.read_csv("results/runs.csv").set_index("problem")
    keys = ["nodes", "edges", "scenarios", "beta", "draw", "paper"]
    assert runs.loc["mst", keys].tolist() == [5, 10, 10, 1.5, 2, False]
    assert runs.loc["selection", ["size", "scenarios", "draw"]].tolist() == [4, 30, 3]


@pytest.mark.parametrize("options", ONE_OF_EACH)
def test_generating_again_leaves_the_files_alone(options, generate):
    generate(options)
    (path,) = Path("instances").iterdir()
    before = path.stat()
    assert generate(options).exit_code == 0
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@pytest.mark.parametrize("options", ONE_OF_EACH)
@pytest.mark.parametrize("other", ["notes", "recipe", "data", "checksum"])
def test_only_force_overwrites(other, options, generate):
    generate(options)
    (path,) = Path("instances").iterdir()
    original, samples = path.read_text(), Path(__file__).parent / "samples"
    text = {
        "notes": "mine",
        "recipe": (samples / "mst-n20-m10-b1-d1.json").read_text(),
        "data": (samples / "square.json").read_text(),
        "checksum": json.dumps(json.loads(original) | {"checksum": "0" * 64}),
    }[other]
    path.write_text(text)
    refused = generate(options)
    assert refused.exit_code == 2 and "not overwritten" in refused.stderr
    assert path.read_text() == text
    assert generate(f"{options} --force").exit_code == 0
    assert path.read_text() == original


@pytest.mark.parametrize("options", ONE_OF_EACH)
def test_one_file_in_the_way_stops_all_writing(options, generate):
    generate(options)
    (path,) = Path("instances").iterdir()
    last = path.rename(path.with_stem(path.stem.replace("-d1", "-d3")))
    last.write_text("mine")
    assert generate(f"{options},2,3").exit_code == 2
    assert list(Path("instances").iterdir()) == [last]


def test_generating_loads_no_solver(tmp_path):
    script = (
        "import sys; from robustbench.cli.main import main;"
        "main(['generate', '--draws', '1'], standalone_mode=False);"
        "assert not {'numba', 'pyscipopt', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
