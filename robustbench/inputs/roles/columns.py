"""The roles that columns can have, and the evidence for them."""

import operator
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from fnmatch import fnmatchcase
from itertools import combinations
from typing import Any, NamedTuple

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Variables
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs import cells as headings
from robustbench.inputs.cells import SAMPLE_ROWS, is_amount, is_date, is_whole, is_word
from robustbench.inputs.grid import Grid, text_of
from robustbench.inputs.request import Dialect
from robustbench.rules.phrases import read_phrase

# --------------------------------------------------------------------------------------------------
# What a problem wants from a table, and the record of where the table has it.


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
    """Headings, or phrases that hold them, such as `hours per crew`."""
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

    def for_rules(self, names: Collection[str]) -> tuple[str, ...]:
        """The headings that the rules need of a table which has these."""
        phrases = (read_phrase(text, names) for text in self.rule_columns)
        return tuple(column for phrase in phrases for column in phrase.columns)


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


# --------------------------------------------------------------------------------------------------
# The evidence about a grid's columns, while their roles are being decided.


def is_distinct(cells: Sequence[object]) -> bool:
    return len(set(cells)) == len(cells)


def matches(name: str, patterns: Iterable[str], as_patterns: bool = True) -> bool:
    """In upper or lower case. A heading such as `cost [EUR]` also stands for itself."""
    name, folded = name.casefold(), map(str.casefold, patterns)
    return any(name == p or (as_patterns and fnmatchcase(name, p)) for p in folded)


def stated_scenarios(names: list[str], stated: Dialect, note: Note) -> list[str]:
    """Those of the names that --only chooses; none without that option."""
    kept = [name for name in names if matches(name, stated.only)] if stated.only else []
    for pattern in stated.only:
        if stated.strict and not any(matches(name, [pattern]) for name in kept):
            raise InputError(f"--only: {quoted(pattern)} fits none of {listed(names, pattern)}")
    if stated.only and not kept:
        note("--only fits no scenario of this file, so all are read")
    return kept


def require_rule_columns(wanted: Wanted, stated: Dialect, names: list[str], noun: str) -> None:
    for name in wanted.for_rules(names):
        if stated.strict and not matches(name, names, as_patterns=False):
            nearest = listed(names, near=name)
            raise InputError(f"there is no {noun} {quoted(name)} for a rule among {nearest}")


class Survey:
    def __init__(self, grid: Grid, wanted: Wanted, stated: Dialect, note: Note) -> None:
        self.grid, self.wanted, self.stated, self.note = grid, wanted, stated, note
        self.names = grid.names
        self.free = list(range(len(grid.names)))
        """The columns that have no role yet."""
        self.take(self.named(stated.ignore))
        self.layout = "long" if stated.long else stated.layout
        self.labels: list[int] = []
        """The label columns of a DataFrame, if the problem's own labels show which they are."""
        self.variables: list[int] = []
        """The columns of a DataFrame whose headings are the variables."""
        self.positional = False

    @property
    def is_by_axes(self) -> bool:
        """Whether a DataFrame has its variables as its columns or as its index."""
        return bool(self.variables or (self.layout == "wide" and self.labels))

    def take(self, columns: Iterable[int]) -> list[int]:
        taken = dict.fromkeys(columns)
        self.free = [column for column in self.free if column not in taken]
        return list(taken)

    def skip(self, column: int, why: str) -> None:
        name = self.shown([column]) if self.names[column] else self.number(column)
        self.note(f"column {name} is skipped: {why}")
        self.take([column])

    def number(self, column: int) -> int:
        return self.grid.margin + column + 1

    def shown(self, columns: Iterable[int]) -> str:
        return listed([self.names[column] for column in columns])

    def named(self, names: Iterable[str]) -> list[int]:
        """The free columns that have one of these names, in upper or lower case."""
        folded = {name.strip().casefold() for name in names}
        return self.headed(lambda heading: heading.casefold() in folded) if folded else []

    def headed(self, test: Callable[[str], object]) -> list[int]:
        return [column for column in self.free if test(self.names[column])]

    def stated_columns(self, option: str, names: Sequence[str]) -> list[int]:
        """Take the columns that an option names, by their heading or else by their number."""
        columns = []
        for name in names:
            found = [k for k in self.free if self.names[k] == name] or self.named([name])
            found = found or [k for k in self.free if str(self.number(k)) == name]
            if len(found) != 1:
                cause = f"there is no column {quoted(name)} among {listed(self.names, name)}"
                if found or name in self.names:
                    cause = f"{quoted(name)} must be one column, which has no other role"
                raise InputError(f"{option}: {cause}")
            columns += self.take(found)
        return columns

    def holding(
        self, test: Callable[[str], object], columns: Iterable[int] | None = None, start: int = 0
    ) -> list[int]:
        """The columns whose first cells all pass the test. Only the very first must be filled."""
        found = list(self.free if columns is None else columns)
        for row in range(start, min(len(self.grid.rows), SAMPLE_ROWS)):
            cells = self.grid.row(row) if found else []
            found = [k for k in found if (test(t) if (t := text_of(cells[k])) else row > start)]
        return found

    def words(self, columns: Iterable[int] | None = None) -> list[int]:
        return self.holding(is_word, columns)

    def dates(self, columns: list[int] | None = None) -> list[int]:
        """A spreadsheet's dates are often exported as plain numbers, so a heading counts too."""
        found = self.holding(lambda cell: is_date(cell) or headings.is_total(cell), columns)
        if self.grid.from_python:
            return found
        headed = (
            k
            for k in (self.free if columns is None else columns)
            if headings.is_date_heading(self.names[k])
        )
        return sorted({*found, *headed})

    def is_distinct(self, column: int) -> bool:
        return is_distinct(self.grid.texts(column))

    def numbers_rows(self, column: int) -> bool:
        return all(map(is_whole, self.grid.texts(column))) and self.is_distinct(column)

    def no_costs(self) -> InputError:
        return InputError(f"{self.grid.place(None, len(self.names))}: no column of costs is left")

    def option(self, flag: str, columns: Iterable[int]) -> str:
        """The option that gives these columns a role, ready to paste into a shell."""
        words = []
        for column in columns:
            name = self.names[column]
            plain = re.match(r"[^-]", name) and name.isprintable() and self.names.count(name) == 1
            words.append(shlex.quote(name) if plain else str(self.number(column)))
        return " ".join([flag, *words])

    def otherwise(self, option: str) -> str:
        """The end of a note about a guess. A DataFrame has no options, but it has an index."""
        remedy = "make the labels its index" if self.grid.from_python else f"give {option}"
        return f"; if that is wrong, {remedy}"

    def stop(self, cause: str, readings: Sequence[str]) -> InputError:
        if self.grid.from_python:
            return InputError(f"{cause}; make the labels the index, with a column per scenario")
        return InputError("\n  ".join([f"{cause}; give one of", *readings]))


# --------------------------------------------------------------------------------------------------
# Which columns hold the variables' labels, if no option says so.


_OUTER_COLUMNS = 6
"""Labels that are numbers are looked for among so many columns at either side of a table."""
_CLEAR_LEAD = 2
"""By so many doubts a pair of ends must beat the first choice, to replace it without asking."""


class _Rank(IntEnum):
    """How much a column looks like labels, the most first."""

    LIKELY, IDENTIFIER, PLAIN, UNLIKELY = range(4)


def guess_labels(survey: Survey, columns: list[int]) -> list[int]:
    wanted, names = survey.wanted, survey.names
    if len(columns) <= wanted.label_columns:
        raise survey.no_costs()
    if wanted.label_columns == 2 and (ends := headings.named_ends({k: names[k] for k in columns})):
        return ends if wanted.directed else sorted(ends)
    first = labels = first_choice(survey, columns)
    if wanted.has_pairs:
        labels = _likeliest_ends(survey, columns, first)
        _refuse_list_of_items(survey, labels)
    titles = [names[column] for column in labels]
    backwards = headings.are_backwards(*titles) if wanted.directed else False
    numeric = survey.holding(is_amount, [k for k in labels if not headings.is_id(names[k])])
    surprising = numeric or labels != columns[: len(labels)] or backwards is None
    if backwards:
        labels, titles = labels[::-1], titles[::-1]
    if labels != first or (surprising and not all(map(headings.is_label, titles))):
        order = ", in this order" if wanted.directed else ""
        advice = survey.otherwise("--ends" if wanted.has_pairs else "--label")
        survey.note(f"the labels are read from {listed(titles)}{order}{advice}")
    return labels


def first_choice(survey: Survey, columns: list[int]) -> list[int]:
    """The columns of words or with a label's heading; else identifiers; else the leftmost."""
    count, names = survey.wanted.label_columns, survey.names
    words, dates = set(survey.words(columns)), survey.dates(columns)
    ids = [column for column in columns if headings.is_id(names[column])]

    def rank(column: int) -> _Rank:
        name = headings.words(names[column])
        if column in ids:
            if count == 1:
                return _Rank.IDENTIFIER
            # An edge's own number is unique, and those of its ends mostly repeat.
            is_own_number = len(ids) != count and survey.is_distinct(column)
            return _Rank.UNLIKELY if is_own_number else _Rank.PLAIN
        if name in headings.NEVER_COSTS and (count == 1 or not headings.is_remark(name)):
            return _Rank.LIKELY
        if column in dates and not survey.is_distinct(column):
            return _Rank.UNLIKELY
        return _Rank.LIKELY if column in words and not headings.is_remark(name) else _Rank.PLAIN

    # Behind the first column of a list of items, words are more likely a remark than the labels.
    if count == 1 and rank(columns[0]) == _Rank.IDENTIFIER and columns[0] in words:
        return columns[:1]
    return sorted(sorted(columns, key=rank)[:count])


def evident_labels(survey: Survey) -> list[int]:
    """The columns that are the labels whatever else the table holds, if there are such."""
    words = survey.words()
    if survey.wanted.label_columns == 1:
        return [column for column in words[:1] if survey.is_distinct(column)]
    ends = headings.named_ends({column: survey.names[column] for column in survey.free})
    return ends or (words if len(words) == 2 else [])


def possible_labels(survey: Survey, columns: list[int]) -> list[int]:
    """Those that hold neither fractions nor dates."""
    outer = {*columns[:_OUTER_COLUMNS], *columns[-_OUTER_COLUMNS:], *survey.words(columns)[:4]}
    return survey.holding(lambda t: is_whole(t) or not (is_amount(t) or is_date(t)), sorted(outer))


def _likeliest_ends(survey: Survey, columns: list[int], first: list[int]) -> list[int]:
    """The first choice stands, unless the data speak against it and less against another pair."""
    possible, words = possible_labels(survey, columns), survey.words(columns)

    def doubts(pair: list[int]) -> int:
        impossible = _CLEAR_LEAD * sum(column not in possible for column in pair)
        return impossible + _doubts(survey, pair, sum(column in words for column in pair))

    if not (against := doubts(first)):
        return first
    rivals = [(doubts(list(pair)), list(pair)) for pair in combinations(possible, 2)]
    least = min((count for count, _ in rivals), default=against)
    if least >= min(against, _CLEAR_LEAD):
        return first
    best = [pair for count, pair in rivals if count == least]
    may_be_items = len(words) == 1 and words[0] in first and survey.is_distinct(words[0])
    if len(best) == 1 and against - least >= _CLEAR_LEAD and not may_be_items:
        return best[0]
    readings = [survey.option("--ends", pair) for pair in (*best[:3], first)]
    if may_be_items:
        readings[-1] = "--problem selection, --problem knapsack or --oracle, for a list of items"
    titles = survey.shown(first)
    raise survey.stop(f"the columns {titles} do not look like the two labels of a row", readings)


def _doubts(survey: Survey, pair: list[int], with_words: int) -> int:
    """How much speaks against two columns as the ends of edges, or as the sides of pairs."""
    cells, rows = [survey.grid.texts(column) for column in pair], len(survey.grid.rows)
    left, right = ({text.removesuffix(".0") for text in set(side)} for side in cells)
    # Labels repeat wherever there is a choice, and the numbers of rows do not.
    distinct = [len(left) == rows, len(right) == rows]
    if survey.wanted.noun == "pairs":
        return int(any(distinct))
    nodes, loops = left | right, sum(map(operator.eq, *cells))
    signs = [
        distinct[0] != distinct[1],
        10 * loops > rows,
        len(nodes) > rows + 1,  # So few edges cannot connect the nodes.
        not nodes.issuperset(node.removesuffix(".0") for node in survey.wanted.terminals),
        left.isdisjoint(right),
        left.isdisjoint(right) and with_words > 0,  # Words, unlike costs, never meet by chance.
    ]
    return sum(signs)


def _refuse_list_of_items(survey: Survey, labels: list[int]) -> None:
    """Its first column of costs would pass for labels."""
    grid, (first, second) = survey.grid, labels
    if len(grid.rows) < 3 or headings.is_label(survey.names[second]):
        return
    if not all(map(is_amount, grid.texts(second))):
        return
    if any(map(is_amount, grid.texts(first))):
        if survey.wanted.noun == "pairs" and survey.is_distinct(first):
            survey.note("the second column is read as labels; give --layout matrix if it has costs")
    elif survey.is_distinct(first) or not all(map(is_whole, grid.texts(second))):
        raise InputError(
            f"{grid.place(0, second)}: {quoted(grid.texts(second)[0])} seems to be a cost, but "
            "this problem needs two labels in each row, which --ends can name; for a matrix give "
            "--layout matrix, and for a list of items --problem selection or --oracle"
        )
