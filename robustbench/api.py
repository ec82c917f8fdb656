"""`solve` and `relax`: the ways in from Python."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from robustbench.adapters.costs import aligned_costs, with_constants
from robustbench.adapters.variables import Variables, variables_of
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Progress, Relaxation, Result
from robustbench.instances.instance import Instance
from robustbench.problems.base import Problem
from robustbench.problems.black_box import BlackBox
from robustbench.problems.model import BinaryModel, reader
from robustbench.solvers.config import configure
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.scenarios.regret import regret_scenarios

GraphProblem = Literal["mst", "tsp", "assignment"]
Criterion = Literal["cost", "regret"]
_EXACT_SOLVERS = [name for name, solver in SOLVERS.items() if not solver.root_only]


class RelaxOptions(TypedDict, total=False):
    drop: Literal["d0", "d1", "d2"]
    epsilon: float | None
    perturbation: float
    seed: int
    master: Literal["dense", "highs"]
    tour_oracle: Literal["builtin", "concorde"]


class SolveOptions(RelaxOptions, total=False):
    warm_start: bool
    reduced_cost_fixing: bool
    pseudo_costs: bool
    local_search: bool
    smoothing: bool
    lazy_scenarios: bool
    inherit_basis: bool
    free_only: bool
    round_bounds: bool
    separation: str


@dataclass
class Solution(Result):
    """A result that also names what it chose."""

    chosen: list[Any] = field(default_factory=list)
    """The variables that are 1 in `x`: edges, names or column labels, else positions."""


def solve(
    oracle: Any,
    scenarios: Any,
    *,
    problem: GraphProblem | None = None,
    constants: ArrayLike | None = None,
    criterion: Criterion = "cost",
    time_limit: float | None = None,
    gap: float = 0.0,
    progress: Callable[[Progress], object] | None = None,
    solver: str = "bb-sd-plus",
    **options: Unpack[SolveOptions],
) -> Solution:
    """Find the 0/1 solution whose worst case is least.

    Args:
        oracle: A function from a cost vector to a cheapest 0/1 vector; an object with
            `minimize(cost, fixed)`; a networkx graph; or a problem such as `Selection`.
        scenarios: An array or DataFrame with one row of costs for each scenario; a `Budgeted`,
            `Polytope` or `Ellipsoid` set; or, for a graph, the names of edge attributes.
        problem: What to find in a graph; a spanning tree unless given.
        constants: What each scenario adds to the cost of every solution.
        criterion: `regret` measures each cost from the scenario's own optimum.
        time_limit: In seconds, without compiling.
        gap: Stop, as optimal, at this relative gap.
        progress: Called with the time, bound and objective as they move.
        solver: `bb-sd-plus`, `bb-sd`, `scip` or `gurobi`.
        options: The solver's own settings.

    Raises:
        InputError: The arguments do not describe a problem.
        OracleError: The oracle raised, or gave an answer that cannot be right.
    """
    if solver not in _EXACT_SOLVERS:
        raise InputError(f"solver must be one of {', '.join(_EXACT_SOLVERS)}, not {solver!r}")
    limits = _limits(time_limit, gap, progress)
    instance, labels = _instance(oracle, scenarios, problem, constants)
    result = _run(instance, criterion, solver, options, limits)
    ones = [] if result.x is None else np.flatnonzero(result.x).tolist()
    return Solution(**vars(result), chosen=[labels[variable] for variable in ones])


def relax(
    oracle: Any,
    scenarios: Any,
    *,
    problem: GraphProblem | None = None,
    constants: ArrayLike | None = None,
    criterion: Criterion = "cost",
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    **options: Unpack[RelaxOptions],
) -> Relaxation:
    """Minimise the worst case over the convex hull of the solutions. Arguments as for `solve`.

    The result holds the bound, and the solutions and weights whose combination attains it.
    """
    limits = _limits(time_limit, 0.0, progress)
    instance, _ = _instance(oracle, scenarios, problem, constants)
    return Relaxation(**vars(_run(instance, criterion, "sd", options, limits)))


def read_model(path: str | Path) -> BinaryModel:
    """The 0/1 model in an LP or MPS file. Its objective is ignored: the scenarios replace it."""
    problem = reader.read_model(path)
    if problem.maximizes:
        message = f"{path} maximises, but its objective is ignored and costs are minimised"
        warnings.warn(message, stacklevel=2)
    return problem


def _limits(time_limit: Any, gap: Any, progress: Callable[[Progress], object] | None) -> Limits:
    time_limit = math.inf if time_limit is None else time_limit
    for name, value in (("time_limit", time_limit), ("gap", gap)):
        if not isinstance(value, Real):
            raise InputError(f"{name} must be a number, not {value!r}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, such as print, not {progress!r}")
    return Limits(float(time_limit), float(gap), progress)


def _instance(
    oracle: Any, scenarios: Any, kind: str | None, constants: ArrayLike | None
) -> tuple[Instance, Sequence[Any]]:
    """The instance, and a label for each variable."""
    problem: Problem | None = None
    variables: Variables | None = None
    # A caller who has a graph has imported networkx; no other should wait for it.
    if "networkx" in sys.modules and isinstance(oracle, sys.modules["networkx"].Graph):
        from robustbench.adapters.networks import attribute_scenarios, network_problem

        problem, variables = network_problem(oracle, kind or "mst")
        if _are_names(scenarios):
            scenarios = attribute_scenarios(oracle, scenarios)
    elif kind is not None:
        raise InputError(f"problem={kind!r} goes with a networkx graph as the first argument")
    elif isinstance(scenarios, str | Path):
        raise InputError(f"the scenarios must be an array, a table or a set, not {scenarios!r}")
    elif isinstance(oracle, Problem):
        problem, variables = oracle, variables_of(oracle)
    uncertainty, labels = aligned_costs(scenarios, variables)
    problem = problem or BlackBox(oracle, uncertainty.size)
    if problem.size != uncertainty.size:
        raise InputError(
            f"the problem has {problem.size} variables, but there are costs for "
            f"{uncertainty.size}; scenarios are rows, and variables columns"
        )
    instance = Instance(problem.kind, problem, with_constants(uncertainty, constants))
    return instance, variables.labels if variables else labels or range(problem.size)


def _are_names(scenarios: Any) -> bool:
    names = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    return bool(names) and all(isinstance(name, str) for name in names)


def _announce(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _settings(solver: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    known = {"tour_oracle" if key == "oracle" else key: key for key in SOLVERS[solver].defaults}
    known = {name: key for name, key in known.items() if name in SolveOptions.__annotations__}
    given = {}
    for name, value in options.items():
        if name not in known:
            raise InputError(f"{solver} has no option {name!r}; it has {', '.join(known)}")
        if value is not None:
            given[known[name]] = value.item() if isinstance(value, np.generic) else value
    return configure(solver, given).options


def _run(
    instance: Instance, criterion: str, solver: str, options: Mapping[str, Any], limits: Limits
) -> Result:
    if criterion not in ("cost", "regret"):
        raise InputError(f"criterion must be cost or regret, not {criterion!r}")
    settings, module = _settings(solver, options), SOLVERS[solver].load()
    module.prepare(instance, settings, _announce)
    if criterion == "cost":
        return module.solve(instance, settings, limits)
    return _least_regret(instance, limits, lambda *run: module.solve(run[0], settings, run[1]))


def _least_regret(
    instance: Instance, limits: Limits, search: Callable[[Instance, Limits], Result]
) -> Result:
    """Finding each scenario's own optimum counts towards the time and its limit."""
    oracle, start = instance.problem.oracle(), time.monotonic()
    try:
        regrets = regret_scenarios(oracle, instance.uncertainty, start + limits.time_limit)
    except TimeoutError:
        return Result("time_limit", bound=0.0, time=time.monotonic() - start)
    except KeyboardInterrupt:
        return Result("interrupted", bound=0.0, time=time.monotonic() - start)
    spent = time.monotonic() - start

    def later(point: Progress) -> Progress:
        return point._replace(time=point.time + spent, bound=max(point.bound, 0.0))

    report = limits.progress
    progress = report and (lambda point: report(later(point)))
    remaining = Limits(max(limits.time_limit - spent, 0.0), limits.gap, progress)
    result = search(replace(instance, uncertainty=regrets), remaining)
    result.time += spent
    result.oracle_time += spent
    result.oracle_calls += len(regrets.costs)
    result.bound = max(result.bound, min(0.0, result.objective))
    result.history = [later(point) for point in result.history]
    return result
