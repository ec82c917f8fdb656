"""The keywords of the public functions, checked and turned into a task and its limits."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustbench.api.plans import plan_vector
from robustbench.api.solution import Solution
from robustbench.api.task import DEFAULT_TAIL, Criterion, Task, with_probabilities
from robustbench.core.arrays import Binary
from robustbench.core.errors import InputError
from robustbench.core.result import Limits, Progress, Result
from robustbench.core.text import to_stderr
from robustbench.inputs.build import LabelledInstance
from robustbench.inputs.python import from_objects, is_graph
from robustbench.inputs.request import PROBLEM_PARAMETERS, Choice
from robustbench.problems.base import Problem
from robustbench.rules.stated import Rule, stated_rules
from robustbench.solvers.config import (
    AUTO,
    SEARCH,
    SolverConfig,
    configure,
    default_config,
)
from robustbench.solvers.registry import EXACT_SOLVERS, SOLVERS

_FOR_EXPERIMENTS = ("root_only", "stop_at_bound")
"""With these options `optimal` speaks of a bound alone, so `solve` does not offer them."""
_RULES = ("include", "exclude", "constraints", "max_degree")


def task_of(
    oracle: Any,
    scenarios: Any,
    solver: str,
    /,
    problem: str | None = None,
    constants: ArrayLike | None = None,
    maximize: bool = False,
    criterion: str = "cost",
    tail: float | None = None,
    probabilities: ArrayLike | None = None,
    exact: bool = True,
    **options: Any,
) -> Task:
    """`options` holds the rules, the problem's parameters and the solver's settings."""
    rules = {name: given for name in _RULES if (given := options.pop(name, None)) is not None}
    if not _flag(exact, "exact"):
        if is_graph(oracle) or isinstance(oracle, Problem | str | Path):
            raise InputError("exact=False goes with an oracle of your own; ours are all exact")
        options["inexact"] = True
    choice = _choice(problem, _flag(maximize, "maximize"), options)
    if "constraints" in rules:
        given = rules["constraints"]
        rules["constraints"] = given = list(given) if isinstance(given, Iterable) else [given]
        named = (name for rule in given if isinstance(rule, Rule) for name in rule.columns)
        choice = replace(choice, rule_columns=tuple(named))
    if solver == AUTO.solver and options:
        solver = SEARCH.solver
    user = from_objects(oracle, scenarios, constants, choice, to_stderr)
    if rules:
        user = _with_rules(user, oracle, rules)
    if probabilities is not None:
        user = with_probabilities(user, probabilities)
    return Task(user, _criterion(criterion, tail), _config(solver, options), to_stderr)


def limits_of(
    time_limit: Any = None,
    gap: Any = 0.0,
    progress: Callable[[Progress], object] | None = None,
    threads: Any = 1,
    **long_solve: Any,
) -> Limits:
    time_limit = math.inf if time_limit is None else time_limit
    for name, value in (("time_limit", time_limit), ("gap", gap)):
        if not isinstance(value, Real):
            raise InputError(f"{name} must be a number, not {value!r}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, such as print, not {progress!r}")
    threads = threads.item() if isinstance(threads, np.generic) else threads
    return Limits(float(time_limit), float(gap), progress, threads, **long_solve)


def exact_solver(solver: str) -> str:
    if solver not in EXACT_SOLVERS:
        raise InputError(f"solver must be one of {', '.join(EXACT_SOLVERS)}, not {solver!r}")
    return solver


def whole_number(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name} must be a whole number of at least 0, not {value!r}")
    return int(value)


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _with_rules(user: LabelledInstance, first: Any, keywords: dict[str, Any]) -> LabelledInstance:
    columns = {}
    if "constraints" in keywords and is_graph(first):
        edges = list(first.edges.values())
        names = dict.fromkeys(name for attributes in edges for name in attributes)
        columns = {name: [attributes.get(name) for attributes in edges] for name in names}
    if user.table:
        columns |= {name: cells.tolist() for name, cells in user.table.attributes.items()}
    rules = stated_rules(
        user.instance.problem, user.variables, columns=columns, note=to_stderr, **keywords
    )
    return replace(user, instance=user.instance.with_rules(rules))


def _criterion(name: str, tail: float | None) -> Criterion:
    criterion = Criterion(name, DEFAULT_TAIL if tail is None else tail)
    if name != "cvar" and tail is not None:
        raise InputError(f"a tail does not go with criterion={name!r}, only with 'cvar'")
    return criterion


def _choice(problem: str | None, maximize: bool, options: dict[str, Any]) -> Choice:
    """Takes the problem's parameters out of `options`."""
    given = {name: options.pop(name) for name in PROBLEM_PARAMETERS if name in options}
    given = {name: v for name, v in given.items() if v is not None and v is not False}
    return Choice(problem, parameters=given, maximize=maximize, from_python=True)


def _config(solver: str, options: Mapping[str, Any]) -> SolverConfig:
    if not options:
        return default_config(solver)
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


def start_of(plan: Any, task: Task) -> Binary | None:
    if plan is None:
        return None
    if isinstance(plan, Result):
        if plan.x is None:
            raise InputError(f"start: this result has no solution; its status is {plan.status}")
        # Another solve may have had its variables in another order.
        plan = plan.amounts if isinstance(plan, Solution) else plan.x
    try:
        return plan_vector(plan, task.user.variables, task.user.instance.problem.has_amounts)
    except InputError as error:
        raise InputError(f"start: {error}") from None


def path_of(given: Any, name: str) -> Path | None:
    if not isinstance(given, str | Path | None) or given == "":
        raise InputError(f"the {name} must be a file's path, not {given!r}")
    return None if given is None else Path(given)
