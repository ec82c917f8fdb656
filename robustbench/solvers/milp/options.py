"""The options of the MILP baselines, and the instances that they take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from robustbench.core.compiled.jit import announcing
from robustbench.core.errors import InputError
from robustbench.instances.instance import Instance
from robustbench.problems.graph import complete_graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.tsp import Tour
from robustbench.solvers.milp.reformulations import REFORMULATIONS
from robustbench.solvers.milp.start import compile_tour_oracle

SEPARATIONS = ("auto", "lazy")


@dataclass(frozen=True)
class Options:
    separation: str = "auto"
    """`lazy` is the paper's setting: rows for integral points only, and nothing else added."""
    root_only: bool = False
    stop_at_bound: float | None = None

    def __post_init__(self) -> None:
        if self.separation not in SEPARATIONS:
            raise InputError(
                f"separation must be one of {', '.join(SEPARATIONS)}, not {self.separation!r}"
            )
        if not isinstance(self.root_only, bool):
            raise InputError(f"root_only must be true or false, not {self.root_only!r}")
        target = self.stop_at_bound
        is_number = isinstance(target, Real) and not isinstance(target, bool)
        if target is not None and not (is_number and math.isfinite(target)):
            raise InputError(f"stop_at_bound must be a finite number, not {target!r}")

    @property
    def tuned(self) -> bool:
        return self.separation == "auto"


def prepare_milp(instance: Instance, options: Options, announce: Callable[[str], object]) -> None:
    prepare_separation(instance, announce)
    if options.tuned and isinstance(instance.problem, Tour):
        with announcing(announce):
            compile_tour_oracle()


def prepare_separation(instance: Instance, announce: Callable[[str], object]) -> None:
    """Refuse an instance that has no MILP form, and compile the separation of one that has."""
    problem, kind = instance.problem, instance.uncertainty.kind
    if problem.kind == "black_box" or not hasattr(problem, "constraints"):
        raise InputError(
            f"{instance.name}: a problem that is only an oracle has no constraints "
            "for a MILP or LP solver; use bb-sd-plus"
        )
    if kind not in REFORMULATIONS:
        raise InputError(f"{instance.name}: uncertainty of kind {kind!r} has no MILP form")
    if isinstance(problem, SpanningTree | Tour):
        with announcing(announce):
            type(problem)(complete_graph(3)).separate(np.ones(3))
