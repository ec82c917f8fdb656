"""The best solutions of a 0/1 model in one search of SCIP.

SCIP never gets to keep a solution. Each one that it finds is priced from the data, ranked and cut
off, and the last place of the ranking stands in for its incumbent.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import OracleError
from robustbench.core.result import Limits, Result, Status
from robustbench.instances.instance import Instance
from robustbench.problems.rows import Row
from robustbench.solvers.milp.attempt import Backend, Caution, Ending, anything_but, plan_attempt
from robustbench.solvers.milp.highs_model import Rounds
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.solvers.milp.options import Options
from robustbench.solvers.milp.units import in_range

_LEAN_NODES = 30_000
"""A model that plain branching does not rank in so many nodes gets SCIP's own settings."""
_FEW_ROWS = 30
"""So many scenarios are all in the model from the start."""
_ROWS_AT_ONCE = 10
_VIOLATION = 1e-4
_STEP_SHARE = 0.99
"""A solution one step below the last place must lie clearly below SCIP's cutoff."""


def refusal(instance: Instance) -> str | None:
    if not (instance.problem.has_milp_oracle and instance.uncertainty.scenarios):
        return "a MILP solver makes a ranking in one search only for a model with scenarios"
    if in_range(CheckingMonitor(instance, Limits()), [], instance.problem.domain, 0.0).is_wide:
        return "the costs span too much for a ranking in one search"
    return None


def rank(backend: Backend, instance: Instance, options: Options, limits: Limits) -> Result:
    monitor = _RankingMonitor(instance, limits)

    def solve() -> Status:
        attempt = plan_attempt(monitor, options, Caution(instance.problem.domain))
        ending = _Ranking(backend, attempt, generates=True).run()
        attempt.take(ending)
        if ending.reason == "memory_limit":
            return "memory_limit"
        if monitor.is_proven:
            return "infeasible" if monitor.result.x is None else "optimal"
        if not monitor.must_stop:
            raise OracleError(f"{instance.name}: the MILP solver left its ranking unfinished")
        return "interrupted" if monitor.interrupted else "time_limit"

    return monitor.run(solve)


class _RankingMonitor(CheckingMonitor):
    """Its bound holds for the solutions that are not in the ranking."""

    @property
    def last_place(self) -> float:
        is_full = len(self._ranking) > self.limits.alternatives
        return self._ranking[-1][1] if is_full else math.inf

    @property
    def cutoff(self) -> float:
        """Only a solution below this is worth finding."""
        if (last := self.last_place) == math.inf:
            return last
        return last - max(self.tolerance / 2, self.limits.gap * abs(last))

    @property
    def is_proven(self) -> bool:
        return self.result.bound >= self.cutoff

    def raise_bound(self, bound: float) -> None:
        super().raise_bound(min(bound, self.last_place if not self.limits.gap else self.cutoff))

    def _consider(self, x: Any, objective: float) -> None:
        super()._consider(x, objective)
        self.rank(x, objective)


class _Ranking(Rounds):
    monitor: _RankingMonitor

    def run(self) -> Ending:
        if len(self.is_listed) <= _FEW_ROWS:
            self.is_listed[:] = True
        else:
            self._start_from_the_mean()
            self._solve_relaxation()
        for self.is_lean in (True, False):
            trial = replace(
                self._trial(self._program()),
                node_limit=_LEAN_NODES if self.is_lean else math.inf,
                cut_off=self._cut_off,
                objective_limit=self._objective_limit,
            )
            ending = self.backend(trial)
            if ending.reason != "node_limit":
                break
            trial.take(ending)
        return ending

    def _objective_limit(self) -> float:
        monitor, units = self.monitor, self.formulation.units
        limit = min(monitor.cutoff, monitor.last_place - _STEP_SHARE * self.attempt.step)
        return (limit - units.offset) / units.unit

    def _cut_off(self, point: Floats) -> list[Row]:
        """Also with the scenarios that the point violates most."""
        formulation = self.formulation
        x = (point[: formulation.size] > 0.5).astype(np.int8)
        self.monitor.offer(x)
        excess = formulation.matrix @ point - formulation.row_upper
        worst = np.argsort(-excess)[:_ROWS_AT_ONCE]
        return [anything_but(x), *map(formulation.row, worst[excess[worst] > _VIOLATION])]
