"""Costs from Python as a table or a set. Labelled data is matched by label or refused."""

from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.validation import axis_labels, finite_array, is_pandas
from robustbench.core.variables import Variables
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios


def python_costs(data: Any, variables: Variables | None) -> Table | Uncertainty:
    """An array has a row for each scenario. So has a DataFrame, unless its labels say otherwise."""
    if isinstance(data, Uncertainty):
        return data
    if isinstance(data, list | tuple) and any(map(is_pandas, data)):
        import pandas as pd

        data = pd.DataFrame([pd.Series(row) for row in data])
    if not is_pandas(data) or data.ndim != 2:
        return Scenarios(data)
    if variables is None:
        return _table(list(data.columns), data)
    layouts = [
        ("column labels", list(data.columns), data),
        ("row labels", list(data.index), data.T),
    ]
    if variables.are_edges and data.shape[1] > 2:
        ends = list(zip(data.iloc[:, 0], data.iloc[:, 1], strict=True))
        layouts.append(("first two columns", ends, data.iloc[:, 2:].T))
    causes = []
    for name, labels, by_scenario in layouts:
        try:
            variables.order_in(labels)
        except (InputError, TypeError) as error:  # A TypeError is from cells that are no labels.
            causes.append(f"by its {name}, {error}")
        else:
            return _table(labels, by_scenario)
    if axis_labels(data, 1) is None:
        table = _table(list(data.columns), data)
        return Scenarios(table.values.T, labels=table.columns)
    raise InputError(f"the table of costs does not fit the problem: {'; '.join(causes)}")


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


def _table(labels: list[Any], by_scenario: Any) -> Table:
    try:
        values = finite_array(by_scenario.to_numpy(), "the scenario costs", 2)
    except InputError:
        _refuse_first_bad_cell(labels, by_scenario)
        raise
    names = tuple(map(str, by_scenario.index))
    return Table("", ("variable",), [(label,) for label in labels], names, values.T)


def _refuse_first_bad_cell(labels: list[Any], by_scenario: Any) -> None:
    for position, variable in enumerate(labels):
        for scenario, value in by_scenario.iloc[:, position].items():
            try:
                finite = np.isfinite(float(value))
            except (TypeError, ValueError):
                finite = False
            if not finite:
                raise InputError(
                    f"the cost of {variable!r} in scenario {scenario!r} is {value!r}, "
                    "not a finite number"
                ) from None
