"""`bb-sd` and `bb-sd-plus`, which differ in their options alone."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, Kind
from robustbench.core.machines import usable_cores
from robustbench.core.oracles import Query
from robustbench.core.result import Limits, Result
from robustbench.core.search.assembly import Job
from robustbench.core.search.pool.checkpoint import Checkpoint
from robustbench.core.search.pool.cluster import Cluster
from robustbench.core.search.pool.coordinator import Coordinator
from robustbench.core.search.pool.crew import Crew, Threads, Workshop
from robustbench.core.search.pool.messages import Recorder
from robustbench.core.settings import Settings
from robustbench.instances.content import checksum_of, content_of, restore
from robustbench.instances.instance import Instance
from robustbench.problems.base import Problem
from robustbench.problems.registry import PROBLEMS
from robustbench.solvers.decomposition import make_job, prepare
from robustbench.uncertainty.registry import SETS

__all__ = ["prepare", "solve"]

_PROBES = 3


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    return search(instance, Settings.from_options(options), limits)


def search(
    instance: Instance, settings: Settings, limits: Limits, recorder: Recorder | None = None
) -> Result:
    job, checkpoint = make_job(instance, settings, recorder), checkpoint_for(instance, limits)
    with checkpoint.claimed() if checkpoint else nullcontext():
        crew = _crew(instance, job, limits)
        try:
            return Coordinator(job, limits, checkpoint, crew).solve()
        finally:
            if crew:
                crew.close()


def _crew(instance: Instance, job: Job, limits: Limits) -> Crew | None:
    """The user's own code cannot be copied and may be unsafe in threads, so it stays here."""
    threads = limits.threads or usable_cores()
    if threads == 1 and limits.scheduler is None:
        return None
    if not (_is_ours(instance.problem.plain, PROBLEMS) and _is_ours(instance.uncertainty, SETS)):
        if limits.scheduler is not None:
            raise InputError("a scheduler cannot be used with your own oracle, problem or set")
        return None
    new_job = partial(_own_job, instance.name, content_of(instance), job.settings, job.recorder)
    workshop = Workshop(new_job, limits.gap)
    if limits.scheduler is None:
        return Threads(workshop, threads)
    return Cluster(workshop, limits.scheduler, limits.time_limit)


def _is_ours(part: Kind, registry: Mapping[str, type]) -> bool:
    return type(part) is registry.get(part.kind)


def _own_job(
    name: str, content: dict[str, Fields], settings: Settings, recorder: Recorder | None
) -> Job:
    """A set may hold a solver or a pool of scenarios, so workers share nothing but arrays."""
    return make_job(restore(name, content), settings, recorder)


def checkpoint_for(instance: Instance, limits: Limits) -> Checkpoint | None:
    if limits.checkpoint is None:
        return None
    problem, uncertainty = instance.problem, instance.uncertainty
    if not _is_ours(uncertainty, SETS):
        raise InputError("a checkpoint cannot be used with your own kind of uncertainty set")
    plain = problem.plain
    fields = plain.stored() if _is_ours(plain, PROBLEMS) else _behaviour(plain)
    content = {
        "problem": {"kind": problem.kind, **fields},
        "uncertainty": {"kind": uncertainty.kind, **uncertainty.stored()},
    }
    if problem.rules:
        content["rules"] = problem.rules.stored()

    def worst_case(x: Binary) -> float:
        return uncertainty.worst_case(x) if problem.is_feasible(x) else math.inf

    path = Path(limits.checkpoint)
    return Checkpoint(path, checksum_of(content), problem.size, limits.gap, worst_case)


def _behaviour(problem: Problem) -> Fields:
    """For a problem without a stored form: its optima for a few whole costs, which sum exactly."""
    least = 1 if problem.nonnegative else -1000
    costs = np.random.RandomState(0).randint(least, 1000, (_PROBES, problem.size)).astype(float)
    oracle, free = problem.oracle(), np.full(problem.size, FREE, np.int8)
    return {"optima": np.array([oracle.minimize(Query(row, free)).bound for row in costs])}
