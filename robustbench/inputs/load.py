"""From a user's files to an instance whose variables keep the user's labels."""

from dataclasses import dataclass
from pathlib import Path

from robustbench.core.errors import InputError
from robustbench.inputs.arrays import ARRAY_SUFFIXES, read_array_table
from robustbench.inputs.authors import is_authors_file, read_authors
from robustbench.inputs.delimited import read_table
from robustbench.inputs.limits import check_file
from robustbench.inputs.request import PAIR_PROBLEMS, SET_OPTIONS, Request
from robustbench.inputs.sets import build_set
from robustbench.inputs.structure import build_problem
from robustbench.inputs.table import Note, Table
from robustbench.instances.files import SUFFIX, read_instance
from robustbench.instances.instance import Instance
from robustbench.problems.assignment import Assignment
from robustbench.problems.base import Problem
from robustbench.problems.model import BinaryModel
from robustbench.problems.model.reader import read_model
from robustbench.problems.mst import SpanningTree
from robustbench.problems.tsp import Tour
from robustbench.uncertainty.scenarios import Scenarios

_STRUCTURE_OPTIONS = ("problem", "count", "oracle", "label_columns")
_MODEL_ENDINGS = (".lp", ".mps", ".lp.gz", ".mps.gz")
_OTHER_FORMATS = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "save the sheet as CSV"),
    ".tsp": "make an instance of it with `robustbench generate --problem tsp --tsplib FILE`",
}


@dataclass(frozen=True, eq=False)
class LabelledInstance:
    instance: Instance
    headings: tuple[str, ...]
    labels: list[tuple[str, ...]]
    """For each variable, one label under each heading."""

    def summary(self) -> str:
        problem, uncertainty = self.instance.problem, self.instance.uncertainty
        size = f"{problem.size} variables"
        if isinstance(problem, SpanningTree | Tour):
            size = f"{problem.graph.nodes} nodes and {problem.size} edges"
        elif isinstance(problem, Assignment):
            size = f"{problem.size} pairs between {problem.sides[0]} and {problem.sides[1]} members"
        costs = f"{uncertainty.kind} uncertainty"
        if isinstance(uncertainty, Scenarios):
            costs = f"{len(uncertainty.costs)} scenario(s)"
        return f"{problem.kind.replace('black_box', 'your oracle')} on {size}, with {costs}"


def load(request: Request, note: Note) -> LabelledInstance:
    path = request.path
    for file in request.files:
        check_file(file)
        if advice := _OTHER_FORMATS.get(file.suffix.lower()):
            raise InputError(f"{file}: this format is not read; {advice}")
    if path.suffix.lower() == SUFFIX:
        options = ("costs", "uncertainty", *_STRUCTURE_OPTIONS, *SET_OPTIONS)
        request.refuse(options, f"{path}, an instance that is complete as it is")
        instance = read_instance(path)
        return LabelledInstance(instance, *_own_labels(instance.problem))
    problem: Problem
    if path.name.lower().endswith(_MODEL_ENDINGS):
        problem, table = _model(request, note)
    else:
        table = _table(request, note)
        problem = build_problem(table, request, note)
    instance = Instance(path.stem, problem, build_set(table, request, note))
    return LabelledInstance(instance, table.headings, table.labels)


def _table(request: Request, note: Note) -> Table:
    path = request.path
    if request.dialect.header_row is None and is_authors_file(path):
        return read_authors(path, request.costs, request.dialect.encoding, note)
    request.refuse(("costs",), f"{path}, which is neither a model nor a graph file")
    return _costs(path, request.kind, request, note)


def _costs(path: Path, kind: str, request: Request, note: Note) -> Table:
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return read_array_table(path, kind)
    label_columns = request.label_columns or (2 if kind in PAIR_PROBLEMS else 1)
    return read_table(path, label_columns, request.dialect, note)


def _model(request: Request, note: Note) -> tuple[BinaryModel, Table]:
    request.refuse(_STRUCTURE_OPTIONS, f"{request.path}, a model that is the problem itself")
    if request.costs is None:
        raise InputError(f"{request.path}: a model needs --costs, a table with a row per variable")
    model = read_model(request.path)
    if model.maximizes:
        note(f"{request.path}: its objective is ignored, and costs are minimised; negate profits")
    table = _costs(request.costs, "model", request, note)
    return model, table.ordered([(name,) for name in model.names], "model variable")


def _own_labels(problem: Problem) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """The labels that an instance file holds, or else numbers from 0."""
    if isinstance(problem, SpanningTree | Tour):
        graph = problem.graph
        return ("from", "to"), [tuple(map(graph.label, edge)) for edge in graph.edges.tolist()]
    if isinstance(problem, Assignment):
        left = problem.left_labels or range(problem.sides[0])
        right = problem.right_labels or range(problem.sides[1])
        return ("from", "to"), [(str(left[u]), str(right[v])) for u, v in problem.pairs.tolist()]
    if isinstance(problem, BinaryModel):
        return ("variable",), [(name,) for name in problem.names]
    return ("item",), [(str(item),) for item in range(problem.size)]
