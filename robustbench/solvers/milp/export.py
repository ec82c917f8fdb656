"""An instance as a complete MILP in an MPS or LP file, for any other solver.

The model is the textbook one, in the user's own units. The variable `x7` is the instance's
variable 7, and those called `y` belong to the worst case or to a flow.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from robustbench.core.arrays import FREE, Floats
from robustbench.core.errors import InputError
from robustbench.core.files import write_atomically
from robustbench.core.oracles import Query
from robustbench.core.text import Note, listed
from robustbench.instances.instance import Instance
from robustbench.problems.base import Domain
from robustbench.problems.model.mixed import NO_LIMIT, MixedModel
from robustbench.problems.rows import Row
from robustbench.solvers.milp.options import cone_refusal
from robustbench.solvers.milp.program import Program, connecting_flows, path_flows, tree_lp
from robustbench.uncertainty.formulation import Formulation, Frame, stack
from robustbench.uncertainty.intervals.reformulation import with_exact_lp

_TERMS_IN_A_LINE = 5
_SIGNATURE = "Exported by robustbench"
_LARGE = 1e8
"""Beside a larger coefficient, a solver's tolerances hide the costs of ordinary size."""
_UNREADABLE = 1e15
"""HiGHS refuses a file with such a coefficient in a row."""
_PROHIBITIVE = 1e4
"""A cost is prohibitive if it is so many times that of a solution, or of any other variable."""


class _Model(NamedTuple):
    comments: list[str]
    names: list[str]
    costs: Floats
    domain: Domain
    rows: list[Row]
    """Each has one side, or two equal ones, since LP files have no common form for a range."""


def write_milp(instance: Instance, path: Path, note: Note) -> None:
    """In the format that the name's ending asks for."""
    writers = {".mps": _mps_lines, ".lp": _lp_lines}
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: the name must end in .mps or .lp")
    lines = writers[path.suffix.lower()](_model(instance, note))
    write_atomically(path, "".join(f"{line}\n" for line in lines))


def is_export(path: Path) -> bool:
    """Whether `write_milp` wrote this file, so that it is not a user's own model."""
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.readline(100)


def _model(instance: Instance, note: Note) -> _Model:
    problem = instance.problem
    if not problem.has_rows:
        raise InputError(f"{instance.name}: a black-box oracle has no constraints to write")
    if reason := cone_refusal(instance, "it cannot be written as a MILP"):
        raise InputError(reason)
    formulation, domain, changes = _readable(instance)
    rows, flows = path_flows(problem, len(formulation.objective))
    if instance.rules or not flows:
        rows += instance.constraints()
    if instance.has_lazy_rows:
        more_rows, more_flows = connecting_flows(problem, len(formulation.objective) + flows)
        rows, flows = rows + more_rows, flows + more_flows
    program = Program.of(formulation, domain, rows, flows)
    costs, domain = program.costs * formulation.units.unit, program.domain
    names = [f"x{k}" for k in range(problem.size)]
    names += [f"y{k}" for k in range(len(costs) - problem.size)]
    if formulation.units.offset:  # Programs disagree on the sign of a constant in an MPS file.
        costs, names = np.append(costs, formulation.units.offset), [*names, "Constant"]
        domain = domain.with_continuous(np.ones(1)).within(len(costs) - 1, 1.0, 1.0)
    if np.abs(costs).max() >= NO_LIMIT:
        raise InputError(
            f"{instance.name}: its costs cannot be written below {NO_LIMIT:g}, which MILP solvers "
            "take for infinite, as good solutions may have to pay them; change their unit"
        )
    for change in changes:
        note(change)
    comments = [f"{_SIGNATURE} from {ascii(instance.name)}", *changes]
    if variables := problem.variables():
        comments += [f"x{k} is {ascii(label)[:200]}" for k, label in enumerate(variables.labels)]
    sides = [side for row in program.rows for side in _one_sided(row)]
    return _Model(comments, names, costs, domain, sides)


def _readable(instance: Instance) -> tuple[Formulation, Domain, list[str]]:
    """The worst case in numbers that solvers take, the variables' domain, and what was changed."""
    problem, changes = instance.problem, []
    domain = problem.domain
    frame = Frame(1.0, None, np.ones(problem.size, dtype=bool), is_signed=domain.lower < 0)
    formulation = _formulation(instance, frame)
    sizes = formulation.column_sizes()[: problem.size]
    sizes = np.maximum(sizes, np.abs(instance.uncertainty.center))
    if isinstance(problem, MixedModel):
        # No cost rules out an amount, of which a solution may take a tiny one.
        cap = _PROHIBITIVE * sizes[sizes < _UNREADABLE].max(initial=0.0)
        capped = formulation.capped(cap, domain.with_continuous(formulation.lower).lower >= 0)
        if cap and max(cap, _largest(capped)) < _UNREADABLE <= formulation.largest:
            names = _names(sizes >= _UNREADABLE)
            change = (
                f"The costs of {names} are lowered to {cap:g}; the optimum holds if these are 0"
            )
            return capped, domain, [change]
    elif sizes.max() > _LARGE and (unused := _prohibited(instance, sizes)).any():
        frame, domain = replace(frame, allowed=~unused), Domain.binary(~unused)
        formulation = _formulation(instance, frame)
        changes.append(f"For their prohibitive costs, {_names(unused)} are fixed to 0")
    if (largest := _largest(formulation)) >= _UNREADABLE:
        unit = 2.0 ** math.ceil(math.log2(largest / _LARGE))
        formulation = _formulation(instance, replace(frame, unit=unit))
        changes.append(
            f"The worst case's variables count in units of {unit:.17g}, "
            "and a solver may overlook costs that are far smaller"
        )
    return formulation, domain, changes


def _prohibited(instance: Instance, sizes: Floats) -> np.ndarray:
    """The variables that alone cost far more than some solution, so that no optimum has them."""
    problem, uncertainty = instance.problem, instance.uncertainty
    x = instance.oracle().minimize(Query(sizes, np.full(problem.size, FREE, np.int8))).x
    if x is None:  # Without any solution, no cost matters.
        return sizes > _LARGE
    budget = _PROHIBITIVE * max(abs(uncertainty.worst_case(x)), uncertainty.scale)
    return ~uncertainty.affordable(problem.cardinality, budget) & (x == 0)


def _largest(formulation: Formulation) -> float:
    """A side counts only if it forces large values. A row with a far side is merely slack."""
    sides = np.append(formulation.row_lower, -formulation.row_upper)
    return max(formulation.largest, sides.max(initial=0.0))


def _names(marked: np.ndarray) -> str:
    names = [f"x{k}" for k in np.flatnonzero(marked)]
    return f"{len(names)} variable(s) ({listed(names, quote=str)})"


def _formulation(instance: Instance, frame: Frame) -> Formulation:
    problem = instance.problem
    uncertainty: Any = instance.uncertainty
    formulation = uncertainty.reformulate(frame)
    if formulation.separate is None:
        return formulation
    if problem.kind == "mst" and not instance.rules:
        return with_exact_lp(uncertainty, frame, *tree_lp(problem))
    raise InputError(
        f"{instance.name}: a regret over intervals has a compact model only for trees, paths, "
        "assignments and selections, and without side rules"
    )


def _one_sided(row: Row) -> list[Row]:
    if not row.coefficients.any():  # An LP file has no row without a variable.
        row = row._replace(indices=np.zeros(1, np.int32), coefficients=np.zeros(1))
    if row.lower == row.upper:
        return [row]
    halves = row._replace(lower=-math.inf), row._replace(upper=math.inf)
    return [half for half in halves if math.isfinite(_side(half))]


def _side(row: Row) -> float:
    return float(row.upper if row.lower == -math.inf else row.lower)


def _sense(row: Row, at_most: str, equal: str, at_least: str) -> str:
    if row.lower == row.upper:
        return equal
    return at_most if row.lower == -math.inf else at_least


def _lp_lines(model: _Model) -> Iterator[str]:
    def terms(indices: np.ndarray, coefficients: Floats) -> Iterator[str]:
        pairs = zip(indices.tolist(), coefficients.tolist(), strict=True)
        texts = [f"{value + 0.0:+} {model.names[index]}" for index, value in pairs]
        for start in range(0, len(texts), _TERMS_IN_A_LINE):
            yield "  " + " ".join(texts[start : start + _TERMS_IN_A_LINE])

    yield from (f"\\ {comment}" for comment in model.comments)
    yield "Minimize\n cost:"
    yield from terms(np.arange(len(model.costs)), model.costs)
    yield "Subject To"
    for number, row in enumerate(model.rows):
        yield f" r{number}:"
        yield from terms(row.indices, row.coefficients)
        yield f"  {_sense(row, '<=', '=', '>=')} {_side(row)}"
    yield "Bounds"
    lower, upper, integer = (part.tolist() for part in model.domain)
    for name, least, most in zip(model.names, lower, upper, strict=True):
        yield f" {least} <= {name} <= {most:+}"
    yield "Generals"
    yield from (f" {name}" for name, whole in zip(model.names, integer, strict=True) if whole)
    yield "End"


def _mps_lines(model: _Model) -> Iterator[str]:
    yield from (f"* {comment}" for comment in model.comments)
    # Without FREE, CBC reads fixed columns if the first variable is continuous.
    yield "NAME robust FREE\nROWS\n N  cost"
    yield from (f" {_sense(row, 'L', 'E', 'G')}  r{k}" for k, row in enumerate(model.rows))
    yield "COLUMNS"
    matrix, in_integers = stack(model.rows, len(model.names))[0].tocsc(), False
    lower, upper, integer = (part.tolist() for part in model.domain)
    for column, name in enumerate(model.names):
        if integer[column] != in_integers:
            in_integers = integer[column]
            yield _marker(in_integers)
        yield f"    {name}  cost  {float(model.costs[column])}"
        entries = slice(*matrix.indptr[column : column + 2])
        pairs = zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True)
        yield from (f"    {name}  r{row}  {value}" for row, value in pairs)
    if in_integers:
        yield _marker(False)
    yield "RHS"
    yield from (f"    rhs  r{k}  {_side(row)}" for k, row in enumerate(model.rows) if _side(row))
    yield "BOUNDS"
    for name, least, most in zip(model.names, lower, upper, strict=True):
        yield f" MI bound  {name}" if least == -math.inf else f" LO bound  {name}  {least}"
        yield f" PL bound  {name}" if most == math.inf else f" UP bound  {name}  {most}"
    yield "ENDATA"


def _marker(starts_integers: bool) -> str:
    return "    MARKER  'MARKER'  " + ("'INTORG'" if starts_integers else "'INTEND'")
