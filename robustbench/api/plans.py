"""Any plan, ours or the user's: reading it, checking it, and its cost in each scenario."""

import math
from collections.abc import Iterable, Mapping, Set
from numbers import Real
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import trimmed
from robustbench.core.table import Variables, shown
from robustbench.core.validation import axis_labels, finite_array, is_pandas
from robustbench.inputs.build import LabelledInstance
from robustbench.instances.instance import Instance
from robustbench.rules.stated import Lookup

NEARLY_WHOLE = 1e-6
"""A plan may come from a MILP solver, whose zeros and ones are off by this much."""
USES_CLOSED = "it uses what costs inf in some scenario"
_MOST_FAULTS = 10
_LARGE, _CANCELLED = 1e9, 1e4
"""A sum is added up exactly if its terms' sizes pass the first, or the second times the sum."""


def plan_vector(plan: Any, variables: Variables, has_amounts: bool = False) -> Binary:
    """From labels or positions, from a number for each variable, or from numbers by label.

    The numbers must be 0 or 1 unless the problem `has_amounts`.
    """
    size = len(variables.labels)
    if isinstance(plan, str):
        plan = [plan]
    if not isinstance(plan, Iterable) or getattr(plan, "ndim", 1) == 0 or hasattr(plan, "columns"):
        raise InputError(
            "a plan must be a result of `solve`, a 0/1 vector or a list of labels, "
            f"not of type {type(plan).__name__}"
        )
    if isinstance(plan, Mapping) or (is_pandas(plan) and _is_by_label(plan)):
        labels, amounts = list(plan.keys()), [amount for _, amount in plan.items()]  # type: ignore[attr-defined]
    elif _is_vector(entries := list(plan), size, has_amounts) and not isinstance(plan, Set):
        labels, amounts = None, entries
    else:
        labels, amounts = entries, [1] * len(entries)
    x = np.zeros(size)
    if amounts:
        places = slice(None) if labels is None else _positions(labels, variables)
        x[places] = finite_array(amounts, "the plan's numbers", 1)
    if has_amounts:
        return x  # type: ignore[return-value]
    if others := np.flatnonzero(~_are_bits(x)).tolist():
        k = others[0]
        raise InputError(f"the plan gives {shown(variables.labels[k])} {x[k]:g}, not 0 or 1")
    return (x > 0.5).astype(np.int8)


def _are_bits(numbers: Floats) -> np.ndarray:
    return np.abs(numbers - (numbers > 0.5)) <= NEARLY_WHOLE


def _is_by_label(series: Any) -> bool:
    return series.dtype.kind in "biuf" and axis_labels(series, 0) is not None


def _is_vector(entries: list[Any], size: int, has_amounts: bool) -> bool:
    """Whole numbers may also be positions. No position comes twice, so few lists can be both."""
    if not all(isinstance(entry, Real | np.bool_) for entry in entries):
        return False
    are_bits = bool(_are_bits(np.array(entries, dtype=np.float64)).all())
    if len(entries) == size:
        return are_bits or has_amounts or len(set(entries)) < size
    if are_bits and len(set(entries)) < len(entries):
        raise InputError(f"the plan has {len(entries)} entries, but there are {size} variables")
    return False


def _positions(labels: list[Any], variables: Variables) -> list[int]:
    if labels == list(variables.labels):  # Only their order tells parallel edges apart.
        return list(range(len(labels)))
    lookup, positions = Lookup(variables), {}
    for label in labels:
        position, *others = lookup.find(label, "the plan")
        if others:
            raise InputError(f"the plan: {shown(label)} fits several edges; give (u, v, key)")
        if position in positions:
            raise InputError(f"the plan holds {shown(variables.labels[position])} twice")
        positions[position] = label
    return list(positions)


def faults(instance: Instance, x: Binary, is_an_answer: bool = False) -> list[str]:
    """What keeps `x` from being a solution, as sentences.

    A user's oracle is not asked about an answer of its own, and a heuristic is never asked.
    """
    problem, found = instance.problem, []
    if not problem.is_black_box and instance.is_feasible(x):
        return []
    is_known = problem.is_heuristic or (problem.is_black_box and is_an_answer)
    if not is_known and not problem.is_feasible(x):
        found.append(f"it is no solution of the problem ({problem.summary()})")
    return found + [f"it breaks the rule: {name}" for name in instance.broken_rules(x)]


def checked_start(user: LabelledInstance, x: Binary) -> tuple[Binary | None, list[str]]:
    """The plan as a solver can take it; or None, and why it is no solution."""
    instance = user.instance
    problem: Any = instance.model or instance.problem
    if problem.has_amounts and not problem.is_feasible(x):
        near = problem.solution_near(x)  # Another solver's answer holds its rounding noise.
        if near is not None and np.allclose(near, x, NEARLY_WHOLE, NEARLY_WHOLE):
            x = near
    broken = faults(instance, x)
    if user.closed and user.closed.uses_any(x):
        broken.append(USES_CLOSED)
    if len(broken) > _MOST_FAULTS:
        broken[_MOST_FAULTS:] = [f"and {len(broken) - _MOST_FAULTS} more"]
    if broken:
        return None, broken
    # Such an oracle cannot tell a solution from its supersets, which cost no less.
    if problem.is_black_box and problem.nonnegative and not problem.is_heuristic:
        x = trimmed(instance.oracle(), x)
    return x, []


def scenario_values(costs: Floats, constants: Floats | float, x: Binary) -> Floats:
    """`costs @ x + constants`, in which huge terms do not hide the others."""
    (used,) = x.nonzero()
    terms = costs[:, used] * x[used]
    values, sizes = terms.sum(axis=1) + constants, np.abs(terms).sum(axis=1)
    for row in (sizes > np.minimum(_LARGE, _CANCELLED * np.abs(values))).nonzero()[0].tolist():
        values[row] = math.fsum([*terms[row], np.broadcast_to(constants, len(costs))[row]])
    return values


def changes(x: Binary, other: Binary) -> tuple[list[int], list[int]]:
    """The variables that `other` adds to `x` or raises, and those that it drops or lowers."""
    return np.flatnonzero(other > x).tolist(), np.flatnonzero(other < x).tolist()
