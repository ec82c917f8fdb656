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
    "unbounded": "unbounded; the model has solutions whose worst case is better than any limit",
}


def number(value: float | None) -> str:
    return "unknown" if value is None else f"{value + 0.0:.10g}"


def percent(share: float | None) -> str:
    if share is None:
        return "unknown"
    if 1e-12 < share < 1e-5:
        return "below 0.001%"
    return f"{100 * share:.0f}%" if share >= 1 else f"{100 * round(share, 8):.3g}%"


def quantity(record: Record) -> str:
    """What the user's numbers are."""
    return "profit" if record["maximize"] else "cost"


def measure(record: Record) -> str:
    """What `values` holds for each scenario."""
    return "regret" if record["criterion"] == "regret" else quantity(record)


def objective_name(record: Record) -> str:
    return "CVaR" if record["criterion"] == "cvar" else "worst case"


def comparison_name(record: Record) -> str:
    return "best on average" if record["scenarios"] else "best at the centre"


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
        cells = [[printable(c) if isinstance(c, str) else number(c) for c in row] for row in rows]
        lines += [*_aligned([list(map(printable, header)), *cells], len(record["headings"])), ""]
    facts = _facts(record)
    width = max(map(len, facts)) + 2
    lines += [f"{key + ':':{width}}{fact}" for key, fact in facts.items()]
    if record["holdout"]:
        lines += ["", *_aligned(_held_out(record), labels=1)]
    return "\n".join([*lines, ""])


def _chosen(record: Record) -> tuple[list[str], list[list[Any]]]:
    """The chosen variables' labels, each with its cost in the worst case."""
    scenario = record["worst_scenario"]
    mixture = "the tail" if record["criterion"] == "cvar" else "worst case"
    header = [*record["headings"], f"{quantity(record)} in {scenario or mixture}"]
    labels = ([label] if isinstance(label, str) else label for label in record["solution"])
    rows = [[*row, cost] for row, cost in zip(labels, record["worst_costs"], strict=True)]
    if amounts := record["amounts"]:
        header[-1:] = ["amount", f"unit {header[-1]}"]
        rows = [[name, amounts[name], cost] for name, cost in rows]
    if record["ids"] is None:
        return header, rows
    # The identifier comes last, so that the other columns keep their places for any table.
    rows = [[*row, key] for row, key in zip(rows, record["ids"], strict=True)]
    return [*header, record["id_heading"]], rows


def _held_out(record: Record) -> list[list[str]]:
    holdout = record["holdout"]
    title = f"{quantity(record).capitalize()} in {len(holdout['values'])} held-out scenario(s)"
    rows = [[title, "mean", f"CVaR {percent(holdout['tail'])}", "worst"]]
    solutions = {"this solution": holdout, comparison_name(record): holdout["best_on_average"]}
    for name, figures in solutions.items():
        if figures and figures["worst"] is None:
            rows.append([name, *["unusable"] * 3])
        elif figures:
            rows.append([name, *(f"{figures[key]:.6g}" for key in ("mean", "cvar", "worst"))])
    return rows


def _aligned(rows: list[list[str]], labels: int) -> list[str]:
    """The first `labels` columns to the left, and the numbers after them to the right."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return cell + space if column < labels else space + cell

    return ["  ".join(padded(column, cell) for column, cell in enumerate(row)) for row in rows]


def _facts(record: Record) -> dict[str, str]:
    status: str = record["status"]
    facts = {"Status": _STATUS.get(status, status)}
    if status in ("infeasible", "unbounded"):
        return facts
    if record["solution"] is None:
        facts["Solution"] = "none found"
    else:
        noun = PROBLEMS.get(record["problem"], Problem).noun
        what = "variables at 1" if noun == "variables" else noun
        what = what if record["amounts"] is None else "variables that are not 0"
        facts["Solution"] = f"{len(record['solution'])} {what}"
        if record["tour"]:
            facts["Tour"] = " > ".join(map(printable, [*record["tour"], record["tour"][0]]))
        if record["path"]:
            facts["Path"] = " > ".join(map(printable, record["path"]))
        name = f"Worst-case {measure(record)}"
        if record["criterion"] == "cvar":
            name = f"CVaR {percent(record['tail'])} {measure(record)}"
        facts[name] = _worst_case(record)
    facts["Upper bound" if measure(record) == "profit" else "Lower bound"] = number(record["bound"])
    facts["Gap"] = percent(record["gap"])
    if average := record["best_on_average"]:
        same = all(average[key] == record[key] for key in ("solution", "amounts"))
        other = f"{objective_name(record)} {_worst_case(average)}"
        facts[comparison_name(record).capitalize()] = "the same solution" if same else other
    return facts


def _worst_case(record: Record) -> str:
    scenario = record["worst_scenario"]
    attained = "" if scenario is None else f", in scenario {printable(scenario)}"
    return number(record["objective"]) + attained
