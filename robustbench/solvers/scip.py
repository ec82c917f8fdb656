"""The MILP baseline in SCIP."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from pyscipopt import SCIP_PARAMSETTING, Model, quicksum, sqrt

from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Result
from robustbench.instances.instance import Instance
from robustbench.solvers.milp.attempt import Attempt, Outcome
from robustbench.solvers.milp.options import Options, prepare_milp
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
    prepare_milp(instance, Options(**options).tuned, announce)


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
        _add_start(model, attempt, variables)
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
        LazyRows(attempt, variables).include(model)


def _add_start(model: Model, attempt: Attempt, variables: Variables) -> None:
    if attempt.start is None:
        return
    if attempt.formulation.epigraph:
        solution, values = model.createSol(), attempt.formulation.complete(attempt.start)
    else:
        solution, values = model.createPartialSol(), attempt.start.astype(float)
    for variable, value in zip(variables.all, values.tolist(), strict=False):
        model.setSolVal(solution, variable, value)
    model.addSol(solution)


def _favour_nodes(model: Model) -> None:
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    model.setPresolve(SCIP_PARAMSETTING.FAST)
    # Strong branching on dense rows costs more than its smaller tree saves.
    model.setParam("branching/pscost/priority", 100_000)
    model.setParam("presolving/maxrestarts", -1)
    model.setParam("conflict/enable", False)


def _configure(model: Model, attempt: Attempt) -> None:
    if attempt.favours_nodes:
        _favour_nodes(model)
    if attempt.has_lazy_rows:
        model.setParams(LazyRows.parameters(fractional=attempt.options.tuned))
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
