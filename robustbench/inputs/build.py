"""Building an instance from a user's data, with notes on what looks unintended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table, Variables, shown, similar_labels
from robustbench.core.text import Note, listed, quoted
from robustbench.core.validation import check_values, dense_array, finite_array
from robustbench.inputs import cells
from robustbench.inputs.request import TABLE_SETS, Choice
from robustbench.instances.instance import Instance, NegativeCostError
from robustbench.problems.base import Problem
from robustbench.problems.model import ModelVariables
from robustbench.problems.rules import Rules
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.scenarios import Scenarios

# --------------------------------------------------------------------------------------------------
# Variables that cost `inf` in some scenario, and so cannot be used.
#
# The presolve fixes them to 0. A set holds finite numbers only, and so does an instance file. There
# they have a cost, in every scenario, that is more than any solution without them costs. Such a
# solution is then better in each scenario, and so under every criterion.


@dataclass(frozen=True, eq=False)
class Closed:
    variables: NDArray[np.bool_]
    costs: Floats
    """By scenario, as they are minimised, and prohibitive only where they were infinite."""
    infinite: NDArray[np.bool_]
    """By scenario, which costs were infinite."""

    def uses_any(self, x: Binary) -> bool:
        return bool(np.any(x[self.variables]))

    def ruled_out(self, instance: Instance) -> Instance:
        """With these variables fixed to 0. A regret's rivals may use one where it is open."""
        fixed = np.where(self.variables, 0, FREE).astype(np.int8)
        return instance.with_rules(Rules.fixing("nothing that costs inf", fixed, False))


def close(table: Table, maximize: bool) -> tuple[Table, Closed | None]:
    """The table with finite numbers. Among profits, -inf closes a variable too."""
    infinite = np.isinf(table.values)
    if not infinite.any():
        return table, None
    if not maximize:
        refuse_infinite(table, "but a cost can only be inf", table.values == -np.inf)
    sign = -1.0 if maximize else 1.0
    costs = np.where(infinite, 0.0, sign * table.values)
    # A power of ten is whole wherever the costs are, which lets the search round its bounds.
    prohibitive = 10.0 ** np.ceil(np.log10(2 * np.abs(costs).sum(axis=0).max() or 1.0))
    variables = np.logical_or.reduce(infinite, axis=1)
    closed = Closed(variables, np.where(infinite, prohibitive, costs).T, infinite.T)
    costs[variables] = prohibitive
    return replace(table, values=sign * costs), closed


def refuse_infinite(table: Table, reason: str, cells: NDArray[np.bool_] | None = None) -> None:
    if (cells := np.isinf(table.values) if cells is None else cells).any():
        row, column = np.argwhere(cells)[0].tolist()
        where = f"{table.where(row)}, " if table.rows else ""
        name = f"{shown(table.labels[row])} under {quoted(table.columns[column])}"
        raise table.error(f"{where}{name} is {table.values[row, column]}, {reason}")


def cost_array(values: Any, name: str, dimensions: int) -> Floats:
    """As `finite_array`, but infinite entries pass."""
    array = dense_array(values, name)
    infinite = np.isinf(array)
    finite_array(np.where(infinite, 0.0, array) if infinite.any() else array, name, dimensions)
    return array


# --------------------------------------------------------------------------------------------------
# Notes on a table that can be solved as it is, but is perhaps not what its author meant.


_LEAST_ROWS = 3
"""In fewer, any pattern may be chance."""
_SAMPLE_ROWS = 100
_OTHER_SCALE = 4
"""A column is of another scale if its numbers are so many times larger or smaller than usual."""
_MOST_ODD = 12
"""Where more columns stand out, they are more likely scenarios that differ widely."""


def _note_similar_labels(table: Table, noun: str, note: Note) -> None:
    parts = (key[:2] if isinstance(key, tuple) else (key,) for key in table.keys)
    sides = list(zip(*parts, strict=False))
    if noun == "edges":  # Both ends of an edge are nodes, whereas a pair's sides are apart.
        sides = [sum(sides, ())]
    for labels in sides:
        if message := similar_labels(labels, "label"):
            note(message)


def note_pairs_from_one(variables: Variables | None, note: Note) -> None:
    pairs = variables.labels if variables and variables.noun == "pair" else None
    if pairs and all(type(end) is int and end for pair in pairs for end in pair):
        note("each side's members are numbered from 0, and no pair names a member 0")


def _note_profits(table: Table, option: str, note: Note) -> None:
    if name := next(filter(cells.is_profit, (table.quantity, *table.columns)), None):
        note(f"{quoted(name)} is minimised, as a cost; give {option} if the numbers are profits")


def _note_odd_scenarios(table: Table, maximize: bool, remedy: str, note: Note) -> None:
    """One note names every column that looks unlike the others."""
    values = table.values
    if len(values) < _LEAST_ROWS or values.shape[1] < 2:
        return
    reasons = dict.fromkeys(_extremes(values), "lies above all others everywhere")
    if maximize:
        reasons |= dict.fromkeys(_extremes(-values), "lies below all others everywhere")
    if not (table.transposed or table.quantity):  # There, a scenario is declared as one.
        reasons |= _odd_columns(table)
    if reasons:
        named = [f"{quoted(table.columns[k])} {why}" for k, why in sorted(reasons.items())]
        note(f"read as a scenario, although {', and '.join(named)}; {remedy}")
    if table.probabilities is not None:
        return
    for row in (0, -1):
        if _are_shares(values[row]) and np.abs(np.delete(values, row, 0)[:10]).min() > 1:
            note(
                f"{shown(table.labels[row])} is read as costs, although they sum to 1; "
                "label it 'probability' if that is what it holds"
            )


def _extremes(values: np.ndarray) -> list[int]:
    """The few columns that exceed all the others in every row, such as lengths and identifiers."""
    order = np.argsort(-values[0])
    for count in range(min(len(order) // 2, _MOST_ODD), 0, -1):
        top, rest = order[:count], order[count:]
        samples = values[:10], values  # Most tables fail in their first rows.
        if all((rows[:, top].min(axis=1) > rows[:, rest].max(axis=1)).all() for rows in samples):
            return top.tolist()
    return []


def _odd_columns(table: Table) -> dict[int, str]:
    sample = table.values[:_SAMPLE_ROWS]
    sample = np.where(np.isfinite(sample), sample, 0)
    sizes = np.abs(sample).mean(axis=0)
    usual, gaps = np.median(sizes), np.diff(np.sort(sample, axis=0), axis=0)
    distinct = (sample == np.rint(sample)).all(axis=0) & (gaps > 0).all(axis=0) & (len(sample) > 4)
    rising = (np.diff(sample, axis=0) > 0).all(axis=0)
    tests = {
        "has far larger numbers": sizes > _OTHER_SCALE * usual,
        "has far smaller numbers": _OTHER_SCALE * sizes < usual,
        "holds only 0 and 1": np.isin(sample, (0, 1)).all(axis=0),
        "seems to number the rows": distinct & (rising | (gaps.sum(axis=0) <= len(sample))),
        "speaks of the other direction": np.array(list(map(cells.is_reverse, table.columns))),
    }
    few = min(_MOST_ODD, len(sizes) - 1)
    return {
        k: why
        for why, odd in tests.items()
        if odd.sum() <= few
        for k in np.flatnonzero(odd).tolist()
    }


def _are_shares(row: np.ndarray) -> bool:
    return bool(row.min() > 0 and abs(row.sum() - 1) < 1e-6)


# --------------------------------------------------------------------------------------------------
# The one route from a user's data to an instance. Files, DataFrames and graphs all end here.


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
        instance = Instance(name, problem, _minimised(uncertainty.for_one_solve(problem), choice))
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
    _note_similar_labels(table, noun, note)
    if not choice.maximize:
        _note_profits(table, "maximize=True" if choice.from_python else "--maximize", note)
    if choice.set_kind is Scenarios and not (table.positional or choice.names_scenarios):
        remedy = "--ignore what is no scenario, or name the scenarios with --only"
        if choice.from_python:
            remedy = "drop what is no scenario"
        elif table.transposed or table.quantity:
            remedy = "--only can leave out what is no scenario"
        _note_odd_scenarios(table, choice.maximize, remedy, note)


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
            note(
                f"{table.source}: {name}{more} cannot be in a plan for all scenarios, having an inf"
            )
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
