"""Reading the plan that `robustbench solve --compare` sets beside its own."""

import csv
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from robustbench.api.record import identifiers
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.text import Note, listed, quoted, spreadsheet_cell
from robustbench.core.validation import finite_number
from robustbench.core.variables import shown
from robustbench.inputs.build import LabelledInstance
from robustbench.inputs.formats.sources import open_source
from robustbench.problems.model.domain import HasAmounts
from robustbench.report.solution import AMOUNT_HEADING, PLAN_HEADING


def read_plan(path: Path, user: LabelledInstance, encoding: str | None, note: Note) -> Binary:
    """From a file as `--out` writes it, or from a bare list of the chosen labels."""
    source = open_source(path)
    text, plan = source.text(encoding), _Plan(user)
    try:
        if text.lstrip().startswith("{"):
            _read_json(text, plan)
        else:
            _read_csv(text, plan, lambda message: note(f"{source}: {message}"))
    except (InputError, csv.Error) as error:
        raise InputError(f"{source}: {error}") from None
    return plan.x


class _Plan:
    """A vector that is filled label by label."""

    def __init__(self, user: LabelledInstance) -> None:
        self.noun, self.headings = user.variables.noun, user.headings
        self.id_heading, self.ids = identifiers(user)
        self.has_amounts = offers(user.instance.problem, HasAmounts)
        dtype = np.float64 if self.has_amounts else np.int8
        self.x: Any = np.zeros(len(user.variables.labels), dtype)
        self.numbers: dict[tuple[str, ...], set[int]] = defaultdict(set)
        for label, numbers in user.variables.by_label.items():
            parts = tuple(map(str, label if isinstance(label, tuple) else [label]))
            # A CSV file of --out guards the labels that a spreadsheet would run.
            for spelling in (parts, tuple(map(spreadsheet_cell, parts))):
                self.numbers[spelling] |= numbers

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
    first_line = text.lstrip().partition("\n")[0]
    separator = max(",;\t|", key=first_line.count)
    reader = csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True)
    rows = {number: row for number, row in enumerate(reader, 1) if "".join(row).strip()}
    if not rows:
        raise InputError("the file is empty")
    first = min(rows)
    header = [cell.strip().casefold() for cell in rows[first]]

    def column(heading: str) -> int | None:
        name = spreadsheet_cell(heading).casefold()
        return header.index(name) if name in header else None

    def cell(row: list[str], place: int | None) -> str:
        return row[place].strip() if place is not None and place < len(row) else ""

    places = [column(heading) for heading in plan.headings]
    if None not in places:
        del rows[first]
    else:
        places = list(range(len(places)))
        if tuple(cell(rows[first], place) for place in places) not in plan.numbers:
            note(f"row {first} is read as the header, since it names no {plan.noun}")
            del rows[first]
    numbering = column(PLAN_HEADING)
    if numbering not in places and len({cell(row, numbering) for row in rows.values()}) > 1:
        raise InputError(f"it holds several plans; keep the rows of one {PLAN_HEADING!r}")
    key = column(plan.id_heading) if plan.id_heading else None
    for number, row in rows.items():
        label, amount = tuple(cell(row, k) for k in places), cell(row, column(AMOUNT_HEADING))
        if separator == ";":  # A spreadsheet that writes semicolons has decimal commas.
            amount = amount.replace(",", ".")
        plan.add(f"row {number}", label, cell(row, key), amount)
