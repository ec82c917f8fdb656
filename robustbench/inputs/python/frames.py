"""A DataFrame as a table. Its layout is the first in which its labels are the problem's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note, quoted
from robustbench.core.validation import axis_labels
from robustbench.core.variables import Variables
from robustbench.inputs.closed import cost_array
from robustbench.inputs.grids import headings
from robustbench.inputs.grids.frame_grid import frame_grid
from robustbench.inputs.grids.grid import Grid
from robustbench.inputs.layouts.choice import read_grid
from robustbench.inputs.layouts.columns import Wanted, is_distinct, wordy_columns
from robustbench.inputs.layouts.matrix import read_matrices
from robustbench.inputs.layouts.probabilities import read_probabilities
from robustbench.inputs.request import Dialect


class _Misfit(InputError):
    """The labels are not the problem's, so the layout may be another."""


def frame_table(frame: Any, variables: Variables | None, size: int | None, note: Note) -> Table:
    if frame.empty:
        raise InputError(f"the table of costs is empty: its shape is {frame.shape}")
    if variables is None:
        return _without_known_labels(frame, size, note)
    layouts: dict[str, Callable[[Note], Table]] = {
        "column labels": lambda note: _by_rows(frame.T, variables, note, transposed=True),
        "row labels": lambda note: _by_rows(frame, variables, note),
        "columns of labels": lambda note: _as_in_a_file(frame, variables, note),
    }
    positional = axis_labels(frame, 1) is None and frame.shape[1] == len(variables.labels)
    if variables.are_edges and not positional:
        first, *others = frame.columns
        labelled = len(others) == len(frame) and list(frame.iloc[:, 0]) == others
        matrix = frame.set_index(first) if labelled else frame
        layouts["labels as a matrix"] = lambda note: matrix_table({"cost": matrix}, variables, note)
    causes = []
    for name, read in layouts.items():
        notes: list[str] = []
        try:
            table = read(notes.append)
        except _Misfit as error:
            causes.append(f"by its {name}, {error}")
            continue
        for message in notes:
            note(message)
        return table
    if axis_labels(frame, 1) is None:
        return replace(_by_rows(frame.T, None, note), positional=True)
    raise InputError(f"the table of costs does not fit the problem: {'; '.join(causes)}")


def matrix_table(frames: Mapping[Any, Any], variables: Variables | None, note: Note) -> Table:
    """From a matrix for each scenario. Its cells for pairs that the problem lacks are left out."""
    if variables is None or not variables.are_edges:
        raise InputError("a matrix for each scenario needs a graph, or a problem on edges or pairs")
    first = next(iter(frames.values()))
    on_nodes = variables.noun == "edge" and set(first.index) == set(first.columns)
    wanted = Wanted(2, "edges" if on_nodes else "pairs", not variables.undirected)
    known = {label[:2] for label in variables.labels}
    known |= {(v, u) for u, v in known} if variables.undirected else set()
    if not any((u, v) in known for u in first.index[:50] for v in first.columns):
        raise _Misfit(f"no row and column form one of the {variables.noun}s")
    sheets = {}
    for name, frame in frames.items():
        used = [[(u, v) in known for v in frame.columns] for u in frame.index]
        grid = frame_grid(frame.astype(object).where(np.array(used), 1), True, with_index=True)
        sheets[str(name)] = grid, list(range(len(grid.names)))
    table = read_matrices(sheets, wanted, note)
    return replace(
        table.only([k for k, pair in enumerate(table.labels) if pair in known]), rows=None
    )


def _without_known_labels(frame: Any, size: int | None, note: Note) -> Table:
    """Each row is a scenario, unless the frame shows that its rows are the variables."""
    grid = frame_grid(frame, True, with_index=False)
    others = [k for k, name in enumerate(grid.names) if not headings.is_scenario(name)]
    named = any(headings.words(name) in headings.NEVER_COSTS for name in grid.names)
    wordy = wordy_columns(grid, others)
    plain = not (named or any(headings.is_probability(cell) for cell in grid.texts(0)))
    if (
        plain
        and wordy == [0]
        and len(frame) != size == frame.shape[1] - 1
        and is_distinct(grid.texts(0))
    ):
        return _by_rows(frame.set_index(frame.columns[0]).T, None, note, transposed=True)
    # An oracle's variable may well be called `item` or `node`, so that alone proves nothing.
    shown = size is not None or len(others) < frame.shape[1] or _has_ends(grid)
    if wordy or (named and shown and size != frame.shape[1]):
        return _as_in_a_file(frame, None, note)
    if _index_holds_variables(frame, size):
        note("each row is read as a variable, and each column as a scenario")
        return _by_rows(frame, None, note)
    all_variables = Variables(list(frame.columns)) if size == frame.shape[1] else None
    return _by_rows(frame.T, all_variables, note, transposed=True, checked=False)


def _index_holds_variables(frame: Any, size: int | None) -> bool:
    title = frame.index.name
    if any(headings.is_probability(str(label)) for label in frame.index[[0, -1]]):
        return True
    if title is None or headings.is_scenario(str(title)):
        return False
    width = sum(not headings.is_probability(str(name)) for name in frame.columns)
    fits = len(frame) == size != width
    return fits or headings.words(str(title)) in ("item", "variable")


def _by_rows(
    frame: Any,
    variables: Variables | None,
    note: Note,
    transposed: bool = False,
    checked: bool = True,
) -> Table:
    """The index holds the variables. It may also hold the scenarios' names and probabilities."""
    known = {label for label in variables.labels if isinstance(label, str)} if variables else ()

    def rows_that(test: Callable[[str], bool]) -> list[int]:
        labels = enumerate(frame.index)
        return [
            k for k, name in labels if isinstance(name, str) and name not in known and test(name)
        ]

    weighing = rows_that(headings.is_probability)
    naming = rows_that(lambda name: headings.is_scenario(name) or headings.is_id(name))
    kept = np.setdiff1d(np.arange(len(frame)), weighing + naming)
    labels = list(frame.index[kept])
    if variables and checked:
        _require_fit(variables, labels)
    for row in naming:
        note(f"{quoted(frame.index[row])} is read as the names of the scenarios")
    names = list(map(str, frame.iloc[naming[0]] if naming else frame.columns))
    columns = list(range(len(names)))
    for column in () if transposed else columns.copy():
        if headings.is_id(names[column]) or headings.is_probability(names[column]):
            note(f"column {quoted(names[column])} is skipped; rename it if it holds costs")
            columns.remove(column)
    names = [names[column] for column in columns]
    values = _numbers(frame.iloc[kept, columns], labels, names, note)
    table = Table("", ("variable",), [(label,) for label in labels], tuple(names), values)
    if weighing:
        grid = frame_grid(frame.iloc[weighing[:1]], True, with_index=False)
        table = replace(table, probabilities=read_probabilities(grid, columns)[0])
    return table


def _as_in_a_file(frame: Any, variables: Variables | None, note: Note) -> Table:
    grid = frame_grid(frame, True, with_index=any(name is not None for name in frame.index.names))
    pairs = variables.are_edges if variables else _has_ends(grid)
    wanted = Wanted(2 if pairs else 1, directed=bool(variables and not variables.undirected))
    try:
        table = read_grid(grid, wanted, Dialect(), note)
    except InputError as error:
        certain = not variables or _has_ends(grid)
        raise (InputError if certain else _Misfit)(error) from None
    if variables:
        _require_fit(variables, table.keys)
    return replace(table, rows=None)


def _has_ends(grid: Grid) -> bool:
    return bool(headings.named_ends(dict(enumerate(grid.names))))


def _require_fit(variables: Variables, labels: list[Any]) -> None:
    try:
        variables.order_in(labels)
    except (InputError, TypeError) as error:  # A TypeError is from cells that are no labels.
        raise _Misfit(error) from None


def _numbers(frame: Any, labels: list[Any], names: list[str], note: Note) -> Floats:
    for row, column in np.argwhere(frame.isna().to_numpy())[:1].tolist():
        raise InputError(
            f"the cost of {labels[row]!r} in scenario {names[column]!r} is nan; "
            "write a number, or inf for what cannot be used"
        )
    try:
        return cost_array(frame.to_numpy(), "the scenario costs", 2)
    except InputError:
        if frame.empty:
            raise
    grid = frame_grid(frame.set_axis(names, axis=1), True, with_index=False)
    return grid.numbers(list(range(len(names))), note)
