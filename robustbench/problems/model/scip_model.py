"""A model in SCIP that takes rows as arrays, asks for lazy ones, and stops when it is told to."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyscipopt import SCIP_RESULT, Conshdlr, Expr, ExprCons, Model
from pyscipopt.scip import Term

from robustbench.core.arrays import Floats
from robustbench.core.errors import OracleError
from robustbench.problems.model.background import run_in_background
from robustbench.problems.rows import Row

Separator = Callable[[Floats], list[Row]]
"""Gets the values of all variables, and gives rows that they violate."""

_LAST = -5_000_000
"""A priority below that of integrality and of linear rows, so that only integral points arrive."""


class ScipModel:
    def __init__(self) -> None:
        self.scip = Model()
        self.scip.hideOutput()
        self.scip.setParam("misc/catchctrlc", False)
        # It walks through a row's integer values without looking at the clock.
        self.scip.setParam("constraints/linear/rangedrowpropagation", False)
        self.variables: list[Any] = []
        self.is_left_running = False
        """If set, SCIP has yet to notice that it should stop, and `scip` must not be touched."""
        self._terms: list[Term] = []
        self._failure: BaseException | None = None

    def add_variable(self, **properties: Any) -> None:
        self.variables.append(self.scip.addVar(**properties))
        self._terms.append(Term(self.variables[-1]))

    def add_row(self, row: Row, removable: bool = False) -> None:
        terms = map(self._terms.__getitem__, row.indices.tolist())
        total = Expr(dict(zip(terms, row.coefficients.tolist(), strict=True)))
        self.scip.addCons(ExprCons(total, *self.sides(row)), removable=removable)

    def sides(self, row: Row) -> tuple[float, float]:
        infinity = self.scip.infinity()
        return max(row.lower, -infinity), min(row.upper, infinity)

    def add_lazy_rows(self, at_integers: Separator, at_fractions: Separator | None = None) -> None:
        """To be called after SCIP's presets, which would overwrite the parameters."""
        handler = _LazyRows(self, at_integers, at_fractions)
        self.scip.includeConshdlr(
            handler,
            "lazy_rows",
            "rows that are added once a point violates them",
            sepapriority=1_000_000,
            enfopriority=_LAST,
            chckpriority=_LAST,
            sepafreq=1 if at_fractions else -1,
        )
        # Without a constraint of its own, the locks and these parameters, SCIP's reductions take
        # the listed rows for the whole problem and cut off optimal solutions.
        self.scip.addPyCons(self.scip.createCons(handler, "lazy_rows", propagate=False))
        self.scip.setParam("misc/usesymmetry", 0)
        self.scip.setParam("constraints/components/maxprerounds", 0)
        self.scip.setParam("constraints/components/propfreq", -1)

    def point(self, solution: Any = None) -> Floats:
        """The variables' values in `solution`, or else at the current node."""
        if solution is None:
            return np.array([self.scip.getSolVal(None, variable) for variable in self.variables])
        return np.array([solution[variable] for variable in self.variables])

    def dual_bound(self) -> float:
        bound = self.scip.getDualbound()
        return bound * math.inf if self.scip.isInfinity(abs(bound)) else bound

    def optimize(self, must_stop: Callable[[], bool]) -> None:
        has_ended = False
        try:
            has_ended = run_in_background(self._run, must_stop, self.stop)
        finally:
            self.is_left_running = not has_ended
        if self._failure is not None:
            raise self._failure

    def _run(self) -> None:
        try:
            self.scip.optimizeNogil()
        except MemoryError as error:
            self._failure = error
        except Exception as error:  # PySCIPOpt raises nothing more specific.
            self._failure = self._failure or OracleError(f"SCIP failed: {error}")

    def stop(self) -> None:
        # Unlike `interruptSolve`, this is allowed at every stage.
        self.scip.setParam("limits/time", 0.0)

    @contextmanager
    def callback(self) -> Iterator[bool]:
        """Keeps an exception, which SCIP would print and lose. Says whether anyone still waits."""
        try:
            yield not self.is_left_running and self._failure is None
        except BaseException as error:
            self._failure = error
            self.stop()


class _LazyRows(Conshdlr):
    def __init__(
        self, owner: ScipModel, at_integers: Separator, at_fractions: Separator | None
    ) -> None:
        self.owner, self.at_integers, self.at_fractions = owner, at_integers, at_fractions

    def constrans(self, source: Any) -> dict[str, Any]:
        """By default PySCIPOpt shares `source`, frees it with the tree, and crashes next time."""
        return {"targetcons": self.model.createCons(self, "lazy_rows", propagate=False)}

    def conslock(self, constraint: Any, locktype: int, positive: int, negative: int) -> None:
        locks = positive + negative
        for variable in self.owner.variables:
            if not constraint.isOriginal():
                variable = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(variable, locktype, locks, locks)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        with self.owner.callback() as is_wanted:
            if is_wanted and not self.at_integers(self.owner.point(solution)):
                return {"result": SCIP_RESULT.FEASIBLE}
        return {"result": SCIP_RESULT.INFEASIBLE}

    def consenfolp(self, constraints: Any, useful: int, is_rejected: bool) -> dict[str, Any]:
        if is_rejected:  # Another row has not moved the point, so one more would not either.
            return {"result": SCIP_RESULT.INFEASIBLE}
        with self.owner.callback() as is_wanted:
            if is_wanted:
                rows = self.at_integers(self.owner.point())
                for row in rows:
                    self.owner.add_row(row, removable=True)
                return {"result": SCIP_RESULT.CONSADDED if rows else SCIP_RESULT.FEASIBLE}
        # Nobody will read what SCIP concludes from this.
        return {"result": SCIP_RESULT.CUTOFF}

    def consenfops(self, constraints: Any, *_: Any) -> dict[str, Any]:
        """SCIP must branch: without an LP, it would come back to this point after every new row."""
        return self.conscheck(constraints, None)

    def conssepalp(self, *_: Any) -> dict[str, Any]:
        result = SCIP_RESULT.DIDNOTFIND
        with self.owner.callback() as is_wanted:
            if is_wanted and self.at_fractions:
                for row in self.at_fractions(self.owner.point()):
                    if self._add_cut(row):
                        return {"result": SCIP_RESULT.CUTOFF}
                    result = SCIP_RESULT.SEPARATED
        return {"result": result}

    def _add_cut(self, row: Row) -> bool:
        """Whether the cut leaves the node without a solution."""
        model = self.model
        cut = model.createEmptyRowUnspec("cut", *self.owner.sides(row), local=False)
        model.cacheRowExtensions(cut)
        for index, coefficient in zip(row.indices.tolist(), row.coefficients.tolist(), strict=True):
            model.addVarToRow(cut, self.owner.variables[index], coefficient)
        model.flushRowExtensions(cut)
        infeasible = model.addCut(cut)
        model.addPoolCut(cut)
        model.releaseRow(cut)
        return infeasible
