"""The evidence about a grid's columns, while their roles are being decided."""

import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase

from robustbench.core.errors import InputError
from robustbench.core.text import Note, listed, quoted
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.cells import SAMPLE_ROWS, is_date, is_whole, is_word
from robustbench.inputs.grids.grid import Grid, text_of
from robustbench.inputs.request import Dialect
from robustbench.inputs.roles.record import Wanted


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
    for name in wanted.rule_columns:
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
            if headings.is_date(self.names[k])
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
