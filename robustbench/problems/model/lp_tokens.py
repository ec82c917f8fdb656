"""The sections of an LP file, each as a stream of tokens."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from robustbench.core.errors import InputError
from robustbench.problems.model.draft import syntax_error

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


def split_sections(lines: list[str]) -> list[Section]:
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


def declared_names(sections: list[Section]) -> set[str]:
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
