"""Solvers from outside the project: `module:function`, or an entry point."""

import copy
import inspect
import os
import pkgutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle
from robustbench.core.result import Limits, Result
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row
from robustbench.solvers.registry import SOLVERS, Feature, Solver, SolverModule

ENTRY_POINT_GROUP = "robustbench.solvers"


class _ProblemUnderRules(Problem):
    """A plug-in is promised a problem that obeys the rules, so that it cannot overlook them."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self.plain, self.rules = instance, instance.problem, instance.rules
        self.size, self.cardinality = self.plain.size, self.plain.cardinality
        self.nonnegative = self.plain.nonnegative
        vars(self).update(kind=self.plain.kind, has_lazy_rows=instance.has_lazy_rows)

    def oracle(self) -> LinearOracle:
        return self._instance.oracle()

    def is_feasible(self, x: Binary) -> bool:
        return self._instance.is_feasible(x)

    def constraints(self) -> list[Row]:
        return self._instance.constraints()

    def separate(self, x: Floats) -> list[Row]:
        return self._instance.separate(x)


def for_a_plugin(instance: Instance) -> Instance:
    """A copy, since the original is what answers are checked against."""
    own = copy.deepcopy(instance)
    problem: Any = (own.model or _ProblemUnderRules(own)) if own.rules else own.problem
    problem.plain, problem.rules = own.problem, own.rules
    return replace(own, problem=problem)


@dataclass(frozen=True)
class _FunctionSolver:
    function: Callable[..., Result]

    def refusal(self, instance: Instance, options: Mapping[str, Any], wanted: Feature) -> None:
        """A function refuses an instance by raising InputError in its `prepare`."""

    def prepare(self, instance: Instance, options: Mapping[str, Any], announce: Note) -> None:
        if prepare := getattr(self.function, "prepare", None):
            prepare(instance)

    def solve(self, instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
        return self.function(instance, limits, **options)


@dataclass(frozen=True)
class Plugin(Solver):
    """A solver whose `module` is a reference such as `package.module:function`.

    The function may have the attributes `prepare`, `root_only` and `uses_oracle`.
    """

    def load(self) -> SolverModule:
        return _FunctionSolver(_import(self.module))

    def refusal(
        self, instance: Instance, options: Mapping[str, Any], wanted: Feature
    ) -> str | None:
        return "a plug-in cannot use a checkpoint or a scheduler" if wanted else None


@cache
def find_solver(name: str) -> Solver:
    """The built-in solver, entry point or `module:function` of this name."""
    if name in SOLVERS:
        return SOLVERS[name]
    if ":" in name:
        return _describe(name)
    installed = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    if name in installed:
        return _describe(installed[name])
    known = ", ".join([*SOLVERS, *sorted(installed)])
    raise InputError(f"unknown solver {name!r}: choose from {known}, or give module:function")


def _import(reference: str) -> Callable[..., Any]:
    # Unlike `python -m`, an installed command does not look in the working directory.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        function = pkgutil.resolve_name(reference)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot load the solver {reference!r}: {cause}") from None
    if not callable(function):
        raise InputError(f"the solver {reference!r} is not a function")
    return function


def _describe(reference: str) -> Plugin:
    """The function's keyword parameters are its options."""
    function = _import(reference)
    try:
        signature = inspect.signature(function)
        given = signature.bind("instance", "limits").arguments
    except (TypeError, ValueError):
        raise InputError(
            f"the solver {reference!r} must take (instance, limits), "
            "and any further parameter needs a default"
        ) from None
    defaults = {
        key: parameter.default
        for key, parameter in signature.parameters.items()
        if key not in given and isinstance(parameter.default, bool | int | float | str | None)
    }
    root_only = bool(getattr(function, "root_only", False))
    uses_oracle = bool(getattr(function, "uses_oracle", True))
    # Its author may change a default, so every option is part of a run's identity.
    return Plugin(
        reference,
        reference,
        defaults,
        uses_oracle=uses_oracle,
        root_only=root_only,
        always_shown=tuple(defaults),
    )
