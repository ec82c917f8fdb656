"""Arrays, DataFrames, graphs and oracles, from Python."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.table import Table, Variables, shown
from robustbench.core.text import Note
from robustbench.core.validation import (
    LARGEST_COST,
    axis_labels,
    check_values,
    count_values,
    dense_array,
    if_imported,
    is_pandas,
)
from robustbench.inputs.build import LabelledInstance, build, cost_array, note_pairs_from_one
from robustbench.inputs.grid import frame_grid
from robustbench.inputs.layouts import read_roles, with_checked_probabilities
from robustbench.inputs.request import (
    PROBLEM_PARAMETERS,
    TABLE_PROBLEMS,
    Choice,
    Dialect,
    has_pairs,
    is_directed,
)
from robustbench.inputs.roles.columns import Wanted
from robustbench.inputs.roles.decide import decide
from robustbench.problems.base import Problem
from robustbench.problems.black_box import BlackBox
from robustbench.problems.mst import SpanningTree
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios

# --------------------------------------------------------------------------------------------------
# Costs from Python as a table or a set. Labelled data is matched by label or refused.


def python_costs(
    data: Any,
    variables: Variables | None,
    note: Note,
    size: int | None = None,
    rules: tuple[str, ...] = (),
) -> Table | Uncertainty:
    """An array has a row for each scenario. So has a DataFrame, unless its labels say otherwise."""
    if isinstance(data, Uncertainty):
        return data
    parts = data.values() if isinstance(data, Mapping) else [data]
    check_values("the scenario costs", sum(map(count_values, parts)))
    if (
        isinstance(data, Mapping)
        and data
        and all(is_pandas(v) and v.ndim == 2 for v in data.values())
    ):
        if variables is None or not variables.are_edges:
            raise InputError("a matrix for each scenario needs a graph, or a problem on pairs")
        return _frame_table(data, _wanted(variables, size), Dialect(layout="matrix"), note)
    if isinstance(data, list | tuple) and any(map(is_pandas, data)):
        import pandas as pd

        data = pd.DataFrame([pd.Series(row) for row in data])
    if is_pandas(data) and data.ndim == 2:
        wanted = replace(_wanted(variables, size), rule_columns=rules)
        # A rule may also name an edge attribute, so the frame need not have its column.
        return _frame_table({"cost": data}, wanted, Dialect(strict=False), note)
    costs = dense_array(data, "the scenario costs")
    if np.isfinite(costs).all():
        return Scenarios(costs)
    costs = cost_array(costs, "the scenario costs", 2)
    labels = [(position,) for position in range(costs.shape[1])]
    names = tuple(str(row + 1) for row in range(len(costs)))
    return Table("", ("variable",), list(labels), names, costs.T, positional=True)


def _wanted(variables: Variables | None, size: int | None) -> Wanted:
    if variables is None or not variables.are_edges:
        return Wanted(known=variables, size=size)
    noun = "edges" if variables.noun == "edge" else "pairs"
    return Wanted(2, noun, not variables.undirected, known=variables, size=size)


def _frame_table(frames: Mapping[Any, Any], wanted: Wanted, stated: Dialect, note: Note) -> Table:
    """From one frame, or from a matrix for each scenario."""
    sheets = {}
    for name, frame in frames.items():
        if frame.empty:
            raise InputError(f"the table of costs is empty: its shape is {frame.shape}")
        sheets[str(name)] = decide(frame_grid(frame, True, True), wanted, stated, note)
    table = read_roles(sheets, wanted, note)
    sound = (np.abs(table.values) <= LARGEST_COST) | np.isinf(table.values)
    if not sound.all():
        row, column = np.argwhere(~sound)[0].tolist()
        raise InputError(
            f"the cost of {shown(table.labels[row])} in scenario {table.columns[column]!r} is "
            f"{table.values[row, column]}; write a number of at most {LARGEST_COST:g} in size, "
            "or inf for what cannot be used"
        )
    return with_checked_probabilities(replace(table, rows=None), note)


def with_constants(uncertainty: Uncertainty, constants: Any) -> Scenarios:
    if not isinstance(uncertainty, Scenarios):
        raise InputError(f"constants go with scenarios, not a set of kind {uncertainty.kind}")
    if uncertainty.constants.any():
        raise InputError("the scenarios have constants already")
    labels = uncertainty.labels
    return Scenarios(uncertainty.costs, by_scenario(constants, labels, "constants"), labels)


def by_scenario(numbers: Any, labels: tuple[str, ...] | None, what: str) -> Any:
    """One number for each scenario, in their order. A Series is matched by label."""
    if labels is None or not is_pandas(numbers):
        return numbers
    given = tuple(map(str, numbers.index))
    if len(set(labels)) == len(given) and set(given) == set(labels):
        return numbers.set_axis(list(given)).loc[list(labels)]
    if given != labels and axis_labels(numbers, 0) is not None:
        raise InputError(f"the labels of the {what} must be those of the scenarios, each once")
    return numbers


# --------------------------------------------------------------------------------------------------
# The arguments of `robustbench.solve` as the tables, problems and sets that `build` takes.


_ON_GRAPHS = [name for name, kind in TABLE_PROBLEMS.items() if has_pairs(kind)]
_MODEL_WRITERS = {
    "pyomo": ("Pyomo", 'model.write("model.lp", io_options={"symbolic_solver_labels": True})'),
    "pulp": ("PuLP", 'model.writeLP("model.lp")'),
}


def from_objects(
    first: Any, data: Any, constants: Any, choice: Choice, note: Note
) -> LabelledInstance:
    """`first` is a graph, a problem, a model's path or the user's oracle, and `data` its costs."""
    _refuse_modelling_object(first)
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


def _refuse_modelling_object(first: Any) -> None:
    """It is known by the package of its class, so that neither library is imported."""
    if callable(getattr(type(first), "minimize", None)):  # The user has made an oracle of it.
        return
    for kind in type(first).__mro__:
        if found := _MODEL_WRITERS.get(kind.__module__.partition(".")[0]):
            library, call = found
            raise InputError(
                f"a {library} object cannot be solved as it is. Write it to a file with {call}, "
                'and pass "model.lp" in its place, with costs that are labelled by its variables'
            )


def _model_in(path: Any, choice: Choice, note: Note) -> Problem:
    from robustbench.problems.model.reader import read_model

    model = read_model(path, note=note)
    if model.maximizes and not choice.maximize:
        note(f"{path} maximises, but the numbers given are minimised as costs; see maximize=True")
    return model


def _from_graph(graph: Any, data: Any, choice: Choice, note: Note) -> LabelledInstance:
    from robustbench.inputs.networks import edge_table, edge_variables, with_attributes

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
