"""Runs as the rows of a table, and that table as runs.csv."""

import csv
import io
import json
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustbench.campaign.record import ADDED_ON_READING, COLUMNS, STATUSES, Record
from robustbench.core.errors import InputError
from robustbench.core.result import relative_gap
from robustbench.core.text import spreadsheet_cell
from robustbench.solvers.registry import SOLVERS

if TYPE_CHECKING:
    import pandas as pd

RunRow = dict[str, Any]

_DESCRIBING = ("nodes", "edges", "scenarios", "beta", "draw", "size", "shape")
"""A number that the user gives under one of these names fills that column."""


def to_row(record: Record) -> RunRow:
    parameters, counts = _own_columns(record)
    values = {
        **vars(record),
        **record.columns,
        "gap": relative_gap(record.objective, record.bound),
        "drop": record.settings.get("drop"),
        "warm_start": record.settings.get("warm_start"),
        "incumbents": json.dumps(record.incumbents, separators=(",", ":")),
        "settings": json.dumps(record.settings),
        "machine": json.dumps(record.machine),
        "versions": json.dumps(record.versions),
        "parameters": json.dumps(parameters) if parameters else "",
        "counts": json.dumps(counts) if counts else "",
    }
    return {column: values[column] for column in COLUMNS} | parameters | counts


def _own_columns(record: Record) -> tuple[RunRow, RunRow]:
    """The parameters and the counts. A name that is taken gets a prefix."""

    def is_taken(name: str) -> bool:
        return name in COLUMNS or name in ADDED_ON_READING

    parameters, counts = {}, {}
    for name, value in record.parameters.items():
        fits = not is_taken(name) or (name in _DESCRIBING and type(value) in (int, float))
        parameters[name if fits else f"parameter_{name}"] = value
    for name, value in record.counts.items():
        counts[f"count_{name}" if is_taken(name) or name in parameters else name] = value
    return parameters, counts


def to_frame(rows: "list[RunRow] | pd.DataFrame") -> "pd.DataFrame":
    """Every column in its type. An empty cell without a default is "", NaN or False."""
    import pandas as pd

    frame = pd.DataFrame(rows).reset_index(drop=True)
    frame = frame.reindex(columns=list(dict.fromkeys([*COLUMNS, *frame.columns])))
    for name, column in COLUMNS.items():
        cells = frame[name]
        if column.kind is str:
            frame[name] = cells.astype(object).fillna(column.default or "").astype(str)
        elif column.kind is bool:
            frame[name] = cells.astype(str).str.lower().isin(["true", "1", "1.0"])
        else:
            cells = cells.astype(float)
            frame[name] = cells if column.default is None else cells.fillna(column.default)
    return frame


def to_csv(records: Iterable[Record]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    rows = list(map(to_row, records))
    header = list(dict.fromkeys(chain(COLUMNS, *rows)))
    for cells in (header, *(map(row.get, header) for row in rows)):
        writer.writerow(spreadsheet_cell(v) if isinstance(v, str) else v for v in cells)
    return text.getvalue().encode()


def read_csv(path: Path) -> list[RunRow]:
    """Only the required columns must be there."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            for name, column in COLUMNS.items():
                if column.is_required and name not in (reader.fieldnames or ()):
                    raise InputError(f"{path}: the column {name!r} is missing")
            return [_parse(cells, f"{path}, line {reader.line_num}") for cells in reader]
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: not a CSV file in UTF-8 ({error})") from None


def _parse(cells: dict[str, str], where: str) -> RunRow:
    if None in cells or None in cells.values():
        raise InputError(f"{where}: the row has not as many cells as the header")
    row: RunRow = dict.fromkeys(COLUMNS)
    for name, text in cells.items():
        if name and name not in ADDED_ON_READING:
            row[name.removeprefix("'")] = text.removeprefix("'") or None
    if row["status"] not in STATUSES:
        raise InputError(f"{where}: unknown status {row['status']!r}")
    for name, column in COLUMNS.items():
        if column.kind is float and (cell := row[name]) is not None:
            try:
                row[name] = float(cell)
            except ValueError:
                raise InputError(f"{where}: {name} must be a number, not {cell!r}") from None
    if row["root_only"] is None and row["solver"] in SOLVERS:
        row["root_only"] = SOLVERS[row["solver"]].root_only
    return row
