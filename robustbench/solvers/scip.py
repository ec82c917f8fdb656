"""The MILP baseline in SCIP."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from pyscipopt import Model, quicksum, sqrt

from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Result
from robustbench.instances.instance import Instance
from robustbench.solvers.milp.attempt import Attempt, Outcome
from robustbench.solvers.milp.options import Options, prepare_separation
from robustbench.solvers.milp.scip_callbacks import LazyRows, Variables, Watch, dual_bound
from robustbench.solvers.milp.search import search

_ENDS: dict[str, Any] = {
    "optimal": "solved",
    "gaplimit": "solved",
    "infeasible": "infeasible",
    "inforunbd": "infeasible",
    "nodelimit": "root",
    "timelimit": "stopped",
    "userinterrupt": "stopped",
    "memlimit": "memory_limit",
}


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    Options(**options)
    prepare_separation(instance, announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    return search(_run, instance, Options(**options), limits)


def _run(attempt: Attempt) -> Outcome:
    model = Model()
    model.hideOutput()
    try:
        variables = _add_variables(model, attempt)
        _add_rows(model, attempt, variables)
        if attempt.monitor.must_stop:
            return Outcome("stopped")
        model.includeEventhdlr(Watch(attempt, variables), "watch", "follows bound and incumbent")
        _configure(model, attempt)
        _optimize(model)
        return _outcome(model, variables)
    finally:
        # The handlers and the model refer to each other, so the tree would wait for the collector.
        model.freeProb()


def _add_variables(model: Model, attempt: Attempt) -> Variables:
    formulation = attempt.formulation
    costs, binaries = formulation.objective.tolist(), formulation.binaries
    variables = [
        model.addVar(vtype="B", ub=float(allowed), obj=cost)
        for cost, allowed in zip(costs[:binaries], attempt.allowed, strict=True)
    ]
    variables += [
        model.addVar(lb=lower if math.isfinite(lower) else None, obj=cost)
        for cost, lower in zip(costs[binaries:], formulation.lower, strict=True)
    ]
    return Variables(model, variables, binaries)


def _add_rows(model: Model, attempt: Attempt, variables: Variables) -> None:
    formulation = attempt.formulation
    for row in attempt.rows:
        model.addCons(variables.constraint(row))
    for row in formulation.rows():
        if attempt.monitor.must_stop:
            return
        model.addCons(variables.constraint(row))
    if formulation.cone:
        head, *tail = variables.all[formulation.binaries :]
        model.addCons(sqrt(quicksum(entry * entry for entry in tail)) <= head)
    if attempt.has_lazy_rows:
        LazyRows(attempt, variables).include(model, 1 if attempt.options.tuned else -1)


def _configure(model: Model, attempt: Attempt) -> None:
    model.setParams(
        {
            "lp/threads": 1,
            "misc/catchctrlc": False,
            "limits/gap": 0.0,
            "limits/absgap": attempt.gap,
            "limits/nodes": 1 if attempt.options.root_only else -1,
            "limits/time": min(attempt.monitor.remaining, model.infinity()),
        }
    )
    if attempt.careful:
        model.setParam("numerics/feastol", 1e-7)


def _optimize(model: Model) -> None:
    try:
        model.optimize()
    except MemoryError:
        raise
    except Exception as error:  # PySCIPOpt raises nothing more specific.
        raise OracleError(f"SCIP failed: {error}") from error


def _outcome(model: Model, variables: Variables) -> Outcome:
    status = model.getStatus()
    if status not in _ENDS:
        raise OracleError(f"SCIP ended with the status {status!r}")
    point = variables.point(model.getBestSol()) if model.getNSols() else None
    nodes = model.getNTotalNodes()
    iterations = model.getNLPIterations() if nodes else 0
    return Outcome(_ENDS[status], dual_bound(model), point, nodes, iterations)
