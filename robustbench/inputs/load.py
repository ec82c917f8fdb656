"""A user's files as the tables, problems and sets that `build` takes."""

from dataclasses import replace
from pathlib import Path

from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.inputs.arrays import ARRAY_SUFFIXES, read_array_table, read_matrix
from robustbench.inputs.authors import is_authors_file, read_authors
from robustbench.inputs.build import LabelledInstance, build
from robustbench.inputs.delimited import read_table
from robustbench.inputs.labels import check_labels, has_pairs
from robustbench.inputs.limits import check_file
from robustbench.inputs.request import PROBLEM_PARAMETERS, SET_PARAMETERS, Request
from robustbench.instances.files import SUFFIX, read_instance
from robustbench.problems.base import Problem

_STRUCTURE_OPTIONS = ("problem", "label_columns", *PROBLEM_PARAMETERS)
_MODEL_ENDINGS = (".lp", ".mps", ".lp.gz", ".mps.gz")
_OTHER_FORMATS = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "save the sheet as CSV"),
    ".tsp": "make an instance of it with `robustbench generate --problem tsp --tsplib FILE`",
}


def load(request: Request, note: Note) -> LabelledInstance:
    path = request.path
    for file in request.files:
        check_file(file)
        if advice := _OTHER_FORMATS.get(file.suffix.lower()):
            raise InputError(f"{file}: this format is not read; {advice}")
    if path.suffix.lower() == SUFFIX:
        options = ("costs", "uncertainty", *_STRUCTURE_OPTIONS, *SET_PARAMETERS)
        request.refuse(options, f"{path}, an instance that is complete as it is")
        instance = read_instance(path)
        user = build(instance.name, instance.problem, instance.uncertainty, request, note)
        return replace(user, variables=user.variables.as_text())
    structure: Problem | Table
    if path.name.lower().endswith(_MODEL_ENDINGS):
        structure, costs = _model(request, note)
    else:
        structure = costs = _table(request, note)
        check_labels(costs, request.problem_kind, note)
    return build(path.stem, structure, costs, _with_side_tables(request, costs, note), note)


def read_costs(path: Path, kind: type[Problem], request: Request, note: Note) -> Table:
    """A table with a row for each variable of such a problem."""
    if has_pairs(kind) and request.label_columns is not None:
        raise InputError("--label-columns goes with --oracle or a problem on items")
    if path.suffix.lower() in ARRAY_SUFFIXES:
        if request.set_kind.telltale_columns:
            wanted = request.set_kind.kind
            raise InputError(f"{path}: holds scenarios; a {wanted} set needs a table")
        return read_array_table(path, kind)
    label_columns = request.label_columns or (2 if has_pairs(kind) else 1)
    return read_table(path, label_columns, request.dialect, note)


def _table(request: Request, note: Note) -> Table:
    path = request.path
    if request.dialect.header_row is None and is_authors_file(path):
        return read_authors(path, request.costs, request.dialect.encoding, note)
    request.refuse(("costs",), f"{path}, which is neither a model nor a graph file")
    return read_costs(path, request.problem_kind, request, note)


def _model(request: Request, note: Note) -> tuple[Problem, Table]:
    from robustbench.problems.model.reader import read_model

    request.refuse(_STRUCTURE_OPTIONS, f"{request.path}, a model that is the problem itself")
    if request.costs is None:
        raise InputError(f"{request.path}: a model needs --costs, a table with a row per variable")
    model = read_model(request.path)
    if model.maximizes and not request.maximize:
        note(
            f"{request.path} maximises, but its objective is ignored, and costs are minimised; "
            "give --maximize if the numbers are profits"
        )
    return model, read_costs(request.costs, type(model), request, note)


def _with_side_tables(request: Request, costs: Table, note: Note) -> Request:
    """The request with the set's further files read."""
    dialect = replace(request.dialect, separator=None, header_row=None)
    parameters = dict(request.parameters)
    for parameter in request.set_kind.parameters:
        if not isinstance(path := parameters.get(parameter.name), Path):
            continue
        if parameter.per_variable and path.suffix.lower() in ARRAY_SUFFIXES:
            parameters[parameter.name] = read_matrix(path, f"the {parameter.name}")
        else:
            label_columns = len(costs.headings) if parameter.per_variable else 1
            parameters[parameter.name] = read_table(path, label_columns, dialect, note)
    return replace(request, parameters=parameters)
