"""`generate` makes a family of every problem under every set."""

import json

import pytest
from click.testing import CliRunner

from robustbench.cli.main import main
from robustbench.instances.family import FAMILY_PROBLEMS
from robustbench.instances.files import read_header
from robustbench.uncertainty.registry import SETS


def generate(arguments, folder):
    return CliRunner().invoke(main, ["generate", *arguments.split(), "--out", str(folder)])


@pytest.mark.parametrize("problem", FAMILY_PROBLEMS)
@pytest.mark.parametrize("uncertainty", SETS)
def test_a_family_is_rebuilt_from_its_file(problem, uncertainty, tmp_path):
    arguments = f"--problem {problem} --uncertainty {uncertainty} --size 4 --draws 1,2"
    assert generate(arguments, tmp_path).exit_code == 0
    first, second = map(read_header, sorted(tmp_path.iterdir()))
    instance = first.load()
    assert (instance.problem.kind, instance.uncertainty.kind) == (problem, uncertainty)
    assert first.checksum != second.checksum
    assert (first.columns["size"], first.columns["draw"], first.explicit) == (4, 1, False)
    assert generate(f"{arguments} --explicit", tmp_path).exit_code == 0
    explicit = read_header(first.path)
    assert explicit.explicit and explicit.load().problem.size == instance.problem.size


def test_only_a_family_needs_version_2(tmp_path):
    generate("--nodes 5 --draws 1 --beta 1", tmp_path)
    generate("--size 5 --draws 1 --uncertainty budgeted --budget 1.5", tmp_path)
    versions = {path.stem: json.loads(path.read_text())["version"] for path in tmp_path.iterdir()}
    assert versions == {"mst-n5-m10-b1-d1": 1, "mst-n5-budgeted1.5-d1": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--problem knapsack --beta 2", "beta: does not apply to a family"),
        ("--problem path --nodes 9", "nodes: does not apply to a family; give size"),
        ("--problem path --budget 2", "--budget goes with --uncertainty budgeted"),
        ("--problem path --size 2", "size: 2 is not a whole number of at least 3"),
        ("--problem path --size 9999", "more than 2,000,000 variables"),
        ("--problem knapsack --scenarios 9999999", "more than 100,000,000 numbers"),
    ],
)
def test_bad_options_write_nothing(arguments, message, tmp_path):
    refused = generate(arguments, tmp_path)
    assert refused.exit_code == 2 and message in refused.stderr
    assert not list(tmp_path.iterdir())
