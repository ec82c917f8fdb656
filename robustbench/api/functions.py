"""The ways in from Python."""

import math
import sys
import warnings
import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from robustbench.api.criteria import DEFAULT_TAIL, Criterion
from robustbench.api.holdout import Evaluation, Holdout
from robustbench.api.running import Task
from robustbench.api.solution import Origin, Solution, chosen_variables
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Progress, Relaxation
from robustbench.core.table import Table
from robustbench.inputs.python.costs import python_costs
from robustbench.inputs.python.objects import are_names, from_objects, is_graph
from robustbench.inputs.request import PROBLEM_PARAMETERS, Choice
from robustbench.problems.mst import SpanningTree
from robustbench.solvers.config import SolverConfig, configure
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.base import Uncertainty

if TYPE_CHECKING:
    from robustbench.problems.model import BinaryModel

_EXACT_SOLVERS = [name for name, solver in SOLVERS.items() if not solver.root_only]
_FOR_EXPERIMENTS = ("root_only", "stop_at_bound")
"""With these options `optimal` speaks of a bound alone, so `solve` does not offer them."""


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
    time_limit: float | None = None,
    gap: float = 0.0,
    progress: Callable[[Progress], object] | None = None,
    solver: str = "auto",
    threads: int = 1,
    checkpoint: str | Path | None = None,
    checkpoint_every: float = Limits.checkpoint_every,
    scheduler: str | None = None,
    **options: Any,
) -> Solution:
    """Find the 0/1 solution whose worst case is least.

    Args:
        oracle: A function from a cost vector to a cheapest 0/1 vector; an object with
            `minimize(cost, fixed)`; a networkx graph; or a problem such as `Selection`.
        scenarios: An array or DataFrame with one row of costs for each scenario; a set such as
            `Budgeted`; or, for a graph, the names of edge attributes.
        problem: What to find in a graph; a spanning tree unless given.
        constants: What each scenario adds to the cost of every solution.
        maximize: The numbers are profits, and the worst profit is to be greatest.
        criterion: `regret` measures each cost from the scenario's own optimum, and `cvar` is the
            mean cost over the worst `tail` of the probability.
        tail: Above 0 and at most 1; 0.1 unless given.
        probabilities: One for each scenario; equal unless given.
        time_limit: In seconds, without compiling.
        gap: Stop, as optimal, at this relative gap.
        progress: Called with the time, bound and objective as they move.
        solver: `auto` takes the fastest exact method, and the result's `method` names it.
        threads: For one search on several cores; 0 takes all.
        checkpoint: A file to which the search is saved, and from which the same call goes on.
        checkpoint_every: In seconds.
        scheduler: The address of a Dask scheduler, whose workers then do the search.
        options: `source` and `target` for a path; `nonnegative=True` for an oracle that must not
            be given a negative cost; and the solver's own settings.

    Raises:
        InputError: The arguments do not describe a problem.
        OracleError: The oracle raised, or gave an answer that cannot be right.
    """
    if solver not in _EXACT_SOLVERS:
        raise InputError(f"solver must be one of {', '.join(_EXACT_SOLVERS)}, not {solver!r}")
    limits = replace(
        _limits(time_limit, gap, progress),
        threads=threads.item() if isinstance(threads, np.generic) else threads,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        scheduler=scheduler,
    )
    choice = _choice(problem, maximize, options)
    if solver == "auto" and options:  # They are settings of the search, so that is what is meant.
        solver = "bb-sd-plus"
    user = from_objects(oracle, scenarios, constants, choice, _announce)
    task = Task(
        user, _criterion(criterion, tail, probabilities), _config(solver, options), _announce
    )
    result = task.run(limits).result
    ones = chosen_variables(user.instance.problem, result.x)
    solution = Solution(**vars(result), chosen=[user.variables.labels[k] for k in ones])
    graph = weakref.ref(oracle) if is_graph(oracle) else None
    solution.origin = Origin(user.variables, maximize, task.criterion.tail, task.average, graph)
    return solution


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
    limits = _limits(time_limit, 0.0, progress)
    choice = _choice(problem, maximize, options)
    user = from_objects(oracle, scenarios, constants, choice, _announce)
    task = Task(user, _criterion(criterion, tail, probabilities), _config("sd", options), _announce)
    return Relaxation(**vars(task.run(limits).result))


def evaluate(
    result: Solution,
    scenarios: Any,
    *,
    tail: float | None = None,
    probabilities: ArrayLike | None = None,
    time_limit: float | None = None,
) -> Evaluation:
    """The mean, CVaR and worst case of a solution on scenarios that it was not chosen for.

    Args:
        result: From `solve`.
        scenarios: In any form that `solve` takes. Labels must be those that the solve saw.
        tail: Of the CVaR; that of the solve unless given.
        probabilities: One for each of these scenarios; equal unless given.
        time_limit: For finding the solution that is best on average, to compare with.
    """
    if not isinstance(result, Solution) or (origin := result.origin) is None:
        raise InputError("evaluate needs a result as `solve` returned it")
    if result.x is None:
        raise InputError(f"there is no solution to evaluate; the status is {result.status}")
    data = _held_out(scenarios, origin)
    holdout = Holdout.of(data, origin.variables, origin.maximize, probabilities)
    seconds = _limits(time_limit, 0.0, None).time_limit
    best = origin.average and origin.average.solve(seconds, _announce)
    average = best.x if best and best.status == "optimal" else None
    return holdout.evaluate(result.x, origin.tail if tail is None else tail, average)


def read_model(path: str | Path, encoding: str | None = None) -> "BinaryModel":
    """The 0/1 model in an LP or MPS file. Its objective is ignored: the scenarios replace it."""
    from robustbench.problems.model import reader

    problem = reader.read_model(path, encoding)
    if problem.maximizes:
        message = f"{path} maximises, but its objective is ignored and costs are minimised"
        warnings.warn(f"{message}; pass maximize=True for profits", stacklevel=2)
    return problem


def _held_out(scenarios: Any, origin: Origin) -> Table | Uncertainty:
    if not are_names(scenarios):
        return python_costs(scenarios, origin.variables, _announce)
    if (graph := origin.graph and origin.graph()) is None:
        raise InputError("names of attributes need the graph that was solved; pass a table")
    from robustbench.inputs.python.networks import edge_table, with_attributes

    return with_attributes(edge_table(graph, SpanningTree), graph, scenarios)


def _criterion(name: str, tail: float | None, probabilities: ArrayLike | None) -> Criterion:
    criterion = Criterion(name, DEFAULT_TAIL if tail is None else tail, probabilities)
    if name != "cvar" and (tail is not None or probabilities is not None):
        raise InputError(f"tail and probabilities go with criterion='cvar', not {name!r}")
    return criterion


def _limits(time_limit: Any, gap: Any, progress: Callable[[Progress], object] | None) -> Limits:
    time_limit = math.inf if time_limit is None else time_limit
    for name, value in (("time_limit", time_limit), ("gap", gap)):
        if not isinstance(value, Real):
            raise InputError(f"{name} must be a number, not {value!r}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, such as print, not {progress!r}")
    return Limits(float(time_limit), float(gap), progress)


def _choice(problem: str | None, maximize: bool, options: dict[str, Any]) -> Choice:
    """Takes the problem's parameters out of `options`."""
    if not isinstance(maximize, bool | np.bool_):
        raise InputError(f"maximize must be True or False, not {maximize!r}")
    given = {name: options.pop(name) for name in PROBLEM_PARAMETERS if name in options}
    given = {name: v for name, v in given.items() if v is not None and v is not False}
    return Choice(problem, parameters=given, maximize=bool(maximize), from_python=True)


def _config(solver: str, options: Mapping[str, Any]) -> SolverConfig:
    # The option `oracle` has another name here, since the first argument is called that.
    keys = (key for key in SOLVERS[solver].defaults if key not in _FOR_EXPERIMENTS)
    known = {"tour_oracle" if key == "oracle" else key: key for key in keys}
    given = {}
    for name, value in options.items():
        if name not in known:
            raise InputError(f"{solver} has no option {name!r}; it has {', '.join(known)}")
        if value is not None:
            given[known[name]] = value.item() if isinstance(value, np.generic) else value
    return configure(solver, given)


def _announce(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
