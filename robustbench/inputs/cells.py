"""What the text of a cell or a heading says."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.text import Note, quoted
from robustbench.core.validation import LARGEST_COST

# --------------------------------------------------------------------------------------------------
# Whether a cell looks like a word, a date or a number, also with a unit.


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


def _split_unit(cell: str) -> tuple[str, str]:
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
    return is_numeric(text) or is_numeric(_split_unit(text)[0]) or bool(INFINITY.fullmatch(text))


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


# --------------------------------------------------------------------------------------------------
# Numbers with a decimal point or comma, and perhaps with their thousands marked.


MARKS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_BLOCK = 2**20
_PLAIN = b"0123456789eE+- \n"
_NEITHER_NUMBER_NOR_INF = re.compile(r"[^\d\s.,'\u2019eE+\-inf]")
_WORTH_PANDAS = 2**20
"""The characters from which pandas's speed makes up for the time that importing it takes."""
_TWO_MARKS = re.compile(r"([.,])\d{3}([.,])\d")
# A mark that cannot stand between thousands, by the digits after or before it.
_ONLY_DECIMAL = r"{0}(?:(?!\d\d\d(?![\deE]))|(?<=\d\d\d\d{0})|(?<=0{0})(?<!\d\d{0})|(?<!\d{0}))"
_NUMBER = (
    r"[-+]?(?:\d+|[1-9]\d?\d?(?P<group>[{1}'\u2019 \u00a0\u2009\u202f])\d\d\d(?:(?P=group)\d\d\d)*"
    r"|(?={0}\d))(?:{0}\d*)?(?:[eE][-+]?\d+)?"
)
_GRAMMAR = {
    mark: re.compile(_NUMBER.format(re.escape(mark), other), re.ASCII)
    for mark, other in _OTHER.items()
}


@dataclass(frozen=True)
class Cells:
    """A rectangle of text that should be numbers."""

    rows: list[str]
    """Each holds `width` cells, joined by line feeds."""
    width: int
    where: Callable[[int, int], str]
    """Names a cell of the rectangle for the user."""

    def search(self, pattern: str | re.Pattern[str]) -> tuple[re.Match[str], str] | None:
        """The first match, and its cell with its place."""
        search = re.compile(pattern).search
        for index, row in enumerate(self.rows):
            if match := search(row):
                column = row.count("\n", 0, match.start())
                cell = row.split("\n")[column].strip()
                return match, f"{self.where(index, column)}: {quoted(cell)}"
        return None


def read_numbers(cells: Cells, decimal: str | None, separator: str, note: Note) -> Floats:
    if any(row.encode().translate(None, _PLAIN + b".,") for row in cells.rows):
        cells = _without_unit(replace(cells, rows=list(map(narrow, cells.rows))), note)
    return parse_numbers(cells, decimal or decimal_mark(cells, separator, note))


def _without_unit(cells: Cells, note: Note) -> Cells:
    """A unit must be the same on all numbers, but for 0 and infinity, which need none."""
    if not cells.search(_NEITHER_NUMBER_NOR_INF):
        return cells
    rows, firsts = [], dict[str, str]()
    for index, row in enumerate(cells.rows):
        parts = [_split_unit(cell.strip()) for cell in row.split("\n")]
        for column, (number, unit) in enumerate(parts):
            if unit not in firsts and is_amount(number) and (unit or re.search("[1-9]", number)):
                cell = row.split("\n")[column].strip()
                firsts[unit] = f"{cells.where(index, column)} is {quoted(cell)}"
        rows.append("\n".join(number for number, _ in parts))
    if len(firsts) > 1:
        first, second, *_ = firsts.values()
        raise InputError(f"{first}, but {second}; all costs must have the same unit, or none")
    for unit in filter(None, firsts):
        note(f"the numbers are in {unit}, and so are the results")
    return replace(cells, rows=rows)


def decimal_mark(cells: Cells, separator: str, note: Note) -> str:
    """The mark that the numbers themselves prove, or else the one that goes with the separator."""
    used = [mark for mark in MARKS if any(mark in row for row in cells.rows)]
    if not used or (used == ["."] and separator == ","):
        return "."
    proven = [mark for mark in used if cells.search(_ONLY_DECIMAL.format(re.escape(mark)))]
    if proven == used and len(used) == 1:
        return used[0]
    if found := cells.search(_TWO_MARKS):
        return _OTHER[found[0][1]]
    if len(proven) == 2:  # The rarer one is then reported as the fault.
        return max(MARKS, key=lambda mark: sum(row.count(mark) for row in cells.rows))
    doubtful = next(mark for mark in used if mark not in proven)
    found = cells.search(re.escape(doubtful))
    assert found
    customary = doubtful == ("," if separator == ";" else ".")
    if customary and all(row.count(doubtful) == cells.width for row in cells.rows):
        note(f"{found[1]} is read with a decimal {MARKS[doubtful]}; --decimal can say otherwise")
        return doubtful
    raise InputError(
        f"{found[1]} is ambiguous, as the {MARKS[doubtful]} may mark decimals or thousands; "
        "give --decimal point or --decimal comma"
    )


def parse_numbers(cells: Cells, decimal: str) -> Floats:
    """Correctly rounded doubles, or an InputError that names the first bad cell."""
    values = np.empty((len(cells.rows), cells.width), order="F")  # A scenario is contiguous.
    parse = _with_pandas if sum(map(len, cells.rows)) > _WORTH_PANDAS else _with_python
    for start, stop in _blocks(cells.rows):
        block = _parse_plain("\n".join(cells.rows[start:stop]), decimal, parse)
        if block is not None and block.size == (stop - start) * cells.width:
            values[start:stop] = block.reshape(-1, cells.width)
        else:
            values[start:stop] = [_parse_row(cells, k, decimal) for k in range(start, stop)]
    return values


def _blocks(rows: list[str]) -> Iterator[tuple[int, int]]:
    step = max(1, _BLOCK * len(rows) // (sum(map(len, rows)) + 1))
    return ((start, min(start + step, len(rows))) for start in range(0, len(rows), step))


def _parse_plain(text: str, decimal: str, parse: Callable[[bytes, str], Floats]) -> Floats | None:
    """None unless all cells are plain numbers: the parsers would also take `True` or `nan`."""
    data = text.encode()
    if data.translate(None, _PLAIN + decimal.encode()):
        return None
    try:
        values = parse(data, decimal)
    except ValueError:
        return None
    return values if np.abs(values).max() <= LARGEST_COST else None


def _with_python(data: bytes, decimal: str) -> Floats:
    return np.array(list(map(float, data.replace(decimal.encode(), b".").split(b"\n"))))


def _with_pandas(data: bytes, decimal: str) -> Floats:
    import pandas as pd

    if b" " in data and re.search(rb"[eE][-+]? ", data):
        raise ValueError("pandas would read `1e 5` as a number")
    # From 3.1 on pandas rounds correctly by itself, and warns of the option.
    rounds_well = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    column = pd.read_csv(
        io.BytesIO(data),
        sep=";",
        decimal=decimal,
        header=None,
        dtype=np.float64,
        na_filter=False,
        skip_blank_lines=False,
        low_memory=False,
        **({} if rounds_well else {"float_precision": "round_trip"}),
    )
    return column.to_numpy().ravel()


def _parse_row(cells: Cells, row: int, decimal: str) -> list[float]:
    values = []
    for column, cell in enumerate(cells.rows[row].split("\n")):
        try:
            values.append(_parse_cell(cell.strip(), decimal))
        except InputError as error:
            raise InputError(f"{cells.where(row, column)}: {error}") from None
    return values


def _parse_cell(cell: str, decimal: str) -> float:
    if not cell:
        raise InputError("the cell is empty; write a number, or inf for what cannot be used")
    text = narrow(cell)
    if INFINITY.fullmatch(text):
        return -np.inf if text.startswith("-") else np.inf
    match = _GRAMMAR[decimal].fullmatch(text)
    if not match:
        other = _GRAMMAR[_OTHER[decimal]].fullmatch(text)
        convention = f" with a decimal {MARKS[decimal]}, which this file is read with"
        raise InputError(f"{quoted(cell)} is not a number{convention if other else ''}")
    value = float(text.replace(match["group"] or " ", "").replace(decimal, "."))
    if abs(value) > LARGEST_COST:
        raise InputError(f"{quoted(cell)} is larger than the limit of {LARGEST_COST:g}")
    return value


# --------------------------------------------------------------------------------------------------
# The words by which a heading tells the role of its row or column, as in docs/solve.md.


ENDS = (
    *(("from", "to"), ("source", "target"), ("origin", "destination"), ("von", "nach")),
    *(("u", "v"), ("node1", "node2"), ("node a", "node b")),
    *(("worker", "task"), ("worker", "job"), ("agent", "task")),
)
"""The two label columns of an edge or a pair."""
NEVER_COSTS = {"from", "to", "item", "name", "label", "variable", "node"}
_LABELS = {"", "id", "project", "scenario", "constraint", *NEVER_COSTS}.union(*ENDS)


@lru_cache(maxsize=2**15)
def words(heading: str) -> str:
    """`edgeId`, `Edge_ID` and `edge id` are all the last."""
    return " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|[_.\-]", " ", heading).casefold().split())


def _heading(pattern: str) -> Callable[[str], bool]:
    matches = re.compile(pattern).fullmatch
    return lambda heading: bool(matches(words(heading)))


is_id = _heading(r"(.* )?id|id .*|index|key|nr|#|fid|objectid|osmid")
is_remark = _heading(r"(remark|comment|note|description|name|label)s?")
is_scenario = _heading(r"(scenario|szenario|scénario|escenario)s?( id| name| no| nr| number)?")
is_date_heading = _heading(r"date|datum|timestamp")
is_probability = _heading(
    r"(scenario )?(prob|probabilit(y|ies|é)|likelihood|wahrscheinlichkeit)( ?[(\[]?%[)\]]?)?"
)
is_profit = _heading(
    r".*\b(profit|revenue|gain|return|benefit|income|earning|payoff|yield|gewinn)s?(\b|\d).*"
)
is_total = _heading(r"((grand )?totals?|totale|totaal|sum|summe|somme|suma|gesamt)\W*")
is_summary = _heading(r"(average|mean|median|min(imum)?|max(imum)?|subtotal)\W*")
is_reverse = _heading(r".*\b(reverse|rev|backwards?)\b.*")
_is_start = _heading(r"(.* )?(from|source|src|origin|orig|start|init|tail|von)( .*|id|node)?")
_is_finish = _heading(r"(.* )?(to|target|dst|dest|destination|end|term|head|nach)( .*|id|node)?")
is_unit = _heading(r"\W*|units?\W*|[(\[].*[)\]]")
"""What stands in a label column in a row of units."""


def is_label(heading: str) -> bool:
    return words(heading) in _LABELS or _end(heading) in _LABELS or is_scenario(heading)


def is_second_end(heading: str) -> bool:
    return any(_end(heading) == second for _, second in ENDS)


def are_backwards(first: str, second: str) -> bool | None:
    """Whether the first of two ends is where an edge leads; None if their headings do not tell."""
    forwards = _is_start(first) + _is_finish(second) - _is_finish(first) - _is_start(second)
    return forwards < 0 if forwards else None


def named_ends(headings: dict[int, str]) -> list[int]:
    """The places of two headings such as `from` and `to`, in that order; or none."""
    places = {_end(heading): place for place, heading in reversed(headings.items())}
    found = (pair for pair in ENDS if all(end in places for end in pair))
    return [places[end] for end in next(found, ())]


def _end(heading: str) -> str:
    return re.sub(r" (id|node)$", "", words(heading))
