"""The solution that is best on average: what a user gets who ignores the uncertainty."""

from dataclasses import dataclass

import numpy as np

from robustbench.api.compression import compressed
from robustbench.core.arrays import Floats
from robustbench.core.result import Limits, Result
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.problems.base import Problem
from robustbench.solvers.config import SolverConfig, configure
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.budgeted import Budgeted


@dataclass(frozen=True, eq=False)
class Average:
    problem: Problem
    costs: Floats
    """The mean scenario, or the set's centre."""
    solver: str
    """Of the robust solve."""

    def solve(self, time_limit: float, note: Note) -> Result:
        """Only the status, the solution and the time of the result have a meaning."""
        # With a budget of 0, `auto` needs one oracle call. A user who named a MILP solver
        # should not wait for an oracle to compile.
        certain = Budgeted(self.costs, np.zeros(len(self.costs)), 0)
        config = configure(
            self.solver if self.solver in ("scip", "gurobi", "highs") else "auto", {}
        )
        instance, _ = compressed(Instance("average", self.problem, certain), is_regret=False)
        return solved(instance, config, Limits(time_limit), note)


def solved(instance: Instance, config: SolverConfig, limits: Limits, note: Note) -> Result:
    solver = SOLVERS[config.solver]
    solver.prepare(instance, config.options, note, limits)
    result = solver.load().solve(instance, config.options, limits)
    result.method = result.method or config.solver
    return result
