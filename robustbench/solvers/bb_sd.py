"""`bb-sd` and `bb-sd-plus`, which differ in their options alone, and `sd`, which is their root."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields
from robustbench.core.machines import usable_cores
from robustbench.core.result import Limits, Monitor, Relaxation, Result
from robustbench.core.search.assembly import Job, compile_kernels
from robustbench.core.search.pool.cluster import Cluster
from robustbench.core.search.pool.coordinator import Coordinator
from robustbench.core.search.pool.subproblems import Recorder
from robustbench.core.search.pool.workers import ProcessWorkers, Threads, WorkerPool, is_wide
from robustbench.core.settings import PLUS, Settings, user_functions
from robustbench.core.text import Note
from robustbench.instances.content import content_of, is_built_in, restore
from robustbench.instances.instance import Instance
from robustbench.rules.side_rules import side_rules, stated_side_rules
from robustbench.solvers.checkpoints import checkpoint_for
from robustbench.solvers.kept_cuts import CutSearch, on_known_cuts, relax_on_any_scale
from robustbench.solvers.registry import Feature


def refusal(instance: Instance, options: Mapping[str, Any], wanted: Feature) -> str | None:
    problem, uncertainty = instance.problem, instance.uncertainty
    if options["perturbation"] and not uncertainty.scenario_rows():
        return f"{instance.name}: a perturbation needs scenarios, not {uncertainty.summary()}"
    if not wanted:
        return None
    is_long = bool(wanted & (Feature.CHECKPOINT | Feature.SCHEDULER))
    if Feature.PROOF in wanted and is_long:
        name = "checkpoint" if Feature.CHECKPOINT in wanted else "scheduler"
        return f"a proof is written by one search here, so it takes no {name}"
    if Feature.PROOF in wanted and (
        options["order"] == "best" or "branch" in user_functions(options)
    ):
        return (
            "a proof lists its tree depth first with each 1-child first, "
            "so it takes neither the order best nor a branching function"
        )
    if Feature.SCHEDULER in wanted and user_functions(options):
        return "a scheduler cannot be used with your own branching or dropping rule"
    if Feature.SCHEDULER in wanted and not _can_be_copied(instance):
        return "a scheduler cannot be used with your own oracle, problem or set"
    if Feature.CHECKPOINT in wanted and not is_built_in(uncertainty):
        return "a checkpoint cannot be used with an Adversary, or your own kind of uncertainty set"
    if Feature.RANKING not in wanted:
        return None
    if is_long:
        return "a ranking is kept by one thread, and cannot be saved"
    if uncertainty.is_black_box:
        return "a ranking would ask an Adversary about every solution on its way"
    if is_wide(uncertainty):
        return "the search would lower costs that matter to an alternative"
    if problem.nonnegative and not problem.has_route:
        return "the oracle would pass over each solution that contains another"
    return None


def prepare(instance: Instance, options: Mapping[str, Any], announce: Note) -> None:
    compile_kernels(on_known_cuts(make_job(instance, Settings.from_options(options))), announce)


def solve(
    instance: Instance, options: Mapping[str, Any], limits: Limits, recorder: Recorder | None = None
) -> Result:
    """`recorder` is the writer of a proof."""
    job = make_job(instance, Settings.from_options(options), recorder)
    checkpoint = checkpoint_for(instance, limits)
    with checkpoint.claimed() if checkpoint else nullcontext():
        worker_pool = None if limits.alternatives else _worker_pool(instance, job, limits)
        monitor = Monitor(limits)
        if limits.alternatives:
            job = replace(job, on_solution=monitor.rank)
        if instance.uncertainty.is_black_box:
            return CutSearch(job, monitor).solve()
        try:
            return Coordinator(job, monitor, checkpoint, worker_pool).solve()
        finally:
            if worker_pool:
                worker_pool.close()


def _solve_root(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Relaxation:
    return relax_on_any_scale(make_job(instance, Settings.from_options(options)), limits)


root = SimpleNamespace(refusal=refusal, prepare=prepare, solve=_solve_root)


def make_job(instance: Instance, settings: Settings, recorder: Recorder | None = None) -> Job:
    problem, rules, rows = instance.problem, instance.rules, None
    try:
        oracle = problem.oracle() if settings.oracle == "builtin" else problem.concorde_oracle()
    except InputError as error:
        raise InputError(f"{instance.name}: {error}") from None
    if rules:
        # The oracle of a model takes the rules itself, as further rows.
        if not problem.has_milp_oracle:
            rows = (stated_side_rules if recorder else side_rules)(problem, rules, oracle)
        oracle = instance.oracle()
    uncertainty = instance.uncertainty
    return Job(oracle, uncertainty, settings, problem.cardinality, rules=rows, recorder=recorder)


def has_node_lp(instance: Instance) -> bool:
    """Whether `bb-sd-plus` bounds the nodes by the LP, which takes any number of rules."""
    oracle = instance.problem.oracle()
    rules = stated_side_rules(instance.problem, instance.rules, oracle)
    return Job(oracle, instance.uncertainty, PLUS, rules=rules).lp_scenarios is not None


def _can_be_copied(instance: Instance) -> bool:
    """The user's own code cannot be copied and may be unsafe in threads, so it stays here."""
    return is_built_in(instance.problem) and is_built_in(instance.uncertainty)


def _worker_pool(instance: Instance, job: Job, limits: Limits) -> WorkerPool | None:
    threads = limits.threads or usable_cores()
    if threads == 1 and limits.scheduler is None:
        return None
    if not _can_be_copied(instance) or user_functions(vars(job.settings)):
        return None
    new_job = partial(_own_job, instance.name, content_of(instance), job.settings, job.recorder)
    workers = ProcessWorkers(new_job, limits.gap)
    if limits.scheduler is None:
        return Threads(workers, threads)
    return Cluster(workers, limits.scheduler, limits.time_limit - limits.spent)


def _own_job(
    name: str, content: dict[str, Fields], settings: Settings, recorder: Recorder | None
) -> Job:
    """A set may hold a solver or a pool of scenarios, so workers share nothing but arrays."""
    return make_job(restore(name, content), settings, recorder)
