"""The ways in from Python."""

import math
import sys
import warnings
from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from robustbench.api.criteria import Criterion
from robustbench.api.running import Task
from robustbench.api.solution import Solution, chosen_variables
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Progress, Relaxation
from robustbench.inputs.objects import from_objects
from robustbench.inputs.request import PROBLEM_PARAMETERS, Choice
from robustbench.solvers.config import SolverConfig, configure
from robustbench.solvers.registry import SOLVERS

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
    criterion: str = "cost",
    time_limit: float | None = None,
    gap: float = 0.0,
    progress: Callable[[Progress], object] | None = None,
    solver: str = "bb-sd-plus",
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
        criterion: `regret` measures each cost from the scenario's own optimum.
        time_limit: In seconds, without compiling.
        gap: Stop, as optimal, at this relative gap.
        progress: Called with the time, bound and objective as they move.
        solver: `bb-sd-plus`, `bb-sd`, `scip` or `gurobi`.
        options: `source` and `target` for a path; `nonnegative=True` for an oracle that must not
            be given a negative cost; and the solver's own settings.

    Raises:
        InputError: The arguments do not describe a problem.
        OracleError: The oracle raised, or gave an answer that cannot be right.
    """
    if solver not in _EXACT_SOLVERS:
        raise InputError(f"solver must be one of {', '.join(_EXACT_SOLVERS)}, not {solver!r}")
    limits = _limits(time_limit, gap, progress)
    choice = _choice(problem, options)
    user = from_objects(oracle, scenarios, constants, choice, _announce)
    task = Task(user, Criterion(criterion), _config(solver, options), _announce)
    result = task.run(limits).result
    ones = chosen_variables(user.instance.problem, result.x)
    return Solution(**vars(result), chosen=[user.variables.labels[variable] for variable in ones])


def relax(
    oracle: Any,
    scenarios: Any,
    *,
    problem: str | None = None,
    constants: ArrayLike | None = None,
    criterion: str = "cost",
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Relaxation:
    """Minimise the worst case over the convex hull of the solutions. Arguments as for `solve`.

    The result holds the bound, and the solutions and weights whose combination attains it.
    """
    limits = _limits(time_limit, 0.0, progress)
    user = from_objects(oracle, scenarios, constants, _choice(problem, options), _announce)
    task = Task(user, Criterion(criterion), _config("sd", options), _announce)
    return Relaxation(**vars(task.run(limits).result))


def read_model(path: str | Path) -> "BinaryModel":
    """The 0/1 model in an LP or MPS file. Its objective is ignored: the scenarios replace it."""
    from robustbench.problems.model import reader

    problem = reader.read_model(path)
    if problem.maximizes:
        message = f"{path} maximises, but its objective is ignored and costs are minimised"
        warnings.warn(f"{message}; pass maximize=True for profits", stacklevel=2)
    return problem


def _limits(time_limit: Any, gap: Any, progress: Callable[[Progress], object] | None) -> Limits:
    time_limit = math.inf if time_limit is None else time_limit
    for name, value in (("time_limit", time_limit), ("gap", gap)):
        if not isinstance(value, Real):
            raise InputError(f"{name} must be a number, not {value!r}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, such as print, not {progress!r}")
    return Limits(float(time_limit), float(gap), progress)


def _choice(problem: str | None, options: dict[str, Any]) -> Choice:
    """Takes the problem's parameters out of `options`."""
    given = {name: options.pop(name) for name in PROBLEM_PARAMETERS if name in options}
    given = {name: v for name, v in given.items() if v is not None and v is not False}
    return Choice(problem, parameters=given, from_python=True)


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
