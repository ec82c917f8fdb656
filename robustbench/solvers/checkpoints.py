"""What ties a checkpoint to its instance."""

import math
from pathlib import Path

import numpy as np

from robustbench.core.arrays import FREE, Binary
from robustbench.core.kinds import Fields
from robustbench.core.oracles import Query
from robustbench.core.result import Limits
from robustbench.core.search.pool.subproblems import Checkpoint, stored_checksum
from robustbench.instances.content import checksum_of, is_built_in
from robustbench.instances.instance import Instance
from robustbench.problems.base import Problem

_PROBES = 3


def checkpoint_for(instance: Instance, limits: Limits) -> Checkpoint | None:
    if limits.checkpoint is None:
        return None

    def worst_case(x: Binary) -> float:
        return instance.uncertainty.worst_case(x) if instance.is_feasible(x) else math.inf

    path, size = Path(limits.checkpoint), instance.problem.size
    return Checkpoint(path, checksum_for(instance), size, limits.gap, worst_case)


def is_for_another(path: str | Path | None, instance: Instance) -> bool:
    """Whether there is a checkpoint at this path, and it belongs to another instance."""
    found = None if path is None else stored_checksum(Path(path))
    return found is not None and found != checksum_for(instance)


def checksum_for(instance: Instance) -> str:
    problem, uncertainty = instance.problem, instance.uncertainty
    fields = problem.stored() if is_built_in(problem) else _behaviour(problem)
    content = {
        "problem": {"kind": problem.kind, **fields},
        "uncertainty": {"kind": uncertainty.kind, **uncertainty.stored()},
    }
    if instance.rules:
        content["rules"] = instance.rules.stored()
    return checksum_of(content)


def _behaviour(problem: Problem) -> Fields:
    """For a problem without a stored form: its optima for a few whole costs, which sum exactly."""
    least = 1 if problem.nonnegative else -1000
    costs = np.random.RandomState(0).randint(least, 1000, (_PROBES, problem.size)).astype(float)
    oracle, free = problem.oracle(), np.full(problem.size, FREE, np.int8)
    return {"optima": np.array([oracle.minimize(Query(row, free)).bound for row in costs])}
