"""Tables as LaTeX that needs the booktabs package and nothing else."""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache

from robustbench.report.table import ReportTable

_ROWS_PER_PAGE = 40
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # Bare, these would be read as arguments of the line break before them.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "“": "``",
    "”": "''",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
    "æ": r"\ae{}",
    "β": r"$\beta$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper,landscape,margin=12mm]{geometry}
\usepackage{booktabs}
\pagestyle{empty}
\begin{document}
"""


def as_latex(table: ReportTable) -> str:
    """A fragment to \\input. A long table is cut into pieces that fit a page."""
    lines = [r"% Needs \usepackage{booktabs}", r"\begingroup\footnotesize"]
    lines += [r"\setlength{\tabcolsep}{3pt}\setlength{\parindent}{0pt}"]
    lines += [rf"\textbf{{{_escape(table.title)}}}\par\nopagebreak\smallskip"]
    for start in range(0, len(table.rows), _ROWS_PER_PAGE):
        lines += _tabular(table, table.rows[start : start + _ROWS_PER_PAGE])
    lines += [rf"{_escape(note)}\par" for note in table.notes]
    return "\n".join([*lines, r"\endgroup\bigskip", ""])


def as_document(tables: Iterable[ReportTable]) -> str:
    return _PREAMBLE + "\n".join(map(as_latex, tables)) + "\\end{document}\n"


def _tabular(table: ReportTable, rows: Sequence[Sequence[str]]) -> list[str]:
    alignment = "".join("r" if column.number else "l" for column in table.shown)
    groups, rules, end = [], "", 0
    for group, span in table.groups:
        groups.append(rf"\multicolumn{{{span}}}{{c}}{{{_escape(group)}}}")
        rules += rf"\cmidrule(lr){{{end + 1}-{end + span}}}" if group else ""
        end += span
    return [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *([" & ".join(groups) + r" \\", rules] if rules else []),
        _row([column.head for column in table.shown]),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        r"\end{tabular}\par\smallskip",
    ]


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(_escape, cells)) + r" \\"


def _escape(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text))).replace("--", "-{}-")


@cache
def _character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    letter, accent = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{letter}}}"
    return f"(U+{ord(character):04X})"  # pdflatex stops at a character that its fonts lack.
