"""Reading the plan that `robustbench solve` gets with `--compare` or `--start`."""

import json
import re
from collections import defaultdict
from contextlib import suppress
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np

from robustbench.api.plans import NEARLY_WHOLE
from robustbench.api.record import identifiers
from robustbench.core.arrays import Binary
from robustbench.core.errors import InputError
from robustbench.core.table import shown
from robustbench.core.text import Note, listed, quoted, spreadsheet_cell
from robustbench.core.validation import finite_number, yes_or_no
from robustbench.inputs.build import LabelledInstance
from robustbench.inputs.cells import SAMPLE_ROWS, is_label, is_profit, words
from robustbench.inputs.formats.delimited import TextRow, split_rows, table_start, without_margin
from robustbench.inputs.formats.tables import open_source
from robustbench.report.solution import AMOUNT_HEADING, PLAN_HEADING

_CHOICE_HEADING = re.compile(
    r"(is )?(chosen|choose|selected|select|included?|taken?|used?|picked|funded|in plan)\W*"
)
_COST_HEADING = re.compile(r".*\b(cost|price)s?\b.*")
_UNIT = re.compile(r"^[$€£]|(?<=\d)\s*[$€£%]$|(?<=\d)\s+[^\W\d]+$")


def read_plan(path: Path, user: LabelledInstance, encoding: str | None, note: Note) -> Binary:
    """From a file as `--out` writes it, a list of the chosen labels, or a table that marks them."""
    source = open_source(path)
    text, plan = source.text(encoding), _Plan(user)
    try:
        if text.lstrip().startswith("{"):
            _read_json(text, plan)
        else:
            _read_csv(text, plan, lambda message: note(f"{source}: {message}"))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return plan.x


class _Plan:
    """A vector that is filled label by label."""

    def __init__(self, user: LabelledInstance) -> None:
        self.noun, self.headings = user.variables.noun, user.headings
        self.id_heading, self.ids = identifiers(user)
        self.has_amounts = user.instance.problem.has_amounts
        dtype = np.float64 if self.has_amounts else np.int8
        self.x: Any = np.zeros(len(user.variables.labels), dtype)
        self.numbers: dict[tuple[str, ...], set[int]] = defaultdict(set)
        for label, numbers in user.variables.by_label.items():
            parts = tuple(map(str, label if isinstance(label, tuple) else [label]))
            # A CSV file of --out guards the labels that a spreadsheet would run.
            for spelling in (parts, tuple(map(spreadsheet_cell, parts))):
                self.numbers[spelling] |= numbers
        uncertainty = user.instance.uncertainty
        self._data_columns = {
            *map(words, user.table.attributes if user.table else ()),
            *map(words, uncertainty.scenarios.names() if uncertainty.scenarios else ()),
            *user.instance.problem.own_columns,
            *(column for layout in uncertainty.telltale_columns for column in layout),
        }

    def is_data(self, heading: str) -> bool:
        """Costs, and the other columns of their table, do not say what is chosen."""
        name = words(heading)
        return name in self._data_columns or is_profit(name) or bool(_COST_HEADING.fullmatch(name))

    def add(self, where: str, label: tuple[str, ...], key: str, amount: Any) -> None:
        """`key` is the identifier that tells parallel edges apart."""
        found = sorted(self.numbers.get(label, ()))
        if not found:
            nearest = listed([",".join(known) for known in self.numbers], near=",".join(label))
            raise InputError(f"{where}: there is no {self.noun} {shown(label)} among {nearest}")
        if len(found) > 1 and self.ids:
            keys = {number: str(self.ids[number]) for number in found}
            found = [number for number, own in keys.items() if key in (own, spreadsheet_cell(own))]
        if len(found) != 1:
            cause = f"{where}: {shown(label)} fits several parallel edges"
            if self.id_heading:
                cause += f"; a column {quoted(self.id_heading)} must say which"
            raise InputError(cause)
        if self.x[found[0]]:
            raise InputError(f"{where}: the {self.noun} {shown(label)} occurs twice")
        self.x[found[0]] = 1
        if self.has_amounts:
            self.x[found[0]] = finite_number(amount, f"{where}: the {AMOUNT_HEADING!r}")


def _read_json(text: str, plan: _Plan) -> None:
    try:
        record = json.loads(text)
        labels = [[label] if isinstance(label, str) else [*label] for label in record["solution"]]
        entries = list(zip(labels, record.get("ids") or [None] * len(labels), strict=True))
        amounts = dict(record.get("amounts") or {})
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("it is no JSON file with a `solution`, as --out writes one") from None
    for number, (label, key) in enumerate(entries, 1):
        plan.add(
            f"entry {number}",
            tuple(map(str, label)),
            str(key),
            amounts.get(",".join(map(str, label))),
        )


def _read_csv(text: str, plan: _Plan, note: Note) -> None:
    lines = text.split("\n")
    separator = _separator(lines, plan)
    rows, _ = without_margin(list(split_rows(lines, separator)))
    header, rows = _split_header(rows, plan, note)
    names, cells = [name.casefold() for name in header], [row.cells() for row in rows]

    def place(heading: str) -> int | None:
        name = spreadsheet_cell(heading).casefold()
        return names.index(name) if name and name in names else None

    def column(place: int | None) -> list[str]:
        return [row[place] if place is not None and place < len(row) else "" for row in cells]

    places = [place(heading) for heading in plan.headings]
    if None in places:
        places = list(range(len(places)))
    key, amount, numbering = map(place, (plan.id_heading or "", AMOUNT_HEADING, PLAN_HEADING))
    plans = set(column(None if numbering in places else numbering))
    if len(plans) > 1 and None in map(_answer, plans):
        raise InputError(f"it holds several plans; keep the rows of one {PLAN_HEADING!r}")
    used = {*places, key, amount if plan.has_amounts else None}
    if names[:1] == [""]:  # pandas writes its index there.
        used.add(0)
    width = max((row.width for row in rows), default=0)
    titles = [*header, *[""] * width]
    others = {titles[k] or f"column {k + 1}": column(k) for k in range(width) if k not in used}
    chosen = _chosen_rows(others, plan, note) or [True] * len(rows)
    labels = zip(*map(column, places), strict=True)
    entries = zip(rows, labels, column(key), column(amount), strict=True)
    for row, label, identifier, number in compress(entries, chosen):
        # A spreadsheet that writes semicolons has decimal commas.
        number = number.replace(",", ".") if separator == ";" else number
        plan.add(f"row {row.number}", label, identifier, number)


def _separator(lines: list[str], plan: _Plan) -> str:
    """The one that lays bare the most labels. A plan may have one column, and so no other sign."""
    parts = {part for label in plan.numbers for part in label}

    def rows_with_labels(separator: str) -> int:
        with suppress(InputError):
            rows = islice(split_rows(lines, separator), SAMPLE_ROWS)
            return sum(not parts.isdisjoint(row.cells()) for row in rows)
        return 0

    return max(",;\t|", key=rows_with_labels)


def _split_header(rows: list[TextRow], plan: _Plan, note: Note) -> tuple[list[str], list[TextRow]]:
    """The headings, of which a bare list has none, and the rows below them."""
    if not rows:
        raise InputError("the file is empty")
    count = len(plan.headings)
    own = {spreadsheet_cell(heading).casefold() for heading in plan.headings}
    sample = list(enumerate(rows[:SAMPLE_ROWS]))
    data = next((k for k, row in sample if tuple(row.cells(count)) in plan.numbers), len(rows))
    named = [k for k, row in sample[: data + 1] if own <= {*map(str.casefold, row.cells())}]
    named += [
        k for k, row in sample[:data] if row.width >= count and all(map(is_label, row.cells(count)))
    ]
    start = named[0] if named else min(table_start(rows, count), data)
    if start:
        note(f"the table starts in row {rows[start].number}; the text above it is skipped")
    if not named:
        if start == data:
            return [], rows[start:]
        note(f"row {rows[start].number} is read as the header, since it names no {plan.noun}")
    return rows[start].cells(), rows[start + 1 :]


def _chosen_rows(columns: dict[str, list[str]], plan: _Plan, note: Note) -> list[bool | None]:
    """By the column that says yes or no in each row. The list is empty if there is none."""
    columns = {name: cells for name, cells in columns.items() if not plan.is_data(name)}
    named = {name: columns[name] for name in columns if _CHOICE_HEADING.fullmatch(words(name))}
    marks = {}
    for name, cells in (named or columns).items():
        answers = list(map(_answer, cells))
        if None not in answers:
            # Any column may be empty or all 0, so without a yes its heading has to tell.
            if named or any(answers) or (any(cells) and words(name) == AMOUNT_HEADING):
                marks[name] = answers
        elif named or _nearly_marks(name, cells):
            raise InputError(
                f"the column {quoted(name)} seems to say which rows are chosen, but "
                f"{quoted(cells[answers.index(None)])} is none of 1, 0, yes and no"
            )
    if len(set(map(tuple, marks.values()))) > 1:
        raise InputError(
            f"each of the columns {listed(list(marks))} may say which rows are chosen; "
            "call just one 'chosen'"
        )
    name, answers = next(iter(marks.items()), ("", []))
    if False in answers:
        note(f"the column {quoted(name)} chooses {answers.count(True)} of its {len(answers)} rows")
    return answers


def _nearly_marks(name: str, cells: list[str]) -> bool:
    """Whether a column with other cells too has a no, which it would be wrong to pass over."""
    answers = [_answer(cell) for cell in cells if cell]
    are_rare = 2 * answers.count(None) < len(answers)
    return False in answers and (are_rare or words(name) == AMOUNT_HEADING)


def _answer(cell: str) -> bool | None:
    try:
        number = float(_UNIT.sub("", cell).replace(",", "."))
    except ValueError:
        return yes_or_no(cell)
    return next((bool(bit) for bit in (0, 1) if abs(number - bit) <= NEARLY_WHOLE), None)
