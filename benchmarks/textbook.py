"""What a user would write instead of calling robustbench.

Each function returns the optimum, or None at the time limit, and the seconds that it took. A MILP
solver has its default settings, one thread and no gap, and building its model is not timed.
"""

import math
import time

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree


def gurobi(instance, limit):
    import gurobipy as gp

    problem, uncertainty = instance.problem, instance.uncertainty
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        x = model.addMVar(problem.size, vtype="B")
        columns = x.tolist()

        def add(row, method):
            total = gp.LinExpr(row.coefficients.tolist(), [columns[k] for k in row.indices])
            for constraint in _sides(total, row):
                method(constraint)

        def separate(model, where):
            if where == gp.GRB.Callback.MIPSOL:
                for row in problem.separate(np.rint(model.cbGetSolution(columns))):
                    add(row, model.cbLazy)

        for row in problem.constraints():
            add(row, model.addConstr)
        model.setObjective(_WORST_CASES[uncertainty.kind](model, x, uncertainty))
        settings = {"Threads": 1, "MIPGap": 0, "TimeLimit": limit}
        for name, value in {**settings, "LazyConstraints": int(problem.has_lazy_rows)}.items():
            model.setParam(name, value)
        start = time.perf_counter()
        model.optimize(separate if problem.has_lazy_rows else None)
        seconds = time.perf_counter() - start
        return model.ObjVal if model.Status == gp.GRB.OPTIMAL else None, seconds


def _sides(total, row):
    if row.lower == row.upper:
        return [total == row.upper]
    upper = [total <= row.upper] if row.upper < math.inf else []
    return upper + ([total >= row.lower] if row.lower > -math.inf else [])


def _epigraph(model, x, scenarios):
    worst = model.addVar(lb=-math.inf)
    model.addConstr(scenarios.costs @ x <= worst)
    return worst


def _cone(model, x, ellipsoid):
    risk = model.addVar()
    if ellipsoid.covariance.ndim == 1:
        model.addConstr((ellipsoid.covariance * x) @ x <= risk * risk)
    else:
        exposures = model.addMVar(ellipsoid.factor.shape[0], lb=-math.inf)
        model.addConstr(ellipsoid.factor @ x == exposures)
        model.addConstr(exposures @ exposures <= risk * risk)
    return ellipsoid.center @ x + ellipsoid.radius * risk


def _dual(model, x, polytope):
    multipliers = model.addMVar(len(polytope.b))
    model.addConstr(csr_array(polytope.A.T) @ multipliers == x)
    return polytope.b @ multipliers


_WORST_CASES = {"scenarios": _epigraph, "ellipsoid": _cone, "polytope": _dual}


def scip(instance, limit):
    """For scenarios, and a problem without lazy rows."""
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    x = [model.addVar(vtype="B") for _ in range(instance.problem.size)]
    worst = model.addVar(lb=None, obj=1)
    for row in instance.problem.constraints():
        total = quicksum(a * x[k] for k, a in zip(row.indices, row.coefficients, strict=True))
        for constraint in _sides(total, row):
            model.addCons(constraint)
    for costs in instance.uncertainty.costs:
        model.addCons(quicksum(c * column for c, column in zip(costs, x, strict=True)) <= worst)
    model.setParam("limits/time", limit)
    start = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - start
    return model.getObjVal() if model.getStatus() == "optimal" else None, seconds


def highs(instance, limit):
    """For scenarios, and a 0/1 model."""
    from locations import textbook

    model = textbook(instance.problem, instance.uncertainty.costs, None, instance.problem.size)
    model.setOptionValue("time_limit", limit)
    start = time.perf_counter()
    model.run()
    seconds = time.perf_counter() - start
    is_optimal = model.getModelStatus().name == "kOptimal"
    return model.getObjectiveValue() if is_optimal else None, seconds


def best_free(instance, limit):
    return min(scip(instance, limit), highs(instance, limit), key=lambda found: found[1])


def scipy_loop(instance, limit):
    """Bertsimas and Sim's n + 1 certain problems."""
    problem, budgeted = instance.problem, instance.uncertainty
    optimum, best, start = _CERTAIN[problem.kind], math.inf, time.perf_counter()
    for threshold in [0.0, *budgeted.deviation]:
        costs = budgeted.nominal + np.maximum(budgeted.deviation - threshold, 0)
        best = min(best, budgeted.budget * threshold + optimum(problem, costs))
        if time.perf_counter() - start > limit:
            return None, limit
    return best, time.perf_counter() - start


def _matrix(problem, costs):
    return csr_array((costs, problem.graph.edges.T), shape=(problem.graph.nodes,) * 2)


def _cheapest_assignment(problem, costs):
    matrix = costs.reshape(problem.sides)
    return matrix[linear_sum_assignment(matrix)].sum()


_CERTAIN = {
    "selection": lambda problem, costs: np.partition(costs, problem.count)[: problem.count].sum(),
    "assignment": _cheapest_assignment,
    "mst": lambda problem, costs: minimum_spanning_tree(_matrix(problem, costs)).sum(),
    "path": lambda p, costs: dijkstra(_matrix(p, costs), indices=p.source)[p.target],
}
