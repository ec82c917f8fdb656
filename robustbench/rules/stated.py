"""Rules as a user states them: by labels, columns and keywords."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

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

_LIMITS = ("at_least", "at_most", "exactly")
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
        at_least: The lower limit, if there is one. A dict gives a limit for each group that it
            names. The groups are those of `per`, or else the amounts themselves.
        at_most: The upper limit, in the same forms.
        name: What messages call the rule.
        per: Each variable's group, as a word or a number, in any form that `amounts` may have. The
            limits then hold within each group. Without amounts, its members are counted.
        exactly: Both limits at once.
    """

    amounts: Any = None
    at_least: float | Mapping[Any, float] | None = None
    at_most: float | Mapping[Any, float] | None = None
    name: str | None = None
    _: KW_ONLY
    per: Any = None
    exactly: float | Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        if self.amounts is None and self.per is None:
            raise InputError("a Rule needs amounts, or groups to count as per")
        if not self.limits:
            raise InputError("a Rule needs at_least, at_most or both, or exactly")
        for key, given in self.limits.items():
            for limit in dict(given).values() if _is_by_group(given) else [given]:
                if not (isinstance(limit, Real) and limit == limit):
                    raise InputError(f"a Rule's {key} must be a number, not {limit!r}")
                if key == "exactly" and math.isinf(limit):
                    raise InputError(f"a Rule's exactly must be finite, not {limit!r}")

    @property
    def limits(self) -> dict[str, Any]:
        """Those that are given, by keyword."""
        return {key: limit for key in _LIMITS if (limit := getattr(self, key)) is not None}

    @property
    def columns(self) -> list[str]:
        """The columns or attributes that it names."""
        return [given for given in (self.amounts, self.per) if isinstance(given, str)]


def _is_by_group(limit: Any) -> bool:
    return isinstance(limit, Mapping) or (is_pandas(limit) and limit.ndim == 1)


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


class _Sum(NamedTuple):
    """One total that a rule limits."""

    title: str
    variables: np.ndarray
    amounts: np.ndarray
    group: str | None = None
    """As text, if it is the total of one group."""


def _rule_rows(
    rule: Rule, place: str, lookup: Lookup, columns: Mapping[Any, Any], note: Note
) -> Iterator[Named]:
    amounts, per = rule.amounts, rule.per
    if per is None and any(map(_is_by_group, rule.limits.values())):
        amounts, per = None, amounts
    if amounts is None:
        name = heading = rule.name or _name_of(per) or f"{place}, group"
    else:
        name, heading = rule.name or _name_of(amounts) or place, _name_of(per) or "group"

    def note_on_rule(message: str) -> None:
        note(f"The rule on {quoted(name)} {message}")

    if amounts is None:
        size = len(lookup.variables.labels)
        sums = [_Sum("", np.arange(size), np.ones(size))]
    else:
        cells = _cells(amounts, name, lookup, columns)
        sums = _sums(cells, name, note_on_rule, may_be_groups=per is None)
    if per is not None:
        groups = _members(_cells(per, heading, lookup, columns, missing=None), heading)
        if similar := similar_labels(groups, "group"):
            note(f"In {quoted(heading)}, {similar}")
        sums = [part for total in sums for part in _by_group(total, groups, heading)]
    limits = {
        key: _by_group_text(limit, sums, heading) if _is_by_group(limit) else limit
        for key, limit in rule.limits.items()
    }
    for total in sums:
        for key, limit in limits.items():
            own = limit.get(total.group) if isinstance(limit, dict) else limit
            if own is not None:
                yield from _limit_rows(total, key, own)


def _name_of(cells: Any) -> str | None:
    """A column's heading, or the name of a Series."""
    name = cells if isinstance(cells, str) else getattr(cells, "name", None)
    return None if name is None else str(name)


def _sums(cells: np.ndarray, name: str, note: Note, may_be_groups: bool) -> list[_Sum]:
    """The sum of the numbers, or the counts that words stand for."""
    if groups := _groups(cells, name):
        counted = _counted(groups, name, note)
        return [_Sum(title, np.array(each, int), np.ones(len(each))) for title, each in counted]
    if cells.dtype.kind in "biuf":
        numbers = np.where(np.isnan(cells), 0, cells)
    else:
        numbers = dense_array([0 if _is_empty(cell) else cell for cell in cells.tolist()], name)
    if may_be_groups and _may_number_groups(numbers, name):
        note(
            "limits the sum of its numbers; if they stand for groups, "
            f"state it as 'per {name}', or with per= in Python, to limit the count in each"
        )
    return [_Sum(name, np.arange(len(cells)), numbers)]


def _members(cells: np.ndarray, heading: str) -> dict[Any, list[int]]:
    """The variables of each group. One with an empty cell is in none."""
    members = defaultdict(list)
    for variable, cell in enumerate(cells.tolist()):
        if not isinstance(cell, Hashable):
            raise InputError(f"{heading}: a group must be a word or a number, not {cell!r}")
        if not _is_empty(cell):
            members[_as_group(cell)].append(variable)
    if not members:
        raise InputError(f"{heading} puts no variable into a group")
    return members


def _as_group(cell: Any) -> Any:
    """A table with gaps holds team 3 as 3.0."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _by_group(total: _Sum, groups: Mapping[Any, list[int]], heading: str) -> Iterator[_Sum]:
    """The part of the total that falls to each group."""
    places = dict(zip(total.variables.tolist(), range(len(total.variables)), strict=True))
    for group, members in groups.items():
        kept = [places[variable] for variable in members if variable in places]
        title = f"{heading} {shown(group)}"
        title = f"{total.title} in {title}" if total.title else title
        yield _Sum(title, total.variables[kept], total.amounts[kept], str(group))


def _by_group_text(limits: Any, sums: list[_Sum], name: str) -> dict[Any, Any]:
    """Groups are matched as text, since the command line has only that for team 3."""
    known = {total.group: quoted(total.group) for total in sums if total.group is not None}
    by_text = {str(_as_group(group)): limit for group, limit in limits.items()}
    for text in by_text:
        if text not in known:
            raise _unknown(f"{name}: there is no group {quoted(text)}", text, known)
    return by_text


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


def _cells(
    given: Any, name: str, lookup: Lookup, columns: Mapping[Any, Any], missing: Any = 0
) -> np.ndarray:
    """One number, word or gap for each variable. `missing` stands for a number that is left out."""
    cells, size = _in_order(given, name, lookup, columns, missing), len(lookup.variables.labels)
    if cells.shape != (size,):
        raise InputError(f"{name} needs one amount for each of {size} variables, not {cells.shape}")
    return cells


def _in_order(
    amounts: Any, name: str, lookup: Lookup, columns: Mapping[Any, Any], missing: Any
) -> np.ndarray:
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
            values = values.astype(object) if missing is None else values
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
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or (cell != cell) is True


def _limit_rows(total: _Sum, key: str, limit: Any) -> Iterator[Named]:
    """Each keyword makes a rule of its own, so that a message can say which one is at fault."""
    directions = {"at_least": [-1], "at_most": [1], "exactly": [-1, 1]}[key]
    rows = [_one_side(total, limit, out) for out in directions if limit != out * math.inf]
    # Only amounts in single precision differ between the two sides.
    if len(rows) == 2 and np.array_equal(rows[0].coefficients, rows[1].coefficients):
        rows = [rows[0]._replace(upper=rows[1].upper)]
    for row in rows:
        yield f"{total.title} {key.replace('_', ' ')} {float(limit):.15g}", row


def _one_side(total: _Sum, limit: Any, outwards: int) -> Row:
    values: Floats = allowing_for_rounding(total.amounts, total.title, -outwards)
    used, wide = np.flatnonzero(values), float(allowing_for_rounding(limit, total.title, outwards))
    sides = (wide, math.inf) if outwards < 0 else (-math.inf, wide)
    return Row(total.variables[used].astype(np.int32), values[used], *sides)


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
    # Rows of these types are checked all at once, which for hundreds saves as long as the search.
    indices, amounts = matrix.indices.astype(np.int32), matrix.data.astype(np.float64)
    for k, (lower, upper) in enumerate(zip(constraint.lb, constraint.ub, strict=True)):
        name = place if matrix.shape[0] == 1 else f"{place}, row {k}"
        span = slice(matrix.indptr[k], matrix.indptr[k + 1])
        yield name, Row(indices[span], amounts[span], float(lower), float(upper))


def _degree_rows(problem: Problem, most: Any) -> Iterator[Named]:
    if not problem.defines("degree_rules"):
        raise InputError(f"a limit on the degree is for spanning trees, not {problem.summary()}")
    if not isinstance(most, Integral) or isinstance(most, bool) or int(most) < 1:
        raise InputError(f"the greatest degree must be a whole number of at least 1, not {most!r}")
    for node, row in problem.degree_rules(int(most)):
        yield f"degree at most {most} at {quoted(node)}", row
