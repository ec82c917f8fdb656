"""How results read in a console and in a notebook. A user's text stays text in both."""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

from robustbench.core.text import digits_for, figure, printable

_DIGITS = 8
_MOST_LABELS = 8
_MOST_IN_A_TABLE = 100


def number(value: float | None, digits: int = _DIGITS) -> str:
    return "" if value is None else figure(value, digits)


def column(values: Sequence[float | None]) -> list[str]:
    """Numbers that differ read differently."""
    digits = digits_for(values, _DIGITS)
    return [number(value, digits) for value in values]


def brief(labels: Sequence[Any]) -> str:
    """As a Python list, cut short."""
    return f"[{', '.join(_first(labels, _MOST_LABELS, repr))}]"


def joined(labels: Sequence[Any], separator: str = ", ") -> str:
    """For a table's cell."""
    return separator.join(_first(labels, _MOST_IN_A_TABLE, _text))


def _first(labels: Sequence[Any], most: int, as_text: Callable[[Any], str]) -> list[str]:
    texts = list(map(as_text, labels[:most]))
    if len(labels) > most:
        texts.append(f"... {len(labels) - most} more")
    return texts


def _text(label: Any) -> str:
    return f"({', '.join(map(str, label))})" if isinstance(label, tuple) else str(label)


def html_table(rows: Iterable[Sequence[str]], headings: Sequence[str] = ()) -> str:
    """Each row starts with its own heading."""
    head = "".join(_cell("th", heading) for heading in headings)
    body = "".join(
        f"<tr>{_cell('th', first)}{''.join(_cell('td', cell) for cell in others)}</tr>"
        for first, *others in rows
    )
    # These classes keep a notebook from typesetting a label between dollar signs as a formula.
    start = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{start}{head and f'<thead><tr>{head}</tr></thead>'}<tbody>{body}</tbody></table>"


def text_table(rows: Iterable[Sequence[str]], headings: Sequence[str]) -> str:
    """For cells that hold only our own words and numbers."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left">{escape(printable(text))}</{tag}>'
