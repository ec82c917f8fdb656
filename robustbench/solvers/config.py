"""Naming a solver, ours or a plug-in, with its options."""

import copy
import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle
from robustbench.core.references import import_function, reference_to
from robustbench.core.result import Limits, Result
from robustbench.core.settings import Settings, user_functions
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row
from robustbench.solvers.registry import CHOICES, SOLVERS, Feature, Solver, SolverModule

# --------------------------------------------------------------------------------------------------
# Solvers from outside the project: `module:function`, or an entry point.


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
        return _FunctionSolver(import_function(self.module, "solver"))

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


def _describe(reference: str) -> Plugin:
    """The function's keyword parameters are its options."""
    function = import_function(reference, "solver")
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


# --------------------------------------------------------------------------------------------------
# A solver with checked values for all of its options, and the label that names both.


SD_BOUND = "sd"
"""As the value of `stop_at_bound`: the bound of the `sd[d0]` run on the same instance."""
MOST_COMBINATIONS = 1000

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


class Command(NamedTuple):
    """Another program as a solver."""

    words: tuple[str, ...]
    """The program and its arguments."""
    folder: Path
    """Where it starts."""


@dataclass(frozen=True)
class SolverConfig:
    """It holds all that a campaign asks of it, so only the process of a run imports a plug-in."""

    solver: str
    options: Mapping[str, Any]
    """Every option of the solver."""
    label: str
    """Such as `bb-sd[d2,warm]`. With an instance's checksum, it identifies a run."""
    is_plugin: bool
    root_only: bool
    """Whether `optimal` speaks of the bound alone, with no claim about a solution."""
    uses_oracle: bool
    """Whether it calls the problem's oracle. The harness loads that for a plug-in."""
    display_name: str | None = None
    command: Command | None = None
    references: tuple[str, ...] = ()
    """The user's functions that it calls, each as `module:function`."""

    @property
    def needs_sd_bound(self) -> bool:
        return self.options.get("stop_at_bound") == SD_BOUND

    def seeded(self, seed: int) -> "SolverConfig":
        """As one of several repeats. They share a label, so that leaves the seed out."""
        if "seed" not in self.options:
            return self
        solver = find_solver(self.solver)
        if self.options["seed"] != solver.defaults["seed"]:
            raise InputError(f"{self.label}: give a seed or repeats, not both")
        others = {key: value for key, value in self.options.items() if key != "seed"}
        return replace(self, options={**others, "seed": seed}, label=_label(self.solver, others))


def configure(name: str, given: Mapping[str, Any]) -> SolverConfig:
    """Values may be text, as on the command line. Raises InputError for a bad name or value."""
    solver = find_solver(name)
    options, is_plugin = dict(solver.defaults), isinstance(solver, Plugin)
    for key, value in given.items():
        if key not in options:
            known = f"its options are {', '.join(options)}" if options else "it has none"
            raise InputError(f"{name} has no option {key!r}; {known}")
        options[key] = _convert(key, value, solver.defaults[key], is_plugin)
    if not is_plugin:
        _check_values(options)
    if solver.extra and find_spec(solver.extra[0]) is None:
        package, extra = solver.extra
        raise InputError(f"{name} needs the extra `{extra}`: pip install {package}")
    stops_early = options.get("root_only") is True or options.get("stop_at_bound") is not None
    root_only = solver.root_only or stops_early
    label = _label(name, options)
    functions = [solver.module] if is_plugin else user_functions(options).values()
    references = tuple(map(reference_to, functions))
    return SolverConfig(
        name, options, label, is_plugin, root_only, solver.uses_oracle, references=references
    )


def configure_program(name: str, words: Sequence[str], folder: Path = Path()) -> SolverConfig:
    """A program is a plug-in that its name alone identifies. It need not exist yet."""
    if not re.fullmatch(r"\w[\w .+-]*", name):
        raise InputError(f"a program's name must be letters, digits and . + - _, not {name!r}")
    if name in SOLVERS:
        raise InputError(f"{name} is a built-in solver; give the program another name")
    if not words or not words[0] or any("\0" in word for word in words):
        raise InputError(f"the command of {name} must be a program and its arguments")
    return SolverConfig(
        name,
        {"command": list(words)},
        label=name,
        is_plugin=True,
        root_only=False,
        uses_oracle=False,
        command=Command(tuple(words), folder),
    )


@cache
def default_config(name: str) -> SolverConfig:
    """One of our solvers as it comes. Checking its options would slow each small solve."""
    return configure(name, {})


def default_label(name: str) -> str:
    """Also for a solver whose extra is not installed."""
    return _label(name, find_solver(name).defaults)


def configure_each(name: str, given: Mapping[str, Any]) -> list[SolverConfig]:
    """An option may have a list of values. Each combination is a config."""
    lists = {key: value if isinstance(value, list) else [value] for key, value in given.items()}
    if empty := [key for key, values in lists.items() if not values]:
        raise InputError(f"{empty[0]}: the list is empty")
    if math.prod(map(len, lists.values())) > MOST_COMBINATIONS:
        raise InputError(f"{name}: its options have over {MOST_COMBINATIONS} combinations")
    configs = [configure(name, dict(zip(lists, v, strict=True))) for v in product(*lists.values())]
    return list({config.label: config for config in configs}.values())


def configure_all(names: Sequence[str], given: Mapping[str, Any]) -> list[SolverConfig]:
    """Give each option to those of the solvers that have it."""
    offered = {name: find_solver(name).defaults for name in names}
    for key in given:
        if not any(key in defaults for defaults in offered.values()):
            known = sorted({option for defaults in offered.values() for option in defaults})
            chosen = f" ({', '.join(offered)})" if offered else ""
            raise InputError(
                f"none of the chosen solvers{chosen} has the option {key!r}"
                + (f"; they have {', '.join(known)}" if known else "")
            )
    return [
        config
        for name, defaults in offered.items()
        for config in configure_each(name, {key: given[key] for key in given if key in defaults})
    ]


def _label(name: str, options: Mapping[str, Any]) -> str:
    solver = find_solver(name)
    shown = [
        key
        for key, value in options.items()
        if key in solver.always_shown or value != solver.defaults[key]
    ]
    shown.sort(key=lambda key: (key != "drop", key != "warm_start", key))
    word = _assignment if isinstance(solver, Plugin) else _word
    words = ",".join(word(key, options[key]) for key in shown)
    return f"{name}[{words}]" if words else name


def _check_values(options: Mapping[str, Any]) -> None:
    settings = Settings.from_options(options)
    for name in user_functions(options):
        settings.function(name)
    for key, choices in CHOICES.items():
        if key in options and options[key] not in choices:
            raise InputError(f"{key} must be one of {', '.join(choices)}, not {options[key]!r}")


def _convert(key: str, value: Any, default: Any, plugin: bool) -> Any:
    """`value` in the type of the option's default; a default of None stands for a number."""
    if key == "stop_at_bound" and value == SD_BOUND:
        return value
    if not plugin and user_functions({key: value}):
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
    if key == "branch" or user_functions({key: value}):
        return f"{key}={reference_to(value)}"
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


AUTO = default_config("auto")
AUTO_FOR_ONE_SOLVE = replace(AUTO, options={"spares_compiling": True})
"""For a process that ends after one solve, and so gains nothing from loading a compiled search."""
SEARCH = default_config("bb-sd-plus")
"""What a user means who gives settings of the search, but names no solver."""
RELAXATION = default_config("sd")
SD_REFERENCE = configure("sd", {"drop": "d0"})
"""The run whose bound `SD_BOUND` stands for."""
