"""The one route from a user's data to an instance. Files, DataFrames and graphs all end here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note, listed
from robustbench.core.validation import check_values
from robustbench.core.variables import Variables, shown
from robustbench.inputs import advice
from robustbench.inputs.closed import Closed, close, refuse_infinite
from robustbench.inputs.request import TABLE_SETS, Choice
from robustbench.instances.instance import Instance, NegativeCostError
from robustbench.problems.base import Problem
from robustbench.problems.model.variables import ModelVariables
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class LabelledInstance:
    """An instance, and what it takes to answer in the user's own terms."""

    instance: Instance
    """Its costs are minimised, so profits are negated here."""
    variables: Variables
    headings: tuple[str, ...]
    """One for each part of a variable's label."""
    maximize: bool = False
    probabilities: Floats | None = None
    """Of the scenarios, if their table gave them."""
    closed: Closed | None = None
    """The variables that cannot be used, which the presolve fixes to 0."""

    table: Table | None = None
    """The rows that the variables came from, in their order and without their numbers."""
    certain: frozenset[str] = frozenset()
    """The variables that have kept their costs from a model's objective."""

    def summary(self) -> str:
        reading = f"; {self.table.reading}" if self.table and self.table.reading else ""
        return self.instance.summary() + reading


def build(
    name: str,
    structure: Problem | Table,
    costs: Table | Uncertainty,
    choice: Choice,
    note: Note,
    variables: Variables | None = None,
) -> LabelledInstance:
    """`structure` and `costs` may be one table. If not, the costs are matched by their labels.

    `variables` are those of `structure`, if they are at hand or say more than a table's keys.
    """
    if isinstance(costs, Table):  # The notes come first, since they may explain an error.
        kind = choice.problem_kind if isinstance(structure, Table) else type(structure)
        _refuse_columns_of_other_sets(costs.without(kind.own_columns), choice)
        _advise(costs.without(kind.own_columns), kind.noun, choice, note)
    if isinstance(structure, Table):
        problem = _problem(structure, choice, note)
        own = problem.variables() or Variables((), problem.noun.removesuffix("s"))
        variables = variables or replace(own, labels=structure.keys)
    else:
        problem, variables = structure, variables or structure.variables()
    closed = rows = None
    given, certain = costs, certain_costs(variables, costs, choice.maximize, note)
    if isinstance(costs, Table):
        if problem.has_amounts:
            refuse_infinite(
                costs, "but must be finite here; give the variable a bound of 0 instead"
            )
        if costs is not structure and variables:
            costs = costs.with_rows(certain).ordered(variables)
        costs = costs.without(problem.own_columns)
        costs, closed = _closed(costs, choice, note)
        labels = costs.keys
        if certain and choice.set_kind is not Scenarios:  # Its columns are not all costs.
            assert isinstance(given, Table)
            uncertainty = ordered_set(_uncertainty(given, choice), given.keys, certain, variables)
        else:
            uncertainty = _uncertainty(costs, choice)
        headings = _headings(variables) if costs.positional else costs.headings
        probabilities = costs.probabilities
        rows = replace(costs, columns=(), values=np.empty((len(labels), 0)))
    else:
        uncertainty = ordered_set(costs, costs.variables, certain, variables)
        labels = list(costs.variables or ())
        headings, probabilities = _headings(variables), None
    if problem.size != uncertainty.size:
        raise InputError(
            f"the problem has {problem.size} variables, but there are costs for "
            f"{uncertainty.size}; scenarios are rows, and variables columns"
        )
    variables = variables or Variables(labels or range(problem.size))
    try:
        instance = Instance(name, problem, _minimised(uncertainty, choice))
    except NegativeCostError as error:
        cause = _negative_cost(error, variables, choice)
        raise costs.error(cause) if isinstance(costs, Table) else InputError(cause) from None
    return LabelledInstance(
        instance,
        variables,
        headings,
        choice.maximize,
        probabilities,
        closed,
        rows,
        frozenset(certain),
    )


def _problem(table: Table, choice: Choice, note: Note) -> Problem:
    kind: Any = choice.problem_kind
    own = np.array([name.casefold() in kind.own_columns for name in table.columns], dtype=bool)
    if own.any():
        refuse_infinite(table, "but must be finite", np.isinf(table.values) & own)
    try:
        return kind.from_table(table, _about(table, note), **choice.arguments(kind))
    except InputError as error:
        raise error if str(error).startswith(table.source) else table.error(error) from None


def _about(table: Table, note: Note) -> Note:
    return (lambda text: note(f"{table.source}: {text}")) if table.source else note


def _advise(table: Table, noun: str, choice: Choice, note: Note) -> None:
    note = _about(table, note)
    advice.note_similar_labels(table, noun, note)
    if not choice.maximize:
        advice.note_profits(table, "maximize=True" if choice.from_python else "--maximize", note)
    if choice.set_kind is Scenarios and not (table.positional or choice.names_scenarios):
        remedy = "--ignore what is no scenario, or name the scenarios with --only"
        if choice.from_python:
            remedy = "drop what is no scenario"
        elif table.transposed or table.quantity:
            remedy = "--only can leave out what is no scenario"
        advice.note_odd_scenarios(table, choice.maximize, remedy, note)


def _closed(table: Table, choice: Choice, note: Note) -> tuple[Table, Closed | None]:
    if choice.set_kind is not Scenarios:
        refuse_infinite(table, f"but the numbers of a {choice.set_kind.kind} set must be finite")
        return table, None
    table, closed = close(table, choice.maximize)
    if closed and table.source:
        likely = slice(None) if table.probabilities is None else table.probabilities > 0
        if found := np.flatnonzero(closed.infinite[likely].any(axis=0)).tolist():
            more = f" and {len(found) - 1} more" if found[1:] else ""
            name = shown(table.labels[found[0]])
            note(f"{table.source}: {name}{more} cannot be used, having an inf")
    return table, closed


def _uncertainty(table: Table, choice: Choice) -> Uncertainty:
    kind: Any = choice.set_kind
    return kind.from_table(table, **choice.arguments(kind))


def _refuse_columns_of_other_sets(table: Table, choice: Choice) -> None:
    if choice.uncertainty or choice.from_python or choice.set_kind.telltale_columns:
        return
    columns = sorted(column.casefold() for column in table.columns)
    kinds = [k for k, kind in TABLE_SETS.items() if columns in map(sorted, kind.telltale_columns)]
    if kinds:
        options = " or ".join(f"--uncertainty {kind}" for kind in kinds)
        raise table.error(
            f"the columns {listed(table.columns)} do not look like scenarios; "
            f"give {options}, or --uncertainty scenarios if they are"
        )


def certain_costs(
    variables: Variables | None, costs: Table | Uncertainty, maximize: bool, note: Note
) -> dict[str, float]:
    """A model's variables that labelled costs leave out, with the numbers of its objective."""
    if not isinstance(variables, ModelVariables):
        return {}
    if costs.positional if isinstance(costs, Table) else not costs.variables:
        variables.note_replaced(range(len(variables.labels)), maximize, note)
        return {}
    if not isinstance(costs, Table):
        return variables.left_out(costs.variables or (), maximize, note)
    try:
        return variables.left_out(costs.keys, maximize, _about(costs, note))
    except InputError as error:
        raise costs.error(error) from None


def ordered_set(
    uncertainty: Uncertainty,
    labels: Sequence[Any] | None,
    certain: Mapping[str, float],
    variables: Variables | None,
) -> Uncertainty:
    """A set over `labels`, with the `certain` costs added, in the order of `variables`."""
    if labels is None or variables is None:
        return uncertainty
    order = variables.order_in([*labels, *certain])
    if certain:
        if isinstance(uncertainty, Scenarios):
            count = len(uncertainty.costs) * len(order)
            check_values("the costs, with the model's other variables", count)
        uncertainty = uncertainty.extended(np.array(list(certain.values())))
    if np.array_equal(order, np.arange(len(order))):
        return uncertainty
    return uncertainty.reordered(order)


def _minimised(uncertainty: Uncertainty, choice: Choice) -> Uncertainty:
    if not choice.maximize:
        return uncertainty
    if (negated := uncertainty.negated()) is None:
        raise InputError(f"{choice.spelt('maximize')} does not go with {uncertainty.summary()}")
    return negated


def _negative_cost(error: NegativeCostError, variables: Variables, choice: Choice) -> str:
    if not choice.maximize:
        return error.naming(variables)
    return (
        f"{choice.spelt('maximize')} makes profits negative costs, "
        f"and {error.problem.summary()} needs costs of at least 0"
    )


def _headings(variables: Variables | None) -> tuple[str, ...]:
    if variables is None or variables.noun == "item":
        return ("item",)
    return ("from", "to") if variables.are_edges else ("variable",)
