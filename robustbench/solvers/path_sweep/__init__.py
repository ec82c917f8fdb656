"""`path-sweep`: the least regret over intervals of a path in a graph without cycles.

The nodes are passed in an order in which all arcs lead forwards. A node is *open* if an arc has
reached it and it has not been passed. A *label* is the beginning of a path. It holds the open node
for which it is heading, and for each open node its *excess*: how much more it has cost than the
cheapest way to that node, when its own arcs are dear and all others cheap.

The excess at the target is the regret, and it can only rise with each earlier excess. So of two
labels with the same heading, one that has no smaller excess anywhere is dropped. Few labels remain
where few nodes are open, however long the path is.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary, Indices
from robustbench.core.errors import OracleError
from robustbench.core.oracles import Query
from robustbench.core.result import Limits, Result, Status
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.solvers.path_sweep.plan import Plan, plan_sweep
from robustbench.solvers.registry import Feature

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
