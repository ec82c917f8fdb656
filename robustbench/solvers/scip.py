"""The MILP baseline in SCIP."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, Eventhdlr, Model, quicksum, sqrt

from robustbench.core.arrays import Floats
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Result
from robustbench.instances.instance import Instance
from robustbench.problems.model.scip_model import ScipModel
from robustbench.problems.rows import Row
from robustbench.solvers.milp.attempt import Attempt, Ending
from robustbench.solvers.milp.options import Options, prepare_milp
from robustbench.solvers.milp.search import search
from robustbench.solvers.registry import Feature

_REASONS: dict[str, Any] = {
    "optimal": "solved",
    "gaplimit": "solved",
    "infeasible": "infeasible",
    "inforunbd": "unbounded",
    "unbounded": "unbounded",
    "nodelimit": "node_limit",
    "timelimit": "stopped",
    "userinterrupt": "stopped",
    "memlimit": "memory_limit",
}


def refusal(instance: Instance, options: Mapping[str, Any], wanted: Feature) -> str | None:
    """It takes every problem that has rows, under every set."""
    if Feature.RANKING not in wanted:
        return None
    from robustbench.solvers.milp import ranking  # It loads HiGHS, which most solves never need.

    return ranking.refusal(instance)


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    prepare_milp(instance, Options(**options).tuned, announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    if limits.alternatives:
        from robustbench.solvers.milp import ranking

        return ranking.rank(run, instance, Options(**options), limits)
    other = _in_highs if instance.uncertainty.is_polyhedral else None
    return search(run, instance, Options(**options), limits, other)


def _in_highs(attempt: Attempt) -> Ending:
    """Most solves never need it, nor the time that importing it takes."""
    from robustbench.solvers import highs

    return highs.run(attempt)


def run(attempt: Attempt) -> Ending:
    model, monitor = ScipModel(), attempt.monitor
    try:
        _build(model, attempt)
        if monitor.must_stop:
            return Ending("stopped")
        model.scip.includeEventhdlr(_Watch(model, attempt), "watch", "follows bound and incumbent")
        _add_start(model, attempt)
        _configure(model.scip, attempt)
        if attempt.has_lazy_rows:
            _add_lazy_rows(model, attempt)
        model.optimize(lambda: monitor.must_stop)
        return Ending("stopped") if model.is_left_running else _ending(model)
    finally:
        # The handlers and the model refer to each other, so the tree would wait for the collector.
        if not model.is_left_running:
            model.scip.freeProb()


def _build(model: ScipModel, attempt: Attempt) -> None:
    formulation, program = attempt.formulation, attempt.program
    domain, infinity = program.domain, model.scip.infinity()
    kinds = np.where(domain.is_binary, "B", np.where(domain.integer, "I", "C"))
    bounds = domain.lower.clip(min=-infinity).tolist(), domain.upper.clip(max=infinity).tolist()
    for cost, kind, lower, upper in zip(
        program.costs.tolist(), kinds.tolist(), *bounds, strict=True
    ):
        model.add_variable(vtype=kind, lb=lower, ub=upper, obj=cost)
    for row in program.rows:
        if attempt.monitor.must_stop:
            return
        model.add_row(row)
    if formulation.cone:
        head, *tail = model.variables[formulation.size : len(formulation.objective)]
        model.scip.addCons(sqrt(quicksum(entry * entry for entry in tail)) <= head)


def _add_lazy_rows(model: ScipModel, attempt: Attempt) -> None:
    def at_fraction(point: Floats) -> list[Row]:
        """Also called at the root without fractional separation, to follow the bound there."""
        attempt.report(model.dual_bound())
        if attempt.monitor.must_stop:
            model.stop()
        x = point[: attempt.problem.size]
        return attempt.instance.separate(x) if attempt.separates_fractions else []

    feasibility = float(model.scip.getParam("numerics/feastol"))

    def at_integers(point: Floats) -> list[Row]:
        rows = attempt.violated_rows(point, feasibility)
        tighten_limit()
        return rows

    def tighten_limit() -> None:
        if (limit := attempt.objective_limit()) < model.scip.getObjlimit():
            model.scip.setObjlimit(limit)

    tighten_limit()
    model.add_lazy_rows(at_integers, at_fraction)
    model.scip.setParam("constraints/lazy_rows/sepafreq", int(attempt.separates_fractions))


def _add_start(model: ScipModel, attempt: Attempt) -> None:
    if attempt.start is None:
        return
    scip, formulation = model.scip, attempt.formulation
    if formulation.epigraph and len(model.variables) == len(formulation.objective):
        solution = scip.createSol()
        values = formulation.complete(attempt.start, attempt.monitor.deadline)
    else:
        solution, values = scip.createPartialSol(), attempt.start.astype(float)
    for variable, value in zip(model.variables, values.tolist(), strict=False):
        scip.setSolVal(solution, variable, value)
    scip.addSol(solution)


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
    elif attempt.is_lean:
        _favour_nodes(model)
        if attempt.start is not None:  # Otherwise a time limit might leave no solution.
            model.setHeuristics(SCIP_PARAMSETTING.OFF)
    elif attempt.favours_branching:
        model.setParams({"separating/maxroundsroot": 3, "presolving/maxrestarts": 0})
    model.setParams(
        {
            "lp/threads": 1,
            "limits/gap": 0.0,
            "limits/absgap": attempt.gap,
            "limits/nodes": int(attempt.node_limit) if attempt.node_limit < math.inf else -1,
            "randomization/randomseedshift": attempt.options.solver_seed,
            "limits/time": min(attempt.monitor.remaining, model.infinity()),
        }
    )
    if attempt.cut_off:
        # These drop solutions for which there is a better one.
        model.setParams({"misc/allowstrongdualreds": False, "presolving/maxrestarts": 0})
        model.setParam("limits/absgap", 0.0)  # The objective limit holds the gap already.
    if attempt.careful or attempt.checked_rows:
        # Hard numbers may leave nodes without an LP, and there this propagator loses optima.
        model.setParam("propagating/pseudoobj/freq", -1)
    if attempt.formulation.cone and not attempt.scaled.domain.is_binary.all():
        # SCIP loses optima once it has replaced the cone's entries by multiples of amounts.
        model.setParam("presolving/donotaggr", True)
    if attempt.careful:
        model.setParam("numerics/feastol", 1e-7)


def _ending(model: ScipModel) -> Ending:
    scip = model.scip
    status = scip.getStatus()
    if status not in _REASONS:
        raise OracleError(f"SCIP ended with the status {status!r}")
    point = model.point(scip.getBestSol()) if scip.getNSols() else None
    nodes = scip.getNTotalNodes()
    iterations = scip.getNLPIterations() if nodes else 0
    return Ending(_REASONS[status], model.dual_bound(), point, nodes, iterations)


class _Watch(Eventhdlr):
    """Tells the monitor of each bound and solution, and stops SCIP when the monitor says so."""

    def __init__(self, owner: ScipModel, attempt: Attempt) -> None:
        self.owner, self.attempt = owner, attempt

    def eventinit(self) -> None:
        # Not DUALBOUNDIMPROVED: it also comes in mid-pruning, with a bound that is too high.
        for kind in (
            SCIP_EVENTTYPE.BESTSOLFOUND,
            SCIP_EVENTTYPE.LPSOLVED,
            SCIP_EVENTTYPE.NODEFOCUSED,
        ):
            self.model.catchEvent(kind, self)

    def eventexec(self, event: Any) -> None:
        owner, attempt = self.owner, self.attempt
        with owner.callback() as is_wanted:
            if is_wanted and event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                attempt.offer(owner.point(self.model.getBestSol()))
            elif is_wanted:
                attempt.report(owner.dual_bound())
            if attempt.must_stop:
                owner.stop()
