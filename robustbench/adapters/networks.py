"""Problems and scenario costs from a networkx graph. Variable k is edge k of `graph.edges`."""

from collections.abc import Hashable, Sequence
from typing import Any

import networkx as nx
import numpy as np

from robustbench.adapters.variables import Variables
from robustbench.core.errors import InputError
from robustbench.problems.assignment import Assignment
from robustbench.problems.base import Problem
from robustbench.problems.graph import Graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.tsp import Tour
from robustbench.uncertainty.scenarios import Scenarios, finite_array


def network_problem(graph: nx.Graph, kind: str) -> tuple[Problem, Variables]:
    if kind not in ("mst", "tsp", "assignment"):
        raise InputError(f"problem must be mst, tsp or assignment, not {kind!r}")
    edges = list(graph.edges)
    if not edges:
        raise InputError("the graph has no edges")
    variables = Variables(edges, are_edges=True, undirected=not graph.is_directed())
    if kind == "assignment":
        return _assignment(graph, edges), variables
    if graph.is_directed():
        raise InputError(f"{kind} needs an undirected graph; see graph.to_undirected()")
    numbers = _numbered(list(graph))
    ends = np.array([[numbers[edge[0]], numbers[edge[1]]] for edge in edges])
    numbered = Graph(len(numbers), ends, tuple(map(str, graph)))
    return SpanningTree(numbered) if kind == "mst" else Tour(numbered), variables


def attribute_scenarios(graph: nx.Graph, names: str | Sequence[str]) -> Scenarios:
    """One scenario for each attribute that holds a number; several for one that holds a list."""
    costs, labels = [], []
    for name in [names] if isinstance(names, str) else names:
        rows = _attribute_rows(graph, name)
        costs.append(rows)
        labels += [name] if len(rows) == 1 else [f"{name}[{k}]" for k in range(len(rows))]
    return Scenarios(np.vstack(costs), labels=labels)


def _attribute_rows(graph: nx.Graph, name: str) -> np.ndarray:
    columns: list[np.ndarray] = []
    for edge, attributes in graph.edges.items():
        if name not in attributes:
            raise InputError(f"the edge {edge!r} has no attribute {name!r}")
        value = attributes[name]
        values: Any = [value] if np.isscalar(value) else value
        columns.append(finite_array(values, f"the attribute {name!r} of the edge {edge!r}", 1))
        if len(columns[-1]) != len(columns[0]):
            raise InputError(
                f"the attribute {name!r} of the edge {edge!r} has {len(columns[-1])} values, "
                f"but that of the first edge has {len(columns[0])}"
            )
    return np.column_stack(columns)


def _numbered(nodes: list[Hashable]) -> dict[Hashable, int]:
    return {node: number for number, node in enumerate(nodes)}


def _assignment(graph: nx.Graph, edges: list[Any]) -> Assignment:
    on_right = _sides(graph)
    left = _numbered([node for node in graph if not on_right[node]])
    right = _numbered([node for node in graph if on_right[node]])
    pairs = []
    for u, v, *_ in edges:
        if (u in left) == (v in left):
            raise InputError(f"the graph is not bipartite: {u!r} and {v!r} are on one side")
        pairs.append((left[u], right[v]) if u in left else (left[v], right[u]))
    return Assignment(pairs, list(map(str, left)), list(map(str, right)))


def _sides(graph: nx.Graph) -> dict[Hashable, Any]:
    """A true value for the nodes of one side, a false one for the other's."""
    marked = nx.get_node_attributes(graph, "bipartite")
    if len(marked) == len(graph):
        return marked
    undirected = graph.to_undirected(as_view=True)
    if not nx.is_bipartite(undirected):
        raise InputError("the graph is not bipartite, so it has no assignment")
    if graph.is_directed() and all(
        (graph.in_degree(node) > 0) != (graph.out_degree(node) > 0) for node in graph
    ):
        return dict(graph.in_degree)
    if not nx.is_connected(undirected):
        raise InputError(
            "the sides of a disconnected graph are ambiguous: "
            "give each node the attribute 'bipartite', 0 or 1"
        )
    return nx.bipartite.color(undirected)
