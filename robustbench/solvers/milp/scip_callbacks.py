"""What SCIP calls while it solves: the lazy rows, and the watch on bound and incumbent."""

from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, Conshdlr, Eventhdlr, Expr, ExprCons, Model
from pyscipopt.scip import Term

from robustbench.core.arrays import Floats
from robustbench.problems.rows import Row
from robustbench.solvers.milp.attempt import Attempt

_LAST = -5_000_000
"""A priority below that of integrality and of linear rows, so that only integral points arrive."""


class Variables:
    """The model's variables, and the way from arrays to SCIP and back."""

    def __init__(self, model: Model, variables: list[Any], binaries: int) -> None:
        self.model = model
        self.all = variables
        self.binary = variables[:binaries]
        self._terms = [Term(variable) for variable in variables]

    def constraint(self, row: Row) -> ExprCons:
        terms = map(self._terms.__getitem__, row.indices.tolist())
        total = Expr(dict(zip(terms, row.coefficients.tolist(), strict=True)))
        infinity = self.model.infinity()
        return ExprCons(total, max(row.lower, -infinity), min(row.upper, infinity))

    def point(self, solution: Any = None) -> Floats:
        """The 0/1 variables' values in `solution`, or else at the current node."""
        if solution is None:
            return np.array([self.model.getSolVal(None, variable) for variable in self.binary])
        return np.array([solution[variable] for variable in self.binary])


class LazyRows(Conshdlr):
    """Holds SCIP to the rows of `Problem.separate`."""

    def __init__(self, attempt: Attempt, variables: Variables) -> None:
        self.attempt = attempt
        self.variables = variables

    def include(self, model: Model) -> None:
        model.includeConshdlr(
            self,
            "lazy_rows",
            "rows that the problem separates",
            sepapriority=1_000_000,
            enfopriority=_LAST,
            chckpriority=_LAST,
        )
        # Without a constraint of its own, the locks and the parameters below, SCIP's reductions
        # take the listed rows for the whole problem and cut off optimal solutions.
        model.addPyCons(model.createCons(self, "lazy_rows", propagate=False))

    @staticmethod
    def parameters(fractional: bool) -> dict[str, int]:
        """To be set last, as SCIP's presets overwrite them."""
        return {
            "constraints/lazy_rows/sepafreq": 1 if fractional else 0,
            "misc/usesymmetry": 0,
            "constraints/components/maxprerounds": 0,
            "constraints/components/propfreq": -1,
        }

    def conslock(self, constraint: Any, locktype: int, positive: int, negative: int) -> None:
        locks = positive + negative
        for variable in self.variables.binary:
            if not constraint.isOriginal():
                variable = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, locktype, locks, locks)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        with self.attempt.monitor.guard():
            if not self.attempt.problem.separate(np.rint(self.variables.point(solution))):
                return {"result": SCIP_RESULT.FEASIBLE}
        return {"result": SCIP_RESULT.INFEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        with self.attempt.monitor.guard():
            rows = self.attempt.problem.separate(np.rint(self.variables.point()))
            for row in rows:
                self.model.addCons(self.variables.constraint(row), removable=True)
            return {"result": SCIP_RESULT.CONSADDED if rows else SCIP_RESULT.FEASIBLE}
        _stop(self.model)
        return {"result": SCIP_RESULT.INFEASIBLE}

    def consenfops(self, *_: Any) -> dict[str, Any]:
        return self.consenfolp()

    def conssepalp(self, *_: Any) -> dict[str, Any]:
        """Also called at the root without fractional separation, to follow the bound there."""
        attempt, result = self.attempt, SCIP_RESULT.DIDNOTFIND
        with attempt.monitor.guard():
            attempt.report(dual_bound(self.model))
            if attempt.monitor.must_stop:
                _stop(self.model)
            rows = attempt.problem.separate(self.variables.point()) if attempt.options.tuned else []
            for row in rows:
                if self._add_cut(row):
                    return {"result": SCIP_RESULT.CUTOFF}
                result = SCIP_RESULT.SEPARATED
        return {"result": result}

    def _add_cut(self, row: Row) -> bool:
        """Whether the cut leaves the node without a solution."""
        model, infinity = self.model, self.model.infinity()
        sides = max(row.lower, -infinity), min(row.upper, infinity)
        cut = model.createEmptyRowUnspec("cut", *sides, local=False)
        model.cacheRowExtensions(cut)
        for index, coefficient in zip(row.indices.tolist(), row.coefficients.tolist(), strict=True):
            model.addVarToRow(cut, self.variables.binary[index], coefficient)
        model.flushRowExtensions(cut)
        infeasible = model.addCut(cut)
        model.addPoolCut(cut)
        model.releaseRow(cut)
        return infeasible


class Watch(Eventhdlr):
    """Tells the monitor of each bound and solution, and stops SCIP when the monitor says so."""

    def __init__(self, attempt: Attempt, variables: Variables) -> None:
        self.attempt = attempt
        self.variables = variables

    def eventinit(self) -> None:
        # Not DUALBOUNDIMPROVED: it also comes in mid-pruning, with a bound that is too high.
        for kind in (
            SCIP_EVENTTYPE.BESTSOLFOUND,
            SCIP_EVENTTYPE.LPSOLVED,
            SCIP_EVENTTYPE.NODEFOCUSED,
            SCIP_EVENTTYPE.PRESOLVEROUND,
        ):
            self.model.catchEvent(kind, self)

    def eventexec(self, event: Any) -> None:
        monitor = self.attempt.monitor
        with monitor.guard():
            if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                monitor.offer(self.variables.point(self.model.getBestSol()))
            elif event.getType() != SCIP_EVENTTYPE.PRESOLVEROUND:
                self.attempt.report(dual_bound(self.model))
        if monitor.must_stop:
            _stop(self.model)


def _stop(model: Model) -> None:
    # Unlike `interruptSolve`, this is allowed at every stage.
    model.setParam("limits/time", 0.0)


def dual_bound(model: Model) -> float:
    bound = model.getDualbound()
    return bound * np.inf if model.isInfinity(abs(bound)) else bound
