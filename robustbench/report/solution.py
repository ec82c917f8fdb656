"""The answer of `robustbench solve` as text, CSV and JSON, from its record alone."""

import csv
import io
import json
from collections.abc import Mapping
from typing import Any

from rich.cells import cell_len

from robustbench.core.text import printable, spreadsheet_cell
from robustbench.problems.base import Problem
from robustbench.problems.registry import PROBLEMS

Record = Mapping[str, Any]

_STATUS = {
    "time_limit": "time limit reached; not proven optimal",
    "memory_limit": "memory limit reached; not proven optimal",
    "interrupted": "interrupted; not proven optimal",
    "infeasible": "infeasible; the problem has no solution",
}


def number(value: float | None) -> str:
    return "unknown" if value is None else f"{value + 0.0:.10g}"


def percent(share: float | None) -> str:
    if share is None:
        return "unknown"
    if 1e-12 < share < 1e-5:
        return "below 0.001%"
    return f"{100 * share:.0f}%" if share >= 1 else f"{100 * round(share, 8):.3g}%"


def as_json(record: Record) -> str:
    return json.dumps(record, allow_nan=False) + "\n"


def as_csv(record: Record) -> str:
    header, rows = _chosen(record)
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        [spreadsheet_cell(cell) if isinstance(cell, str) else cell for cell in row]
        for row in (header, *rows)
    )
    # Without the mark, Excel reads anything but ASCII in a legacy code page.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def as_text(record: Record) -> str:
    lines = []
    if record["solution"] is not None:
        header, rows = _chosen(record)
        cells = [[*map(printable, row[:-1]), number(row[-1])] for row in rows]
        lines += [*_aligned([list(map(printable, header)), *cells]), ""]
    facts = _facts(record)
    width = max(map(len, facts)) + 2
    return "\n".join([*lines, *(f"{key + ':':{width}}{fact}" for key, fact in facts.items()), ""])


def _chosen(record: Record) -> tuple[list[str], list[list[Any]]]:
    """The chosen variables' labels, each with its cost in the worst case."""
    scenario = record["worst_scenario"]
    header = [*record["headings"], "cost in " + ("worst case" if scenario is None else scenario)]
    labels = ([label] if isinstance(label, str) else label for label in record["solution"])
    return header, [[*row, cost] for row, cost in zip(labels, record["worst_costs"], strict=True)]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for *labels, cost in rows:
        padded = (c + " " * (w - cell_len(c)) for c, w in zip(labels, widths, strict=False))
        lines.append("  ".join([*padded, " " * (widths[-1] - cell_len(cost)) + cost]))
    return lines


def _facts(record: Record) -> dict[str, str]:
    status: str = record["status"]
    facts = {"Status": _STATUS.get(status, status)}
    if status == "infeasible":
        return facts
    criterion = record["criterion"]
    if record["solution"] is None:
        facts["Solution"] = "none found"
    else:
        noun = PROBLEMS.get(record["problem"], Problem).noun
        what = "variables at 1" if noun == "variables" else noun
        facts["Solution"] = f"{len(record['solution'])} {what}"
        if record["tour"]:
            facts["Tour"] = " > ".join(map(printable, [*record["tour"], record["tour"][0]]))
        if record["path"]:
            facts["Path"] = " > ".join(map(printable, record["path"]))
        facts[f"Worst-case {criterion}"] = _worst_case(record)
    facts["Lower bound"] = number(record["bound"])
    facts["Gap"] = percent(record["gap"])
    if average := record["best_on_average"]:
        name = "Best on average" if record["scenarios"] else "Best at the centre"
        same = average["solution"] == record["solution"]
        facts[name] = "the same solution" if same else f"worst case {_worst_case(average)}"
    return facts


def _worst_case(record: Record) -> str:
    scenario = record["worst_scenario"]
    attained = "" if scenario is None else f", in scenario {printable(scenario)}"
    return number(record["objective"]) + attained
