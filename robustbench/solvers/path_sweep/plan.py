"""The order in which a sweep passes the nodes, and the column that each open node gets."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from robustbench.core.arrays import Floats, Indices
from robustbench.instances.instance import Instance
from robustbench.problems.path import ShortestPath
from robustbench.uncertainty.intervals.regret import IntervalRegret


class Arcs(NamedTuple):
    """In the order in which the sweep meets them."""

    head_columns: Indices
    lower: Floats
    upper: Floats


class Plan(NamedTuple):
    steps: list[tuple[int, int, int]]
    """For each node before the target: its column, and where its arcs begin and end."""
    arcs: Arcs
    variables: Indices
    """The variable of each of `arcs`."""
    width: int
    """The number of columns. The source has the first."""
    target_column: int


_plans: WeakKeyDictionary[Instance, Plan | None] = WeakKeyDictionary()
"""`auto`, the refusal and the solve each ask for the plan."""


def plan_sweep(instance: Instance) -> Plan | None:
    """None unless this is the regret of a path without rules, in a graph without cycles."""
    if instance not in _plans:
        _plans[instance] = _plan(instance)
    return _plans[instance]


def _plan(instance: Instance) -> Plan | None:
    path, regret = instance.problem, instance.uncertainty
    if not (isinstance(path, ShortestPath) and isinstance(regret, IntervalRegret)):
        return None
    if not path.directed or instance.rules:
        return None
    heads = path.graph.edges[:, 1].tolist()
    leaving: list[list[int]] = [[] for _ in range(path.graph.nodes)]
    for arc, tail in enumerate(path.graph.edges[:, 0].tolist()):
        leaving[tail].append(arc)
    if (order := _forward_order(leaving, heads)) is None:
        return None
    # A node that has been passed hands its column on to one that is opened later.
    column_of, spare, width = {path.source: 0}, list[int](), 1
    steps, variables, head_columns = [], list[int](), []
    for node in order[: order.index(path.target)]:
        if node not in column_of:
            continue
        for arc in leaving[node]:
            if heads[arc] not in column_of:
                column_of[heads[arc]] = spare.pop() if spare else width
                width = max(width, column_of[heads[arc]] + 1)
            head_columns.append(column_of[heads[arc]])
        steps.append((column_of[node], len(variables), len(head_columns)))
        variables += leaving[node]
        spare.append(column_of[node])
    arcs = Arcs(np.array(head_columns, np.int32), regret.lower[variables], regret.upper[variables])
    return Plan(steps, arcs, np.array(variables, np.int32), width, column_of.get(path.target, 0))


def _forward_order(leaving: list[list[int]], heads: list[int]) -> list[int] | None:
    """Breadth first, which keeps the layers together. None if there is a cycle.

    `graphlib` takes longer for this than the whole sweep.
    """
    waiting_for = np.bincount(heads, minlength=len(leaving)).tolist()
    order = [node for node, count in enumerate(waiting_for) if not count]
    for node in order:
        for arc in leaving[node]:
            waiting_for[heads[arc]] -= 1
            if not waiting_for[heads[arc]]:
                order.append(heads[arc])
    return order if len(order) == len(leaving) else None
