"""Concorde as LIN-O, as in the paper."""

import math
from functools import cache
from itertools import permutations

import numpy as np

from robustbench.core.arrays import FREE, Floats, Indices
from robustbench.core.oracles import Answer, Query
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.tsp.concorde_process import find_concorde, optimal_order
from robustbench.problems.tsp.costs import Costs, check_size, reduce_costs

_FEWEST_NODES = 10
"""Below this Concorde takes only small weights, or crashes."""
_LARGEST_WEIGHT = 2**22
_LARGEST_LENGTH = 2**29


class ConcordeOracle:
    """Concorde solves a relaxation on integers, so the bound is valid but may not be tight.

    Costs are rounded down, very large ones are capped, and fixings become penalties.
    `patience` is the seconds after which a run is taken to hang, and is tried again for longer.
    """

    def __init__(self, graph: Graph, patience: float = 20.0) -> None:
        check_size(graph)
        self.graph, self.patience = graph, patience
        self.inexactness = 0.0
        """How far the latest tour's cost was above its bound; SD can converge no closer."""
        self._command = find_concorde()

    def minimize(self, query: Query) -> Answer:
        costs = reduce_costs(self.graph, query)
        edge_at = None if costs is None else _edges_between(self.graph, costs)
        if costs is None or edge_at is None:
            return Answer(None, math.inf)
        if self.graph.nodes < _FEWEST_NODES:
            tour, bound = _enumerate(edge_at, costs), math.inf
        else:
            tour, bound = self._solve(edge_at, costs, query.deadline)
        if tour is None:
            return Answer(None, bound)
        x = np.zeros(len(costs.cost), np.int8)
        x[tour] = 1
        length = float(np.asarray(query.cost)[tour].sum())
        self.inexactness = max(length - bound, 0.0)
        return Answer(x, min(bound, length))

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache."""
        reduce_costs(complete_graph(3), Query(np.ones(3), np.full(3, FREE, np.int8)))

    def _solve(
        self, edge_at: Indices, costs: Costs, deadline: float
    ) -> tuple[Indices | None, float]:
        """Raise the cap, and with it the penalties, until the optimal tour is untouched by it."""
        nodes, forced = self.graph.nodes, len(costs.forced)
        is_forced = (edge_at >= 0) & (costs.fixed[edge_at] == 1)
        lowest = float(costs.cost[costs.free].min(initial=0.0))
        lengths = np.where(edge_at >= 0, costs.cost[edge_at] - lowest, np.inf)
        lengths[is_forced] = 0.0
        best, bound = None, -math.inf
        for cap in _caps(lengths):
            toll = cap if forced else 0.0
            penalised = np.minimum(lengths, cap) + toll * ~is_forced
            weights, step = _round_down(penalised, costs.integral)
            order = optimal_order(self._command, weights, self.patience, deadline)
            if order is None:
                return best, bound
            legs = order, np.roll(order, 1)
            length = step * float(weights[legs].sum(dtype=np.int64))
            bound = max(bound, length + (nodes - forced) * (lowest - toll) + costs.constant)
            if np.isfinite(lengths[legs]).all() and is_forced[legs].sum() == forced:
                best = edge_at[legs]
                if lengths[legs].max() <= cap:
                    break
        return best, (math.inf if best is None else bound)


def _edges_between(graph: Graph, costs: Costs) -> Indices | None:
    """For each two nodes the forced edge, else the cheapest, else -1. None if two are forced."""
    edges = np.concatenate([costs.forced, costs.free[np.argsort(costs.cost[costs.free])]])
    low, high = np.sort(graph.edges[edges], axis=1).T
    _, first = np.unique(low.astype(np.int64) * graph.nodes + high, return_index=True)
    if np.count_nonzero(first < len(costs.forced)) < len(costs.forced):
        return None
    edge_at = np.full((graph.nodes, graph.nodes), -1, np.int32)
    edge_at[low[first], high[first]] = edge_at[high[first], low[first]] = edges[first]
    return edge_at


def _caps(lengths: Floats) -> list[float]:
    """Powers of two; a small one leaves more digits for the costs that matter.

    Under the last, breaking one fixing costs more than any tour that obeys them all.
    """
    positive = lengths[np.isfinite(lengths) & (lengths > 0)]
    if not positive.size:
        return [1.0]
    second_cheapest = np.partition(lengths, 1, axis=1)[:, 1]
    needed = second_cheapest[np.isfinite(second_cheapest)].max(initial=positive.min())
    longest = positive.max()
    caps = (min(16 * needed, longest), longest, 2 * len(lengths) * longest)
    return sorted({2.0 ** math.ceil(math.log2(cap)) for cap in caps})


def _round_down(lengths: Floats, integral: bool) -> tuple[Indices, float]:
    """Weights that Concorde can take, and their unit. A power of two keeps integers exact."""
    largest = min(_LARGEST_WEIGHT, _LARGEST_LENGTH // len(lengths))
    step = 2.0 ** math.ceil(math.log2(lengths.max() / largest))
    step = max(step, 1.0) if integral else step
    weights = np.floor(lengths / step).astype(np.int32)
    np.fill_diagonal(weights, 0)
    return weights, step


@cache
def _all_orders(nodes: int) -> Indices:
    return np.array([(0, *p) for p in permutations(range(1, nodes)) if p[0] < p[-1]], np.int32)


def _enumerate(edge_at: Indices, costs: Costs) -> Indices | None:
    orders = _all_orders(len(edge_at))
    tours = edge_at[orders, np.roll(orders, 1, axis=1)]
    tours = tours[(tours >= 0).all(axis=1)]
    tours = tours[(costs.fixed[tours] == 1).sum(axis=1) == len(costs.forced)]
    return tours[np.argmin(costs.cost[tours].sum(axis=1))] if len(tours) else None
