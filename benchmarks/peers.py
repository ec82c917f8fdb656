"""What a user would write instead of calling robustbench.

A MILP solver gets the textbook model and one thread, and building the model is not timed.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import click
import highspy
import numpy as np
import pyscipopt
from scipy.optimize import LinearConstraint, linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from benchmarks.timing import Arguments, Method, Run

GUROBI_SETTINGS = {
    "Gurobi, tuned": {"Cuts": 0, "Heuristics": 0, "VarBranch": 0},
    "Gurobi, default settings": {},
}
"""Plain branching is often several times as fast on these models."""


def gurobi(arguments: Arguments, constraints: LinearConstraint | None = None) -> dict[str, Method]:
    return {
        name: partial(_gurobi, arguments, constraints, settings)
        for name, settings in GUROBI_SETTINGS.items()
    }


def free_milps(arguments: Arguments) -> dict[str, Method]:
    """For scenarios, and a problem without lazy rows."""

    def on_rows(solve: Callable[..., Run], limit: float) -> Run:
        problem, scenarios = arguments()
        return solve(problem.constraints(), scenarios.costs, limit=limit)

    return {"SCIP": partial(on_rows, scip), "HiGHS": partial(on_rows, highs)}


def scipy_loop(arguments: Arguments) -> dict[str, Method]:
    return {"SciPy loop": partial(_bertsimas_sim, arguments)}


def _gurobi(
    arguments: Arguments,
    rules: LinearConstraint | None,
    settings: Mapping[str, float],
    limit: float,
) -> Run:
    import gurobipy as gp

    problem, uncertainty = arguments()
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        x = model.addMVar(problem.size, vtype="B")
        columns = x.tolist()

        def add(row: Any, method: Callable[[Any], object]) -> None:
            total = gp.LinExpr(row.coefficients.tolist(), [columns[k] for k in row.indices])
            for constraint in _sides(total, row):
                method(constraint)

        def separate(model: Any, where: int) -> None:
            if where == gp.GRB.Callback.MIPSOL:
                for row in problem.separate(np.rint(model.cbGetSolution(columns))):
                    add(row, model.cbLazy)

        for row in problem.constraints():
            add(row, model.addConstr)
        if rules is not None:
            matrix = csr_array(rules.A)
            for sense, side in (("<", rules.ub), (">", rules.lb)):
                if (is_limited := np.isfinite(side)).any():
                    model.addMConstr(matrix[is_limited], x, sense, side[is_limited])
        model.setObjective(_WORST_CASES[uncertainty.kind](model, x, uncertainty))
        shared = {"Threads": 1, "MIPGap": 0, "LazyConstraints": int(problem.has_lazy_rows)}
        if step := _step(uncertainty):
            shared["MIPGapAbs"] = 0.999 * step  # A gap below one step proves the optimum.
        for name, value in {**shared, **settings, "TimeLimit": limit}.items():
            model.setParam(name, value)
        start = time.perf_counter()
        model.optimize(separate if problem.has_lazy_rows else None)
        seconds = time.perf_counter() - start
        if model.Status == gp.GRB.INFEASIBLE:
            return Run(math.inf, math.inf, True, seconds)
        objective = model.ObjVal if model.SolCount else math.inf
        return Run(objective, model.ObjBound, model.Status == gp.GRB.OPTIMAL, seconds)


def _step(uncertainty: Any) -> float | None:
    """With whole costs, a worst case is a whole number, and a CVaR a mean of whole numbers."""
    if uncertainty.kind == "scenarios":
        costs, count = uncertainty.costs, 1.0
    elif uncertainty.kind == "cvar" and np.ptp(uncertainty.probabilities) == 0:
        costs = uncertainty.scenarios.costs
        count = round(uncertainty.tail * len(costs), 9)
    else:
        return None
    return None if np.any(costs % 1) or count % 1 else 1 / count


def _sides(total: Any, row: Any) -> list[Any]:
    if row.lower == row.upper:
        return [total == row.upper]
    upper = [total <= row.upper] if row.upper < math.inf else []
    return upper + ([total >= row.lower] if row.lower > -math.inf else [])


def _epigraph(model: Any, x: Any, scenarios: Any) -> Any:
    worst = model.addVar(lb=-math.inf)
    model.addConstr(scenarios.costs @ x <= worst)
    return worst


def _tail_mean(model: Any, x: Any, cvar: Any) -> Any:
    """Rockafellar and Uryasev's model."""
    costs = cvar.scenarios.costs
    threshold, excesses = model.addVar(lb=-math.inf), model.addMVar(len(costs))
    model.addConstr(costs @ x <= threshold + excesses)
    return threshold + cvar.probabilities / cvar.tail @ excesses


def _cone(model: Any, x: Any, ellipsoid: Any) -> Any:
    risk = model.addVar()
    if ellipsoid.covariance.ndim == 1:
        model.addConstr((ellipsoid.covariance * x) @ x <= risk * risk)
    else:
        exposures = model.addMVar(ellipsoid.factor.shape[0], lb=-math.inf)
        model.addConstr(ellipsoid.factor @ x == exposures)
        model.addConstr(exposures @ exposures <= risk * risk)
    return ellipsoid.center @ x + ellipsoid.radius * risk


def _dual(model: Any, x: Any, polytope: Any) -> Any:
    multipliers = model.addMVar(len(polytope.b))
    model.addConstr(csr_array(polytope.A.T) @ multipliers == x)
    return polytope.b @ multipliers


_WORST_CASES = {"scenarios": _epigraph, "cvar": _tail_mean, "ellipsoid": _cone, "polytope": _dual}


def scip(rows: Iterable[Any], costs: np.ndarray, *, limit: float) -> Run:
    model = pyscipopt.Model()
    model.hideOutput()
    x = [model.addVar(vtype="B") for _ in range(costs.shape[1])]
    worst = model.addVar(lb=None, obj=1)
    for row in rows:
        terms = zip(row.indices, row.coefficients, strict=True)
        for constraint in _sides(pyscipopt.quicksum(a * x[k] for k, a in terms), row):
            model.addCons(constraint)
    for scenario in costs:
        model.addCons(pyscipopt.quicksum(c * x[k] for k, c in enumerate(scenario)) <= worst)
    model.setParam("limits/time", limit)
    start = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - start
    return Run(
        model.getPrimalbound(), model.getDualbound(), model.getStatus() == "optimal", seconds
    )


def highs(
    rows: Iterable[Any],
    costs: np.ndarray,
    *,
    limit: float,
    integers: int | None = None,
    tail: float | None = None,
) -> Run:
    """All variables lie in [0, 1], and all or the first `integers` are whole.

    With a tail, this is Rockafellar and Uryasev's model of a CVaR.
    """
    count, size = costs.shape
    integers = size if integers is None else integers
    model = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "time_limit": limit}
    for name, value in options.items():
        model.setOptionValue(name, value)
    model.addVars(size, np.zeros(size), np.ones(size))
    model.changeColsIntegrality(integers, np.arange(integers), np.ones(integers, np.uint8))
    model.addCol(1, -math.inf, math.inf, 0, [], [])
    for row in rows:
        model.addRow(row.lower, row.upper, len(row.indices), row.indices, row.coefficients)
    for number, scenario in enumerate(costs):
        columns, values = np.arange(size + 1), np.append(scenario, -1)
        if tail:
            model.addCol(1 / (tail * count), 0, math.inf, 0, [], [])
            columns, values = np.append(columns, size + 1 + number), np.append(values, -1)
        model.addRow(-math.inf, 0, len(columns), columns, values)
    start = time.perf_counter()
    run_highs(model)
    seconds, info = time.perf_counter() - start, model.getInfo()
    is_proven = model.getModelStatus().name == "kOptimal"
    return Run(info.objective_function_value, info.mip_dual_bound, is_proven, seconds)


def run_highs(model: highspy.Highs) -> None:
    """An error must not pass for a run that was stopped, which would be charged its limit."""
    if model.run() == highspy.HighsStatus.kError:
        raise click.ClickException(f"HiGHS failed with the status {model.getModelStatus().name}")


def _bertsimas_sim(arguments: Arguments, limit: float) -> Run:
    """Their n + 1 certain problems."""
    problem, budgeted = arguments()
    optimum, best, start = _CERTAIN[problem.kind], math.inf, time.perf_counter()
    for threshold in [0.0, *budgeted.deviation]:
        costs = budgeted.nominal + np.maximum(budgeted.deviation - threshold, 0)
        best = min(best, budgeted.budget * threshold + optimum(problem, costs))
        if time.perf_counter() - start > limit:
            return Run(best, -math.inf, False, limit)
    return Run(best, best, True, time.perf_counter() - start)


def _matrix(problem: Any, costs: np.ndarray) -> csr_array:
    return csr_array((costs, problem.graph.edges.T), shape=(problem.graph.nodes,) * 2)


def _cheapest_assignment(problem: Any, costs: np.ndarray) -> float:
    matrix = costs.reshape(problem.sides)
    return matrix[linear_sum_assignment(matrix)].sum()


_CERTAIN = {
    "selection": lambda problem, costs: np.partition(costs, problem.count)[: problem.count].sum(),
    "assignment": _cheapest_assignment,
    "mst": lambda problem, costs: minimum_spanning_tree(_matrix(problem, costs)).sum(),
    "path": lambda p, costs: dijkstra(_matrix(p, costs), indices=p.source)[p.target],
}
