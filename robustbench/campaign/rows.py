"""Runs as the rows of a table, and that table as runs.csv."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustbench.campaign.record import COLUMNS, STATUSES, Record
from robustbench.core.errors import InputError
from robustbench.core.result import relative_gap
from robustbench.core.text import spreadsheet_cell
from robustbench.solvers.registry import SOLVERS

if TYPE_CHECKING:
    import pandas as pd

RunRow = dict[str, Any]


def to_row(record: Record) -> RunRow:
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
    }
    return {column: values[column] for column in COLUMNS}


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
    writer.writerow(COLUMNS)
    for row in map(to_row, records):
        writer.writerow(spreadsheet_cell(v) if isinstance(v, str) else v for v in row.values())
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
    row: RunRow = {column: cells.get(column, "").removeprefix("'") or None for column in COLUMNS}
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
