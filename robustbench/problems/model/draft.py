"""A model as its file states it, and the way from there to a problem."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Context, Decimal

import numpy as np

from robustbench.core.errors import InputError
from robustbench.problems.model import BinaryModel, LinearModel
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.rows import SIZES, Row

INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?P<digits>[0-9]+(\.[0-9]*)?|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
_PLACEHOLDER = re.compile(r"__dummy|ONE_VAR_CONSTANT|Constant[0-9]*")
"""What PuLP, Pyomo and Gurobi call the fixed variable that stands for a constant."""
_RENAMED_BY_PULP = re.compile(r"X[0-9]{7}")
_RANGE_SLACK = re.compile(r"(MPS_)?Rg.*|~r_[0-9]+")
"""Gurobi, CPLEX and GLPK write a ranged constraint as an equation with a slack of such a name."""
_DECIMALS = Context(prec=60)


def syntax_error(line: int, cause: str) -> InputError:
    return InputError(f"Syntax error in line {line}: {cause}")


def not_linear(line: int, name: str, kind: str) -> InputError:
    constraint = f"constraint {name!r}" if name else "a constraint"
    return InputError(f"line {line}: {constraint} is of type {kind}, but all must be linear")


def semi_continuous(line: int, name: str, is_integer: bool) -> InputError:
    return InputError(
        f"line {line}: variable {name!r} is semi-{'integer' if is_integer else 'continuous'}, "
        "which is not read; let it start at 0, and add a binary variable `on` with the rows "
        "x >= lower * on and x <= upper * on"
    )


def negative_upper_bound(line: int, name: str, remedy: str) -> InputError:
    """Some readers then drop the lower bound of 0, and others find no solution."""
    return InputError(
        f"line {line}: {name!r} has a negative upper bound and no lower one, "
        f"which programs read differently; {remedy}"
    )


def is_from_or_tools(lines: list[str]) -> bool:
    """Its files start with a comment that names their writer."""
    return any("MPModelProtoExporter" in line for line in lines[:10])


def number(text: str, line: int, largest: float = SIZES[1]) -> float:
    """A finite number. Fortran's exponent, as in `2D+01`, is allowed."""
    found = _NUMBER.fullmatch(text)
    if not found:
        raise syntax_error(line, f"{text!r} is not a number")
    value = float(text.lower().replace("d", "e"))
    if not SIZES[0] <= abs(value) <= largest and found["digits"].strip("0."):
        raise InputError(
            f"line {line}: {text} is outside the range that can be vouched for, "
            f"{SIZES[0]:g} to {SIZES[1]:g}"
        )
    return value


def limit(text: str, line: int) -> float:
    """A side or a bound, which may be infinite, or as large as a program writes infinity."""
    return float(text) if INFINITY.fullmatch(text) else number(text, line, math.inf)


def plus(value: float, other: float, times: float = 1.0) -> float:
    """`value + other * times` in decimals, so that 1000.1 - 1000 is 0.1 as the file means it."""
    if not other or not times or math.isinf(value):
        return value
    return float(_DECIMALS.fma(Decimal(repr(other)), Decimal(repr(times)), Decimal(repr(value))))


@dataclass
class Variable:
    line: int
    """Where the file first names it."""
    lower: float = 0.0
    upper: float = math.inf
    is_integer: bool = False
    is_binary: bool = False
    """If set, the bounds can only narrow the choice between 0 and 1."""
    cost: float = 0.0
    """Its coefficient in the objective."""

    @property
    def is_continuous(self) -> bool:
        return not (self.is_integer or self.is_binary)

    @property
    def is_fixed(self) -> bool:
        return self.lower == self.upper and math.isfinite(self.lower)

    @property
    def span(self) -> tuple[float, float]:
        """Its least and its greatest value."""
        if self.is_continuous:
            return self.lower, self.upper
        lower, upper = float(np.ceil(self.lower)), float(np.floor(self.upper))
        return (max(lower, 0.0), min(upper, 1.0)) if self.is_binary else (lower, upper)

    @property
    def is_zero_or_one(self) -> bool:
        return (self.is_fixed or not self.is_continuous) and set(self.span) <= {0, 1}


@dataclass
class Constraint:
    line: int
    name: str = ""
    terms: dict[str, float] = field(default_factory=dict)
    lower: float = -math.inf
    upper: float = math.inf

    def remove(self, name: str, variable: Variable) -> None:
        """Take a continuous variable out, and let the sides make up for any value of it."""
        factor = self.terms.pop(name)
        least, most = (variable.lower, variable.upper)[:: 1 if factor > 0 else -1]
        self.lower, self.upper = plus(self.lower, most, -factor), plus(self.upper, least, -factor)


@dataclass
class Draft:
    numbers_its_constant: bool = False
    """Without symbolic labels, Pyomo's LP files name the constant like any variable."""
    variables: dict[str, Variable] = field(default_factory=dict)
    constraints: list[Constraint] = field(default_factory=list)
    maximizes: bool = False
    has_linear_objective: bool = True
    """False if it is quadratic or piecewise linear, or if there are several."""
    constant: float = 0.0
    """Of the objective."""
    with_lower_bound: set[str] = field(default_factory=set)
    """The variables whose lower bound an LP file states."""
    notes: list[str] = field(default_factory=list)
    """Where the file is read as its writer meant it, and not as other programs read it."""

    def variable(self, name: str, line: int) -> Variable:
        """The variable of this name, which is new if the file has not named it before."""
        if name not in self.variables:
            self.variables[name] = Variable(line)
        return self.variables[name]

    def model(self) -> LinearModel:
        placeholders = self._remove_auxiliaries()
        names, variables = list(self.variables), list(self.variables.values())
        numbers = {name: position for position, name in enumerate(names)}
        rows = [_row(constraint, numbers) for constraint in self.constraints]
        model: LinearModel
        if all(variable.is_zero_or_one for variable in variables):
            for position, variable in enumerate(variables):
                if variable.span != (0, 1):
                    rows.append(Row(np.array([position], np.int32), np.ones(1), *variable.span))
            model = BinaryModel(names, rows)
        else:
            lower, upper = np.array([variable.span for variable in variables]).T
            model = MixedModel(names, rows, lower, upper, [not v.is_continuous for v in variables])
        model.maximizes, model.placeholders = self.maximizes, tuple(placeholders)
        if self.has_linear_objective:
            model.objective = np.array([variable.cost for variable in variables])
            model.constant = self.constant
        return model

    def _remove_auxiliaries(self) -> list[str]:
        """Fold the variables that only the file's writer needed into the rows.

        Other constants, and the slacks of ranges, go only if that leaves a pure 0/1 model. The
        result names the placeholders.
        """
        continuous = {name: item for name, item in self.variables.items() if item.is_continuous}
        uses, placeholders, others = defaultdict(list), [], []
        for constraint in self.constraints:
            constraint.terms = {name: value for name, value in constraint.terms.items() if value}
            for name in constraint.terms.keys() & continuous.keys():
                uses[name].append(constraint)
        for name, variable in continuous.items():
            if _PLACEHOLDER.fullmatch(name):
                _fix_by_equation(name, variable, uses[name])
            # Any other variable that is fixed to 0 or 1 is the user's own, and has a cost.
            is_constant = variable.is_fixed and not variable.is_zero_or_one
            if variable.is_fixed and self._names_a_placeholder(name, is_used=bool(uses[name])):
                placeholders.append(name)
            elif is_constant or _is_slack(name, variable, uses[name]):
                others.append(name)
        kept = self.variables.keys() - {*placeholders, *others}
        if not (kept and all(self.variables[name].is_zero_or_one for name in kept)):
            others = []
        for name in (*placeholders, *others):
            variable = self.variables.pop(name)
            self.constant = plus(self.constant, variable.cost, variable.lower)
            for constraint in uses[name]:
                constraint.remove(name, variable)
        return placeholders

    def _names_a_placeholder(self, name: str, is_used: bool) -> bool:
        is_numbered = self.numbers_its_constant or bool(_RENAMED_BY_PULP.fullmatch(name))
        return bool(_PLACEHOLDER.fullmatch(name)) or (is_numbered and not is_used)


def _fix_by_equation(name: str, variable: Variable, uses: list[Constraint]) -> None:
    """Pyomo fixes its constant by a row of its own."""
    for constraint in uses:
        is_equation = constraint.terms == {name: 1.0} and constraint.lower == constraint.upper
        if is_equation and variable.lower <= constraint.lower <= variable.upper:
            variable.lower = variable.upper = constraint.lower


def _is_slack(name: str, variable: Variable, uses: list[Constraint]) -> bool:
    if len(uses) != 1 or uses[0].lower != uses[0].upper or variable.lower > variable.upper:
        return False
    if variable.cost:
        return False
    is_named_after_its_row = name == uses[0].name and math.isfinite(variable.upper)
    return is_named_after_its_row or bool(_RANGE_SLACK.fullmatch(name))


def _row(constraint: Constraint, numbers: dict[str, int]) -> Row:
    if not (constraint.lower < math.inf and constraint.upper > -math.inf):
        raise InputError(f"line {constraint.line}: the constraint asks for an infinite sum")
    indices = np.array([numbers[name] for name in constraint.terms], dtype=np.int32)
    coefficients = np.array(list(constraint.terms.values()), dtype=np.float64)
    return Row(indices, coefficients, constraint.lower, constraint.upper)
