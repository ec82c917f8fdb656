"""Imports follow the layout of docs/architecture.md."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "robustbench"
LAYERS = [
    *("_version", "checker", "core", "problems", "uncertainty", "rules", "instances", "inputs"),
    *("solvers", "proofs", "api", "campaign", "report", "cli"),
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        yield from (name.split(".")[1] for name in names if name.startswith("robustbench."))


def test_every_package_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS[1:])


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_no_import_runs_against_the_layers(layer):
    allowed = {"__version__", *LAYERS[: LAYERS.index(layer) + 1]}
    against = {
        str(path.relative_to(PACKAGE)): others
        for path in (PACKAGE / layer).rglob("*.py")
        if (others := set(imported_layers(path)) - allowed)
    }
    assert against == {}


def test_the_checker_shares_no_code_with_any_solver():
    for path in (PACKAGE / "checker").glob("*.py"):
        assert set(imported_layers(path)) <= {"checker"}, path
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if "checker" in imported_layers(path)
    }
    assert users <= {"checker", "campaign", "cli"}
