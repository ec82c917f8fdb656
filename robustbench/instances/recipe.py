"""The few numbers from which a generated instance is rebuilt, and the name that spells them."""

import math
import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.instances import sampling
from robustbench.instances.instance import Instance
from robustbench.instances.limits import check_size
from robustbench.instances.sets import SETS, random_set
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
class Recipe:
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

    def __post_init__(self) -> None:
        check_kinds(self.problem, self.uncertainty, self.unit_vector, self.tsplib is not None)
        checked: dict[str, Any] = {
            "beta": checked_beta(self.beta),
            "seed": whole_number("seed", self.seed, 1, MAX_SEED),
        }
        if self.uncertainty == "scenarios":
            checked["scenarios"] = whole_number("scenarios", self.scenarios, 1)
        elif self.scenarios is not None:
            raise InputError(f"scenarios: a count does not apply to {self.uncertainty} sets")
        if self.tsplib is None:
            checked["nodes"] = whole_number("nodes", self.nodes, 3 if self.problem == "tsp" else 2)
            checked["draw"] = whole_number("draw", self.draw, 1, MAX_DRAW)
            check_size(checked["nodes"], checked.get("scenarios"), self.uncertainty)
        elif not isinstance(self.tsplib, str) or (self.nodes, self.draw) != (None, None):
            raise InputError("tsplib: must be a name, and leaves no choice of nodes or draw")
        for field, value in checked.items():
            object.__setattr__(self, field, value)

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

    def node_count(self, distances: Floats | None) -> int:
        """Also refuses TSPLIB distances that are no triangle, or too many for this recipe."""
        if self.nodes is not None:
            return self.nodes
        size = 0 if distances is None else len(distances)
        nodes = math.isqrt(2 * size) + 1
        if nodes < 3 or nodes * (nodes - 1) // 2 != size:
            raise InputError(f"{size} distances do not make a complete graph")
        check_size(nodes, self.scenarios, self.uncertainty)
        return nodes

    def is_paper(self, distances: Floats | None) -> bool:
        """Whether this is one of the paper's 540 instances."""
        if self.scenarios not in (10, 100, 1000) or self.beta not in (1, 2, 3):
            return False
        if self.seed != PAPER_SEED or self.unit_vector:
            return False
        if self.tsplib is not None:
            return distances is not None and is_paper_matrix(self.tsplib, distances)
        return (
            self.problem == "mst" and self.nodes in range(20, 61, 10) and self.draw in range(1, 11)
        )

    def build(self, distances: Floats | None = None) -> Instance:
        """`distances` are those of the TSPLIB file, in the order of `complete_graph`."""
        from robustbench.problems.mst import SpanningTree
        from robustbench.problems.tsp import Tour

        nodes, draw = self.node_count(distances), self.draw or 0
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
    if problem not in PROBLEMS:
        raise InputError(f"problem: {problem!r} is not one of {', '.join(PROBLEMS)}")
    if uncertainty not in UNCERTAINTIES:
        raise InputError(f"uncertainty: {uncertainty!r} is not one of {', '.join(UNCERTAINTIES)}")
    if not isinstance(unit_vector, bool):
        raise InputError(f"unit_vector: {unit_vector!r} is neither true nor false")
    if unit_vector and (problem, uncertainty) != ("tsp", "scenarios"):
        raise InputError("unit_vector: applies only to the problem tsp with scenarios")
    if tsplib and problem != "tsp":
        raise InputError(f"tsplib: applies only to the problem tsp, not {problem}")


def whole_number(key: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{key}: {value!r} is not a whole number of at least {least}")
    if int(value) > most:
        raise InputError(f"{key}: {value} is past the limit of {most}")
    return int(value)


def checked_beta(value: object) -> float:
    """A whole beta stays an int, so that tables show 1 and not 1.0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= MAX_BETA:  # type: ignore[operator]
        raise InputError(f"beta: {value!r} is not a number from 0 to {MAX_BETA:,}")
    beta = float(value)
    if 0 < beta < 1 / MAX_BETA:
        raise InputError(f"beta: {value!r} is below the limit of {1 / MAX_BETA:f}; 0 is allowed")
    return int(beta) if beta.is_integer() else beta
