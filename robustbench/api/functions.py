"""The public functions."""

import warnings
import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from robustbench.api.frontier import trace
from robustbench.api.hedging import Hedge, hedge_task
from robustbench.api.holdout import Basis, Evaluation, Holdout
from robustbench.api.keywords import (
    exact_solver,
    limits_of,
    path_of,
    start_of,
    task_of,
    whole_number,
)
from robustbench.api.plans import faults, plan_vector
from robustbench.api.route import Run, solve_instance, solve_task
from robustbench.api.solution import Frontier, Origin, Solution
from robustbench.api.task import DEFAULT_TAIL, Task
from robustbench.core.arrays import Binary
from robustbench.core.errors import InputError, OracleError
from robustbench.core.result import Limits, Progress, Relaxation, Result
from robustbench.core.table import Table, Variables
from robustbench.core.text import to_stderr
from robustbench.inputs.python import are_names, is_graph, python_costs
from robustbench.instances.instance import Instance
from robustbench.problems.mst import SpanningTree
from robustbench.proofs.writer import ProofFile
from robustbench.solvers.config import (
    RELAXATION,
)
from robustbench.uncertainty.base import Uncertainty

if TYPE_CHECKING:
    from robustbench.problems.model import LinearModel

_ABOUT_ONE_SOLVE = {"alternatives", "checkpoint", "checkpoint_every", "proof", "scheduler", "start"}


def solve(
    oracle: Any,
    scenarios: Any,
    *,
    problem: str | None = None,
    constants: ArrayLike | None = None,
    maximize: bool = False,
    criterion: str = "cost",
    tail: float | None = None,
    probabilities: ArrayLike | None = None,
    include: Any = None,
    exclude: Any = None,
    constraints: Any = None,
    max_degree: int | None = None,
    start: Any = None,
    alternatives: int = 0,
    exact: bool = True,
    time_limit: float | None = None,
    gap: float = 0.0,
    progress: Callable[[Progress], object] | None = None,
    solver: str = "auto",
    threads: int = 1,
    checkpoint: str | Path | None = None,
    checkpoint_every: float = Limits.checkpoint_every,
    scheduler: str | None = None,
    proof: str | Path | None = None,
    **options: Any,
) -> Solution:
    """Find the 0/1 solution whose worst case is least.

    Args:
        oracle: A function from a cost vector to a cheapest 0/1 vector; an object with
            `minimize(cost, fixed)`; a networkx graph; a problem such as `Selection`; or the
            path of a model's LP or MPS file.
        scenarios: An array or DataFrame with one row of costs for each scenario; a set such as
            `Budgeted`; or, for a graph, the names of edge attributes.
        problem: What to find in a graph; a spanning tree unless given.
        constants: What each scenario adds to the cost of every solution.
        maximize: The numbers are profits, and the worst profit is to be greatest.
        criterion: `regret` measures each cost from the scenario's own optimum, and `cvar` is the
            mean cost over the worst `tail` of the probability.
        tail: Above 0 and at most 1; 0.1 unless given.
        probabilities: One for each scenario, for the mean and the CVaR; equal unless given.
        include: Variables that must be chosen, by label, else by position. An edge is a pair.
        exclude: Variables that must not be chosen.
        constraints: Linear rules. Each is a `Rule`, or SciPy's `LinearConstraint` on `x`.
        max_degree: The most edges that a tree may have at one node.
        start: A plan to start from, in any form that `evaluate` takes. The answer is never worse.
            If it is no solution, a note says why, and it is set aside.
        alternatives: How many of the next best solutions the result is to hold.
        exact: False says that your oracle is a heuristic. The result is then `feasible`.
        time_limit: In seconds, without compiling.
        gap: Stop, as optimal, at this relative gap.
        progress: Called with the time, bound and objective as they move.
        solver: `auto` takes the fastest exact method, and the result's `method` names it.
        threads: For one search on several cores; 0 takes all.
        checkpoint: A file to which the search is saved, and from which the same call goes on.
        checkpoint_every: In seconds.
        scheduler: The address of a Dask scheduler, whose workers then do the search.
        proof: A file for a proof of the bound, which `robustbench verify` checks.
        options: `source` and `target` for a path; `nonnegative=True` for an oracle that must not
            be given a negative cost; and the solver's own settings.

    Raises:
        InputError: The arguments do not describe a problem.
        OracleError: The oracle raised, or gave an answer that cannot be right.
    """
    long_solve = {"checkpoint": checkpoint, "checkpoint_every": checkpoint_every}
    limits = limits_of(time_limit, gap, progress, threads, scheduler=scheduler, **long_solve)
    alternatives = whole_number(alternatives, "alternatives")
    options.update(include=include, exclude=exclude, constraints=constraints, max_degree=max_degree)
    options.update(criterion=criterion, tail=tail, probabilities=probabilities, exact=exact)
    task = task_of(oracle, scenarios, exact_solver(solver), problem, constants, maximize, **options)
    origin, proof = _origin(task, oracle), path_of(proof, "proof")
    file = None if proof is None else ProofFile(proof)
    first = start_of(start, task)
    try:
        best = solve_task(task, limits, alternatives=alternatives, proof=file, start=first).best
    except OracleError as error:
        if error.best:
            error.best.origin = origin
        raise
    if file and (failure := file.failure()):  # The answer must not be lost for a full disk.
        warnings.warn(failure, RuntimeWarning, stacklevel=2)
    for solution in (best, *best.alternatives):
        solution.origin = origin
    return best


def frontier(
    oracle: Any,
    scenarios: Any,
    points: int = 10,
    *,
    holdout: Any = None,
    start: Any = None,
    time_limit: float | None = None,
    gap: float = 0.0,
    progress: Callable[[Progress], object] | None = None,
    solver: str = "auto",
    threads: int = 1,
    scheduler: str | None = None,
    **keywords: Any,
) -> Frontier:
    """The solutions that no other beats in both `mean` and `objective`, from the best mean on.

    Both ends are among them. A point that is not proven has another status than `optimal`. If
    there is no solution, the list holds one result that says why.

    Args:
        oracle: As for `solve`.
        scenarios: As for `solve`.
        points: The most to return. If there are no more than this, the list is complete.
        holdout: Other scenarios. Each result's `holdout` then says how it fares on them.
        start: As for `solve`, for the most robust point.
        time_limit: For all points together.
        gap: As for `solve`, for each point.
        progress: As for `solve`. The first solve is the plain one. In each later one, the bound
            and the objective are of the solutions within a limit on the mean.
        solver: As for `solve`.
        threads: As for `solve`.
        scheduler: As for `solve`.
        keywords: The others of `solve`, but for `alternatives`, `proof` and a checkpoint.
    """
    if misplaced := {"alternatives", "checkpoint", "checkpoint_every", "proof"} & keywords.keys():
        raise InputError(f"{min(misplaced)} goes with solve, not with frontier")
    limits = limits_of(time_limit, gap, progress, threads, scheduler=scheduler)
    task = task_of(oracle, scenarios, exact_solver(solver), **keywords)
    origin, held_out = _origin(task, oracle), None
    if holdout is not None:  # Before solving, so that a long search never ends in a complaint.
        held_out = Holdout.of(_held_out(holdout, origin), origin.basis)
        for note in held_out.notes:
            to_stderr(note)
    front = Frontier(trace(task, limits, points, start=start_of(start, task)).frontier)
    for point in front:
        point.origin = origin
        if held_out and point.x is not None:
            try:
                point.holdout = held_out.evaluate(point.x, origin.tail)
            except InputError as error:  # The points themselves must not be lost.
                point.notes.append(str(error))
                to_stderr(str(error))
    return front


def hedge(
    oracle: Any,
    scenarios: Any,
    plans: int = 2,
    *,
    time_limit: float | None = None,
    gap: float = 0.0,
    progress: Callable[[Progress], object] | None = None,
    solver: str = "auto",
    threads: int = 1,
    **keywords: Any,
) -> Hedge:
    """Prepare some plans now, of which the cheapest is taken once the costs are known.

    For the worst case or regret over scenarios, the search is exact. For a CVaR or a convex set it
    may end as `feasible`, with a bound. A time limit lets the search on a convex set go on longer.

    Args:
        oracle: As for `solve`.
        scenarios: As for `solve`. A plan may use what costs inf in a scenario that another serves.
        plans: The most plans to prepare.
        time_limit: For the whole search.
        gap: As for `solve`.
        progress: As for `solve`.
        solver: For the many solves that each find one plan.
        threads: For the best single plan. The other solves are too short to share.
        keywords: The others of `solve`, but for those that are about one solve: `alternatives`,
            `proof`, `start`, a checkpoint and a scheduler.
    """
    if misplaced := _ABOUT_ONE_SOLVE & keywords.keys():
        raise InputError(f"{min(misplaced)} goes with solve, not with hedge")
    limits = limits_of(time_limit, gap, progress, threads)
    task = task_of(oracle, scenarios, exact_solver(solver), **keywords)
    best, origin = hedge_task(task, limits, plans).best, _origin(task, oracle)
    for each in (best, *best.fewer):
        each.origin = origin
        for plan in each.plans:
            plan.origin = origin
    return best


def relax(
    oracle: Any,
    scenarios: Any,
    *,
    problem: str | None = None,
    constants: ArrayLike | None = None,
    maximize: bool = False,
    criterion: str = "cost",
    tail: float | None = None,
    probabilities: ArrayLike | None = None,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Relaxation:
    """Minimise the worst case over the convex hull of the solutions. Arguments as for `solve`.

    The result holds the bound, and the solutions and weights whose combination attains it.
    """
    limits = limits_of(time_limit, 0.0, progress)
    options.update(criterion=criterion, tail=tail, probabilities=probabilities)
    task = task_of(oracle, scenarios, RELAXATION.solver, problem, constants, maximize, **options)
    run = Run(task, limits)
    found, _ = run.best()
    answer = run.answer(found)
    return Relaxation(
        **vars(found) | {name: getattr(answer, name) for name in Result.__annotations__}
    )


def evaluate(
    result: Any,
    scenarios: Any,
    *,
    beside: Solution | Hedge | None = None,
    maximize: bool | None = None,
    tail: float | None = None,
    probabilities: ArrayLike | None = None,
    constants: ArrayLike | None = None,
    time_limit: float | None = None,
) -> Evaluation:
    """The mean, CVaR and worst case of a plan on some scenarios.

    Args:
        result: The plan: a result of `solve`, a 0/1 vector, or the labels of what it chooses.
            Of the plans of `hedge`, the best is taken in each scenario.
        scenarios: In any form that `solve` takes. Labels must be those that the solve saw.
        beside: A result of `solve` to compare the plan with, and whose rules it should obey.
        maximize: The numbers are profits. Unless given, this is as in the solve, or False.
        tail: Of the CVaR. Unless given, this is as in the solve, or 0.1.
        probabilities: One for each of these scenarios; equal unless given.
        constants: What each of these scenarios adds to the cost of every plan.
        time_limit: For finding the solution that is best on average, to compare with.
    """
    seconds = limits_of(time_limit).time_limit
    results: list[Any] = [] if beside is None else [beside]
    if isinstance(result, Result):
        results.append(result)
    for each in results:
        if not isinstance(each, Solution | Hedge) or each.origin is None:
            raise InputError("evaluate needs a result as `solve` returned it")
        if each.x is None:
            raise InputError(f"there is no solution to evaluate; the status is {each.status}")
    if results and (origin := results[0].origin):
        if maximize not in (None, origin.basis.maximize):
            raise InputError(f"the result was solved with maximize={origin.basis.maximize}")
        data = _held_out(scenarios, origin)
    else:
        data = python_costs(scenarios, None, to_stderr)
        origin = Origin(Basis(_variables_of(data), bool(maximize)), DEFAULT_TAIL)
    holdout = Holdout.of(data, origin.basis, probabilities, constants)
    for note in holdout.notes:
        to_stderr(note)
    if tail is None:
        tail = origin.tail
    average = origin.average.task() if origin.average else None
    instance = average.user.instance if average else None
    if isinstance(result, Result) and beside is None:
        x: Any = result.x
    elif isinstance(result, Hedge):  # Another solve may have had its variables in another order.
        x = np.array([_vector(plan.amounts, origin, instance) for plan in result.plans])
    else:
        x = _vector(result.amounts if isinstance(result, Solution) else result, origin, instance)
    has_mean = origin.average and origin.average.has_mean
    best = solve_instance(average, Limits(seconds)) if average and has_mean else None
    evaluation = holdout.evaluate(x, tail, best.x if best and best.status == "optimal" else None)
    if beside is None or beside.x is None:
        return evaluation
    breaks = (
        [why for plan in np.atleast_2d(x) for why in faults(instance, plan)] if instance else []
    )
    return replace(evaluation, ours=holdout.evaluate(beside.x, tail), breaks=breaks)


def _vector(plan: Any, origin: Origin, instance: Instance | None) -> Binary:
    return plan_vector(
        plan, origin.basis.variables, bool(instance and instance.problem.has_amounts)
    )


def read_model(path: str | Path, encoding: str | None = None) -> "LinearModel":
    """The model in an LP or MPS file. Its objective gives the costs that a table leaves out."""
    from robustbench.problems.model import reader

    problem = reader.read_model(path, encoding)
    if problem.maximizes:
        message = f"{path} maximises, but the numbers given to solve are minimised as costs"
        warnings.warn(f"{message}; pass maximize=True for profits", stacklevel=2)
    return problem


def _held_out(scenarios: Any, origin: Origin) -> Table | Uncertainty:
    if not are_names(scenarios):
        rules = tuple(
            name for name in origin.basis.rule_columns if name in getattr(scenarios, "columns", ())
        )
        return python_costs(scenarios, origin.basis.variables, to_stderr, rules=rules)
    if (graph := origin.graph and origin.graph()) is None:
        raise InputError("names of attributes need the graph that was solved; pass a table")
    from robustbench.inputs.networks import edge_table, with_attributes

    return with_attributes(edge_table(graph, SpanningTree), graph, scenarios)


def _variables_of(data: Table | Uncertainty) -> Variables:
    """For a plan without a solve, only the scenarios say what the variables are."""
    labels = data.keys if isinstance(data, Table) else data.variables or range(data.size)
    if not all(isinstance(label, tuple) and len(label) > 1 for label in labels):
        return Variables(labels)
    arcs = {label[:2] for label in labels}  # type: ignore[index]
    is_directed = any(u != v and (v, u) in arcs for u, v in arcs)
    return Variables(labels, "edge", are_edges=True, undirected=not is_directed)


def _origin(task: Task, first: Any) -> Origin:
    graph = weakref.ref(first) if is_graph(first) else None
    return Origin(Basis.of(task.user), task.criterion.tail, task.on_average(), graph)
