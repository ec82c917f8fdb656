"""The LP format of CPLEX, with what Gurobi has added to it."""

import math
import re
from collections.abc import Callable

from robustbench.core.text import listed
from robustbench.problems.model.draft import (
    INFINITY,
    Constraint,
    Draft,
    Variable,
    is_from_or_tools,
    limit,
    negative_upper_bound,
    not_linear,
    number,
    plus,
    semi_continuous,
    syntax_error,
)
from robustbench.problems.model.lp_tokens import Tokens, declared_names, split_sections

_OBJECTIVE_ATTRIBUTE = re.compile(r"Priority|Weight|AbsTol|RelTol")
"""These stand before each of Gurobi's multiple objectives, as in `Priority=1`."""
_PIECEWISE_TERM = "__pwl("


def read_lp(lines: list[str]) -> Draft:
    sections = split_sections(lines)
    names = declared_names(sections)
    draft = Draft(numbers_its_constant="Source Pyomo" in lines[0])
    for section in sections:
        draft.maximizes |= section.kind == "maximize"
        tokens = Tokens(section, names)
        while tokens:
            _STATEMENTS[section.kind](tokens, draft)
    _settle_lower_bounds(draft, is_from_or_tools(lines))
    return draft


def _settle_lower_bounds(draft: Draft, from_or_tools: bool) -> None:
    """A lone upper bound leaves the lower one at 0. OR-Tools writes it where there is none."""
    lone = {
        name: variable
        for name, variable in draft.variables.items()
        if variable.upper < math.inf and not (name in draft.with_lower_bound or variable.is_binary)
    }
    for name, variable in lone.items():
        if from_or_tools:
            variable.lower = -math.inf
        elif variable.upper < 0:
            raise negative_upper_bound(variable.line, name, "write -inf <= before it in Bounds")
    if lone and from_or_tools:
        draft.notes.append(
            f"{listed(list(lone))} can be negative, since OR-Tools wrote this file "
            "and states each lower bound that there is"
        )


def _objective_part(tokens: Tokens, draft: Draft) -> None:
    """A term or the label of the objective. One that is not linear is only checked for syntax."""
    if tokens.next.kind == "sense":
        raise tokens.unexpected("Subject To before the first constraint")
    if tokens.next.text in (".", ":"):
        raise tokens.unexpected("a term of the objective")
    follows_a_term = tokens.last is not tokens.next and tokens.last.kind != "label"
    if follows_a_term and tokens.next.kind != "sign":
        draft.has_linear_objective = False  # This is a second objective, or part of a product.
    value = _sign(tokens)
    if factor := tokens.take_if("number"):
        if tokens.next.kind == "number" and factor.line == tokens.next.line:
            raise tokens.unexpected(f"a variable after {factor.text}")
        value *= float(factor.text)
        if tokens.next.kind != "name":
            draft.constant += value
            return
    if not tokens or tokens.next.kind == "sense":
        return
    kind, text, line = tokens.take()
    is_attribute = bool(_OBJECTIVE_ATTRIBUTE.fullmatch(text) and tokens.take_if("sense"))
    if kind == "name" and not is_attribute and not text.startswith(_PIECEWISE_TERM):
        variable = draft.variable(text, line)
        variable.cost = plus(variable.cost, value) if variable.cost else value
    elif kind != "label":
        draft.has_linear_objective = False


def _piecewise_point(tokens: Tokens, draft: Draft) -> None:
    if tokens.next.kind == "sense":
        raise tokens.unexpected("a point of the objective")
    tokens.take()
    draft.has_linear_objective = False


def _constraint(tokens: Tokens, draft: Draft) -> None:
    """`[name:] sum sense number`, or a range `[name:] number sense sum sense number`."""
    constraint = Constraint(tokens.next.line)
    label = tokens.take_if("label")
    name = constraint.name = label.text if label else ""
    has_left_side = tokens.next.kind != "sense"
    constant = _sum(tokens, draft, constraint, name)
    sense = _sense(tokens)
    # JuMP writes a row without variables as `0 <= 5`, which is no range.
    if has_left_side and not constraint.terms and not tokens.ends_in_a_number():
        _restrict(constraint, _MIRRORED[sense], constant)
        constant = _sum(tokens, draft, constraint, name)
        # Otherwise `1 <= a` and a next line `- b <= 0` would pass for one range.
        if tokens.next.line != constraint.line:
            raise syntax_error(constraint.line, "a variable stands on the right-hand side")
        if _sense(tokens) != sense or sense == "=":
            raise syntax_error(constraint.line, "a range needs <= twice, or >= twice")
    _restrict(constraint, sense, _side(tokens))
    constraint.lower = plus(constraint.lower, -constant)
    constraint.upper = plus(constraint.upper, -constant)
    if tokens.next.kind == "arrow":
        raise not_linear(constraint.line, name, "indicator")
    if tokens and tokens.next.line == tokens.last.line and tokens.next.kind != "label":
        raise tokens.unexpected("only a number on the right-hand side")
    draft.constraints.append(constraint)


def _sum(tokens: Tokens, draft: Draft, constraint: Constraint, name: str) -> float:
    """Add the terms up to the next comparison to `constraint`, and return their constant."""
    constant, is_first = 0.0, True
    while tokens.next.kind != "sense":
        if not is_first and tokens.next.kind != "sign":
            raise tokens.unexpected("+, - or a comparison")
        is_first = False
        value = _sign(tokens)
        if factor := tokens.take_if("number"):
            value *= number(factor.text, factor.line)
        if tokens.next.text == "[":
            raise not_linear(constraint.line, name, "nonlinear")
        if factor and tokens.next.kind != "name":
            constant = plus(constant, value)
            continue
        _, variable, line = tokens.expect("name", "a variable")
        is_alone = tokens.next.kind == "sense" and not (factor or constraint.terms)
        if is_alone and INFINITY.fullmatch(variable) and variable not in draft.variables:
            return value * math.inf  # The open side of a range.
        draft.variable(variable, line)
        terms = constraint.terms
        terms[variable] = plus(terms[variable], value) if variable in terms else value
    return constant


def _bound(tokens: Tokens, draft: Draft) -> None:
    """`[number sense] name [sense number]`, or `name free`."""
    first, senses = None, set()
    if tokens.next.kind != "name" or INFINITY.fullmatch(tokens.next.text):
        first = _side(tokens), _MIRRORED[_sense(tokens)]
    _, name, line = tokens.expect("name", "a variable")
    variable = draft.variable(name, line)
    if first is None and tokens.next.text.lower() == "free":
        tokens.take()
        variable.lower, variable.upper = -math.inf, math.inf
        draft.with_lower_bound.add(name)
        return
    if first is not None:
        _restrict(variable, first[1], first[0])
        senses.add(first[1])
    if first is None or tokens.next.kind == "sense":
        sense = _sense(tokens)
        if first is not None and {sense, first[1]} != {"<", ">"}:
            raise syntax_error(line, f"the two bounds of {name!r} must be a lower and an upper one")
        _restrict(variable, sense, _side(tokens))
        senses.add(sense)
    if senses != {"<"}:
        draft.with_lower_bound.add(name)


def _binary(tokens: Tokens, draft: Draft) -> None:
    _, name, line = tokens.expect("name", "a variable")
    draft.variable(name, line).is_binary = True


def _integer(tokens: Tokens, draft: Draft) -> None:
    _, name, line = tokens.expect("name", "a variable")
    draft.variable(name, line).is_integer = True


def _semi_continuous(tokens: Tokens, draft: Draft) -> None:
    _, name, line = tokens.next
    raise semi_continuous(line, name, draft.variable(name, line).is_integer)


def _special_ordered_set(tokens: Tokens, draft: Draft) -> None:
    _, name, line = tokens.take()
    raise not_linear(line, name, "SOS2" if tokens.next.text.upper() == "S2" else "SOS1")


def _general_constraint(tokens: Tokens, draft: Draft) -> None:
    raise not_linear(tokens.next.line, tokens.next.text, "general")


def _after_end(tokens: Tokens, draft: Draft) -> None:
    raise tokens.unexpected("nothing after End")


def _sign(tokens: Tokens) -> float:
    sign = 1.0
    while token := tokens.take_if("sign"):
        sign = -sign if token.text == "-" else sign
    return sign


def _sense(tokens: Tokens) -> str:
    """One of `<`, `>` and `=`. The format has no strict inequalities."""
    return tokens.expect("sense", "a comparison").text.strip("=") or "="


def _side(tokens: Tokens) -> float:
    sign = _sign(tokens)
    if tokens.next.kind != "number" and not INFINITY.fullmatch(tokens.next.text):
        raise tokens.unexpected("a number")
    _, text, line = tokens.take()
    return sign * limit(text, line)


def _restrict(target: Constraint | Variable, sense: str, value: float) -> None:
    if sense != "<":
        target.lower = value
    if sense != ">":
        target.upper = value


_MIRRORED = {"<": ">", ">": "<", "=": "="}
_STATEMENTS: dict[str, Callable[[Tokens, Draft], None]] = {
    "minimize": _objective_part,
    "maximize": _objective_part,
    "piecewise_objective": _piecewise_point,
    "constraints": _constraint,
    "more_constraints": _constraint,
    "bounds": _bound,
    "binaries": _binary,
    "integers": _integer,
    "semi_continuous": _semi_continuous,
    "sos": _special_ordered_set,
    "general_constraints": _general_constraint,
    "end": _after_end,
}
"""For each kind of section, what reads one of its statements."""
