"""The instance as a proof states it: a line of JSON, and tables of doubles."""

import json
import math
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.instances.instance import Instance
from robustbench.problems.assignment import Assignment
from robustbench.problems.knapsack import Knapsack
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.selection import Selection
from robustbench.problems.tsp import Tour
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.scenarios import Scenarios

FORMAT, VERSION = "robustbench-proof", 1
_PROBLEMS = (SpanningTree, Tour, ShortestPath, Assignment, Selection, Knapsack)
_MOST_NUMBERS, _MOST_ROWS = 1 << 27, 1 << 22
_NO_LIMIT = 1e300


def require_provable(instance: Instance) -> None:
    """The checker has a certain solver of its own for each problem, and knows only scenarios."""
    problem, uncertainty = instance.problem, instance.uncertainty
    if type(problem) not in _PROBLEMS:
        raise InputError(
            "a proof needs a tree, an undirected tour, a path, an assignment, a selection or a "
            f"knapsack, since the checker has no solver for {problem.summary()}"
        )
    if type(uncertainty) not in (Scenarios, CVaR):
        raise InputError(f"a proof needs scenarios, not {uncertainty.summary()}")
    rows = len(scenarios_of(uncertainty).costs) + 2 * len(instance.rules)
    if rows * problem.size > _MOST_NUMBERS or max(rows, problem.size) > _MOST_ROWS:
        raise InputError(f"a proof can hold at most {_MOST_NUMBERS:,} costs and amounts of rules")


def scenarios_of(uncertainty: Any) -> Scenarios:
    return uncertainty.scenarios if isinstance(uncertainty, CVaR) else uncertainty


def rule_table(instance: Instance) -> Floats:
    """A row for each limit of each rule: its amounts, and then the most that their sum may be."""
    table, problem = [], instance.problem
    for row in instance.rules.rows:
        amounts = np.bincount(row.indices, row.coefficients, problem.size)
        limits = (np.append(amounts, row.upper), -np.append(amounts, row.lower))
        table += [limit + 0.0 for limit in limits if limit[-1] < _NO_LIMIT]
    return np.reshape(table, (-1, problem.size + 1)).clip(min=-np.finfo(float).max)


def statement(instance: Instance, is_regret: bool = False, maximize: bool = False) -> bytes:
    """For a regret, the proof itself shows each scenario's optimum, so no constant is stated."""
    uncertainty, scenarios = instance.uncertainty, scenarios_of(instance.uncertainty)
    rules, (facts, structure) = rule_table(instance), _structure(instance.problem)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "problem": instance.problem.kind,
        "criterion": "regret" if is_regret else uncertainty.criterion,
        "profits": maximize,
        "variables": instance.problem.size,
        "scenarios": len(scenarios.costs),
        "rules": len(rules),
        **facts,
    }
    constants = np.zeros(len(scenarios.costs)) if is_regret else scenarios.constants
    tables = [scenarios.costs, constants, rules]
    if isinstance(uncertainty, CVaR):
        tables += [uncertainty.probabilities, np.array([uncertainty.tail])]
    content = (np.asarray(table, "<f8").tobytes() for table in [*tables, structure])
    return b"".join([json.dumps(header).encode(), b"\n", *content])


def _structure(problem: Any) -> tuple[dict[str, int], np.ndarray]:
    """The header's entries for this kind of problem, and its last table."""
    if isinstance(problem, Selection):
        return {"count": int(problem.count)}, np.zeros(0)
    if isinstance(problem, Knapsack):
        return {}, np.append(problem.weights, problem.capacity)
    if isinstance(problem, Assignment):
        # The smaller side is numbered first, and the other after it.
        left, right = problem.sides
        pairs = problem.pairs if left <= right else problem.pairs[:, ::-1]
        return {"nodes": left + right, "left": min(left, right)}, pairs + [0, min(left, right)]
    facts = {"nodes": int(problem.graph.nodes)}
    if isinstance(problem, ShortestPath):
        facts |= {"source": problem.source, "target": problem.target}
        facts["directed"] = int(problem.directed)
    return facts, problem.graph.edges


def entry_bits(problem: Any) -> int:
    """The checker takes whole numbers up to 2 to this power."""
    for_duals = int(problem.graph.nodes).bit_length() + 4 if isinstance(problem, Tour) else 0
    return min(51, 58 - (int(problem.size) + 1).bit_length() - for_duals)


def exponent_for(largest: float, bits: int) -> int:
    """The power of two that brings `largest` to just below half of what the checker takes."""
    return min(bits - 1 - math.frexp(largest)[1], 1000)
