"""Costs in the order of a problem's variables. Labelled data is matched by label or refused."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from robustbench.adapters.variables import Variables
from robustbench.core.errors import InputError
from robustbench.core.oracles import UncertaintySet
from robustbench.uncertainty.scenarios import Scenarios
from robustbench.uncertainty.validation import axis_labels

Labels = Sequence[Hashable] | None


def aligned_costs(data: Any, variables: Variables | None) -> tuple[UncertaintySet, Labels]:
    """The uncertainty set, and the labels that `data` gives to variables which have no others."""
    if hasattr(type(data), "simplex_oracle"):
        labels = getattr(data, "variables", None)
        if labels is None or variables is None:
            return data, labels
        return _reordered(data, variables.order_in(labels)), None
    if isinstance(data, list | tuple) and any(hasattr(row, "axes") for row in data):
        import pandas as pd

        data = pd.DataFrame([pd.Series(row) for row in data])
    if not hasattr(data, "columns"):
        return Scenarios(data), None
    table = data if variables is None else _aligned_table(data, variables)
    return _table_scenarios(table), list(table.columns)


def with_constants(uncertainty: UncertaintySet, constants: Any) -> UncertaintySet:
    if constants is None:
        return uncertainty
    if not isinstance(uncertainty, Scenarios):
        raise InputError(f"constants go with scenarios, not a set of kind {uncertainty.kind}")
    if uncertainty.constants.any():
        raise InputError("the scenarios have constants already")
    labels = uncertainty.labels
    if labels is not None and hasattr(constants, "axes"):
        constants = _constants_in_order(constants, labels)
    return Scenarios(uncertainty.costs, constants, labels)


def _constants_in_order(constants: Any, labels: tuple[str, ...]) -> Any:
    given = tuple(map(str, constants.index))
    if len(set(labels)) == len(given) and set(given) == set(labels):
        return constants.set_axis(list(given)).loc[list(labels)]
    if given != labels and axis_labels(constants, 0) is not None:
        raise InputError("the labels of the constants must be those of the scenarios, each once")
    return constants


def _reordered(uncertainty: Any, order: np.ndarray) -> UncertaintySet:
    if np.array_equal(order, np.arange(len(order))):
        return uncertainty
    if isinstance(uncertainty, Scenarios):
        return Scenarios(uncertainty.costs[:, order], uncertainty.constants, uncertainty.labels)
    return uncertainty.reordered(order)


def _aligned_table(table: Any, variables: Variables) -> Any:
    """One row for each scenario, and the variables' columns in their order."""
    layouts = [("column labels", list(table.columns), table)]
    layouts.append(("row labels", list(table.index), table.T))
    if variables.are_edges and table.shape[1] > 2:
        ends = list(zip(table.iloc[:, 0], table.iloc[:, 1], strict=True))
        layouts.append(("first two columns", ends, table.iloc[:, 2:].T))
    causes = []
    for name, labels, by_scenario in layouts:
        try:
            return by_scenario.iloc[:, variables.order_in(labels)]
        except (InputError, TypeError) as error:  # TypeError: cells that cannot be labels
            causes.append(f"by its {name}, {error}")
    if axis_labels(table, 1) is None:
        return table
    raise InputError(f"the table of costs does not fit the problem: {'; '.join(causes)}")


def _table_scenarios(table: Any) -> Scenarios:
    try:
        return Scenarios(table.to_numpy(), labels=[str(label) for label in table.index])
    except InputError:
        _refuse_first_bad_cell(table)
        raise


def _refuse_first_bad_cell(table: Any) -> None:
    for position, variable in enumerate(table.columns):
        for scenario, value in table.iloc[:, position].items():
            try:
                finite = np.isfinite(float(value))
            except (TypeError, ValueError):
                finite = False
            if not finite:
                raise InputError(
                    f"the cost of {variable!r} in scenario {scenario!r} is {value!r}, "
                    "not a finite number"
                ) from None
