"""Rules as a user states them: by labels, columns and keywords."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Variables, shown, similar_labels
from robustbench.core.text import Note, listed, nearest, quoted
from robustbench.core.validation import allowing_for_rounding, dense_array, is_pandas, yes_or_no
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules

Named = tuple[str, Row]

_GROUP_HEADING = re.compile(
    r"(.*[\W_])?(team|group|crew|class|category|cluster|department|dept|region|zone|sector|type)"
    r"[\W_]?(id|no|nr|number|code)?|(.*[\W_])?id",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Rule:
    """The amounts of the chosen variables must sum to a number within these limits.

    Args:
        amounts: A dict or Series by label, in which a variable that is left out counts 0; one
            number for each variable, in the order of `x`; or the name of an edge attribute or of a
            column beside the costs. If they are words, such as departments, the limits hold for
            the count of each word. If all are yes or no, the limits hold for the count of yes.
        at_least: The lower limit, if there is one.
        at_most: The upper limit, if there is one.
        name: What messages call the rule.
    """

    amounts: Any
    at_least: float | None = None
    at_most: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if self.at_least is None and self.at_most is None:
            raise InputError("a Rule needs at_least, at_most or both")
        for key, limit in (("at_least", self.at_least), ("at_most", self.at_most)):
            if limit is not None and not (isinstance(limit, Real) and limit == limit):
                raise InputError(f"a Rule's {key} must be a number, not {limit!r}")


def stated_rules(
    problem: Problem,
    variables: Variables | None = None,
    *,
    include: Any = (),
    exclude: Any = (),
    constraints: Any = (),
    max_degree: Any = None,
    columns: Mapping[Any, Any] | None = None,
    note: Note,
) -> Rules:
    """`columns` holds what a `Rule` may name: one cell for each variable, in the order of x."""
    lookup = Lookup(variables or problem.variables() or Variables(range(problem.size)))
    named: list[Named] = []
    notes: list[str] = []
    for label in _each(include):
        found = lookup.find(label, "include")
        name = f"include {lookup.name(label, found)}"
        named.append((name, _count_of(found, 1, math.inf)))
    for label in _each(exclude):
        found = lookup.find(label, "exclude")
        name = f"exclude {lookup.name(label, found)}"
        named += [(name, _count_of([variable], 0, 0)) for variable in found]
    for number, rule in enumerate(_each(constraints), 1):
        if isinstance(rule, Rule):
            named += _rule_rows(rule, f"constraint {number}", lookup, columns or {}, notes.append)
        else:
            named += _matrix_rows(rule, f"constraint {number}", problem.size)
    if max_degree is not None:
        named += _degree_rows(problem, max_degree)
    for message in dict.fromkeys(notes):  # Two rules on one column have the same to say.
        note(message)
    return Rules(problem.size, [name for name, _ in named], [row for _, row in named])


def _count_of(variables: list[int], lower: float, upper: float) -> Row:
    return Row(np.array(variables), np.ones(len(variables)), lower, upper)


def _each(given: Any) -> Iterable[Any]:
    """A single label or rule may stand without its list."""
    if given is None:
        return ()
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


class Lookup:
    """Finds a variable by its label, else by that label as text, else by its position."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables

    @cached_property
    def _by_text(self) -> dict[str, set[int]]:
        by_text: dict[str, set[int]] = defaultdict(set)
        for label, numbers in self.variables.by_label.items():
            by_text[_as_text(label)] |= numbers
        return by_text

    @cached_property
    def _takes_positions(self) -> bool:
        """Where labels are numbers themselves, another number is a slip and not a position."""
        return not any(_as_text(label).isdecimal() for label in self.variables.labels)

    def name(self, label: Any, found: list[int]) -> str:
        """With the variable's own label, which shows the user what a position stood for."""
        return shown(self.variables.labels[found[0]] if len(found) == 1 else label)

    def find(self, label: Any, what: str) -> list[int]:
        """One variable, or all the parallel edges between a pair of nodes."""
        label = tuple(label) if isinstance(label, list | np.ndarray) else label
        if isinstance(label, bool | np.bool_):
            raise InputError(f"{what} takes labels or positions, not a mask of True and False")
        text, labels = _as_text(label), self.variables.labels
        try:
            found = self.variables.by_label.get(label) or self._by_text.get(text)
        except TypeError:  # It cannot be hashed.
            found = None
        if found and len({frozenset(_parts(labels[k])[:2]) for k in found}) > 1:
            raise InputError(f"{what}: {shown(label)} fits several {self.variables.noun}s")
        if found:
            return sorted(found)
        if text.isdecimal() and float(text) < len(labels) and self._takes_positions:
            return [int(text)]
        # A user who wrote an edge as text gets names that can be pasted.
        is_text = isinstance(label, str)
        known = {_as_text(each): shown(_as_text(each) if is_text else each) for each in labels}
        raise _unknown(f"{what}: there is no {self.variables.noun} {shown(label)}", text, known)


def _parts(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _as_text(label: Any) -> str:
    """As on the command line, where an edge is `A,B`."""
    return ",".join(part.strip() for part in ",".join(map(str, _parts(label))).split(","))


def _unknown(complaint: str, text: str, known: Mapping[str, str]) -> InputError:
    names = [known[key] for key in nearest(text, known)]
    hint = f"; the nearest names are {', '.join(names)}" if names else ""
    return InputError(complaint + hint)


def _rule_rows(
    rule: Rule, place: str, lookup: Lookup, columns: Mapping[Any, Any], note: Note
) -> Iterator[Named]:
    amounts, size = rule.amounts, len(lookup.variables.labels)
    name = rule.name or (amounts if isinstance(amounts, str) else getattr(amounts, "name", None))
    name = place if name is None else str(name)
    cells = _cells(amounts, name, lookup, columns)
    if cells.shape != (size,):
        raise InputError(f"{name} needs one amount for each of {size} variables, not {cells.shape}")

    def note_on_rule(message: str) -> None:
        note(f"The rule on {quoted(name)} {message}")

    if groups := _groups(cells, name):
        for title, members in _counted(groups, name, note_on_rule):
            yield from _limits(title, np.array(members), np.ones(len(members)), rule)
        return
    if cells.dtype.kind in "biuf":
        numbers = np.where(np.isnan(cells), 0, cells)
    else:
        numbers = dense_array([0 if _is_empty(cell) else cell for cell in cells.tolist()], name)
    if _may_number_groups(numbers, name):
        note_on_rule(
            "limits the sum of its numbers; if they stand for groups, "
            "write them as words, such as 'group 1', to limit the count in each"
        )
    yield from _limits(name, np.arange(size), numbers, rule)


def _groups(cells: np.ndarray, name: str) -> dict[str, list[int]]:
    """The variables that have each word. It is empty if the cells hold numbers."""
    groups, numbers = defaultdict(list), []
    for variable, cell in enumerate(cells.tolist()):
        if _is_empty(cell):
            continue
        if isinstance(cell, str):
            groups[cell].append(variable)
        else:
            numbers.append(cell)
    if groups and numbers:
        word = quoted(next(iter(groups)))
        raise InputError(f"{name} holds both numbers and words, such as {numbers[0]} and {word}")
    return groups


def _counted(groups: dict[str, list[int]], name: str, note: Note) -> list[tuple[str, list[int]]]:
    """Each set of variables whose count is limited, with a name for that limit."""
    yes, no, others = (
        [word for word in groups if yes_or_no(word) is answer] for answer in (True, False, None)
    )
    are_axes = {"x", "y"} <= {word.strip().casefold() for word in yes}
    if not others and not are_axes:
        note(f"counts those with {listed(yes)}" if yes else f"counts none, as all are {listed(no)}")
        return [(name, sorted(variable for word in yes for variable in groups[word]))]
    message = f"is one for each of its {len(groups)} word(s)"
    if yes and no and others:
        message += f", also for {quoted(no[0])}, since {quoted(others[0])} is neither yes nor no"
    if similar := similar_labels(groups, "group"):
        message += f"; {similar}"
    note(message)
    return [(f"{name} {quoted(word)}", members) for word, members in groups.items()]


def _may_number_groups(numbers: np.ndarray, name: str) -> bool:
    """Whole numbers may, by their heading, or if they count up from 0 or 1 and often repeat."""
    distinct = np.unique(numbers.astype(np.float64))
    if len(distinct) < 2 or distinct[0] < 0 or np.any(distinct != np.rint(distinct)):
        return False
    count_up = distinct[0] <= 1 < distinct[-1] and np.all(np.diff(distinct) == 1)
    return bool(_GROUP_HEADING.fullmatch(name) or (count_up and len(numbers) > 1.5 * len(distinct)))


def _cells(amounts: Any, name: str, lookup: Lookup, columns: Mapping[Any, Any]) -> np.ndarray:
    """One number, word or gap for each variable."""
    labels = lookup.variables.labels
    if isinstance(amounts, str):
        if amounts not in columns:
            known = {str(key): shown(key) for key in columns}
            noun = "column or attribute" if lookup.variables.are_edges else "column"
            raise _unknown(f"there is no {noun} {quoted(amounts)} for a rule", amounts, known)
        amounts = columns[amounts]
    elif isinstance(amounts, Mapping) or (is_pandas(amounts) and amounts.ndim == 1):
        keys = list(amounts.keys())
        if keys != list(labels):  # Otherwise their order tells parallel edges apart.
            given = [cell for _, cell in amounts.items()] or [0]
            values = np.asarray(amounts) if is_pandas(amounts) else np.array(given, dtype=object)
            cells = np.full(len(labels), None if values.dtype == object else 0, values.dtype)
            is_given = np.zeros(len(labels), dtype=bool)
            for label, cell in zip(keys, values, strict=False):
                found = lookup.find(label, name)
                if is_given[found].any():
                    raise InputError(f"{name}: {shown(labels[found[0]])} has two amounts")
                cells[found], is_given[found] = cell, True
            return cells
        amounts = amounts if is_pandas(amounts) else list(amounts.values())
    return np.asarray(amounts, dtype=None if hasattr(amounts, "dtype") else object)


def _is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or type(cell).__name__ == "NAType" or (cell != cell) is True


def _limits(name: str, variables: np.ndarray, amounts: np.ndarray, rule: Rule) -> Iterator[Named]:
    """A rule for each finite side, so that a message can say which one is at fault."""
    for side, limit, outwards in (("at least", rule.at_least, -1), ("at most", rule.at_most, 1)):
        if limit is not None and limit != outwards * math.inf:
            values: Floats = allowing_for_rounding(amounts, name, -outwards)
            used, wide = np.flatnonzero(values), float(allowing_for_rounding(limit, name, outwards))
            sides = (wide, math.inf) if outwards < 0 else (-math.inf, wide)
            yield (
                f"{name} {side} {float(limit):.15g}",
                Row(variables[used].astype(np.int32), values[used], *sides),
            )


def _matrix_rows(constraint: Any, place: str, size: int) -> Iterator[Named]:
    from scipy.optimize import LinearConstraint
    from scipy.sparse import csr_array

    if not isinstance(constraint, LinearConstraint):
        raise InputError(
            f"{place} must be a Rule or SciPy's LinearConstraint, "
            f"not of type {type(constraint).__name__}"
        )
    matrix = csr_array(constraint.A)
    if matrix.shape[1] != size:
        raise InputError(f"{place} has {matrix.shape[1]} columns, but there are {size} variables")
    for k, (lower, upper) in enumerate(zip(constraint.lb, constraint.ub, strict=True)):
        name = place if matrix.shape[0] == 1 else f"{place}, row {k}"
        span = slice(matrix.indptr[k], matrix.indptr[k + 1])
        yield name, Row(matrix.indices[span], matrix.data[span], lower, upper)


def _degree_rows(problem: Problem, most: Any) -> Iterator[Named]:
    if not problem.defines("degree_rules"):
        raise InputError(f"a limit on the degree is for spanning trees, not {problem.summary()}")
    if not isinstance(most, Integral) or isinstance(most, bool) or int(most) < 1:
        raise InputError(f"the greatest degree must be a whole number of at least 1, not {most!r}")
    for node, row in problem.degree_rules(int(most)):
        yield f"degree at most {most} at {quoted(node)}", row
