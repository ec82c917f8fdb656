"""What `robustbench solve --plans` prints, from its record alone."""

import textwrap

from robustbench.core.text import digits_for, printable
from robustbench.report import solution
from robustbench.report.solution import (
    Record,
    comparison_name,
    criterion_name,
    mean_name,
    measure,
    number,
    objective_name,
    percent,
)

_MOST_NAMED = 5
_DIGITS = 6
_LINE_WIDTH = 100


def as_text(record: Record) -> str:
    if not record["plans"]:
        return solution.as_text(record)
    lines = []
    for position, plan in enumerate(record["plans"], 1):
        lines += [*_heading(position, plan, record), *solution.plan_table(record, plan), ""]
    lines += solution.fact_lines(_facts(record))
    if len(record["by_count"]) > 1:
        lines += ["", *_by_count(record)]
    if holdout := record["holdout"]:
        rows = solution.held_out_rows(record, held_out_figures(record))
        lines += ["", *solution.aligned(rows, labels=1)]
        lines += ["", *holdout["verdict"]] if holdout["verdict"] else []
    return "\n".join([*lines, *solution.note_lines(record), ""])


def plans_name(count: int) -> str:
    return "1 plan" if count == 1 else f"{count} plans"


def held_out_figures(record: Record) -> dict[str, Record]:
    """For these plans, for fewer, and for the one that is best on average."""
    steps = [step for step in record["by_count"][::-1] if step["holdout"]]
    figures = {plans_name(step["count"]): step["holdout"] for step in steps}
    if average := record["holdout"]["best_on_average"]:
        figures[comparison_name(record)] = average
    return figures


def _heading(position: int, plan: Record, record: Record) -> list[str]:
    title = f"Plan {position}"
    if (names := plan["serves"]) is not None:
        title += f", taken in {len(names)} of {len(record['scenarios'])} scenario(s): "
        title += ", ".join(names[:_MOST_NAMED]) + (", ..." if names[_MOST_NAMED:] else "")
    lines = textwrap.wrap(printable(title), _LINE_WIDTH, subsequent_indent="    ")
    if plan["tour"]:
        lines.append("Tour: " + " > ".join(map(printable, [*plan["tour"], plan["tour"][0]])))
    if plan["path"]:
        lines.append("Path: " + " > ".join(map(printable, plan["path"])))
    return lines


def _facts(record: Record) -> dict[str, str]:
    status: str = record["status"]
    name, scenario = criterion_name(record), record["worst_scenario"]
    value = number(record["objective"]) + (
        f", in scenario {printable(scenario)}" if scenario else ""
    )
    side = "Upper" if measure(record) == "profit" else "Lower"
    facts = {
        "Status": solution.STATUS.get(status, status),
        "Plans": f"{len(record['plans'])}, of which the best is taken in each case",
        name[0].upper() + name[1:]: value,
    }
    if record["bound"] is not None:
        facts |= {f"{side} bound": number(record["bound"]), "Gap": percent(record["gap"])}
    if average := record["best_on_average"]:
        value = "unusable" if average["objective"] is None else number(average["objective"])
        facts[comparison_name(record).capitalize()] = f"{objective_name(record)} {value}"
    return facts


def _by_count(record: Record) -> list[str]:
    """What each further plan gains."""
    steps = record["by_count"]
    columns = {criterion_name(record): "objective", "gain": "gain"}
    if record["scenarios"]:
        columns[mean_name(record)] = "mean"
    rows = [["", *columns]]
    digits = {key: digits_for([step[key] for step in steps], _DIGITS) for key in columns.values()}
    for step in steps:
        cells = ["" if step[key] is None else number(step[key], digits[key]) for key in digits]
        name = plans_name(step["count"]) + ("" if _is_proven(step) else " *")
        rows.append([name, cells[0] or "unusable", *cells[1:]])
    footnote = [] if all(map(_is_proven, steps)) else ["* The best that was found; not proven."]
    return [*solution.aligned(rows, labels=1), *footnote]


def _is_proven(step: Record) -> bool:
    return step["status"] in ("optimal", "infeasible")
