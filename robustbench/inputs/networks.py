"""A networkx graph as a table. Row k is edge k of `graph.edges`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.table import Table, Variables
from robustbench.core.validation import check_values, count_values
from robustbench.inputs.build import cost_array
from robustbench.problems.base import Problem


def edge_variables(graph: nx.Graph) -> Variables:
    return Variables(list(graph.edges), "edge", are_edges=True, undirected=not graph.is_directed())


def edge_table(graph: nx.Graph, kind: type[Problem]) -> Table:
    """Without any column. For a problem on pairs, each edge starts on the left side."""
    edges = list(graph.edges)
    if not edges:
        raise InputError("the graph has no edges")
    members: tuple[list[Hashable], ...] = (list(graph),)
    if kind.noun == "pairs":
        on_right = _sides(graph)
        members = tuple([n for n in graph if bool(on_right[n]) == side] for side in (False, True))
        edges = [_from_the_left(edge, on_right) for edge in edges]
    return Table("", ("from", "to"), edges, (), np.empty((len(edges), 0)), members=members)


def with_attributes(table: Table, graph: nx.Graph, names: str | Sequence[str]) -> Table:
    """One column for each attribute that holds a number; several for one that holds a list."""
    names = [names] if isinstance(names, str) else names
    first = next(iter(graph.edges.values()))
    scenarios = sum(count_values(first.get(name)) for name in names)
    check_values("the edges' attributes", len(table.labels) * scenarios)
    blocks, columns = [], []
    for name in names:
        blocks.append(_attribute(graph, name))
        width = blocks[-1].shape[1]
        columns += [name] if width == 1 else [f"{name}[{k}]" for k in range(width)]
    return replace(table, columns=tuple(columns), values=np.hstack(blocks))


def _attribute(graph: nx.Graph, name: str) -> np.ndarray:
    rows: list[np.ndarray] = []
    for edge, attributes in graph.edges.items():
        if name not in attributes:
            raise InputError(f"the edge {edge!r} has no attribute {name!r}")
        value = attributes[name]
        values: Any = [value] if np.isscalar(value) else value
        rows.append(cost_array(values, f"the attribute {name!r} of the edge {edge!r}", 1))
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"the attribute {name!r} of the edge {edge!r} has {len(rows[-1])} values, "
                f"but that of the first edge has {len(rows[0])}"
            )
    return np.array(rows)


def _from_the_left(edge: tuple[Any, ...], on_right: dict[Hashable, Any]) -> tuple[Any, ...]:
    u, v, *key = edge
    if bool(on_right[u]) == bool(on_right[v]):
        raise InputError(f"the graph is not bipartite: {u!r} and {v!r} are on one side")
    return (v, u, *key) if on_right[u] else edge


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
