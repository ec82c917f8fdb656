import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from internals import SpanningTree, complete_graph

import robustbench as rb
from robustbench import Scenarios
from robustbench.core.settings import PAPER, PLUS, SETTINGS, Settings
from robustbench.solvers.config import configure

NOT_FOR_PLAIN_TREES = ("oracle", "propagation", "listing", "free_only")
OTHER_VALUES = {"drop": "d1", "epsilon": 1e-3, "perturbation": 0.01, "seed": 1, "master": "highs"}
OTHER_VALUES |= {"branch": "most-fractional", "order": "best"}


@cache
def solve(nodes=9, **options):
    trees = SpanningTree(complete_graph(nodes))
    scenarios = Scenarios(np.random.default_rng(3).integers(20, size=(30, trees.size)))
    return rb.solve(trees, scenarios, solver="bb-sd-plus", **options)


@pytest.mark.parametrize(("solver", "settings"), [("bb-sd", PAPER), ("bb-sd-plus", PLUS)])
def test_the_settings_that_tests_use_are_the_shipped_ones(solver, settings):
    assert Settings.from_options(configure(solver, {}).options) == settings


@pytest.mark.parametrize("name", [name for name in SETTINGS if name not in NOT_FOR_PLAIN_TREES])
def test_each_setting_changes_the_search_but_not_the_optimum(name):
    nodes = 6 if name == "master" else 9  # HiGHS is slow.
    base = {"outer_relaxation": name == "outer_relaxation"}  # The LP leaves SD little to do.
    base["reduced_cost_fixing"] = name != "smoothing"  # Prices switch it off.
    usual = solve(nodes, **base)
    other = solve(nodes, **base | {name: OTHER_VALUES.get(name, False)})
    assert (other.status, other.objective) == ("optimal", usual.objective)
    assert (other.tree_nodes, other.iterations) != (usual.tree_nodes, usual.iterations)


def test_a_part_without_effect_is_still_accepted_and_named():
    assert configure("bb-sd-plus", {"free_only": "false"}).label == "bb-sd-plus[free_only=false]"
    assert solve(free_only=False).iterations == solve().iterations


def test_no_kernel_leaves_its_arrays():
    """A kernel behind a C pointer cannot raise, so its IndexError shows on stderr alone."""
    code = (
        "from test_settings import solve\n"
        "other = solve(outer_relaxation=False, reduced_cost_fixing=False, perturbation=0.01)\n"
        "print(solve().objective, other.objective)"
    )
    path = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "PYTHONPATH": path}
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | checked, capture_output=True, text=True
    )
    assert all(line.startswith("Compiling") for line in done.stderr.splitlines()), done.stderr
    assert done.stdout.split() == [str(solve().objective)] * 2
