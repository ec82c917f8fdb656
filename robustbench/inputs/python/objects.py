"""The arguments of `robustbench.solve` as the tables, problems and sets that `build` takes."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.core.validation import if_imported
from robustbench.inputs.advice import note_pairs_from_one
from robustbench.inputs.build import LabelledInstance, build
from robustbench.inputs.python.costs import python_costs, with_constants
from robustbench.inputs.request import (
    PROBLEM_PARAMETERS,
    TABLE_PROBLEMS,
    Choice,
    has_pairs,
    is_directed,
)
from robustbench.problems.base import Problem
from robustbench.problems.black_box import BlackBox
from robustbench.problems.mst import SpanningTree
from robustbench.uncertainty.scenarios import Scenarios

_ON_GRAPHS = [name for name, kind in TABLE_PROBLEMS.items() if has_pairs(kind)]


def from_objects(
    first: Any, data: Any, constants: Any, choice: Choice, note: Note
) -> LabelledInstance:
    """`first` is a graph, a problem, a model's path or the user's oracle, and `data` its costs."""
    if isinstance(first, str | PathLike):
        first = _model_in(first, choice, note)
    if is_graph(first):
        user = _from_graph(first, data, choice, note)
    elif choice.problem is not None:
        raise InputError(
            f"problem={choice.problem!r} goes with a networkx graph as the first argument"
        )
    elif isinstance(data, str | Path):
        raise InputError(f"the scenarios must be an array, a table or a set, not {data!r}")
    elif isinstance(first, Problem):
        choice.refuse(PROBLEM_PARAMETERS, f"a {type(first).__name__}")
        note_pairs_from_one(variables := first.variables(), note)
        costs = python_costs(data, variables, note, first.size, choice.rule_columns)
        user = build(first.kind, first, costs, choice, note, variables)
    else:
        user = _from_oracle(first, data, choice, note)
    return user if constants is None else _with_constants(user, constants)


def _model_in(path: Any, choice: Choice, note: Note) -> Problem:
    from robustbench.problems.model.reader import read_model

    model = read_model(path, note=note)
    if model.maximizes and not choice.maximize:
        note(f"{path} maximises, but the numbers given are minimised as costs; see maximize=True")
    return model


def _from_graph(graph: Any, data: Any, choice: Choice, note: Note) -> LabelledInstance:
    from robustbench.inputs.python.networks import edge_table, edge_variables, with_attributes

    if choice.problem not in (None, *_ON_GRAPHS):
        raise InputError(f"problem must be one of {', '.join(_ON_GRAPHS)}, not {choice.problem!r}")
    choice.refuse(("directed",), "a graph, which says so itself")
    if choice.problem_kind.kind not in _ON_GRAPHS:
        choice.refuse(PROBLEM_PARAMETERS, "a graph")
    if graph.is_directed() and choice.problem_kind.noun == "edges":
        if choice.problem_kind is SpanningTree:
            raise InputError("a spanning tree needs an undirected graph, but this one is directed")
        choice = replace(choice, parameters={**choice.parameters, "directed": True})
    if is_directed(kind := choice.problem_kind) and not graph.is_directed():
        raise InputError(f"{kind.kind} needs a directed graph; for this one give problem='tsp'")
    edges, variables = edge_table(graph, kind), edge_variables(graph)
    if are_names(data):
        edges = with_attributes(edges, graph, data)
        return build(kind.kind, edges, edges, choice, note, variables)
    costs = python_costs(data, variables, note, rules=choice.rule_columns)
    return build(kind.kind, edges, costs, choice, note, variables)


def _from_oracle(oracle: Any, data: Any, choice: Choice, note: Note) -> LabelledInstance:
    own = choice.arguments(BlackBox)
    choice.refuse(tuple(name for name in PROBLEM_PARAMETERS if name not in own), "an oracle")
    costs = python_costs(data, None, note, rules=choice.rule_columns)
    size = len(costs.labels) if isinstance(costs, Table) else costs.size
    return build(BlackBox.kind, BlackBox(oracle, size, **own), costs, choice, note)


def is_graph(first: Any) -> bool:
    """A caller who has a graph has imported networkx; no other should wait for it."""
    return (networkx := if_imported("networkx")) is not None and isinstance(first, networkx.Graph)


def are_names(data: Any) -> bool:
    names = data if isinstance(data, list | tuple) else [data]
    return bool(names) and all(isinstance(name, str) for name in names)


def _with_constants(user: LabelledInstance, constants: Any) -> LabelledInstance:
    scenarios = with_constants(user.instance.uncertainty, constants)
    if user.maximize:  # The costs are negated already.
        scenarios = Scenarios(scenarios.costs, -scenarios.constants, scenarios.labels)
    return replace(user, instance=replace(user.instance, uncertainty=scenarios))
