"""What `robustbench solve` prints and writes."""

import csv
import io
import json
import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.cells import cell_len

from robustbench.core.errors import InputError
from robustbench.core.files import write_or_beside
from robustbench.core.text import Note, digits_for, figure, printable, spreadsheet_cell
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.base import Problem
from robustbench.problems.registry import PROBLEMS

# --------------------------------------------------------------------------------------------------
# The answer of `robustbench solve` as text, CSV and JSON, from its record alone.


Record = Mapping[str, Any]

AMOUNT_HEADING = "amount"
PLAN_HEADING = "plan"
"""Of the column that numbers the plans, in a CSV file that has several."""
_DIGITS, _DIGITS_IN_A_TABLE = 10, 6
"""More are printed where figures that differ would read the same."""
_MOST_CHANGES = 12
_LARGEST_NOISE = 1e-6
"""A larger loss is shown, also between plans whose own figures are too large to show it."""
_LINE_WIDTH, _FACT_WIDTH = 100, 75
_MOST_IN_A_CONFLICT, _MOST_TIGHT, _MOST_LOOSE = 30, 12, 4
_HELD_OUT = ("mean", "cvar", "worst")
STATUS = {
    "feasible": "feasible; not proven optimal",
    "time_limit": "time limit reached; not proven optimal",
    "memory_limit": "memory limit reached; not proven optimal",
    "interrupted": "interrupted; not proven optimal",
    "infeasible": "infeasible; the problem has no solution",
    "unbounded": "unbounded; the model has solutions whose worst case is better than any limit",
}


def number(value: float | None, digits: int = _DIGITS) -> str:
    return "unknown" if value is None else figure(value, digits)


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


def criterion_name(record: Record) -> str:
    """What the objective is."""
    if record["criterion"] == "cvar":
        return f"CVaR {percent(record['tail'])} {measure(record)}"
    return f"worst-case {measure(record)}"


def mean_name(record: Record) -> str:
    """A set other than scenarios has a centre in place of a mean."""
    return f"{'mean' if record['scenarios'] else 'central'} {quantity(record)}"


def comparison_name(record: Record) -> str:
    return "best on average" if record["scenarios"] else "best at the centre"


def as_json(record: Record) -> str:
    return json.dumps(record, allow_nan=False) + "\n"


def _as_csv(record: Record) -> str:
    rows: list[list[Any]]
    ranked = [record, *record["alternatives"]] if record["alternatives"] else []
    plans: list[Record] = record.get("plans") or record["frontier"] or ranked
    if plans:
        header = [*_chosen(record, {**plans[-1], "worst_scenario": None})[0], PLAN_HEADING]
        rows = [[*row, k] for k, plan in enumerate(plans, 1) for row in _chosen(record, plan)[1]]
    else:
        header, rows = _chosen(record, record)
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        [spreadsheet_cell(cell) if isinstance(cell, str) else cell for cell in row]
        for row in (header, *rows)
    )
    # Without the mark, Excel reads anything but ASCII in a legacy code page.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def as_text(record: Record) -> str:
    lines = [] if record["solution"] is None else [*plan_table(record, record), ""]
    lines += fact_lines(_facts(record))
    if record["compared"] or record["alternatives"] or record["frontier"]:
        lines += ["", *_comparison(record)]
    elif holdout := record["holdout"]:
        plans = {"this solution": holdout, comparison_name(record): holdout["best_on_average"]}
        lines += ["", *aligned(held_out_rows(record, plans), labels=1)]
    if record["holdout"] and record["holdout"]["verdict"]:
        lines += ["", *record["holdout"]["verdict"]]
    return "\n".join([*lines, *note_lines(record), ""])


def plan_table(record: Record, plan: Record) -> list[str]:
    header, rows = _chosen(record, plan)
    cells = [[printable(c) if isinstance(c, str) else number(c) for c in row] for row in rows]
    return aligned([list(map(printable, header)), *cells], len(record["headings"]))


def fact_lines(facts: Mapping[str, str]) -> list[str]:
    lines, width = [], max(map(len, facts)) + 2
    for key, fact in facts.items():
        indented = fact.replace("\n", "\n" + " " * width)
        lines.append(f"{key + ':':{width}}{indented}")
    return lines


def note_lines(record: Record) -> list[str]:
    lines = []
    for note in record["notes"]:
        lines += ["", *textwrap.wrap(printable(f"Note: {note.rstrip('.')}."), _LINE_WIDTH)]
    return lines


def other_plans(record: Record) -> list[tuple[str, Record]]:
    """What is set beside the solution, by name. A frontier holds the solution as its last point."""
    plans = [(f"point {k}", point) for k, point in enumerate(record["frontier"], 1)]
    plans += [(f"number {k}", plan) for k, plan in enumerate(record["alternatives"], 2)]
    if record["best_on_average"]:
        plans.append((comparison_name(record), record["best_on_average"]))
    if record["compared"]:
        plans.append((printable(record["compared"]["name"]), record["compared"]))
    return plans


def _chosen(record: Record, plan: Record) -> tuple[list[str], list[list[Any]]]:
    """The labels of the plan's variables, each with its cost in the plan's worst case."""
    mixture = "the tail" if record["criterion"] == "cvar" else "worst case"
    header = [*record["headings"], f"{quantity(record)} in {plan['worst_scenario'] or mixture}"]
    labels = ([label] if isinstance(label, str) else label for label in plan["solution"])
    rows = [[*row, cost] for row, cost in zip(labels, plan["worst_costs"], strict=True)]
    if (amounts := plan["amounts"]) is not None:
        header[-1:] = [AMOUNT_HEADING, f"unit {header[-1]}"]
        rows = [[name, amounts[name], cost] for name, cost in rows]
    if plan["ids"] is None:
        return header, rows
    # The identifier comes last, so that the other columns keep their places for any table.
    rows = [[*row, key] for row, key in zip(rows, plan["ids"], strict=True)]
    return [*header, record["id_heading"]], rows


def _comparison(record: Record) -> list[str]:
    """A table of the plans' figures, and then how each differs from the solution."""
    plans, holdout = other_plans(record), record["holdout"]
    if record["solution"] is not None and not record["frontier"]:
        plans.insert(0, ("this solution", record))
    header = ["", mean_name(record), criterion_name(record), "difference"]
    if holdout:
        header += ["held-out mean", f"CVaR {percent(holdout['tail'])}", "worst"]
    rows, footnotes = [header], {}
    columns = [_column([plan[key] for _, plan in plans]) for key in ("mean", "objective")]
    columns.append([_difference(plan, record) for _, plan in plans])
    if holdout:
        columns += [_column([plan["holdout"][key] for _, plan in plans]) for key in _HELD_OUT]
    for (name, plan), *figures in zip(plans, *columns, strict=True):
        if plan.get("status", "optimal") != "optimal":
            name, footnotes["*"] = f"{name} *", "* This plan's place is not proven."
        rows.append([name, *figures])
    lines = [*aligned(rows, labels=1), *footnotes.values()]
    if changes := [line for name, plan in other_plans(record) for line in _changes(name, plan)]:
        lines += ["", "Against the solution above,", *changes]
    if today := record["compared"]:
        lines += [printable(f"{today['name']}: {why}") for why in today["broken"]]
    return lines


def _difference(plan: Record, record: Record) -> str:
    """Rounding noise is no difference."""
    loss = 0.0 if plan is record else plan["loss"]
    if loss is None or plan["objective"] is None:
        return ""
    is_noise = abs(loss) <= min(ROUNDING * abs(plan["objective"]), _LARGEST_NOISE)
    return "0" if is_noise else f"{-loss if measure(record) == 'profit' else loss:+.6g}"


def _column(values: list[float | None]) -> list[str]:
    digits = digits_for(values, _DIGITS_IN_A_TABLE)
    return ["unusable" if value is None else number(value, digits) for value in values]


def _changes(name: str, plan: Record) -> list[str]:
    # Where variables have amounts, a plan may also take more or less of one that it keeps.
    verbs = ("adds", "drops") if plan["amounts"] is None else ("raises", "lowers")
    parts = []
    for verb, labels in zip(verbs, (plan["adds"], plan["drops"]), strict=True):
        names = [label if isinstance(label, str) else f"({', '.join(label)})" for label in labels]
        if len(names) > _MOST_CHANGES:
            names[_MOST_CHANGES:] = [f"and {len(names) - _MOST_CHANGES} more"]
        if names:
            parts.append(f"{verb} {', '.join(names)}")
    text = printable(f"  {name} {'; '.join(parts)}")
    return textwrap.wrap(text, _LINE_WIDTH, subsequent_indent="      ") if parts else []


def held_out_rows(record: Record, solutions: Mapping[str, Record]) -> list[list[str]]:
    holdout = record["holdout"]
    title = f"{quantity(record).capitalize()} in {len(holdout['values'])} held-out scenario(s)"
    rows = [[title, "mean", f"CVaR {percent(holdout['tail'])}", "worst"]]
    solutions = {name: figures for name, figures in solutions.items() if figures}
    columns = (_column([figures[key] for figures in solutions.values()]) for key in _HELD_OUT)
    return [*rows, *map(list, zip(solutions, *columns, strict=True))]


def aligned(rows: list[list[str]], labels: int) -> list[str]:
    """The first `labels` columns to the left, and the numbers after them to the right."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return cell + space if column < labels else space + cell

    return ["  ".join(padded(column, cell) for column, cell in enumerate(row)) for row in rows]


def _facts(record: Record) -> dict[str, str]:
    status: str = record["status"]
    facts = {"Status": STATUS.get(status, status)}
    if status == "feasible" and not record["notes"]:
        facts["Status"] += ", since the oracle is not exact"
    average = record["best_on_average"]
    digits = digits_for([record["objective"], average and average["objective"]], _DIGITS)
    if record["conflict"]:
        facts["Status"] = "infeasible; no solution obeys these rules"
        facts["Conflict"] = _rule_list(record["conflict"], _MOST_IN_A_CONFLICT)
        if record["conflict_is_minimal"]:
            facts["Minimal"] = "yes; without any one of these rules, the rest of them can hold"
    if status in ("infeasible", "unbounded"):
        return facts
    if record["solution"] is None:
        facts["Solution"] = "none found"
    else:
        noun = PROBLEMS.get(record["problem"], Problem).noun
        what: str = "variables at 1" if noun == "variables" else noun
        what = what if record["amounts"] is None else "variables that are not 0"
        facts["Solution"] = f"{len(record['solution'])} {what}"
        if record["tour"]:
            facts["Tour"] = " > ".join(map(printable, [*record["tour"], record["tour"][0]]))
        if record["path"]:
            facts["Path"] = " > ".join(map(printable, record["path"]))
        name = criterion_name(record)
        facts[name[0].upper() + name[1:]] = _worst_case(record, digits)
    if status != "feasible":
        side = "Upper" if measure(record) == "profit" else "Lower"
        bound = number(record["bound"], digits)
        if record["frontier"] and record["bound"] is not None:
            bound += f", on the {criterion_name(record)} of any solution"
        facts |= {f"{side} bound": bound, "Gap": percent(record["gap"])}
    if average:
        same = all(average[key] == record[key] for key in ("solution", "amounts"))
        other = f"{objective_name(record)} {_worst_case(average, digits)}"
        facts[comparison_name(record).capitalize()] = "the same solution" if same else other
    if start := record["start"]:
        facts["Start"] = f"{objective_name(record)} {_worst_case(start, digits)}"
    if record["slack"]:
        facts["Tight rules"] = _rule_list(record["tight"], _MOST_TIGHT) or "none"
        loose = {name: room for name, room in record["slack"].items() if room}
        if rooms := [f"{name} ({number(room, 6)} to spare)" for name, room in loose.items()]:
            facts["Other rules"] = _rule_list(rooms, _MOST_LOOSE)
    return facts


def _rule_list(names: list[str], most: int) -> str:
    """Lines break only between two rules."""
    if len(names) > most + 1:
        names = [*names[:most], f"and {len(names) - most} more, which --json lists"]
    lines: list[str] = []
    for name in map(printable, names):
        if lines and len(lines[-1]) + len(name) < _FACT_WIDTH:
            lines[-1] += f"; {name}"
        else:
            lines.append(name)
    return ";\n".join(lines)


def _worst_case(record: Record, digits: int) -> str:
    scenario = record["worst_scenario"]
    attained = "" if scenario is None else f", in scenario {printable(scenario)}"
    return number(record["objective"], digits) + attained


# --------------------------------------------------------------------------------------------------
# The files that `robustbench solve` writes.


SOLUTION_SUFFIXES = (".csv", ".json")
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def check_target(path: Path, suffixes: Sequence[str], inputs: Sequence[Path], force: bool) -> None:
    """Called before solving, so that a long search never ends with nowhere to put its answer."""
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path}: this is an input file, and is never overwritten")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file")
    if path.exists() and not force:
        raise InputError(f"{path}: exists already; choose another name, or give --force")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot write into {folder}")


def write_solution(record: Record, path: Path, force: bool, note: Note) -> Path | None:
    """In the format that the name asks for. None if that needs a solution and there is none."""
    suffix = path.suffix.lower()
    content: str | bytes
    if suffix == ".json":
        content = as_json(record)
    elif record["solution"] is None and not record.get("plans"):
        return None
    elif suffix == ".csv":
        content = _as_csv(record)
    else:
        from robustbench.report.solution_plot import as_picture

        content = as_picture(record, suffix[1:], note)
    check_target(path, [suffix], [], force)  # The file may have appeared during the search.
    path.parent.mkdir(parents=True, exist_ok=True)
    written = write_or_beside(path.resolve(), content, note)
    return path if written == path.resolve() else written
