"""The MPS format, free or in fixed columns, with what Gurobi has added to it."""

import math
import re
from collections import Counter
from collections.abc import Callable

from robustbench.core.errors import InputError
from robustbench.problems.model.draft import (
    Constraint,
    Draft,
    is_from_or_tools,
    limit,
    negative_upper_bound,
    not_linear,
    number,
    plus,
    semi_continuous,
    syntax_error,
)

_SENSE_COMMENT = re.compile(r"\*\s*SENSE\s*:\s*MAX", re.IGNORECASE)
"""How PuLP says that a model maximises."""
_SENSE = re.compile(r"(MIN|MAX)(IMI[SZ]E)?", re.IGNORECASE)
_FIXED_COLUMNS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})\s*")
_FIXED_WIDTH = 61
_NOT_LINEAR = {
    "SOS": "SOS",
    "QCMATRIX": "nonlinear",
    "QSECTION": "nonlinear",
    "CSECTION": "nonlinear",
    "INDICATORS": "indicator",
    "GENCONS": "general",
}
_WITH_VALUE = ("LO", "UP", "FX", "LI", "UI")
_IMPLIED_BOUNDS: dict[str, dict[str, float]] = {
    "BV": {},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "FR": {"lower": -math.inf, "upper": math.inf},
}


def read_mps(lines: list[str]) -> Draft:
    """Only a file that makes no sense as free MPS may have spaces in its names."""
    try:
        return _Reader().read(lines, str.split)
    except InputError:
        if not _has_spaces_in_names(lines):
            raise
    return _Reader().read(lines, _fixed_fields)


def _has_spaces_in_names(lines: list[str]) -> bool:
    """A name that occurs only once may as well be a stray character beside a name."""
    matches = [
        _FIXED_COLUMNS.fullmatch(text.ljust(_FIXED_WIDTH)) for text in lines if text.startswith(" ")
    ]
    names = Counter(name.strip() for found in matches if found for name in found.group(2, 3, 5))
    return all(matches) and any(" " in name and uses > 1 for name, uses in names.items())


def _fixed_fields(text: str) -> list[str]:
    found = _FIXED_COLUMNS.fullmatch(text.ljust(_FIXED_WIDTH))
    fields = found.groups() if found else text.split()
    return [field.strip().replace(" ", "_") for field in fields if field.strip()]


class _Reader:
    def __init__(self) -> None:
        self.from_or_tools = False
        self.draft = Draft()
        self.line = 0
        self.section = ""
        self.rows: dict[str, Constraint] = {}
        self.senses: dict[str, str] = {}
        """N, L, G or E for each row. Rows of sense N are no constraints."""
        self.objective = ""
        """The name of its row: the first of sense N, unless the file names another."""
        self.column = ""
        self.in_integers = False
        self.vectors: dict[str, str] = {}
        """The name of the one vector in each of RHS, RANGES and BOUNDS."""
        self.values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: dict[str, dict[str, float]] = {}
        self.entries: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(self.values, self._sides),
            "BOUNDS": self._bound,
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "PWLOBJ"), self._objective_term),
        }

    def read(self, lines: list[str], split: Callable[[str], list[str]]) -> Draft:
        self.from_or_tools = is_from_or_tools(lines)
        for self.line, text in enumerate(lines, start=1):
            if text.startswith("*") or not text.strip():
                self.draft.maximizes |= bool(_SENSE_COMMENT.match(text))
            elif self.section == "ENDATA" and text.strip() == "IMPORTANCES":
                break  # These priorities for branching are no part of the model.
            elif self.section == "ENDATA":
                raise self._error(f"{text.strip()!r} comes after ENDATA")
            elif not text[0].isspace():
                self._heading(text.split())
            elif self.section in self.entries:
                self.entries[self.section](self._without_comment(split(text)))
            elif self.section in _NOT_LINEAR:
                raise not_linear(self.line, "", _NOT_LINEAR[self.section])
            else:
                raise self._error(f"{text.strip()!r} is in no section that takes entries")
        if self.section != "ENDATA":
            raise InputError(f"not a valid MPS file: it stops in line {self.line} without ENDATA")
        return self._finish()

    def _error(self, cause: str) -> InputError:
        return InputError(f"not a valid MPS file: {syntax_error(self.line, cause)}")

    def _without_comment(self, fields: list[str]) -> list[str]:
        """From the third field on, a `$` starts a comment unless it starts a known name."""
        for position, text in enumerate(fields[2:], start=2):
            if text[0] == "$" and text not in self.rows and text not in self.draft.variables:
                return fields[:position]
        return fields

    def _heading(self, fields: list[str]) -> None:
        heading, rest = fields[0].upper(), fields[1:]
        if self.section == "OBJSENSE" and _SENSE.fullmatch(heading):
            return self._sense(fields)
        if heading == "QSECTION" and rest and self.senses.get(rest[0]) == "N":
            heading, rest = "QUADOBJ", []
        if heading not in (*self.entries, *_NOT_LINEAR, "NAME", "ENDATA"):
            raise self._error(f"the section {fields[0]!r} is unknown; an entry starts with a space")
        self.section = heading
        if rest and heading in ("OBJSENSE", "OBJNAME"):
            self.entries[heading](rest)
        elif rest and heading not in ("NAME", *_NOT_LINEAR) and not "".join(rest).isdigit():
            raise self._error(f"{' '.join(rest)!r} follows the heading {heading}")

    def _expect(self, fields: list[str], counts: tuple[int, ...], what: str) -> None:
        if len(fields) not in counts:
            raise self._error(f"expected {what}, but found {' '.join(fields)!r}")

    def _sense(self, fields: list[str]) -> None:
        if not _SENSE.fullmatch(" ".join(fields)):
            raise self._error(f"expected MIN or MAX, but found {' '.join(fields)!r}")
        self.draft.maximizes |= fields[0].upper().startswith("MAX")

    def _objective_name(self, fields: list[str]) -> None:
        self._expect(fields, (1,), "the objective's name")
        self.objective = fields[0]

    def _objective_term(self, fields: list[str]) -> None:
        self._expect(fields, (3,), "a term of the objective")
        self._known_column(fields[0])
        number(fields[2], self.line)
        self.draft.has_linear_objective = False

    def _row(self, fields: list[str]) -> None:
        sense = fields[0].upper()
        # Each of Gurobi's multiple objectives comes with four numbers.
        self._expect(fields, (2, 6) if sense == "N" else (2,), "a sense and a row's name")
        if sense not in ("N", "L", "G", "E"):
            raise self._error(f"a row's sense is N, L, G or E, not {fields[0]!r}")
        if fields[1] in self.rows:
            raise self._error(f"there is already a row {fields[1]!r}")
        if sense == "N":
            self.objective = self.objective or fields[1]
            self.draft.has_linear_objective &= len(fields) == 2
        self.rows[fields[1]], self.senses[fields[1]] = Constraint(self.line, fields[1]), sense

    def _column(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1] == "'MARKER'":
            expected = "'INTEND'" if self.in_integers else "'INTORG'"
            if fields[2] != expected:
                raise self._error(f"expected the marker {expected}, but found {fields[2]}")
            self.in_integers, self.column = not self.in_integers, ""
            return
        self._expect(fields, (3, 5), "a column and one or two pairs of a row and a number")
        name = fields[0]
        if name != self.column and name in self.draft.variables:
            raise self._error(f"the entries of column {name!r} are not together")
        self.column = name
        self.draft.variable(name, self.line).is_integer = self.in_integers
        for row, text in zip(fields[1::2], fields[2::2], strict=True):
            terms = self._known_row(row).terms
            if name in terms:
                raise self._error(f"column {name!r} has a second entry in row {row!r}")
            terms[name] = number(text, self.line)

    def _sides(self, fields: list[str]) -> None:
        self._expect(fields, (2, 3, 4, 5), "one or two pairs of a row and a number")
        self._vector(fields.pop(0) if len(fields) % 2 else "")
        values = self.values[self.section]
        for row, text in zip(fields[::2], fields[1::2], strict=True):
            self._known_row(row)
            if row in values:
                raise self._error(f"row {row!r} has a second entry in {self.section}")
            values[row] = limit(text, self.line)

    def _bound(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind in ("SC", "SI"):
            raise self._semi_continuous(kind, fields[1:3])
        if kind not in (*_WITH_VALUE, *_IMPLIED_BOUNDS):
            raise self._error(f"{fields[0]!r} is not a bound of a continuous or integer variable")
        self._expect(fields, (3, 4) if kind in _WITH_VALUE else (2, 3, 4), "a bound on a column")
        has_value = kind in _WITH_VALUE or len(fields) == 4
        value = limit(fields.pop(), self.line) if has_value else math.nan
        self._vector(fields[1] if len(fields) == 3 else "")
        # OR-Tools names an unused variable only here. In another file, that is a mistyped name.
        if self.from_or_tools:
            self.draft.variable(fields[-1], self.line)
        name = self._known_column(fields[-1])
        variable, bounds = self.draft.variables[name], self.bounds.setdefault(name, {})
        variable.is_binary |= kind == "BV"
        variable.is_integer |= kind in ("LI", "UI")
        sides = {"L": ["lower"], "U": ["upper"]}.get(kind[0], ["lower", "upper"])
        for side, bound in _IMPLIED_BOUNDS.get(kind, dict.fromkeys(sides, value)).items():
            # Some readers keep the first of two such bounds, and some the last.
            if bounds.setdefault(side, bound) != bound:
                raise self._error(f"column {name!r} has a second, different {side} bound")

    def _semi_continuous(self, kind: str, names: list[str]) -> InputError:
        """The column is the first of `names`, or the second if the vector is named before it."""
        for name in names:
            if variable := self.draft.variables.get(name):
                return semi_continuous(self.line, name, kind == "SI" or variable.is_integer)
        return self._error(f"the semi-continuous bound {kind} names no column")

    def _vector(self, name: str) -> None:
        first = self.vectors.setdefault(self.section, name)
        if name != first:
            raise self._error(f"{self.section} holds a second vector, {name!r} after {first!r}")

    def _known_row(self, name: str) -> Constraint:
        if name not in self.rows:
            raise self._error(f"there is no row {name!r}")
        return self.rows[name]

    def _known_column(self, name: str) -> str:
        if name not in self.draft.variables:
            raise self._error(f"there is no column {name!r}")
        return name

    def _finish(self) -> Draft:
        for name, variable in self.draft.variables.items():
            # By the format's oldest convention, an integer without any bound is binary.
            variable.is_binary |= variable.is_integer and name not in self.bounds
            variable.lower = self.bounds.get(name, {}).get("lower", 0.0)
            variable.upper = self.bounds.get(name, {}).get("upper", math.inf)
            if variable.upper < 0 and "lower" not in self.bounds[name] and not variable.is_binary:
                raise negative_upper_bound(variable.line, name, "add a bound MI or LO")
        if self.senses.get(self.objective) == "N":
            for name, cost in self.rows[self.objective].terms.items():
                self.draft.variables[name].cost = cost
            self.draft.constant = 0.0 - self.values["RHS"].get(self.objective, 0.0)
        elif self.objective:
            self.draft.has_linear_objective = False
        for name, row in self.rows.items():
            if (sense := self.senses[name]) != "N":
                side, width = self.values["RHS"].get(name, 0.0), self.values["RANGES"].get(name)
                row.lower, row.upper = _interval(sense, side, width)
                self.draft.constraints.append(row)
        return self.draft


def _interval(sense: str, side: float, width: float | None) -> tuple[float, float]:
    """A row's lower and upper side, from its entries in RHS and RANGES."""
    if width is None:
        return -math.inf if sense == "L" else side, math.inf if sense == "G" else side
    if sense == "L" or (sense == "E" and width < 0):
        return plus(side, -abs(width)), side
    return side, plus(side, abs(width))
