"""Feasibility and worst cases, computed from an instance's raw data apart from the solvers.

No oracle, master or search runs here. Three things are shared with the solvers all the same:

- The tolerance within which two values are equal is the set's own. For a model with amounts, it
  grows with the set's `worst_costs`, and a row's tolerance depends on the model's `units`.
- A polytope's LP is moved and scaled by the set's `center` and `least_costs`. Any other point and
  units would give the same optimum.
- The best rival in a regret over intervals comes from HiGHS on the problem's `constraints` and
  `separate`, which the MILP solvers use too. The conformance tests hold those rows to the checks
  here, by enumeration. For a tree without rules, it comes from networkx.
"""

import math
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from robustbench.campaign.record import Record
from robustbench.core.arrays import Floats
from robustbench.core.tolerance import EXACT_SUMS, ROUNDING
from robustbench.instances.instance import Instance
from robustbench.problems.model.mixed import ROW_TOLERANCE, MixedModel
from robustbench.problems.rows import ROW_ROUNDING, Row

if TYPE_CHECKING:
    from robustbench.problems.base import Problem


class WrongAnswer(Exception):
    """A run's solution, objective, bound and status do not fit together."""


class Solution(NamedTuple):
    chosen: list[int]
    """The variables that are not 0."""
    amounts: list[float] | None = None
    """Their values, or None for a problem whose variables are all 0/1."""


def solution_of(x: Any, problem: "Problem") -> Solution:
    x, size = np.asarray(x), problem.size
    if isinstance(problem, MixedModel):
        if x.shape != (size,) or x.dtype.kind not in "biuf":
            raise WrongAnswer(f"the solution is not a vector of {size} numbers")
        return Solution(np.flatnonzero(x).tolist(), x[x != 0].astype(float).tolist())
    if x.shape != (size,) or not ((x == 0) | (x == 1)).all():
        raise WrongAnswer(f"the solution is not a vector of {size} zeros and ones")
    return Solution(np.flatnonzero(x).tolist())


def evaluate(
    instance: Instance, chosen: list[int], amounts: list[float] | None = None
) -> tuple[float, float]:
    """The solution's worst case, and by how much a value may differ from it and still be equal."""
    problem, uncertainty = instance.problem, instance.uncertainty
    x = _vector(problem, chosen, amounts)
    is_feasible, description = FEASIBLE[problem.kind]
    solution = (chosen,) if amounts is None else (chosen, amounts)
    if not is_feasible(problem, *solution):
        raise WrongAnswer(f"the solution is not {description}")
    for name, row in zip(instance.rules.names, instance.rules.rows, strict=True):
        if not _holds(row, x, problem):
            raise WrongAnswer(f"the solution breaks the rule {name}")
    terms = WORST_TERMS[uncertainty.kind](uncertainty, chosen, x[chosen])
    # Cancellation in a sum loses digits in proportion to its terms, not to its result.
    tolerance = uncertainty.tolerance + ROUNDING * float(np.abs(terms).sum())
    if isinstance(problem, MixedModel):
        # A solution that uses the rows' tolerance may lie this far below a true bound.
        tolerance += ROW_TOLERANCE * float(np.abs(uncertainty.worst_costs(x) * x).sum())
    return math.fsum(terms), tolerance


def _vector(problem: "Problem", chosen: list[int], amounts: list[float] | None) -> Floats:
    """The lists may come from a file, so they may be anything."""
    in_range = isinstance(chosen, list) and all(
        type(k) is int and 0 <= k < problem.size for k in chosen
    )
    if not in_range or len(set(chosen)) != len(chosen):
        raise WrongAnswer(f"the solution is not a set of variables from 0 to {problem.size - 1}")
    if amounts is not None:
        if not isinstance(problem, MixedModel):
            raise WrongAnswer("the solution has amounts, but the variables are 0/1")
        are_numbers = isinstance(amounts, list) and all(type(a) in (int, float) for a in amounts)
        if not are_numbers or len(amounts) != len(chosen):
            raise WrongAnswer("the solution has not one amount for each of its variables")
    x = np.zeros(problem.size)
    x[chosen] = 1 if amounts is None else amounts
    return x


def check_objective(objective: float, value: float, tolerance: float) -> None:
    """`value` is the worst case of the solution, and infinite if there is none."""
    if objective != value and not abs(objective - value) <= tolerance:
        raise WrongAnswer(
            f"the objective is {objective!r}, but the solution's worst case is {value!r}"
        )


def check_claims(record: Record, problem: "Problem", value: float, tolerance: float) -> None:
    """`value` is the worst case of the record's solution, and infinite if it has none."""
    check_objective(record.objective, value, tolerance)
    if not record.bound <= value + tolerance:
        raise WrongAnswer(f"the bound {record.bound!r} exceeds the worst case {value!r}")
    if record.status == "infeasible" and record.solution is not None:
        raise WrongAnswer("the status is infeasible, but there is a feasible solution")
    if record.status == "feasible" and record.solution is None:
        raise WrongAnswer("the status is feasible, but there is no solution")
    if record.status == "bound" and record.bound == -math.inf:
        raise WrongAnswer("the status is bound, but there is no bound")
    is_open = isinstance(problem, MixedModel) and np.isinf(problem.domain[:2]).any()
    if record.status == "unbounded" and not is_open:
        raise WrongAnswer("the status is unbounded, but every variable has bounds")
    if record.status != "optimal":
        return
    if record.solution is None and not record.root_only:
        raise WrongAnswer("the status is optimal, but there is no solution")
    if not math.isfinite(record.bound):
        raise WrongAnswer("the status is optimal, but there is no bound")
    if record.root_only:
        return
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


def _is_directed_tour(problem: Any, chosen: list[int]) -> bool:
    tails = set(problem.graph.edges[chosen, 0].tolist())
    return _is_tour(problem, chosen) and len(tails) == len(chosen)


def _is_assignment(problem: Any, chosen: list[int]) -> bool:
    pairs = np.asarray(problem.pairs)
    labels = (problem.left_labels, problem.right_labels)
    sizes = [len(labels[side] or ()) or pairs[:, side].max() + 1 for side in (0, 1)]
    disjoint = all(len(set(pairs[chosen, side].tolist())) == len(chosen) for side in (0, 1))
    return disjoint and len(chosen) == min(sizes)


def _is_path(problem: Any, chosen: list[int]) -> bool:
    onward: dict[int, list[int]] = {}
    for u, v in problem.graph.edges[chosen].tolist():
        onward.setdefault(u, []).append(v)
        if not problem.directed:
            onward.setdefault(v, []).append(u)
    node, visited = problem.source, {problem.source}
    for _ in chosen:
        unvisited = [other for other in onward.get(node, []) if other not in visited]
        if len(unvisited) != 1:
            return False
        visited.add(node := unvisited[0])
    return bool(node == problem.target)


def _holds(row: Row, x: Floats, problem: "Problem") -> bool:
    """The rules of docs/models.md. A row without continuous variables is added up exactly."""
    values = x[row.indices]
    if isinstance(problem, MixedModel):
        is_continuous = ~problem.domain.integer[row.indices] & (row.coefficients != 0)
        if is_continuous.any():
            return _holds_within_tolerance(row, values, is_continuous, problem.units[row.indices])
    pairs = zip(row.coefficients[values != 0].tolist(), values[values != 0].tolist(), strict=True)
    terms = [Fraction(coefficient) * Fraction(value) for coefficient, value in pairs]
    total, size = sum(terms), sum(map(abs, terms))
    return all(
        sign * (total - Fraction(side)) <= Fraction(ROW_ROUNDING) * (size + abs(Fraction(side)))
        for sign, side in ((1, row.upper), (-1, row.lower))
        if math.isfinite(side)
    )


def _holds_within_tolerance(
    row: Row, values: Floats, is_continuous: np.ndarray, units: Floats
) -> bool:
    """The integer variables' terms count as part of the side, so a big M allows nothing."""
    with np.errstate(over="ignore"):
        terms = row.coefficients * values
        if not np.isfinite(np.abs(terms).sum()):
            return False
    least_size = min(1.0, np.abs(row.coefficients * units.clip(max=1))[is_continuous].max())
    allowed = ROW_TOLERANCE * max(np.abs(terms[is_continuous]).sum(), least_size)
    for sign, side in ((1, row.upper), (-1, row.lower)):
        numbers = sign * np.append(terms, -side)
        # A side such as 0.1 - M was rounded when it was written, but a whole number was not.
        is_rounded = (numbers != np.rint(numbers)) | (np.abs(numbers) >= EXACT_SUMS)
        rounding = ROW_ROUNDING / 2 * np.abs(numbers[is_rounded]).sum()
        if math.isfinite(side) and math.fsum(numbers) > allowed + rounding:
            return False
    return True


def _obeys(problem: Any, rows: list[Row], chosen: list[int]) -> bool:
    x = _vector(problem, chosen, None)
    return all(_holds(row, x, problem) for row in rows)


def _fits(problem: Any, chosen: list[int]) -> bool:
    items = np.arange(problem.size, dtype=np.int32)
    return _obeys(problem, [Row(items, problem.weights, -math.inf, problem.capacity)], chosen)


def _fits_mixed_model(problem: Any, chosen: list[int], amounts: list[float] | None = None) -> bool:
    x, (lower, upper, integer) = _vector(problem, chosen, amounts), problem.domain
    is_allowed = np.isfinite(x) & (lower <= x) & (x <= upper) & ((x == np.floor(x)) | ~integer)
    return bool(is_allowed.all()) and all(_holds(row, x, problem) for row in problem.rows)


FEASIBLE: dict[str, tuple[Callable[..., bool], str]] = {
    "mst": (_is_tree, "a spanning tree"),
    "tsp": (_is_tour, "a tour"),
    "atsp": (_is_directed_tour, "a directed tour"),
    "assignment": (_is_assignment, "an assignment"),
    "selection": (lambda problem, chosen: len(chosen) == problem.count, "of the required size"),
    "path": (_is_path, "a simple path from the source to the target"),
    "knapsack": (_fits, "within the capacity"),
    "model": (
        lambda problem, chosen: _obeys(problem, problem.rows, chosen),
        "feasible for the model's rows",
    ),
    "mixed-model": (_fits_mixed_model, "feasible for the model's bounds, types and rows"),
}
"""For each kind of problem, its test and what a solution must be."""


def _scenario_terms(scenarios: Any, chosen: list[int], amounts: Floats) -> list[float]:
    terms = np.column_stack([scenarios.costs[:, chosen] * amounts, scenarios.constants])
    return terms[terms.sum(axis=1, dtype=np.longdouble).argmax()].tolist()


def _budgeted_terms(budgeted: Any, chosen: list[int], amounts: Floats) -> list[float]:
    terms, budget = (budgeted.nominal[chosen] * amounts).tolist(), budgeted.budget
    for deviation in sorted((budgeted.deviation[chosen] * amounts).tolist(), reverse=True):
        terms.append(max(deviation, 0.0) * min(max(budget, 0.0), 1.0))
        budget -= 1
    return terms


def _ellipsoid_terms(ellipsoid: Any, chosen: list[int], amounts: Floats) -> list[float]:
    covariance = ellipsoid.covariance
    if covariance.ndim == 1:
        block = covariance[chosen] * amounts**2
    else:
        block = covariance[chosen][:, chosen] * np.outer(amounts, amounts)
    spread = ellipsoid.radius * math.sqrt(max(float(block.sum()), 0.0))
    return [*(ellipsoid.center[chosen] * amounts).tolist(), spread]


def _polytope_terms(polytope: Any, chosen: list[int], amounts: Floats) -> list[float]:
    from scipy.optimize import linprog
    from scipy.sparse import diags_array

    # HiGHS has absolute tolerances, and drops tiny entries. So measure each cost from the centre,
    # in a unit of its own range. The centre may lie at a cost's least value, up to rounding. That
    # cost gets a unit that dwarfs no other entry.
    center, heaviest = polytope.center, abs(polytope.A).max(axis=0).toarray().ravel()
    units, spare = np.abs(center - polytope.least_costs()), polytope.scale / np.maximum(heaviest, 1)
    units = np.where(units > 1e-6 * spare, units, spare)
    matrix = polytope.A @ diags_array(units)
    norms = abs(matrix).max(axis=1).toarray().ravel()
    norms[norms == 0] = 1.0
    matrix, room = diags_array(1 / norms) @ matrix, (polytope.b - polytope.A @ center) / norms
    direction = np.bincount(chosen, amounts, minlength=polytope.size) * units
    largest = np.abs(direction).max() or 1.0
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    for options in (tight, {}):
        lp = linprog(
            -direction / largest, A_ub=matrix, b_ub=room, bounds=(None, None), options=options
        )
        if lp.success:
            return [*(center[chosen] * amounts).tolist(), -lp.fun * largest]
    raise WrongAnswer(f"the worst case over the polytope could not be computed: {lp.message}")


def _cvar_terms(cvar: Any, chosen: list[int], amounts: Floats) -> list[float]:
    """By Rockafellar and Uryasev: a quantile, plus the mean excess over it divided by the tail."""
    values = (cvar.scenarios.costs[:, chosen] * amounts).sum(axis=1) + cvar.scenarios.constants
    shares = cvar.probabilities / cvar.probabilities.sum() / cvar.tail
    order = np.argsort(-values)[shares[np.argsort(-values)] > 0]
    rank = min(int(np.searchsorted(np.cumsum(shares[order]), 1.0)), len(order) - 1)
    quantile = float(values[order[rank]])
    return [quantile, *(shares * np.maximum(values - quantile, 0)).tolist()]


def _interval_terms(intervals: Any, chosen: list[int], amounts: Floats) -> list[float]:
    return np.maximum(intervals.lower[chosen] * amounts, intervals.upper[chosen] * amounts).tolist()


def _regret_terms(regret: Any, chosen: list[int], amounts: Floats) -> list[float]:
    costs = regret.lower.copy()
    costs[chosen] = regret.upper[chosen]
    problem, rules, _ = regret.rivals
    if problem.kind == "mst" and not rules:
        best = _cheapest_tree(problem, costs)
    else:
        rivals = Instance("rivals", problem, regret, rules)
        best = _certain_optimum(rivals, 1000 * costs / regret.scale)
    return [*costs[chosen].tolist(), *(-costs[best]).tolist()]


def _cheapest_tree(problem: Any, costs: Floats) -> list[int]:
    """By networkx, since a MILP needs very many rounds of subtour rows on a large graph."""
    import networkx as nx

    graph = nx.MultiGraph()
    for edge, (u, v) in enumerate(problem.graph.edges.tolist()):
        graph.add_edge(u, v, edge, weight=costs[edge])
    return [edge for _, _, edge in nx.minimum_spanning_edges(graph, data=False)]


def _certain_optimum(instance: Instance, costs: np.ndarray) -> list[int]:
    """By HiGHS on the problem's rows, since the solvers measure regret with its oracle."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import lil_array

    problem = instance.problem
    rows, everything = instance.constraints(), np.arange(problem.size, dtype=np.int32)
    while True:
        matrix = lil_array((len(rows), problem.size))
        for number, row in enumerate(rows):
            matrix[number, row.indices] = row.coefficients
        limits = LinearConstraint(matrix, [r.lower for r in rows], [r.upper for r in rows])
        exact = {"mip_rel_gap": 0.0}
        found = milp(costs, integrality=1, bounds=Bounds(0, 1), constraints=limits, options=exact)
        if not found.success:
            raise WrongAnswer(f"the regret could not be computed: {found.message}")
        x = np.rint(found.x)
        chosen, cuts = np.flatnonzero(x).tolist(), instance.separate(x)
        if not cuts and _obeys(problem, rows, chosen):
            return chosen
        rows += cuts or [Row(everything, 2 * x - 1, -math.inf, len(chosen) - 1)]


WORST_TERMS: dict[str, Callable[[Any, list[int], Floats], list[float]]] = {
    "scenarios": _scenario_terms,
    "budgeted": _budgeted_terms,
    "ellipsoid": _ellipsoid_terms,
    "polytope": _polytope_terms,
    "cvar": _cvar_terms,
    "intervals": _interval_terms,
    "interval-regret": _regret_terms,
}
"""For each kind of uncertainty, numbers whose sum is the worst case of these amounts of these
variables."""
