"""Writing a proof's file: the instance, and then the search."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Monitor, Result
from robustbench.instances.instance import Instance
from robustbench.problems.assignment import Assignment
from robustbench.problems.knapsack import Knapsack
from robustbench.problems.mst import SpanningTree
from robustbench.problems.path import ShortestPath
from robustbench.problems.selection import Selection
from robustbench.problems.tsp import Tour
from robustbench.solvers import dispatch
from robustbench.solvers.config import SolverConfig, find_solver
from robustbench.solvers.registry import Feature
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.scenarios import Scenarios

# --------------------------------------------------------------------------------------------------
# The instance as a proof states it: a line of JSON, and tables of doubles.


FORMAT, VERSION = "robustbench-proof", 1
_PROBLEMS = (SpanningTree, Tour, ShortestPath, Assignment, Selection, Knapsack)
_MOST_NUMBERS, _MOST_ROWS = 1 << 27, 1 << 22
_NO_LIMIT = 1e300


def _require_provable(instance: Instance) -> None:
    """The checker has a certain solver of its own for each problem, and knows only scenarios."""
    problem, uncertainty = instance.problem, instance.uncertainty
    if type(problem) not in _PROBLEMS:
        raise InputError(
            "a proof needs a tree, an undirected tour, a path, an assignment, a selection or a "
            f"knapsack, since the checker has no solver for {problem.summary()}"
        )
    if type(uncertainty) not in (Scenarios, CVaR):
        raise InputError(f"a proof needs scenarios, not {uncertainty.summary()}")
    rows = len(scenarios_of(uncertainty).costs) + 2 * len(instance.rules)
    if rows * problem.size > _MOST_NUMBERS or max(rows, problem.size) > _MOST_ROWS:
        raise InputError(f"a proof can hold at most {_MOST_NUMBERS:,} costs and amounts of rules")


def scenarios_of(uncertainty: Any) -> Scenarios:
    return uncertainty.scenarios if isinstance(uncertainty, CVaR) else uncertainty


def rule_table(instance: Instance) -> Floats:
    """A row for each limit of each rule: its amounts, and then the most that their sum may be."""
    table, problem = [], instance.problem
    for row in instance.rules.rows:
        amounts = np.bincount(row.indices, row.coefficients, problem.size)
        limits = (np.append(amounts, row.upper), -np.append(amounts, row.lower))
        table += [limit + 0.0 for limit in limits if limit[-1] < _NO_LIMIT]
    return np.reshape(table, (-1, problem.size + 1)).clip(min=-np.finfo(float).max)


def _statement(instance: Instance, is_regret: bool = False, maximize: bool = False) -> bytes:
    """For a regret, the proof itself shows each scenario's optimum, so no constant is stated."""
    uncertainty, scenarios = instance.uncertainty, scenarios_of(instance.uncertainty)
    rules, (facts, structure) = rule_table(instance), _structure(instance.problem)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "problem": instance.problem.kind,
        "criterion": "regret" if is_regret else uncertainty.criterion,
        "profits": maximize,
        "variables": instance.problem.size,
        "scenarios": len(scenarios.costs),
        "rules": len(rules),
        **facts,
    }
    constants = np.zeros(len(scenarios.costs)) if is_regret else scenarios.constants
    tables = [scenarios.costs, constants, rules]
    if isinstance(uncertainty, CVaR):
        tables += [uncertainty.probabilities, np.array([uncertainty.tail])]
    content = (np.asarray(table, "<f8").tobytes() for table in [*tables, structure])
    return b"".join([json.dumps(header).encode(), b"\n", *content])


def _structure(problem: Any) -> tuple[dict[str, int], np.ndarray]:
    """The header's entries for this kind of problem, and its last table."""
    if isinstance(problem, Selection):
        return {"count": int(problem.count)}, np.zeros(0)
    if isinstance(problem, Knapsack):
        return {}, np.append(problem.weights, problem.capacity)
    if isinstance(problem, Assignment):
        # The smaller side is numbered first, and the other after it.
        left, right = problem.sides
        pairs = problem.pairs if left <= right else problem.pairs[:, ::-1]
        return {"nodes": left + right, "left": min(left, right)}, pairs + [0, min(left, right)]
    facts = {"nodes": int(problem.graph.nodes)}
    if isinstance(problem, ShortestPath):
        facts |= {"source": problem.source, "target": problem.target}
        facts["directed"] = int(problem.directed)
    return facts, problem.graph.edges


def entry_bits(problem: Any) -> int:
    """The checker takes whole numbers up to 2 to this power."""
    for_duals = int(problem.graph.nodes).bit_length() + 4 if isinstance(problem, Tour) else 0
    return min(51, 58 - (int(problem.size) + 1).bit_length() - for_duals)


def exponent_for(largest: float, bits: int) -> int:
    """The power of two that brings `largest` to just below half of what the checker takes."""
    return min(bits - 1 - math.frexp(largest)[1], 1000)


# --------------------------------------------------------------------------------------------------
# A solve that writes its proof.


class ProofFile:
    """A gzip stream. A failure to write ends the proof but not the search, and is kept in `error`.

    The file is opened at the first write, so a refused instance leaves an older file as it is.
    """

    def __init__(self, path: Path) -> None:
        from isal import isal_zlib

        self.path = path
        self.error: str | None = None
        self.is_complete = False
        self.digest = ""
        """The SHA-256 of the instance as the proof states it, which `verify` prints too."""
        self._file: Any = None
        # Even at its fastest, zlib takes four times as long, which is a quarter of a plain solve.
        self._stream = isal_zlib.compressobj(wbits=31)

    def write(self, content: bytes) -> None:
        if self._file is None:
            try:
                self._file = self.path.open("wb")
            except OSError as error:
                raise InputError(f"{self.path}: cannot be a proof: {error.strerror}") from None
        if self.error is None:
            try:
                self._file.write(self._stream.compress(content))
            except OSError as error:
                self._fail(error)

    def close(self, is_complete: bool) -> None:
        """A part of a proof proves nothing, so it is removed."""
        if self._file is None:
            return
        try:
            with self._file:
                if is_complete and self.error is None:
                    self._file.write(self._stream.flush())
        except OSError as error:
            self._fail(error)
        self.is_complete = is_complete and self.error is None
        is_a_file = self.path.is_file() and not self.path.is_symlink()
        if is_a_file and not self.is_complete:
            with suppress(OSError):
                self.path.unlink()

    def failure(self) -> str | None:
        if self.is_complete:
            return None
        return self.error or f"{self.path}: the solve was stopped before it had anything to prove"

    def _fail(self, error: OSError) -> None:
        self.error = self.error or f"{self.path}: the proof was not written: {error.strerror}"


class Prover:
    """Everything that it cannot prove is refused when it is made, before any search."""

    def __init__(
        self,
        file: ProofFile,
        instance: Instance,
        config: SolverConfig,
        limits: Limits,
        is_regret: bool = False,
        maximize: bool = False,
    ) -> None:
        _require_provable(instance)
        self._config = dispatch.select(config, instance, Feature.asked_by(limits) | Feature.PROOF)
        self._solver: Any = find_solver(self._config.solver).load()
        self._is_regret, self._maximize = is_regret, maximize
        self.file, self._waiting = file, b""

    def solve(
        self,
        instance: Instance,
        limits: Limits,
        announce: Callable[[str], object],
    ) -> Result:
        """For a regret, the constants of `instance` are minus its scenarios' optima."""
        from robustbench.core.compiled.jit import announcing
        from robustbench.proofs.recorder import operations

        options = _provable(self._config.options, instance)
        self._solver.prepare(instance, options, announce)
        with announcing(announce):
            operations()
        clock, is_complete = Monitor(limits), False
        self._waiting = _statement(instance, self._is_regret, self._maximize)
        self.file.digest = hashlib.sha256(self._waiting).hexdigest()
        try:
            result, is_complete = self._sections(instance, options, clock)
        finally:
            self.file.close(is_complete)
        return replace(result, time=clock.elapsed, method=self._config.solver)

    def _sections(
        self, instance: Instance, options: Mapping[str, Any], clock: Monitor
    ) -> tuple[Result, bool]:
        doubt, lost, calls = 0.0, 0.0, 0
        rivals: Any = scenarios_of(instance.uncertainty).costs if self._is_regret else []
        for costs in rivals:
            certain = replace(instance, uncertainty=Scenarios(costs[None]))
            optimum, own_loss = self._section(certain, options, Limits(clock.remaining))
            if optimum.status != "optimal":
                is_infeasible = optimum.status == "infeasible"
                bound = math.inf if is_infeasible else -math.inf
                return Result(optimum.status, bound=bound), is_infeasible
            doubt = max(doubt, optimum.objective - optimum.bound + certain.uncertainty.tolerance)
            lost, calls = max(lost, own_loss), calls + optimum.oracle_calls
        remaining = replace(clock.limits, spent=clock.elapsed)
        result, _ = self._section(instance, options, remaining, doubt, lost)
        result.oracle_calls += calls
        return result, True

    def _section(
        self,
        instance: Instance,
        options: Mapping[str, Any],
        limits: Limits,
        doubt: float = 0.0,
        lost: float = 0.0,
    ) -> tuple[Result, float]:
        """The result, and the most that rounding can take off its bound in the checker.

        The constants may be off from those that the checker finds: by `doubt` through their own
        searches' tolerance, and by `lost` through rounding.
        """
        from robustbench.proofs.recorder import Section

        section = Section(instance, self._write)
        result = self._solver.solve(instance, options, limits, section)
        section.finish(result, doubt + instance.uncertainty.tolerance, lost + section.most_lost)
        return result, section.most_lost

    def _write(self, content: bytes) -> None:
        """The statement waits until the first search has accepted its costs."""
        self.file.write(self._waiting + content if self._waiting else content)
        self._waiting = b""


def _provable(options: Mapping[str, Any], instance: Instance) -> dict[str, Any]:
    """Without the parts whose work a proof cannot use.

    A smoothed bound has no multipliers, and a probe's tree is searched again. A path's prices
    hold for simple paths only, which the checker's solver cannot show.
    """
    off = ["smoothing", "weakest_first"]
    if instance.problem.nonnegative:
        off.append("reduced_cost_fixing")
    return {**options, **dict.fromkeys(off, False)}
