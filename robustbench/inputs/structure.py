"""The problem that a table's labels describe."""

import numpy as np

from robustbench.core.errors import InputError
from robustbench.inputs.header import LABEL_HEADINGS
from robustbench.inputs.request import Request
from robustbench.inputs.rows import is_numeric, quoted
from robustbench.inputs.table import Note, Table
from robustbench.problems.assignment import Assignment
from robustbench.problems.base import Problem
from robustbench.problems.black_box import BlackBox
from robustbench.problems.graph import Graph
from robustbench.problems.mst import SpanningTree
from robustbench.problems.selection import Selection
from robustbench.problems.tsp import Tour


def build_problem(table: Table, request: Request, note: Note) -> Problem:
    kind, size = request.kind, len(table.labels)
    if kind in ("selection", "assignment") or len(table.headings) == 1:
        table.require_distinct()
    try:
        if kind == "black_box":
            return BlackBox(request.oracle, size)
        if request.count is not None:
            return Selection(size, request.count)
        _require_pairs(table, kind, note)
        if kind == "assignment":
            return _assignment(table, note)
        graph = _graph(table, kind, note)
        return Tour(graph) if kind == "tsp" else SpanningTree(graph)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def _require_pairs(table: Table, kind: str, note: Note) -> None:
    """In a matrix or a list of items, the first column of costs would pass for labels."""
    first, second = zip(*table.labels, strict=True)
    if not table.rows or len(first) < 3:
        return
    matrix = first == (table.headings[1], *table.columns)
    named = table.headings[1].casefold() in LABEL_HEADINGS
    numbers = not named and all(map(is_numeric, second)) and not any(map(is_numeric, first))
    if matrix or (numbers and (len(set(first)) == len(first) or not "".join(second).isdigit())):
        raise InputError(
            f"{table.where(0)}, column 2: {quoted(second[0])} seems to be a cost, but {kind} needs "
            "one row for each pair, which starts with two labels (head this column 'to' if it "
            "holds labels); for a list of items give --problem selection or --oracle"
        )
    if numbers:
        note(f"{table.path}: the column {quoted(table.headings[1])} is read as labels, not costs")


def _numbered(table: Table, labels: list[str], note: Note) -> tuple[tuple[str, ...], list[int]]:
    """The distinct labels in the order of their first use, and each label's place among them."""
    numbers: dict[str, int] = {}
    places = [numbers.setdefault(label, len(numbers)) for label in labels]
    seen: dict[str, str] = {}
    for label in numbers:
        key = " ".join(label.casefold().split()).removesuffix(".0").lstrip("0")
        if seen.setdefault(key, label) != label:
            note(f"{table.path}: {quoted(seen[key])} and {quoted(label)} are read as two labels")
            break
    return tuple(numbers), places


def _assignment(table: Table, note: Note) -> Assignment:
    left, rows = _numbered(table, [pair[0] for pair in table.labels], note)
    right, columns = _numbered(table, [pair[1] for pair in table.labels], note)
    return Assignment(np.column_stack([rows, columns]), left, right)


def _graph(table: Table, kind: str, note: Note) -> Graph:
    nodes, ends = _numbered(table, [end for pair in table.labels for end in pair], note)
    seen: dict[frozenset[str], int] = {}
    repeats = []
    for index, pair in enumerate(table.labels):
        first = seen.setdefault(frozenset(pair), index)
        if first == index:
            continue
        rows = f"{table.where(first)} and {table.where(index)}"
        repeats.append(f"{rows} both join {table.name(first)}")
        backwards = pair != table.labels[first]
        if kind == "tsp" and backwards and np.any(table.values[first] != table.values[index]):
            raise InputError(
                f"{repeats[-1]} with a different cost each way, but tsp is symmetric; "
                "if they are two roads, write both in the same direction"
            )
    if repeats:
        note(
            f"{table.path}: {repeats[0]}; edges have no direction, "
            f"so {len(repeats)} such repeat(s) are read as parallel edges"
        )
    return Graph(len(nodes), np.array(ends, dtype=np.int32).reshape(-1, 2), nodes)
