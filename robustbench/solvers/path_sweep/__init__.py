"""The solver `path-sweep`, and the order in which it passes the nodes."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats, Indices
from robustbench.core.errors import OracleError
from robustbench.core.oracles import Query
from robustbench.core.result import Limits, Result, Status
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.problems.path import ShortestPath
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.solvers.registry import Feature
from robustbench.uncertainty.intervals import IntervalRegret

# --------------------------------------------------------------------------------------------------
# The order in which a sweep passes the nodes, and the column that each open node gets.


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


# --------------------------------------------------------------------------------------------------
# `path-sweep`: the least regret over intervals of a path in a graph without cycles.
#
# The nodes are passed in an order in which all arcs lead forwards. A node is *open* if an arc has
# reached it and it has not been passed. A *label* is the beginning of a path. It holds the open
# node for which it is heading, and for each open node its *excess*: how much more it has cost than
# the cheapest way to that node, when its own arcs are dear and all others cheap.
#
# The excess at the target is the regret, and it can only rise with each earlier excess. So of two
# labels with the same heading, one that has no smaller excess anywhere is dropped. Few labels
# remain where few nodes are open, however long the path is.


MOST_LABELS = 2000
"""Each pair of labels is compared, so with more of them another solver is faster."""
_STEPS_PER_REPORT = 64


def refusal(instance: Instance, options: Mapping[str, Any], wanted: Feature) -> str | None:
    if plan_sweep(instance):
        return None
    return (
        f"{instance.name}: path-sweep needs the regret over intervals of a path, in a directed "
        f"graph without cycles or rules; this is {instance.summary()}"
    )


def prepare(instance: Instance, options: Mapping[str, Any], announce: Note) -> None:
    from robustbench.solvers.path_sweep.labels import compile_sweep

    compile_sweep(instance.oracle(), announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    monitor, plan = CheckingMonitor(instance, limits), plan_sweep(instance)
    assert plan
    return monitor.run(partial(_sweep, plan, monitor))


def _sweep(plan: Plan, monitor: CheckingMonitor) -> Status:
    from robustbench.solvers.path_sweep.labels import pass_node

    problem, regret = monitor.instance.problem, monitor.instance.uncertainty
    # The path that is best at the midpoints stands in if the sweep is stopped.
    first, _ = problem.oracle().minimize(Query(regret.center, np.full(problem.size, FREE, np.int8)))
    monitor.result.oracle_calls += 1
    if first is None:
        monitor.raise_bound(np.inf)
        return "infeasible"
    monitor.offer(first)
    excess, heading = np.full((1, plan.width), -np.inf), np.zeros(1, np.int32)
    excess[0, 0] = 0.0
    trail: list[tuple[Indices, Indices]] = []
    for column, begin, end in plan.steps:
        if len(trail) % _STEPS_PER_REPORT == 0:
            # A rival may follow the path from its heading on, so no regret is below that excess.
            monitor.raise_bound(max(float(excess[np.arange(len(heading)), heading].min()), 0.0))
        if monitor.must_stop:
            return _ending(monitor)
        if len(heading) > MOST_LABELS:
            raise OracleError(
                f"{monitor.instance.name}: the graph is too wide for path-sweep; use auto"
            )
        excess, heading, parents, arcs = pass_node(excess, heading, column, begin, end, *plan.arcs)
        trail.append((parents, arcs))
        monitor.result.iterations += 1
        monitor.result.tree_nodes += len(heading)
    regrets = np.where(heading == plan.target_column, excess[:, plan.target_column], np.inf)
    monitor.offer(_path_of(int(regrets.argmin()), trail, plan, problem.size))
    monitor.raise_bound(float(regrets.min()))
    return _ending(monitor)


def _path_of(label: int, trail: list[tuple[Indices, Indices]], plan: Plan, size: int) -> Binary:
    x = np.zeros(size, np.int8)
    for parents, arcs in reversed(trail):
        if arcs[label] >= 0:
            x[plan.variables[arcs[label]]] = 1
        label = parents[label]
    return x


def _ending(monitor: CheckingMonitor) -> Status:
    """The oracle has priced the solution, so the sweep's own sums are not taken on trust."""
    result = monitor.result
    if monitor.is_proven and result.bound <= result.objective + monitor.tolerance:
        return "optimal"
    if monitor.interrupted or not monitor.remaining:
        return "interrupted" if monitor.interrupted else "time_limit"
    raise OracleError(
        f"{monitor.instance.name}: the costs span more orders of magnitude than can be vouched for "
        "by path-sweep; use bb-sd-plus"
    )
