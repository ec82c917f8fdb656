"""The instance that a proof holds: what a solution is, and its cost as an exact fraction."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

FORMAT, VERSION = "robustbench-proof", 1
KINDS = ("mst", "tsp", "path", "assignment", "selection", "knapsack")
CRITERIA = ("cost", "regret", "cvar")
MOST_NUMBERS = 1 << 27
MOST_VARIABLES = MOST_ROWS = 1 << 22
ROW_ROUNDING = Fraction(1, 2**51)
"""A row holds if it would with each of its numbers moved by this share, so 0.1 + 0.2 = 0.3."""
COARSEST_TOLERANCE = 1e-4
"""The widest gap at which a solution is optimal, as a share of the costs' size and spread."""
WHOLE_TOLERANCE = 1e-8
"""With whole costs only the rounding of weights leaves a gap, of this share of their spread."""
NOISE = 1e-6
"""A gap below this, both absolutely and as a share of a cost paid, is always allowed. Durations
taken from time stamps differ by such noise, which would otherwise pass for their spread."""


class ProofError(ValueError):
    """The proof is damaged, or does not prove what it claims."""


def require(condition: Any, cause: str) -> None:
    if not condition:
        raise ProofError(cause)


class Statement:
    """The header line, and the tables of doubles that follow it."""

    def __init__(self, line: bytes, read: Callable[[int], bytes]) -> None:
        try:
            header = self._header = json.loads(line)
            is_proof = header["format"] == FORMAT
        except (ValueError, TypeError, KeyError, RecursionError):
            is_proof = False
        require(is_proof, "it is no proof of robustbench")
        version = self._whole("version", 1, 1 << 30)
        require(version == VERSION, f"it has version {version}, and this checker reads {VERSION}")
        self.kind, self.criterion = header.get("problem"), header.get("criterion")
        require(self.kind in KINDS, "its problem is unknown")
        require(self.criterion in CRITERIA, "its criterion is unknown")
        self.has_profits = header.get("profits") is True
        """Whether the user's numbers were profits, of which the costs here are the negatives."""
        self.size = size = self._whole("variables", 1, MOST_VARIABLES)
        scenarios, rules = (
            self._whole("scenarios", 1, MOST_ROWS),
            self._whole("rules", 0, MOST_ROWS),
        )
        require((scenarios + rules) * size <= MOST_NUMBERS, "it is past the limit on its size")
        digest = hashlib.sha256(line)

        def table(name: str, *shape: int) -> np.ndarray:
            content = read(8 * int(np.prod(shape)))
            digest.update(content)
            values = np.frombuffer(content, "<f8").reshape(shape)
            require(np.isfinite(values).all(), f"not all of its {name} are finite")
            return values

        self.costs, self.constants = table("costs", scenarios, size), table("constants", scenarios)
        self.rules = table("rules", rules, size + 1)
        """Each row holds its coefficients, and then the most that their sum may be."""
        self.greatest_shares = [Fraction(1)] * scenarios
        """For each scenario, the most that it can weigh in a worst case."""
        if self.criterion == "cvar":
            self.probabilities = table("probabilities", scenarios)
            self.tail = float(table("tails", 1)[0])
            self.greatest_shares = _shares_in_tail(self.probabilities, self.tail)
        self.nodes = self.count = self.source = self.target = self.left = self.directed = 0
        self.ends, self.capacity_row = np.zeros((0, 2), np.int64), np.zeros(size + 1)
        if self.kind == "selection":
            self.count = self._whole("count", 0, size)
        elif self.kind == "knapsack":
            self.capacity_row = table("weights", size + 1)
            require((self.capacity_row[:size] >= 0).all(), "a weight is negative")
        else:
            self._read_graph(table("edges", size, 2))
        self.digest = digest.hexdigest()

    def _whole(self, name: str, least: int, most: int) -> int:
        value = self._header.get(name)
        require(type(value) is int and least <= value <= most, f"`{name}` is not {least} to {most}")
        return value

    def _read_graph(self, ends: np.ndarray) -> None:
        self.nodes = self._whole("nodes", 3 if self.kind == "tsp" else 1, 2 * MOST_VARIABLES)
        are_nodes = (ends == np.floor(ends)) & (ends >= 0) & (ends < self.nodes)
        require(are_nodes.all(), "an edge ends at no node")
        self.ends = ends.astype(np.int64)
        if self.kind == "path":
            self.source = self._whole("source", 0, self.nodes - 1)
            self.target = self._whole("target", 0, self.nodes - 1)
            self.directed = self._whole("directed", 0, 1)
        if self.kind == "assignment":
            self.left = self._whole("left", 1, self.nodes // 2)
            tails, heads = self.ends.T
            require(tails.max() < self.left <= heads.min(), "a pair does not join the two sides")

    @property
    def ones_in_a_solution(self) -> int | None:
        """Their number, if all solutions have the same."""
        counts = {"mst": self.nodes - 1, "tsp": self.nodes, "assignment": self.left}
        return {**counts, "selection": self.count}.get(self.kind)

    def is_solution(self, chosen: list[int]) -> bool:
        """`chosen` lists the variables that are 1, each once."""
        if self.ones_in_a_solution not in (None, len(chosen)):
            return False
        if not all(_holds(row, chosen) for row in (*self.rules, self.capacity_row)):
            return False
        if self.kind in ("selection", "knapsack"):
            return True
        edges = self.ends[chosen].tolist()
        degrees = Counter(node for edge in edges for node in edge)
        if self.kind == "assignment":
            return max(degrees.values()) == 1
        graph = (nx.MultiDiGraph if self.directed else nx.MultiGraph)(edges)
        graph.add_nodes_from(
            [self.source, self.target] if self.kind == "path" else range(self.nodes)
        )
        if self.kind == "path":
            # If the shortest way through the chosen edges needs them all, they are a simple path.
            steps = nx.single_source_shortest_path_length(graph, self.source)
            return steps.get(self.target) == len(chosen)
        return nx.is_connected(graph) and (self.kind == "mst" or set(degrees.values()) == {2})

    def cost(self, chosen: list[int], scenario: int) -> Fraction:
        """Without the scenario's constant."""
        return sum(map(Fraction, self.costs[scenario, chosen]), Fraction(0))

    def worst_case(self, chosen: list[int], constants: list[Fraction]) -> Fraction:
        """A weight of 1 is handed out from the dearest scenario down, to each what it can take."""
        values = [self.cost(chosen, s) + constant for s, constant in enumerate(constants)]
        total, left = Fraction(0), Fraction(1)
        for value, most in sorted(zip(values, self.greatest_shares, strict=True), reverse=True):
            total, left = total + min(left, most) * value, left - min(left, most)
        return total

    def greatest_tolerance(self, chosen: list[int]) -> float:
        """The widest gap at which this solution may be called optimal, whatever the proof says.

        It is small beside the costs that the solution pays, so prohibitive ones do not widen it.
        It is small beside the differences between costs, so a common offset does not either.
        """
        costs, constants = self._distinct_costs, self.constants
        sizes = np.abs(costs[costs != 0])
        paid = np.abs(self.costs[:, chosen]).max(initial=sizes.min() if sizes.size else 1.0)
        spread = _spread(costs) or paid
        tolerance = COARSEST_TOLERANCE * min(paid, spread)
        if self.criterion != "cvar" and not (costs % 1).any() and not (constants % 1).any():
            tolerance = min(tolerance, max(0.5, WHOLE_TOLERANCE * spread))
        return float(max(tolerance, NOISE * min(paid, 1.0)))

    @cached_property
    def _distinct_costs(self) -> np.ndarray:
        return np.unique(self.costs)


def _spread(ordered: np.ndarray) -> float:
    """The width of the shortest interval that holds half of these values, or 0 for one value.

    Values that differ only in their last bits, as 0.1 + 0.2 and 0.3 do, count as one.
    """
    with np.errstate(over="ignore"):
        values = ordered[np.diff(ordered, prepend=-np.inf) > 2.0**-48 * np.abs(ordered)]
        steps = max((len(values) - 1) // 2, 1)
        return float((values[steps:] - values[:-steps]).min()) if len(values) > 1 else 0.0


def _shares_in_tail(probabilities: np.ndarray, tail: float) -> list[Fraction]:
    require(0 < tail <= 1, "its tail is not above 0 and at most 1")
    require(probabilities.min() >= 0 < probabilities.max(), "its probabilities are none")
    in_tail = Fraction(tail) * sum(map(Fraction, probabilities))
    return [min(Fraction(p) / in_tail, Fraction(1)) for p in probabilities]


def _holds(row: np.ndarray, chosen: list[int]) -> bool:
    terms = [*map(Fraction, row[chosen]), -Fraction(row[-1])]
    return sum(terms) <= ROW_ROUNDING * sum(map(abs, terms))
