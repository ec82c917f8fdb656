"""Every kind of problem that a file can hold."""

from robustbench.problems.assignment import Assignment
from robustbench.problems.base import Problem
from robustbench.problems.knapsack import Knapsack
from robustbench.problems.model import BinaryModel
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.selection import Selection
from robustbench.problems.tsp import DirectedTour, Tour

PROBLEMS: dict[str, type[Problem]] = {
    problem.kind: problem
    for problem in (
        SpanningTree,
        Tour,
        DirectedTour,
        ShortestPath,
        Assignment,
        Selection,
        Knapsack,
        BinaryModel,
        MixedModel,
    )
}
"""The first is what a table or graph stands for unless the user says otherwise."""
