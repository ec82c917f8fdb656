"""What the tests need from inside the package to build problems, sets and stored instances.

Tests of behaviour take every other name from `robustbench` itself or from the manual's examples,
so a change inside the package is followed here alone.
"""

# ruff: noqa: F401

import math

import robustbench as rb
from robustbench.api.keywords import task_of
from robustbench.api.route import solve_instance, stored_form
from robustbench.api.task import Task
from robustbench.core.settings import PARTS
from robustbench.instances.files import read_instance, write_instance
from robustbench.instances.suite import Suite, build
from robustbench.problems.black_box import BlackBox
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.model import BinaryModel
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.registry import PROBLEMS
from robustbench.problems.tsp import DirectedTour, Tour
from robustbench.solvers.config import configure
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.registry import SETS

BINARY_PROBLEMS = [kind for kind in PROBLEMS if kind != "mixed-model"]
"""The registered kinds whose solutions are 0/1 vectors. Each has a generator."""


def generated_instance(size, shape, **options):
    """The first draw of `robustbench generate` with these options."""
    (family,) = Suite(size=[size], shape=[shape], draws=[1], **options).families()
    return family.build()


def saved_instance(problem, given, **keywords):
    """What `solve --save-instance` would write, from the arguments of `robustbench.solve`."""
    return stored_form(task_of(problem, given, "auto", **keywords))


def solve_as_a_run(instance, solver, time_limit=math.inf):
    """The result that `robustbench run` would get, without the seconds that its process takes."""
    return solve_instance(Task.of(instance, configure(solver, {}), print), rb.Limits(time_limit))
