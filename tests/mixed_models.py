"""Small random models with every type of variable, and their optima by textbook formulations.

Nothing here comes from robustbench but the classes that hold the data.
"""

import math
from itertools import product

import clarabel
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_matrix

import robustbench as rb
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.rows import Row

INF = math.inf
_VARIABLES = [(0, 1, True), (0, 3, True), (-2, 1, True), (0, 5.5, False), (0, INF, False)]
_VARIABLES += [(-4, 2.5, False), (-INF, 3, False), (-INF, INF, False), (2, 2, False)]
KINDS = ["cost", "regret", "cvar", "budgeted", "intervals", "polytope", "ellipsoid"]


class RandomModel:
    """Most have an optimum. Some are infeasible, and some unbounded."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.size = size = int(rng.integers(3, 7))
        drawn = [_VARIABLES[k] for k in rng.integers(len(_VARIABLES), size=size)]
        self.lower, self.upper, self.integer = map(np.array, zip(*drawn, strict=True))
        planted = np.clip(rng.integers(-2, 4, size), self.lower, self.upper)
        self.A = rng.integers(-8, 9, (rng.integers(1, 6), size)) / 2
        sums, count = self.A @ planted, len(self.A)
        self.low = sums - rng.choice([0, 1.5, 4, 9, INF], count) + (rng.random(count) < 0.05)
        self.high = np.maximum(self.low, sums + rng.choice([0, 2, 3.5, 9, INF], count))
        rows = map(Row, [np.arange(size)] * count, self.A, self.low, self.high)
        names = [f"x{k}" for k in range(size)]
        self.model = MixedModel(names, list(rows), self.lower, self.upper, self.integer)

    def case(self, kind):
        """The costs and keywords for `solve`, and the optimum, which may be inf or -inf."""
        rng, n = self.rng, self.size
        center, spread = rng.integers(-9, 10, n).astype(float), rng.integers(0, 7, n).astype(float)
        costs = center + spread * rng.normal(size=(rng.choice([1, 3, 25]), n)).round(1)
        count, eye = len(costs), np.eye(n)
        if kind in ("cost", "regret"):
            best = np.array([self._least(row) if kind == "regret" else 0 for row in costs])
            if not np.isfinite(best).all():
                return costs, {"criterion": kind}, best.min()
            rows = np.c_[costs, -np.ones(count)]
            return costs, {"criterion": kind}, self._least(np.r_[0 * center, 1], [-INF], rows, best)
        if kind == "cvar":
            weights, tail = rng.dirichlet(np.ones(count)), rng.choice([0.1, 0.5, 1])
            rows = np.c_[costs, -np.ones(count), -np.eye(count)]
            objective = np.r_[0 * center, 1, weights / tail]
            optimum = self._least(objective, [-INF, *[0] * count], rows, np.zeros(count))
            return costs, {"criterion": kind, "tail": tail, "probabilities": weights}, optimum
        if kind in ("budgeted", "intervals"):
            budget = n if kind == "intervals" else rng.choice([0, 1, 1.5, 3])
            rows, objective = (
                np.c_[np.diag(spread), -np.ones(n), -eye],
                np.r_[center, budget, [1] * n],
            )
            given = rb.Budgeted(center, spread, budget)
            given = rb.Intervals(center, center + spread) if kind == "intervals" else given
            return given, {}, self._least(objective, np.zeros(n + 1), rows, np.zeros(n))
        if kind == "polytope":
            cut = rng.integers(-2, 3, (2, n))
            A, b = np.r_[eye, -eye, cut], np.r_[center + spread, spread - center, cut @ center + 2]
            rows = np.r_[np.c_[-eye, A.T], np.c_[eye, -A.T]]
            optimum = self._least(np.r_[0 * center, b], np.zeros(len(b)), rows, np.zeros(2 * n))
            return rb.Polytope(A, b), {}, optimum
        factor = rng.integers(-3, 4, (rng.integers(1, n + 2), n)) * 1.1
        return rb.Ellipsoid(center, factor.T @ factor), {}, self._least_in_cone(center, factor)

    def _least(self, objective, floors=(), rows=None, sides=None):
        """With further continuous variables above `floors`, and `rows @ v <= sides`."""
        more = len(floors)
        limits = [
            LinearConstraint(np.c_[self.A, np.zeros((len(self.A), more))], self.low, self.high)
        ]
        limits += [] if rows is None else [LinearConstraint(rows, -INF, sides)]
        model = {
            "constraints": limits,
            "bounds": Bounds(np.r_[self.lower, floors], np.r_[self.upper, [INF] * more]),
            "integrality": np.r_[self.integer, [0] * more],
            "options": {"mip_rel_gap": 0, "presolve": False},
        }
        if (found := milp(objective, **model)).success:
            return found.fun
        return -INF if milp(0 * objective, **model).success else INF

    def _least_in_cone(self, center, factor):
        """A cone program for each choice of the integers."""
        if self._least(0 * center) == INF:
            return INF
        n, settings, best = self.size, clarabel.DefaultSettings(), INF
        settings.verbose = False
        pairs = zip(self.lower[self.integer], self.upper[self.integer], strict=True)
        for whole in product(*(range(int(low), int(high) + 1) for low, high in pairs)):
            lower, upper = self.lower.copy(), self.upper.copy()
            lower[self.integer] = upper[self.integer] = whole
            G, h = (
                np.r_[self.A, -self.A, np.eye(n), -np.eye(n)],
                np.r_[self.high, -self.low, upper, -lower],
            )
            G, h = G[h < INF], h[h < INF]
            matrix = np.r_[np.c_[G, 0 * h], [[0] * n + [-1]], np.c_[-factor, [0] * len(factor)]]
            cones = [clarabel.NonnegativeConeT(len(h)), clarabel.SecondOrderConeT(len(factor) + 1)]
            data = np.r_[center, 1], csc_matrix(matrix), np.r_[h, np.zeros(len(factor) + 1)], cones
            found = clarabel.DefaultSolver(csc_matrix((n + 1, n + 1)), *data, settings).solve()
            if "DualInfeasible" in str(found.status):
                return -INF
            if "Solved" in str(found.status):
                best = min(best, found.obj_val)
        return best

    def is_solution(self, x):
        sums = self.A @ x
        holds = np.all((self.low - 1e-4 <= sums) & (sums <= self.high + 1e-4))
        return holds and np.all(
            (self.lower <= x) & (x <= self.upper) & ((x % 1 == 0) | ~self.integer)
        )


def solvers_for(kind, with_gurobi):
    names = ["scip", *["gurobi"] * with_gurobi, *["highs"] * (kind != "ellipsoid")]
    return names + ["scenario-generation"] * (kind in ("cost", "regret", "cvar"))


def faults(seed, kind, solvers):
    """The right status, and what each solver gets wrong."""
    random = RandomModel(seed)
    costs, options, optimum = random.case(kind)
    expected, wrong = {INF: "infeasible", -INF: "unbounded"}.get(optimum, "optimal"), {}
    for solver in solvers:
        try:
            result = rb.solve(random.model, costs, solver=solver, time_limit=20, **options)
        except (rb.InputError, rb.OracleError) as error:
            if not (kind == "regret" and expected == "unbounded" and "unbounded" in str(error)):
                wrong[solver] = str(error)
            continue
        slack = 1e-4 + 1e-6 * abs(optimum)
        if result.status != expected:
            wrong[solver] = f"{result.status} in place of {expected}"
        elif expected != "optimal":
            continue
        elif max(abs(result.objective - optimum), abs(result.bound - optimum)) > slack:
            wrong[solver] = f"{result.bound} to {result.objective} in place of {optimum}"
        elif not random.is_solution(result.x):
            wrong[solver] = f"{result.x} is no solution"
    return expected, wrong
