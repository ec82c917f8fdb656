"""Costs from Python as a table or a set. Labelled data is matched by label or refused."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.core.validation import axis_labels, is_pandas
from robustbench.core.variables import Variables
from robustbench.inputs.closed import cost_array
from robustbench.inputs.layouts.probabilities import with_checked_probabilities
from robustbench.inputs.python.frames import frame_table, matrix_table
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios


def python_costs(
    data: Any, variables: Variables | None, note: Note, size: int | None = None
) -> Table | Uncertainty:
    """An array has a row for each scenario. So has a DataFrame, unless its labels say otherwise."""
    if isinstance(data, Uncertainty):
        return data
    if (
        isinstance(data, Mapping)
        and data
        and all(is_pandas(v) and v.ndim == 2 for v in data.values())
    ):
        return matrix_table(data, variables, note)
    if isinstance(data, list | tuple) and any(map(is_pandas, data)):
        import pandas as pd

        data = pd.DataFrame([pd.Series(row) for row in data])
    if is_pandas(data) and data.ndim == 2:
        return with_checked_probabilities(frame_table(data, variables, size, note), note)
    costs = cost_array(data, "the scenario costs", 2)
    if np.isfinite(costs).all():
        return Scenarios(costs)
    labels = [(position,) for position in range(costs.shape[1])]
    names = tuple(str(row + 1) for row in range(len(costs)))
    return Table("", ("variable",), list(labels), names, costs.T, positional=True)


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
