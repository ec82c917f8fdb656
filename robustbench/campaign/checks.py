"""Feasibility and worst cases, from an instance's raw data by code that no solver uses."""

import math
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from robustbench.campaign.record import Record
from robustbench.core.tolerance import ROUNDING

if TYPE_CHECKING:
    from robustbench.instances.instance import Instance


class WrongAnswer(Exception):
    """A run's solution, objective, bound and status do not fit together."""


def evaluate(instance: "Instance", chosen: list[int]) -> tuple[float, float]:
    """The solution's worst case, and by how much a value may differ from it and still be equal."""
    problem, uncertainty = instance.problem, instance.uncertainty
    in_range = isinstance(chosen, list) and all(
        type(k) is int and 0 <= k < problem.size for k in chosen
    )
    if not in_range or len(set(chosen)) != len(chosen):
        raise WrongAnswer(f"the solution is not a set of variables from 0 to {problem.size - 1}")
    is_feasible, description = _FEASIBLE[problem.kind]
    if not is_feasible(problem, chosen):
        raise WrongAnswer(f"the solution is not {description}")
    terms = _WORST_TERMS[uncertainty.kind](uncertainty, chosen)
    # Cancellation in a sum loses digits in proportion to its terms, not to its result.
    rounding = ROUNDING * float(np.abs(terms).sum())
    return math.fsum(terms), uncertainty.tolerance + rounding


def check_claims(record: Record, value: float, tolerance: float) -> None:
    """`value` is the worst case of the record's solution, and infinite if it has none."""
    if record.objective != value and not abs(record.objective - value) <= tolerance:
        raise WrongAnswer(
            f"the objective is {record.objective!r}, but the solution's worst case is {value!r}"
        )
    if not record.bound <= value + tolerance:
        raise WrongAnswer(f"the bound {record.bound!r} exceeds the worst case {value!r}")
    if record.status == "infeasible" and record.solution is not None:
        raise WrongAnswer("the status is infeasible, but there is a feasible solution")
    if record.status != "optimal":
        return
    if not math.isfinite(record.bound):
        raise WrongAnswer("the status is optimal, but there is no bound")
    if record.root_only:
        return
    if record.solution is None:
        raise WrongAnswer("the status is optimal, but there is no solution")
    # One tolerance is the solver's gap; the other covers its own evaluation of the solution.
    if value - record.bound > 2 * tolerance:
        raise WrongAnswer(
            f"the status is optimal, but the bound {record.bound!r} is below "
            f"the worst case {value!r}"
        )


def _spans(nodes: int, edges: list[list[int]]) -> bool:
    neighbours: list[list[int]] = [[] for _ in range(nodes)]
    for u, v in edges:
        neighbours[u].append(v)
        neighbours[v].append(u)
    reached, frontier = {0}, {0}
    while frontier:
        frontier = {v for u in frontier for v in neighbours[u]} - reached
        reached |= frontier
    return len(reached) == nodes


def _is_tree(problem: Any, chosen: list[int]) -> bool:
    graph = problem.graph
    return len(chosen) == graph.nodes - 1 and _spans(graph.nodes, graph.edges[chosen].tolist())


def _is_tour(problem: Any, chosen: list[int]) -> bool:
    edges = problem.graph.edges[chosen].tolist()
    degrees = Counter(node for edge in edges for node in edge)
    return set(degrees.values()) == {2} and _spans(problem.graph.nodes, edges)


def _is_assignment(problem: Any, chosen: list[int]) -> bool:
    pairs = np.asarray(problem.pairs)
    labels = (problem.left_labels, problem.right_labels)
    sizes = [len(labels[side] or ()) or pairs[:, side].max() + 1 for side in (0, 1)]
    disjoint = all(len(set(pairs[chosen, side].tolist())) == len(chosen) for side in (0, 1))
    return disjoint and len(chosen) == min(sizes)


def _obeys_rows(problem: Any, chosen: list[int]) -> bool:
    for row in problem.rows:
        terms = np.asarray(row.coefficients)[np.isin(row.indices, chosen)]
        slack = 1e-9 * float(np.abs(terms).sum())
        if not row.lower - slack <= math.fsum(terms) <= row.upper + slack:
            return False
    return True


_FEASIBLE: dict[str, tuple[Callable[[Any, list[int]], bool], str]] = {
    "mst": (_is_tree, "a spanning tree"),
    "tsp": (_is_tour, "a tour"),
    "assignment": (_is_assignment, "an assignment"),
    "selection": (lambda problem, chosen: len(chosen) == problem.count, "of the required size"),
    "model": (_obeys_rows, "feasible for the model's rows"),
}


def _scenario_terms(scenarios: Any, chosen: list[int]) -> list[float]:
    terms = np.column_stack([scenarios.costs[:, chosen], scenarios.constants])
    return terms[terms.sum(axis=1, dtype=np.longdouble).argmax()].tolist()


def _budgeted_terms(budgeted: Any, chosen: list[int]) -> list[float]:
    terms, budget = budgeted.nominal[chosen].tolist(), budgeted.budget
    for deviation in sorted(budgeted.deviation[chosen].tolist(), reverse=True):
        terms.append(max(deviation, 0.0) * min(max(budget, 0.0), 1.0))
        budget -= 1
    return terms


def _ellipsoid_terms(ellipsoid: Any, chosen: list[int]) -> list[float]:
    covariance = ellipsoid.covariance
    block = covariance[chosen] if covariance.ndim == 1 else covariance[chosen][:, chosen]
    spread = ellipsoid.radius * math.sqrt(max(float(block.sum()), 0.0))
    return [*ellipsoid.center[chosen].tolist(), spread]


def _polytope_terms(polytope: Any, chosen: list[int]) -> list[float]:
    from scipy.optimize import linprog
    from scipy.sparse import diags_array

    # The LP solver's tolerances are absolute, so move and scale the set to about unit size.
    center, scale = polytope.center, polytope.scale
    norms = abs(polytope.A).max(axis=1).toarray().ravel()
    norms[norms == 0] = 1.0
    matrix = diags_array(1 / norms) @ polytope.A
    room = (polytope.b - polytope.A @ center) / (norms * scale)
    direction = np.bincount(chosen, minlength=polytope.size)
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    for options in (tight, {}):
        lp = linprog(-direction, A_ub=matrix, b_ub=room, bounds=(None, None), options=options)
        if lp.success:
            return [*center[chosen].tolist(), -lp.fun * scale]
    raise WrongAnswer(f"the worst case over the polytope could not be computed: {lp.message}")


_WORST_TERMS: dict[str, Callable[[Any, list[int]], list[float]]] = {
    "scenarios": _scenario_terms,
    "budgeted": _budgeted_terms,
    "ellipsoid": _ellipsoid_terms,
    "polytope": _polytope_terms,
}
"""For each kind of uncertainty, numbers whose sum is a solution's worst case."""
