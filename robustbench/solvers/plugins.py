"""Solvers from outside the project: `module:function`, or an entry point."""

import inspect
import os
import pkgutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any

from robustbench.core.errors import InputError
from robustbench.solvers.registry import SOLVERS, Solver, SolverModule

if TYPE_CHECKING:
    from robustbench.core.result import Limits, Result
    from robustbench.instances.instance import Instance

ENTRY_POINT_GROUP = "robustbench.solvers"


@dataclass(frozen=True)
class _FunctionSolver:
    function: Callable[..., "Result"]

    def prepare(
        self, instance: "Instance", options: Mapping[str, Any], announce: Callable[[str], object]
    ) -> None:
        if prepare := getattr(self.function, "prepare", None):
            prepare(instance)

    def solve(self, instance: "Instance", options: Mapping[str, Any], limits: "Limits") -> "Result":
        limits.refuse_long_solve("a plug-in")
        return self.function(instance, limits, **options)


@dataclass(frozen=True)
class Plugin(Solver):
    """A solver whose `module` is a reference such as `package.module:function`.

    The function may have the attributes `prepare`, `root_only` and `uses_oracle`. They belong to
    one function and not to its class, so `offers` cannot ask for them.
    """

    uses_oracle: bool = True

    def load(self) -> SolverModule:
        return _FunctionSolver(_import(self.module))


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
        reference, defaults, root_only, always_shown=tuple(defaults), uses_oracle=uses_oracle
    )
