"""The solver that compiles nothing, and when the command `solve` takes it."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from test_every_combination import NAMES, Case

import robustbench as rb
from robustbench.cli.main import main

TAKEN = [
    name
    for name in NAMES
    if name[0] not in ("black_box", "mixed-model") and name[1] in ("scenarios", "budgeted")
]


@pytest.mark.parametrize("name", TAKEN, ids="-".join)
def test_the_optimum_or_a_refusal_of_huge_numbers(name):
    case = Case(*name)
    try:
        result = case.solve(solver="enumeration")
    except rb.InputError as error:
        assert case.numbers != "small" and "span too much" in str(error)
    else:
        case.check_result(result)


def test_the_command_takes_it_and_agrees_with_the_search():
    network = Path(__file__).parents[2] / "examples/network.csv"
    command = ["solve", str(network), "--max-degree", "2", "--json"]
    quick, searched = (
        json.loads(CliRunner().invoke(main, command + more).stdout)
        for more in ([], ["--solver", "bb-sd-plus"])
    )
    assert quick["method"] == "enumeration"
    assert (quick["status"], quick["objective"]) == (searched["status"], searched["objective"])
