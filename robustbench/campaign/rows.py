"""Runs as the rows of a table, and that table as runs.csv."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustbench.campaign.record import STATUSES, Record
from robustbench.core.errors import InputError
from robustbench.core.result import relative_gap
from robustbench.core.text import spreadsheet_cell

if TYPE_CHECKING:
    import pandas as pd

CONTRACT = (
    *("instance", "problem", "nodes", "edges", "scenarios", "beta", "draw", "solver", "config"),
    *("status", "objective", "bound", "gap", "time", "tree_nodes", "iterations", "oracle_calls"),
)
COLUMNS = (
    *CONTRACT,
    *("uncertainty", "tsplib", "paper", "checksum", "drop", "warm_start", "settings", "root_only"),
    *("time_limit", "memory_limit", "cpu_time", "peak_memory", "oracle_time", "master_time"),
    *("error", "machine", "versions", "run_id", "threads", "method", "size", "shape"),
    *("repeat", "class_name", "instance_folder", "tolerance", "incumbents"),
)
_NUMBERS = (
    *("nodes", "edges", "scenarios", "beta", "draw", "objective", "bound", "gap", "time"),
    *("tree_nodes", "iterations", "oracle_calls", "time_limit", "memory_limit", "cpu_time"),
    *("peak_memory", "oracle_time", "master_time", "threads", "size", "shape", "repeat"),
    "tolerance",
)
_FLAGS = ("paper", "warm_start", "root_only")

RunRow = dict[str, Any]


def to_row(record: Record) -> RunRow:
    values = {
        **vars(record),
        **record.columns,
        "gap": relative_gap(record.objective, record.bound),
        "drop": record.settings.get("drop"),
        "warm_start": record.settings.get("warm_start"),
        "instance_folder": record.instance_folder or None,
        "incumbents": json.dumps(record.incumbents, separators=(",", ":")),
        "settings": json.dumps(record.settings),
        "machine": json.dumps(record.machine),
        "versions": json.dumps(record.versions),
    }
    return {column: values[column] for column in COLUMNS}


def to_frame(rows: list[RunRow]) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(rows)
    for column in _NUMBERS:
        frame[column] = pd.to_numeric(frame[column])
    for column in ("paper", "root_only"):
        frame[column] = frame[column].astype(bool)
    return frame


def to_csv(records: Iterable[Record]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for row in map(to_row, records):
        writer.writerow(spreadsheet_cell(v) if isinstance(v, str) else v for v in row.values())
    return text.getvalue().encode()


def read_csv(path: Path) -> list[RunRow]:
    """Only the columns of the contract must be there."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            missing = [column for column in CONTRACT if column not in (reader.fieldnames or ())]
            if missing:
                raise InputError(f"{path}: the column {missing[0]!r} is missing")
            return [_parse(cells, f"{path}, line {reader.line_num}") for cells in reader]
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: not a CSV file in UTF-8 ({error})") from None


def _parse(cells: dict[str, str], where: str) -> RunRow:
    if None in cells or None in cells.values():
        raise InputError(f"{where}: the row has not as many cells as the header")
    row: RunRow = {column: cells.get(column, "").removeprefix("'") or None for column in COLUMNS}
    if row["status"] not in STATUSES:
        raise InputError(f"{where}: unknown status {row['status']!r}")
    for column in _NUMBERS:
        if (cell := row[column]) is not None:
            try:
                row[column] = int(cell) if cell.isdecimal() else float(cell)
            except ValueError:
                raise InputError(f"{where}: {column} must be a number, not {cell!r}") from None
    for column in _FLAGS:
        row[column] = row[column] and row[column].lower() == "true"
    absent = {
        "uncertainty": "scenarios",
        "threads": 1,
        "repeat": 0,
        "tolerance": 0.0,
        "checksum": row["instance"],
        "run_id": f"{row['instance']} {row['config']}",
        "root_only": row["solver"] in ("sd", "lp-degree", "lp-subtour"),
        **dict.fromkeys(("settings", "machine", "versions"), "{}"),
    }
    return row | {column: value for column, value in absent.items() if row[column] is None}
