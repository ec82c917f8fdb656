"""The optimum of each scenario, from which its regret is measured."""

import gzip
import json
import math
import time
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from robustbench.core.arrays import FREE, Floats
from robustbench.core.errors import InputError
from robustbench.core.files import write_atomically
from robustbench.core.oracles import LinearOracle, Query
from robustbench.core.result import Limits
from robustbench.core.text import quoted
from robustbench.instances.instance import Instance
from robustbench.solvers import dispatch
from robustbench.solvers.checkpoints import checksum_for
from robustbench.solvers.config import AUTO
from robustbench.uncertainty.base import UNRESOLVED_REGRET
from robustbench.uncertainty.scenarios import Scenarios

_HEADER = {"format": "robustbench-optima", "version": 1}
_WORTH_SAVING = 1.0
"""Optima that took fewer seconds than this are found again."""
_FINER = 0.1
"""The share of the usual tolerance that a MILP gets here, since a regret subtracts its optimum."""
_TOO_LATE = "the time limit passed before each scenario's optimum was known"


class ScenarioOptima:
    """With a checkpoint, they are kept in a file beside it, so that short calls add up."""

    def __init__(self, instance: Instance, limits: Limits, keeps_rivals: bool) -> None:
        assert isinstance(scenarios := instance.uncertainty, Scenarios)
        self._instance, self._scenarios, self._limits = instance, scenarios, limits
        self.values = np.full(len(scenarios.costs), np.nan)
        """NaN where it is not known yet."""
        self.rivals = np.zeros(scenarios.costs.shape, np.int8) if keeps_rivals else None
        """The solutions that attain them, which price a regret in other costs than these."""
        self.oracle_calls = 0

    @property
    def are_known(self) -> bool:
        return not np.isnan(self.values).any()

    def find(self, deadline: float) -> bool:
        """False if the problem has no solution. Raises TimeoutError at `deadline`."""
        if self._instance.problem.is_free_choice and not self._instance.rules:
            self.values = self.lower_bounds()
            sizes = np.abs(self._scenarios.costs * self._cheapest_vectors()).sum(axis=1)
            self._require_resolution(int(sizes.argmax()), sizes.max())
            return True
        started, store = time.monotonic(), self._store()
        if store:
            self._load(*store)
        missing = np.flatnonzero(np.isnan(self.values)).tolist()
        oracle = None if self._instance.problem.has_amounts else self._instance.oracle()
        try:
            return all(self._find(number, oracle, deadline) for number in missing)
        finally:
            is_worth_it = not self.are_known or time.monotonic() - started >= _WORTH_SAVING
            if store and is_worth_it and np.isnan(self.values).sum() < len(missing):
                self._save(*store)

    def lower_bounds(self) -> Floats:
        """The optima, and for those that are unknown the least cost without any row or rule.

        That may be -inf. The `rivals` are completed in the same way.
        """
        if not (unknown := np.isnan(self.values)).any():
            return self.values
        costs, vectors = self._scenarios.costs, self._cheapest_vectors()
        if self.rivals is not None:
            self.rivals[unknown] = vectors[unknown]
        return np.where(unknown, (costs * vectors).sum(axis=1), self.values)

    def _cheapest_vectors(self) -> np.ndarray:
        problem, costs = self._instance.problem, self._scenarios.costs
        if problem.cardinality is None:
            lower, upper, _ = problem.domain
            return np.where(costs > 0, lower, np.where(costs < 0, upper, 0))
        count, vectors = problem.cardinality, np.zeros(costs.shape, np.int8)
        cheapest = np.argpartition(costs, min(count, problem.size - 1), axis=1)[:, :count]
        np.put_along_axis(vectors, cheapest, 1, axis=1)
        return vectors

    def _find(self, number: int, oracle: LinearOracle | None, deadline: float) -> bool:
        if oracle is None:
            return self._find_by_solver(number, deadline)
        costs = self._scenarios.costs[number]
        free = np.full(len(costs), FREE, np.int8)
        self.oracle_calls += 1
        x, bound = oracle.minimize(Query(costs.copy(), free, deadline=deadline))
        if bound == math.inf:
            return False
        is_late = time.monotonic() >= deadline
        if x is not None:
            size, unproven = float(np.abs(costs) @ x), float(costs @ x) - bound
            # An answer that its own bound does not meet may be no optimum.
            if unproven <= self._scenarios.resolution(size):
                self._require_resolution(number, size)
                self.values[number] = costs @ x
                if self.rivals is not None:
                    self.rivals[number] = x
            elif not is_late:
                raise InputError(
                    f"no regret can be vouched for: the optimum of {self._name(number)} is known "
                    f"only to within {unproven:.3g}; lower the largest costs"
                )
        if x is None or is_late:
            raise TimeoutError(_TOO_LATE)
        return True

    def _find_by_solver(self, number: int, deadline: float) -> bool:
        """A model with integer or continuous variables has no oracle."""
        certain = Scenarios(self._scenarios.costs[[number]])
        certain.tolerance = min(certain.tolerance, _FINER * self._scenarios.tolerance)
        instance = replace(self._instance, name=self._name(number), uncertainty=certain)
        limits = Limits(max(deadline - time.monotonic(), 0.0))
        result = dispatch.run(AUTO, instance, limits, lambda _: None)
        match result.status:
            case "optimal":
                self.values[number] = result.objective
                return True
            case "infeasible":
                return False
            case "unbounded":
                raise InputError(
                    f"the model is unbounded in the {self._name(number)}, so the regret of every "
                    "solution is infinite"
                )
            case "interrupted":
                raise KeyboardInterrupt
            case "memory_limit":
                raise MemoryError
            case "time_limit":
                raise TimeoutError(_TOO_LATE)
        raise InputError(
            f"no regret can be vouched for, since the optimum of {self._name(number)} is not "
            f"proven. {' '.join(result.notes)}"
        )

    def _name(self, number: int) -> str:
        return f"scenario {quoted(self._scenarios.name(number))}"

    def _require_resolution(self, number: int, size: float) -> None:
        if not self._scenarios.resolves_regret(size):
            raise InputError(UNRESOLVED_REGRET.format(f"of {self._name(number)}", size))

    def _store(self) -> tuple[Path, str] | None:
        """The file, and the checksum of the problem and costs that it must be for."""
        if self._limits.checkpoint is None:
            return None
        return Path(f"{self._limits.checkpoint}.optima"), checksum_for(self._instance)

    def _load(self, path: Path, checksum: str) -> None:
        """The file only saves time, so one that is damaged or for other data is ignored."""
        with suppress(OSError, EOFError, zlib.error, ValueError, TypeError, LookupError):
            saved = json.loads(gzip.decompress(path.read_bytes()))
            if {key: saved[key] for key in _HEADER} != _HEADER or saved["checksum"] != checksum:
                return
            if self.rivals is not None:
                self.rivals[:] = saved["rivals"]
            self.values[:] = np.array(saved["optima"], dtype=np.float64)

    def _save(self, path: Path, checksum: str) -> None:
        optima = [None if math.isnan(value) else value for value in self.values.tolist()]
        saved = {**_HEADER, "checksum": checksum, "optima": optima}
        if self.rivals is not None:
            saved["rivals"] = self.rivals.tolist()
        with suppress(OSError):  # The search says so if the folder cannot be written.
            write_atomically(path, gzip.compress(json.dumps(saved).encode(), 1))
