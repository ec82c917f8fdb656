"""Costs from Python as a table or a set. Labelled data is matched by label or refused."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.core.validation import (
    LARGEST_COST,
    axis_labels,
    check_values,
    count_values,
    dense_array,
    is_pandas,
)
from robustbench.core.variables import Variables, shown
from robustbench.inputs.closed import cost_array
from robustbench.inputs.grids.frame_grid import frame_grid
from robustbench.inputs.layouts.margins import with_checked_probabilities
from robustbench.inputs.layouts.reader import read_roles
from robustbench.inputs.request import Dialect
from robustbench.inputs.roles.decide import decide
from robustbench.inputs.roles.record import Wanted
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios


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
