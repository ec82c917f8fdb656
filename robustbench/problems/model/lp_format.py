"""Reading an LP file: first its tokens, then its sections."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from robustbench.core.errors import InputError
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

# --------------------------------------------------------------------------------------------------
# The sections of an LP file, each as a stream of tokens.


_HEADINGS = {
    "minimize": r"min(imi[sz]e|imum)?(\s+multi-objectives)?",
    "maximize": r"max(imi[sz]e|imum)?(\s+multi-objectives)?",
    "constraints": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "more_constraints": r"(lazy\s+constraints|user\s+cuts)(\s+[0-9]\s*$)?",
    "general_constraints": r"gen(eral)?\s+cons(traints?|trs?)?|gencons",
    "bounds": r"bounds?",
    "binaries": r"bin(ary|aries)?",
    "integers": r"gen(erals?)?|int(egers?)?",
    "semi_continuous": r"semi(s|-?continuous)?",
    "sos": r"sos",
    "piecewise_objective": r"pwlobj",
    "end": r"end",
}
_HEADING = re.compile(
    r"\s*(" + "|".join(f"(?P<{kind}>{words})" for kind, words in _HEADINGS.items()) + ")"
    # Before a colon, a comparison or `free`, the same word is a name.
    r"(?!\S)(?!\s*[:<>=])(?!\s+free\s*$)",
    re.IGNORECASE,
)
_ONLY_WORDS = re.compile(r"[A-Za-z][\w -]*")
_FOREIGN_HEADING = re.compile(r"scenarios?|pwl|cones?|indicators?|declarations?", re.IGNORECASE)
"""Sections of other dialects, which are recognised even in a file that indents nothing."""
_OBJECTIVES = ("minimize", "maximize")
_FIRST_LETTER = r"[^\s0-9.+\-*/^<>=:\[\]]"
_TOKEN = re.compile(
    r"(?P<number>([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{_FIRST_LETTER}(\[[^\s\[\]]*\]|[^\s+\-*^<>=:\[\]])*)"
    r"|(?P<arrow>->)|(?P<sign>[+-])|(?P<sense>[<>]=?|=[<>=]?)|(?P<other>\S)"
)
_LABEL = re.compile(r"\s*(\S+(?=:(\s|$))|[^\s:]+)\s*:")
_NUMBERS_COMPARED = re.compile(r"[^<>=]*[<>=]+\s*[+-]?\s*[0-9.]+([eE][+-]?[0-9]+)?\s*")
_WHOLE_NAME = re.compile(rf"{_FIRST_LETTER}[^<>=:]*")


class Token(NamedTuple):
    kind: str
    """`label`, `end` for the end of the section, or a group of `_TOKEN`."""
    text: str
    line: int


@dataclass
class Section:
    kind: str
    """A key of `_HEADINGS`."""
    lines: list[tuple[int, str]] = field(default_factory=list)
    """Each with its number, and without heading or comment."""


def _split_sections(lines: list[str]) -> list[Section]:
    sections: list[Section] = []
    suspects: dict[int, str] = {}
    for line, whole in enumerate(lines, start=1):
        text = whole.partition("\\")[0]
        if not text.strip():
            continue
        if sections and sections[-1].kind == "end":
            raise syntax_error(line, f"{text.strip()!r} comes after End")
        found = _HEADING.match(text)
        kind = next((kind for kind in _HEADINGS if found[kind]), None) if found else None
        if found and kind and _can_start(kind, sections):
            sections.append(Section(kind))
            text = text[found.end() :]
        elif not sections:
            cause = f"{text.strip()!r} comes before the first section, such as Minimize"
            raise syntax_error(line, cause)
        elif _looks_like_a_heading(text, sections[-1]):
            suspects[line] = text.split()[0]
        sections[-1].lines.append((line, text))
    _refuse_unknown_sections(suspects, sections)
    # A file that is cut off among its declarations is refused for the variables that it lacks.
    if sections and sections[-1].kind not in ("end", "binaries", "integers"):
        raise InputError(f"not a valid LP file: it stops in line {len(lines)} without End")
    return sections


def _looks_like_a_heading(text: str, section: Section) -> bool:
    if not _ONLY_WORDS.fullmatch(text.rstrip()):
        return False
    follows_indented_entry = len(section.lines) > 1 and section.lines[-1][1][0].isspace()
    return follows_indented_entry or bool(_FOREIGN_HEADING.fullmatch(text.split()[0]))


def _refuse_unknown_sections(suspects: dict[int, str], sections: list[Section]) -> None:
    """A line that looks like a heading is one, unless another line uses its word as a name."""
    if not suspects:
        return
    others = (text for part in sections for line, text in part.lines if line not in suspects)
    names = {found[0] for text in others for found in _TOKEN.finditer(text)}
    for line, word in suspects.items():
        if word not in names:
            raise InputError(f"line {line}: the section {word!r} is unknown")


def _can_start(kind: str, sections: list[Section]) -> bool:
    """Where its section cannot start, a word such as `max` or `st` is a variable."""
    if kind in _OBJECTIVES:
        return not sections
    return kind != "constraints" or all(section.kind != kind for section in sections)


def _declared_names(sections: list[Section]) -> set[str]:
    """Gurobi writes a name such as `a-b` as it is. Only its declaration shows it to be one."""
    return {
        word
        for section in sections
        if section.kind in ("binaries", "integers")
        for _, text in section.lines
        for word in text.split()
        if _WHOLE_NAME.fullmatch(word)
    }


class Tokens:
    """A section's tokens, of which `next` is the first that has not been taken."""

    def __init__(self, section: Section, names: set[str]) -> None:
        self._texts = dict(section.lines)
        self._stream = _tokens(section, names)
        self.next = next(self._stream)
        self.last = self.next

    def __bool__(self) -> bool:
        return self.next.kind != "end"

    def take(self) -> Token:
        self.last, self.next = self.next, next(self._stream, self.next)
        return self.last

    def take_if(self, kind: str) -> Token | None:
        return self.take() if self.next.kind == kind else None

    def ends_in_a_number(self) -> bool:
        """Whether the line's only comparison has been taken, and just a number follows it."""
        return bool(_NUMBERS_COMPARED.fullmatch(self._texts[self.last.line]))

    def expect(self, kind: str, what: str) -> Token:
        if self.next.kind != kind:
            raise self.unexpected(what)
        return self.take()

    def unexpected(self, expected: str) -> InputError:
        line = self.next.line if self else self.last.line
        found = repr(self.next.text) if self else "the end of the section"
        text = self._texts[line].strip()
        place = f" in {text!r}" if len(text) <= 80 else ""
        return syntax_error(line, f"expected {expected}, but found {found}{place}")


def _tokens(section: Section, names: set[str]) -> Iterator[Token]:
    for line, text in section.lines:
        if ":" in text and (label := _LABEL.match(text)):
            yield Token("label", label[1], line)
            text = text[label.end() :]
        for word in text.split():
            if word in names:
                yield Token("name", word, line)
            else:
                yield from _split_word(word, line)
    yield Token("end", "", section.lines[-1][0])


def _split_word(word: str, line: int) -> Iterator[Token]:
    position = 0
    while found := _TOKEN.match(word, position):
        is_label = found.lastgroup == "name" and word.startswith(":", found.end())
        yield Token("label" if is_label else str(found.lastgroup), found[0], line)
        position = found.end() + is_label


# --------------------------------------------------------------------------------------------------
# The LP format of CPLEX, with what Gurobi has added to it.


_OBJECTIVE_ATTRIBUTE = re.compile(r"Priority|Weight|AbsTol|RelTol")
"""These stand before each of Gurobi's multiple objectives, as in `Priority=1`."""
_PIECEWISE_TERM = "__pwl("


def read_lp(lines: list[str]) -> Draft:
    sections = _split_sections(lines)
    names = _declared_names(sections)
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
