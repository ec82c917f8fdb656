"""A solver with checked values for all of its options, and the label that names both."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from robustbench.core.errors import InputError
from robustbench.core.settings import Settings
from robustbench.solvers.plugins import Plugin, find_solver
from robustbench.solvers.registry import CHOICES

SD_BOUND = "sd"
"""As the value of `stop_at_bound`: the bound of the `sd[d0]` run on the same instance."""

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


@dataclass(frozen=True)
class SolverConfig:
    solver: str
    options: Mapping[str, Any]
    """Every option of the solver."""

    @cached_property
    def label(self) -> str:
        """Such as `bb-sd[d2,warm]`. With an instance's checksum, it identifies a run."""
        solver = find_solver(self.solver)
        shown = [
            key
            for key, value in self.options.items()
            if key in solver.always_shown or value != solver.defaults[key]
        ]
        shown.sort(key=lambda key: (key != "drop", key != "warm_start", key))
        word = _assignment if isinstance(solver, Plugin) else _word
        words = ",".join(word(key, self.options[key]) for key in shown)
        return f"{self.solver}[{words}]" if words else self.solver

    @property
    def is_plugin(self) -> bool:
        return isinstance(find_solver(self.solver), Plugin)

    @property
    def needs_sd_bound(self) -> bool:
        return self.options.get("stop_at_bound") == SD_BOUND

    @property
    def root_only(self) -> bool:
        """Whether `optimal` speaks of the bound alone, with no claim about a solution."""
        return (
            find_solver(self.solver).root_only
            or self.options.get("root_only") is True
            or self.options.get("stop_at_bound") is not None
        )


def configure(name: str, given: Mapping[str, Any]) -> SolverConfig:
    """Values may be text, as on the command line. Raises InputError for a bad name or value."""
    solver = find_solver(name)
    options = dict(solver.defaults)
    for key, value in given.items():
        if key not in options:
            known = f"its options are {', '.join(options)}" if options else "it has none"
            raise InputError(f"{name} has no option {key!r}; {known}")
        options[key] = _convert(key, value, solver.defaults[key], isinstance(solver, Plugin))
    if not isinstance(solver, Plugin):
        _check_values(options)
    if solver.extra and find_spec(solver.extra[0]) is None:
        package, extra = solver.extra
        raise InputError(f"{name} needs the extra `{extra}`: pip install {package}")
    return SolverConfig(name, options)


def configure_all(names: Sequence[str], given: Mapping[str, Any]) -> list[SolverConfig]:
    """Give each option to those of the solvers that have it."""
    offered = {name: find_solver(name).defaults for name in names}
    for key in given:
        if not any(key in defaults for defaults in offered.values()):
            known = sorted({option for defaults in offered.values() for option in defaults})
            raise InputError(
                f"none of the chosen solvers ({', '.join(offered)}) has the option {key!r}"
                + (f"; they have {', '.join(known)}" if known else "")
            )
    return [
        configure(name, {key: value for key, value in given.items() if key in defaults})
        for name, defaults in offered.items()
    ]


def _check_values(options: Mapping[str, Any]) -> None:
    Settings.from_options(options)
    for key, choices in CHOICES.items():
        if key in options and options[key] not in choices:
            raise InputError(f"{key} must be one of {', '.join(choices)}, not {options[key]!r}")


def _convert(key: str, value: Any, default: Any, plugin: bool) -> Any:
    """`value` in the type of the option's default; a default of None stands for a number."""
    if key == "stop_at_bound" and value == SD_BOUND:
        return value
    kind = float if default is None else type(default)
    try:
        return _as_type(value, kind)
    except (KeyError, ValueError, OverflowError):
        if plugin and default is None and isinstance(value, str | bool):
            return value
        also = f" or {SD_BOUND!r}" if key == "stop_at_bound" else ""
        wanted = _KINDS.get(kind, kind.__name__)
        raise InputError(f"{key} must be {wanted}{also}, not {value!r}") from None


def _as_type(value: Any, kind: Any) -> Any:
    if isinstance(value, str):
        value = _TRUTH[value.lower()] if kind is bool else kind(value)
    elif kind is float and type(value) is int:
        value = float(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):
        raise ValueError(value)
    return value


def _word(key: str, value: Any) -> str:
    if key == "drop":
        return value
    if key == "warm_start":
        return "warm" if value else "cold"
    if key == "stop_at_bound" and value == SD_BOUND:
        return "to-sd-bound"
    return _assignment(key, value)


def _assignment(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return key if value else f"{key}=false"
    plain = not isinstance(value, str) or value.isidentifier()
    return f"{key}={value if plain else repr(value)}"
