"""A random instance of any registered problem under any registered set."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.instances.classes import find_class
from robustbench.instances.instance import Instance
from robustbench.instances.limits import MAX_COSTS, MAX_VARIABLES
from robustbench.instances.recipe import whole_number
from robustbench.problems.base import Generates
from robustbench.problems.registry import PROBLEMS
from robustbench.uncertainty.registry import SETS

FAMILY_PROBLEMS: dict[str, Any] = {k: v for k, v in PROBLEMS.items() if issubclass(v, Generates)}
_LEAST_SIZE = 3
_STARTER_VARIABLES = 100
_MAX_DRAW = 2**32 - 1


@dataclass(frozen=True)
class Family:
    """What `size` and `shape` count is up to the problem's and the set's own `generate`."""

    problem: str
    size: int
    uncertainty: str
    shape: float
    draw: int
    class_name: str | None = None
    """A class whose recipe replaces both of those."""

    def __post_init__(self) -> None:
        check_family_kinds(self.problem, self.uncertainty)
        object.__setattr__(self, "size", whole_number("size", self.size, _LEAST_SIZE))
        object.__setattr__(self, "draw", whole_number("draw", self.draw, 1, _MAX_DRAW))
        object.__setattr__(self, "shape", self._checked_shape())
        variables = self._variables()
        if variables > MAX_VARIABLES:
            raise InputError(f"size: {self.size} makes more than {MAX_VARIABLES:,} variables")
        if SETS[self.uncertainty].generated_numbers(variables, self.shape) > MAX_COSTS:
            raise InputError(f"size: {self.name} has more than {MAX_COSTS:,} numbers")

    @property
    def name(self) -> str:
        shape = np.format_float_positional(self.shape, trim="-")
        if self.class_name:
            counted = SETS[self.uncertainty].shape.name
            return f"{self.class_name}-n{self.size}-{counted}{shape}-d{self.draw}"
        return f"{self.problem}-n{self.size}-{self.uncertainty}{shape}-d{self.draw}"

    @property
    def columns(self) -> dict[str, Any]:
        """What a table of runs says about it."""
        counts_scenarios = SETS[self.uncertainty].shape.name == "scenarios"
        return {**vars(self), "scenarios": self.shape if counts_scenarios else None}

    def build(self) -> Instance:
        random = np.random.RandomState(self.draw)
        if self.class_name:
            parts = find_class(self.class_name).build(self.size, int(self.shape), random)
            return Instance(self.name, *parts)
        problem = FAMILY_PROBLEMS[self.problem].generate(self.size, random)
        least = problem.least_generated_cost
        uncertainty = SETS[self.uncertainty].generate(problem.size, least, self.shape, random)
        return Instance(self.name, problem, uncertainty)

    def _variables(self) -> int:
        if self.class_name is not None:
            named = find_class(self.class_name)
            for key in ("problem", "uncertainty"):
                if getattr(self, key) != getattr(named, key):
                    raise InputError(
                        f"{key}: the class {self.class_name} has {getattr(named, key)}, "
                        f"not {getattr(self, key)}"
                    )
            if named.variables:
                return named.variables(self.size, int(self.shape))
        return FAMILY_PROBLEMS[self.problem].generated_variables(self.size)

    def _checked_shape(self) -> float:
        kind, value = SETS[self.uncertainty], self.shape
        name = kind.shape.name
        if self.class_name:
            return whole_number(name, value, 1, MAX_COSTS)
        if kind.shape.type is int:
            return whole_number(name, value, 1 if name == "scenarios" else 0, MAX_COSTS)
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= MAX_COSTS:
            raise InputError(f"{name}: {value!r} is not a number from 0 to {MAX_COSTS:,}")
        return int(value) if value == math.floor(value) else float(value)


def check_family_kinds(problem: str, uncertainty: str) -> None:
    for key, name, kinds in (
        ("problem", problem, FAMILY_PROBLEMS),
        ("uncertainty", uncertainty, SETS),
    ):
        if name not in tuple(kinds):
            raise InputError(f"{key}: {name!r} is not one of {', '.join(kinds)}")


def starter_size(problem: str) -> int:
    """The least size with about a hundred variables."""
    variables = FAMILY_PROBLEMS[problem].generated_variables
    sizes = range(_LEAST_SIZE, _STARTER_VARIABLES)
    return next((s for s in sizes if variables(s) >= _STARTER_VARIABLES), _STARTER_VARIABLES)
