"""The uncertainty set that a table's columns describe."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import UncertaintySet
from robustbench.inputs.arrays import ARRAY_SUFFIXES, numbers, read_arrays
from robustbench.inputs.delimited import read_table
from robustbench.inputs.request import Request
from robustbench.inputs.rows import quoted
from robustbench.inputs.table import Note, Table
from robustbench.uncertainty.scenarios import Scenarios

_SPREADS = ("deviation", "std", "variance")


def build_set(table: Table, request: Request, note: Note) -> UncertaintySet:
    if request.set_kind != "scenarios" and not table.rows:
        raise InputError(f"{table.path}: holds scenarios; a {request.set_kind} set needs a table")
    return _BUILDERS[request.set_kind](table, request, note)


def _scenarios(table: Table, request: Request, note: Note) -> Scenarios:
    names = {name.casefold() for name in table.columns}
    if not request.uncertainty and len(names) == 2:
        kind = "polytope" if names == {"lower", "upper"} else None
        if "nominal" in names and names.intersection(_SPREADS):
            kind = "budgeted" if "deviation" in names else "ellipsoid"
        if kind:
            raise InputError(
                f"{table.path}: the columns {_listed(table.columns)} do not look like scenarios; "
                f"give --uncertainty {kind}, or --uncertainty scenarios if they are"
            )
    constants = table.constants
    if request.constants:
        if constants is not None:
            request.refuse(("constants",), f"{table.path}, which holds constants already")
        constants = _by_column(request.constants, table.columns, "scenario", request, note)
    return Scenarios(table.values.T, constants, table.columns)


def _budgeted(table: Table, request: Request, note: Note) -> UncertaintySet:
    from robustbench.uncertainty.budgeted import Budgeted

    columns = _named(table, "a budgeted set", ("nominal", "deviation"))
    assert request.budget is not None
    return Budgeted(columns["nominal"], columns["deviation"], request.budget)


def _ellipsoid(table: Table, request: Request, note: Note) -> UncertaintySet:
    from robustbench.uncertainty.ellipsoid import Ellipsoid

    if request.covariance:
        columns = _named(table, "with --covariance, an ellipsoid", ("nominal",))
        covariance = _covariance(request.covariance, table, request, note)
    else:
        layouts = ("nominal", "std"), ("nominal", "variance")
        columns = _named(table, "without --covariance, an ellipsoid", *layouts)
        covariance = columns["std"] ** 2 if "std" in columns else columns["variance"]
    radius = 1.0 if request.radius is None else request.radius
    try:
        return Ellipsoid(columns["nominal"], covariance, radius)
    except InputError as error:
        raise InputError(f"{request.covariance or table.path}: {error}") from None


def _polytope(table: Table, request: Request, note: Note) -> UncertaintySet:
    from scipy.sparse import csr_array, eye_array, vstack

    from robustbench.uncertainty.polytope import Polytope

    blocks, limits, inequalities = [], [], []
    for index, name in enumerate(table.columns):
        if sign := {"lower": -1.0, "upper": 1.0}.get(name.casefold()):
            blocks.append(sign * eye_array(len(table.labels)))
            limits.append(sign * table.values[:, index])
        else:
            inequalities.append(index)
    names = tuple(table.columns[index] for index in inequalities)
    if request.rhs:
        limits.append(_by_column(request.rhs, names, "inequality", request, note))
        blocks.append(csr_array(table.values[:, inequalities].T))
    elif names:
        raise InputError(
            f"{table.path}: the column {quoted(names[0])} is neither 'lower' nor 'upper', so it is "
            "an inequality, which needs a right-hand side from --rhs"
        )
    try:
        return Polytope(csr_array(vstack(blocks)), np.concatenate(limits))
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(map(quoted, names[:5])) + (", ..." if len(names) > 5 else "")


def _named(table: Table, what: str, *layouts: tuple[str, ...]) -> dict[str, Floats]:
    """The columns by name. They must be those of one of the layouts, in any order."""
    names = [name.casefold() for name in table.columns]
    if sorted(names) not in map(sorted, layouts):
        expected = ", or ".join(" and ".join(map(repr, layout)) for layout in layouts)
        raise InputError(
            f"{table.path}: {what} needs just {expected} after the labels, "
            f"but the columns are {_listed(table.columns)}"
        )
    columns = dict(zip(names, table.values.T, strict=True))
    for name in columns.keys() & _SPREADS:
        if columns[name][index := int(np.argmin(columns[name]))] < 0:
            raise InputError(f"{table.path}: {table.where(index)}, column {name!r}: negative")
    return columns


def _side_table(path: Path, label_columns: int, request: Request, note: Note) -> Table:
    dialect = replace(request.dialect, separator=None, header_row=None)
    return read_table(path, label_columns, dialect, note)


def _by_column(
    path: Path, names: tuple[str, ...], what: str, request: Request, note: Note
) -> Floats:
    """From a file of names and numbers, the number for each of a table's columns."""
    table = _side_table(path, 1, request, note)
    if len(table.columns) != 1:
        raise InputError(f"{path}: expected two columns, the {what}'s name and a number")
    return table.ordered([(name,) for name in names], what).values[:, 0]


def _covariance(path: Path, table: Table, request: Request, note: Note) -> Floats:
    size = len(table.labels)
    given = None
    if path.suffix.lower() in ARRAY_SUFFIXES:
        matrix = numbers(path, read_arrays(path)["costs"], "the covariance", 2)
    else:
        given = _side_table(path, len(table.headings), request, note)
        matrix = given.values
    if matrix.shape != (size, size):
        raise InputError(f"{path}: expected {size} by {size} covariances, not {matrix.shape}")
    if given is None:
        return matrix
    rows = given.ordered(table.labels, "variable").values
    named = [(name,) for name in given.columns]
    columns = named if set(named) == set(given.labels) else given.labels
    position = {label: index for index, label in enumerate(columns)}
    return rows[:, [position[label] for label in table.labels]]


_BUILDERS: dict[str, Callable[[Table, Request, Note], UncertaintySet]] = {
    "scenarios": _scenarios,
    "budgeted": _budgeted,
    "polytope": _polytope,
    "ellipsoid": _ellipsoid,
}
