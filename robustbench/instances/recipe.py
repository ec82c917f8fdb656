"""The generator of the paper's trees and tours, and of other sets on the same graphs."""

import math
import re
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.instances import sampling
from robustbench.instances.content import pack
from robustbench.instances.generator import Generator, check_choice, whole_number
from robustbench.instances.instance import Instance, check_size
from robustbench.instances.sampling import SETS, random_set
from robustbench.instances.tsplib import is_paper_matrix
from robustbench.problems.base import Problem
from robustbench.problems.graph import complete_graph
from robustbench.uncertainty.scenarios import Scenarios

PROBLEMS = ("mst", "tsp")
UNCERTAINTIES = ("scenarios", *SETS)
PAPER_SEED = 2
MAX_DRAW = 2**63 - 1
MAX_SEED = 2**31 - 2
MAX_BETA = 1_000_000

_NAME = re.compile(
    rf"(?P<problem>mst|tsp)-(?P<graph>.+)-(?:m(?P<scenarios>\d{{1,20}})|(?P<set>{'|'.join(SETS)}))"
    r"-b(?P<beta>\d+(?:\.\d+)?)(?:-d(?P<draw>\d{1,20}))?(?:-s(?P<seed>\d{1,20}))?(?P<unit>-unit)?"
)


@dataclass(frozen=True)
class Recipe(Generator):
    """Either `nodes` and `draw` pick a random graph, or `tsplib` names the distances."""

    problem: str
    beta: float
    nodes: int | None = None
    draw: int | None = None
    tsplib: str | None = None
    uncertainty: str = "scenarios"
    scenarios: int | None = None
    seed: int = PAPER_SEED
    unit_vector: bool = False
    distances: Floats | None = field(default=None, compare=False, repr=False)
    """Those of the TSPLIB file once it is read, in the order of `complete_graph`."""

    def __post_init__(self) -> None:
        check_kinds(self.problem, self.uncertainty, self.unit_vector, self.tsplib is not None)
        self._set(beta=checked_beta(self.beta), seed=whole_number("seed", self.seed, 1, MAX_SEED))
        if self.uncertainty == "scenarios":
            self._set(scenarios=whole_number("scenarios", self.scenarios, 1))
        elif self.scenarios is not None:
            raise InputError(f"scenarios: a count does not apply to {self.uncertainty} sets")
        if self.tsplib is None:
            self._set(nodes=whole_number("nodes", self.nodes, 3 if self.problem == "tsp" else 2))
            self._set(draw=whole_number("draw", self.draw, 1, MAX_DRAW))
        elif not isinstance(self.tsplib, str) or (self.nodes, self.draw) != (None, None):
            raise InputError("tsplib: must be a name, and leaves no choice of nodes or draw")
        if self.tsplib is None or self.distances is not None:
            check_size(self._node_count(), self.scenarios, self.uncertainty)

    @classmethod
    def from_name(cls, name: str) -> "Recipe":
        match = _NAME.fullmatch(name)
        size = match and match["draw"] and re.fullmatch(r"n(\d{1,20})", match["graph"])
        if not match or not (size or (match["problem"] == "tsp" and not match["draw"])):
            raise InputError(
                f"{name!r} is not an instance name such as mst-n20-m10-b1-d1 or tsp-gr17-m10-b1"
            )
        return cls(
            problem=match["problem"],
            beta=float(match["beta"]),
            nodes=int(size[1]) if size else None,
            draw=int(match["draw"]) if size else None,
            tsplib=None if size else match["graph"],
            uncertainty=match["set"] or "scenarios",
            scenarios=None if match["set"] else int(match["scenarios"]),
            seed=int(match["seed"] or PAPER_SEED),
            unit_vector=bool(match["unit"]),
        )

    @property
    def name(self) -> str:
        parts = (
            self.problem,
            self.tsplib or f"n{self.nodes}",
            f"m{self.scenarios}" if self.scenarios else self.uncertainty,
            f"b{np.format_float_positional(self.beta, trim='-')}",
            self.draw and f"d{self.draw}",
            self.seed != PAPER_SEED and f"s{self.seed}",
            self.unit_vector and "unit",
        )
        return "-".join(part for part in parts if isinstance(part, str))

    @property
    def columns(self) -> dict[str, Any]:
        keys = ("problem", "scenarios", "beta", "draw", "uncertainty", "tsplib")
        nodes = self._node_count()
        sizes = {"nodes": nodes, "edges": nodes * (nodes - 1) // 2}
        return {key: getattr(self, key) for key in keys} | sizes | {"paper": self._is_paper()}

    @property
    def version(self) -> int:
        return 1

    def stored(self) -> dict[str, Any]:
        values = {key: value for key, value in vars(self).items() if value is not None}
        distances = values.pop("distances", None)
        if distances is None:
            return {"recipe": values}
        return {"recipe": values, "distances": pack(distances)}

    def _node_count(self) -> int:
        if self.nodes is not None:
            return self.nodes
        size = 0 if self.distances is None else len(self.distances)
        nodes = math.isqrt(2 * size) + 1
        if nodes < 3 or nodes * (nodes - 1) // 2 != size:
            raise InputError(f"{size} distances do not make a complete graph")
        return nodes

    def _is_paper(self) -> bool:
        """Whether this is one of the paper's 540 instances."""
        if self.scenarios not in (10, 100, 1000) or self.beta not in (1, 2, 3):
            return False
        if self.seed != PAPER_SEED or self.unit_vector:
            return False
        if self.tsplib is not None:
            return self.distances is not None and is_paper_matrix(self.tsplib, self.distances)
        return (
            self.problem == "mst" and self.nodes in range(20, 61, 10) and self.draw in range(1, 11)
        )

    def build(self) -> Instance:
        from robustbench.problems.mst import SpanningTree
        from robustbench.problems.tsp import Tour

        nodes, draw, distances = self._node_count(), self.draw or 0, self.distances
        problem: Problem
        if self.problem == "mst":
            graph, nominal = sampling.random_tree_costs(nodes, draw)
            problem = SpanningTree(graph)
        else:
            graph = complete_graph(nodes)
            nominal = sampling.random_distances(nodes, draw) if distances is None else distances
            problem = Tour(graph)
        if self.scenarios is None:
            uncertainty = random_set(
                self.uncertainty, self.problem, graph, nominal, self.beta, self.seed
            )
            return Instance(self.name, problem, uncertainty)
        arguments = (nominal, self.scenarios, self.beta, self.seed)
        if self.problem == "mst":
            costs = sampling.tree_scenarios(*arguments)
        elif self.unit_vector:
            costs = sampling.literal_scenarios(*arguments)
        else:
            costs = sampling.scaled_scenarios(nodes, *arguments)
        return Instance(self.name, problem, Scenarios(costs))


def check_kinds(problem: str, uncertainty: str, unit_vector: bool, tsplib: bool) -> None:
    check_choice("problem", problem, PROBLEMS)
    check_choice("uncertainty", uncertainty, UNCERTAINTIES)
    if not isinstance(unit_vector, bool):
        raise InputError(f"unit_vector: {unit_vector!r} is neither true nor false")
    if unit_vector and (problem, uncertainty) != ("tsp", "scenarios"):
        raise InputError("unit_vector: applies only to the problem tsp with scenarios")
    if tsplib and problem != "tsp":
        raise InputError(f"tsplib: applies only to the problem tsp, not {problem}")


def checked_beta(value: object) -> float:
    """A whole beta stays an int, so that tables show 1 and not 1.0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= MAX_BETA:  # type: ignore[operator]
        raise InputError(f"beta: {value!r} is not a number from 0 to {MAX_BETA:,}")
    beta = float(value)
    if 0 < beta < 1 / MAX_BETA:
        raise InputError(f"beta: {value!r} is below the limit of {1 / MAX_BETA:f}; 0 is allowed")
    return int(beta) if beta.is_integer() else beta
