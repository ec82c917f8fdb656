"""Whether a cell looks like a word, a date or a number, also with a unit."""

import re

_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: "-", 0xFFE5: "¥"}
_HAS_WIDE = re.compile("[\uff01-\uff5e\u2212\uffe5]")
_SIGN = r"[A-Z]{0,3}[$£¥\u20a0-\u20c0]|%|円|元|zł|Kč|kr\.?|Fr\."
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?)(?P<before>{_SIGN}|[A-Z]{{3}}(?=\s))\s*(?P<first>[-+]?[.,]?\d.*)"
    rf"|(?P<second>[-+]?[.,]?\d.*?)\s*(?P<after>{_SIGN}|(?<=\s)[A-Z]{{3}})"
)
_LONGEST_AMOUNT = 60
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?")
_WHOLE = re.compile(r"-?\d+(\.0+)?|\d(\.\d+)?[eE]\+\d+")
_STARTS_AS_NUMBER = re.compile(r"\W*\d")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?i)((19|20)\d\d[-/](0?[1-9]|1[0-2])([-/]\d\d?)?|\d\d?[./-]\d\d?[./-](19|20)\d\d"
    rf"|\d\d?/\d\d?/\d\d|\d\d?[ -]{_MONTH}[ -]\d\d(\d\d)?|{_MONTH} (\d\d?,? )?(19|20)\d\d)"
    r"([ T]\d\d?:\d\d.*)?"
)
INFINITY = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
SAMPLE_ROWS = 60
"""How many rows are looked at to tell what a table is like."""


def narrow(text: str) -> str:
    """With ASCII in place of full-width characters and of the minus sign."""
    return text.translate(_WIDE) if not text.isascii() and _HAS_WIDE.search(text) else text


def split_unit(cell: str) -> tuple[str, str]:
    """The number's text, and its unit or an empty text."""
    if len(cell) > _LONGEST_AMOUNT or not (match := _AMOUNT.fullmatch(cell)):
        return cell, ""
    if match["before"]:
        return match["sign"] + match["first"], match["before"]
    return match["second"], match["after"]


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def is_amount(cell: str) -> bool:
    """A number, perhaps with a unit, or infinity."""
    text = narrow(cell)
    return is_numeric(text) or is_numeric(split_unit(text)[0]) or bool(INFINITY.fullmatch(text))


def is_word(cell: str) -> bool:
    return not (_STARTS_AS_NUMBER.match(cell) or is_amount(cell) or is_date(cell))


def is_whole(cell: str) -> bool:
    """Also as pandas and R write one that they hold as a real number: 2.0 or 1e+05."""
    return bool(_WHOLE.fullmatch(cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def place(row: int, column: int) -> str:
    """`column` counts from 0."""
    return f"row {row}, column {column + 1}"
