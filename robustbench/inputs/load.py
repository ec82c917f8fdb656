"""A user's files as the tables, problems and sets that `build` takes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.files import STANDARD_INPUT, Source, check_file
from robustbench.core.table import Table
from robustbench.core.text import Note
from robustbench.inputs.build import LabelledInstance, build, refuse_infinite
from robustbench.inputs.formats.arrays import read_array_table, read_matrix
from robustbench.inputs.formats.delimited import tntp_facts
from robustbench.inputs.formats.graphs import is_atsp, is_authors_file, read_authors, read_tsplib
from robustbench.inputs.formats.tables import format_of, open_source, read_table
from robustbench.inputs.request import (
    PROBLEM_PARAMETERS,
    SET_PARAMETERS,
    Dialect,
    Request,
    has_pairs,
    is_directed,
)
from robustbench.inputs.roles.columns import Wanted
from robustbench.instances.files import parse_header
from robustbench.problems.base import Problem
from robustbench.problems.model import LinearModel
from robustbench.problems.path import ShortestPath
from robustbench.problems.rows import Row
from robustbench.problems.rules import Rules
from robustbench.problems.tsp import Tour

_STRUCTURE_OPTIONS = ("problem", "label_columns", *PROBLEM_PARAMETERS)


def load(request: Request, note: Note) -> LabelledInstance:
    from robustbench.problems.model.reader import is_model

    for file in request.files:
        check_file(file)
    if request.files.count(STANDARD_INPUT) > 1:
        raise InputError("only one file can come from standard input")
    structure: Problem | Table
    source = open_source(request.path)
    name = source.unpacked_name.stem
    # A table from a pipe may start as a model does, but it comes without --costs.
    if is_model(source) and (request.path.is_file() or request.costs):
        structure, costs = _model(source, request, note)
    else:
        if format_of(source) == "instance":
            return _instance(source, request, note)
        if format_of(source) == "tsplib":
            request = _for_tsplib(source, request)
        structure = costs = _table(source, request, note)
        # Edges may be parallel, also where the user's oracle gets them under several labels.
        if request.problem_kind.noun in ("items", "pairs") or len(costs.headings) == 1:
            costs.require_distinct()
    user = build(name, structure, costs, _with_side_tables(request, costs, note), note)
    if structure is costs and format_of(source) == "tntp":
        return _without_zones(user, source, request, note)
    return user


def read_costs(path: Path, user: LabelledInstance, request: Request, note: Note) -> Table:
    """Further scenarios for a problem that was loaded."""
    problem = user.instance.problem
    directed = problem.noun == "edges" and not user.variables.undirected
    as_scenarios = replace(request, uncertainty=None, parameters={"directed": directed})
    as_scenarios = replace(as_scenarios, dialect=replace(request.dialect, strict=False))
    table = _costs(open_source(path), type(problem), as_scenarios, note)
    if problem.noun == "pairs" and table.headings == user.headings[::-1] != user.headings:
        table = replace(table, labels=[pair[::-1] for pair in table.labels])
    return _without_placeholders(table.without(problem.own_columns), problem)


def _costs(source: Source, kind: type[Problem], request: Request, note: Note) -> Table:
    """A table with a row for each variable of such a problem."""
    dialect, given = request.dialect, request.parameters
    directed = is_directed(kind) or given.get("directed", False)
    if has_pairs(kind) and request.label_columns is not None:
        raise InputError("--label-columns goes with --oracle or a problem on items")
    if format_of(source) == "arrays":
        if request.dialect.strict:
            _refuse_table_options(source, request)
        if request.set_kind.telltale_columns:
            raise InputError(
                f"{source}: holds scenarios; a {request.set_kind.kind} set needs a table"
            )
        return read_array_table(source, kind, directed)
    stated = len(dialect.ends or dialect.label) if dialect.layout != "transposed" else 0
    wanted = Wanted(
        label_columns=2 if has_pairs(kind) else stated or request.label_columns or 1,
        noun=kind.noun,
        directed=directed,
        rule_columns=request.rule_columns,
        own_columns=kind.own_columns,
        scenarios=not request.set_kind.telltale_columns,
        terminals=tuple(str(given[end]) for end in ("source", "target") if end in given),
    )
    return read_table(source, wanted, dialect, note)


def _table(source: Source, request: Request, note: Note) -> Table:
    dialect = request.dialect
    if dialect.header_row is None and not dialect.separator and is_authors_file(source):
        _refuse_table_options(source, request)
        scenarios = open_source(request.costs) if request.costs else None
        return read_authors(source, scenarios, request.dialect.encoding, note)
    request.refuse(("costs",), f"{source}, which is neither a model file nor a graph file")
    if format_of(source) == "tsplib":
        _refuse_table_options(source, request)
        directed = is_directed(request.problem_kind) or "directed" in request.parameters
        return read_tsplib(source, directed, note)
    return _costs(source, request.problem_kind, request, note)


def _for_tsplib(source: Source, request: Request) -> Request:
    """The problem is a tour unless another is named, and an ATSP file gives it directions."""
    names_other = request.problem or request.parameters.keys() & {*PROBLEM_PARAMETERS} - {
        "directed"
    }
    request = request if names_other else replace(request, problem=Tour.kind)
    if not is_atsp(source):
        return request
    if request.problem_kind.kind not in ("tsp", "atsp", "path"):
        raise InputError(f"{source}: its costs have directions, so it gives a tour or a path")
    return replace(request, parameters={**request.parameters, "directed": True})


def _without_zones(
    user: LabelledInstance, source: Source, request: Request, note: Note
) -> LabelledInstance:
    """The nodes below a TNTP file's FIRST THRU NODE are zones, where a route only starts or ends.

    A rule keeps it from their links. These stay variables, so a plan or a holdout may name them.
    """
    if (first := tntp_facts(source).get("FIRSTTHRUNODE", 1)) <= 1:
        return user
    zones = f"{source}: the nodes below {first} are zones"
    if request.problem_kind is not ShortestPath:
        note(f"{zones}, but only a path is kept from passing them")
        return user
    note(f"{zones}, which a route may start or end in, but not pass")
    ends = request.parameters["source"], request.parameters["target"]
    rows = [
        Row(np.array([link], np.int32), np.ones(1), 0, 0)
        for link, label in enumerate(user.variables.labels)
        if any(node.isdecimal() and float(node) < first and node not in ends for node in label[:2])
    ]
    rules = Rules(user.instance.problem.size, ["pass no zone"] * len(rows), rows)
    return replace(user, instance=user.instance.with_rules(rules))


def _instance(source: Source, request: Request, note: Note) -> LabelledInstance:
    options = ("costs", "uncertainty", *_STRUCTURE_OPTIONS, *SET_PARAMETERS)
    request.refuse(options, f"{source}, an instance that is complete as it is")
    _refuse_table_options(source, request)
    instance = parse_header(source.read(), Path(str(source))).load()
    user = build(instance.name, instance.problem, instance.uncertainty, request, note)
    with_rules = user.instance.with_rules(instance.rules)
    return replace(user, instance=with_rules, variables=user.variables.as_text())


def _model(source: Source, request: Request, note: Note) -> tuple[Problem, Table]:
    from robustbench.problems.model.reader import model_from

    request.refuse(_STRUCTURE_OPTIONS, f"{request.path}, a model that is the problem itself")
    if request.costs is None:
        raise InputError(f"{request.path}: a model needs --costs, a table with a row per variable")
    model = model_from(source, request.dialect.encoding, note)
    if model.maximizes and not request.maximize:
        note(
            f"{request.path} maximises, but the table's numbers are minimised as costs; "
            "give --maximize if they are profits"
        )
    costs = _costs(open_source(request.costs), type(model), request, note)
    return model, _without_placeholders(costs, model)


def _without_placeholders(table: Table, problem: Problem) -> Table:
    """A model's file may name variables that only its writer needed, and that were left out."""
    names = set(problem.placeholders) if isinstance(problem, LinearModel) else ()
    if not names:
        return table
    return table.only([row for row, key in enumerate(table.keys) if key not in names])


def _refuse_table_options(source: Source, request: Request) -> None:
    for option in ("layout", "ignore", "sheet", "ends", "label", "long", "only"):
        if getattr(request.dialect, option):
            raise InputError(f"--{option} goes with a table, which {source} is not")


def _with_side_tables(request: Request, costs: Table, note: Note) -> Request:
    """The request with the set's further files read."""
    given = request.dialect
    dialect = Dialect(encoding=given.encoding, decimal=given.decimal, layout="wide")
    parameters = dict(request.parameters)
    for parameter in request.set_kind.parameters:
        if not isinstance(path := parameters.get(parameter.name), Path):
            continue
        source = open_source(path)
        if parameter.per_variable and format_of(source) == "arrays":
            table = read_matrix(source, f"the {parameter.name}")
        else:
            wanted = Wanted(len(costs.headings) if parameter.per_variable else 1)
            table = read_table(source, wanted, dialect, note)
            refuse_infinite(table, "but must be finite")
        parameters[parameter.name] = table
    return replace(request, parameters=parameters)
