"""The generator of every class of instances, named or not."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.instances.classes import FAMILY_PROBLEMS, LEAST_SIZE, find_class
from robustbench.instances.generator import Generator, whole_number
from robustbench.instances.instance import Instance
from robustbench.instances.limits import MAX_COSTS, MAX_VARIABLES
from robustbench.problems.rules import Rules
from robustbench.uncertainty.registry import SETS

_MAX_DRAW = 2**32 - 1


@dataclass(frozen=True)
class Family(Generator):
    """What `size` and `shape` count is up to the class."""

    problem: str
    size: int
    uncertainty: str
    shape: float
    draw: int
    class_name: str | None = None

    def __post_init__(self) -> None:
        own_count = find_class(self.class_name, self.problem, self.uncertainty).variables
        self._set(
            size=whole_number("size", self.size, LEAST_SIZE),
            draw=whole_number("draw", self.draw, 1, _MAX_DRAW),
            shape=self._checked_shape(),
        )
        if own_count:
            variables = own_count(self.size, self.shape)
        else:
            variables = FAMILY_PROBLEMS[self.problem].generated_variables(self.size)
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
        counts_scenarios = SETS[self.uncertainty].shape.name == "scenarios"
        return {**vars(self), "scenarios": self.shape if counts_scenarios else None}

    @property
    def version(self) -> int:
        return 3 if self.class_name else 2

    def stored(self) -> dict[str, Any]:
        return {"family": {key: value for key, value in vars(self).items() if value is not None}}

    def build(self) -> Instance:
        draw = find_class(self.class_name, self.problem, self.uncertainty).draw
        problem, uncertainty, rows = draw(self.size, self.shape, np.random.RandomState(self.draw))
        instance = Instance(self.name, problem, uncertainty)
        return instance.with_rules(Rules(problem.size, rows, rows.values()))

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
