"""Compiling every kernel ahead of its first use."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count, product

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.oracles import warm_up
from robustbench.core.result import Limits
from robustbench.core.simplex.cuts import FEWEST_VARIABLES
from robustbench.core.text import Note
from robustbench.instances.classes import Family
from robustbench.instances.instance import Instance
from robustbench.problems.assignment import Assignment
from robustbench.problems.base import Problem
from robustbench.problems.black_box import BlackBox
from robustbench.problems.registry import PROBLEMS
from robustbench.solvers import dispatch
from robustbench.solvers.config import default_config
from robustbench.solvers.registry import SOLVERS
from robustbench.uncertainty.registry import SETS

_LEAST_VARIABLES = FEWEST_VARIABLES
"""Smaller problems do without some kernels."""


def compile_everything(note: Note) -> None:
    """Prepare each solver for each kind of problem and of set. `note` hears of each problem."""
    for problem in sample_problems():
        note(problem.kind)
        warm_up(problem.oracle())
        for instance, name in product(sample_instances(problem), SOLVERS):
            with suppress(InputError):  # The solver's extra is missing, or it is for other kinds.
                dispatch.prepare(default_config(name), instance, Limits(), lambda _: None)
    layers = Family("path", 4, "interval-regret", 2, 1, "layered").build()  # It has no cycle.
    dispatch.prepare(default_config("path-sweep"), layers, Limits(), lambda _: None)
    ruled = Family("selection", 200, "scenarios", 5, 1, "groups").build()
    wide = Assignment(np.argwhere(np.ones((2, _LEAST_VARIABLES))))
    for instance in (ruled, next(sample_instances(wide))):
        dispatch.prepare(default_config("bb-sd-plus"), instance, Limits(), lambda _: None)


def sample_problems() -> Iterator[Problem]:
    for kind in PROBLEMS.values():
        if kind.defines("generate"):
            size = next(n for n in count(5) if kind.generated_variables(n) >= _LEAST_VARIABLES)
            yield kind.generate(size, np.random.RandomState(1))
    yield BlackBox(lambda cost: cost < 0, _LEAST_VARIABLES)


def sample_instances(problem: Problem) -> Iterator[Instance]:
    for name, kind in SETS.items():
        least, random = problem.least_generated_cost, np.random.RandomState(1)
        with suppress(InputError):  # The set does not go with this problem.
            yield Instance(
                name, problem, kind.generate(problem.size, least, kind.default_shape, random)
            )
