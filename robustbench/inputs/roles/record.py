"""What a problem wants from a table, and the record of where the table has it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.text import listed, quoted
from robustbench.core.variables import Variables
from robustbench.inputs.grids.grid import Grid

LAYOUTS = ("wide", "long", "transposed", "matrix")


@dataclass(frozen=True)
class Wanted:
    """What the problem, its rules and the set need from a table, and what they know about it."""

    label_columns: int = 1
    noun: str = "variables"
    """That of the problem."""
    directed: bool = False
    own_columns: tuple[str, ...] = ()
    """The problem's own numbers, such as a knapsack's weights."""
    rule_columns: tuple[str, ...] = ()
    scenarios: bool = True
    """Whether the costs are scenarios, and not the figures of another set."""
    terminals: tuple[str, ...] = ()
    """Nodes that the graph must have."""
    known: Variables | None = None
    """The variables' labels, if a graph or a problem from Python has them already."""
    size: int | None = None
    """The number of variables, if a problem from Python has that already."""

    @property
    def has_pairs(self) -> bool:
        return self.noun in ("edges", "pairs")


class Line(NamedTuple):
    """One row or one column of cells."""

    grid: Grid
    columns: list[int]

    def shares(self) -> Floats:
        """Its probabilities, as they are written."""
        grid = self.grid
        if grid.decimal is None and any("," in row for row in grid.joined(self.columns)):
            grid = replace(grid, decimal=",")  # No probability has thousands.
        return grid.numbers(self.columns, lambda _: None).ravel()

    def sums_to_one(self) -> bool:
        try:
            return are_shares(self.shares())
        except InputError:
            return False


def are_shares(values: Floats) -> bool:
    """Rounded shares, such as three times 33%, may miss their whole by 2%."""
    return values.min() >= 0 and any(abs(values.sum() / whole - 1) <= 0.02 for whole in (1, 100))


@dataclass(frozen=True, eq=False)
class Roles:
    """All that is needed to read a table without another guess. Columns count from 0."""

    layout: str
    grid: Grid
    """Only the rows that hold costs."""
    costs: list[int]
    labels: Sequence[int] = ()
    """The columns that name each row's variable. A transposed table has `headed` instead."""
    scenario: Sequence[int] = ()
    """The columns that name each row's scenario, in a long or transposed table."""
    headed: Sequence[tuple[Any, ...]] = ()
    """In a transposed table, the label of the variable above each of `costs`."""
    headings: tuple[str, ...] = ()
    """What each part of a label is called."""
    own: Mapping[str, Line] = field(default_factory=dict)
    rules: Mapping[str, Line] = field(default_factory=dict)
    probabilities: Line | None = None
    key: int | None = None
    """The column of identifiers, by which the answer tells parallel edges apart."""
    positional: bool = False
    """Whether column k is variable k, whatever its heading."""

    def used_columns(self) -> set[int]:
        lines = (*self.own.values(), *self.rules.values())
        return {*self.costs, *self.labels, *self.scenario}.union(*(line.columns for line in lines))

    def reading(self, wanted: Wanted) -> str:
        """In words, for the user to check."""
        labels, scenario = ([self.grid.names[k] for k in ks] for ks in (self.labels, self.scenario))
        if self.layout == "matrix":
            return "each cell is the cost of its row and column"
        if self.layout == "transposed":
            return f"each row is a scenario, named by {listed(scenario)}"
        variable = f"the {wanted.noun.removesuffix('s')} in {listed(labels)}"
        if wanted.noun == "edges":
            words = ("from", "to") if wanted.directed else ("between", "and")
            variable = f"the edge {words[0]} {quoted(labels[0])} {words[1]} {quoted(labels[1])}"
        if self.layout == "wide":
            return f"each row is {variable}"
        cost = quoted(self.grid.names[self.costs[0]])
        return f"each row has the {cost} of {variable} for the scenario in {listed(scenario)}"
