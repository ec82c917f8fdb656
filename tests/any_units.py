"""Small models in other units, against enumeration over their integer variables in the first ones.

    python tests/any_units.py COUNT [FIRST_SEED]

prints each case that is wrong, unproven or refused, with the reason, and then their numbers.
"""

import math
import sys
import tempfile
from collections import Counter
from contextlib import redirect_stderr
from importlib.util import find_spec
from io import StringIO
from itertools import combinations, product
from pathlib import Path

import clarabel
import numpy as np
from scipy.sparse import csc_matrix

import robustbench as rb

INF = math.inf
KINDS = ["cost", "regret", "cvar", "budgeted", "intervals", "polytope", "ellipsoid"]


class Model:
    """Variables of at least 0, and rows `amounts @ x + big @ x * M <= side + big_side * M`.

    Every M of at least `enough` gives the same optimum.
    """

    def __init__(self, continuous, binary, enough):
        self.size, self.enough = continuous + binary, enough
        self.integer = np.arange(self.size) >= continuous
        self.rows = []

    def at_most(self, terms, side, big=None, big_side=0, is_equation=False):
        vectors = np.zeros((2, self.size))
        for vector, entries in zip(vectors, (terms, big or {}), strict=True):
            vector[list(entries)] = list(entries.values())
        self.rows.append((*vectors, side, big_side, is_equation))

    def matrix(self, big_m):
        plain, big, sides, big_sides, is_equation = map(np.array, zip(*self.rows, strict=True))
        return plain + big_m * big, sides + big_m * big_sides, is_equation


def facility_location(rng):
    """Some sites have no capacity but a big M. Now and then the capacities are too small."""
    sites, customers = 3, int(rng.integers(2, 5))
    demands, flows = rng.integers(1, 10, customers), sites * customers
    model = Model(flows, sites, demands.sum())
    for customer, demand in enumerate(demands):
        served = {site * customers + customer: -1 for site in range(sites)}
        model.at_most(served, -demand, is_equation=rng.random() < 0.3)
    for site in range(sites):
        sent = {site * customers + customer: 1 for customer in range(customers)}
        if rng.random() < 0.4:
            model.at_most(sent, 0, {flows + site: -1})
        else:
            model.at_most(sent | {flows + site: -rng.integers(2, demands.sum() + 2)}, 0)
    return model, np.r_[rng.integers(1, 30, flows), rng.integers(10, 200, sites)]


def lot_sizing(rng):
    periods = int(rng.integers(3, 5))
    demands = rng.integers(1, 10, periods) * 10
    model = Model(2 * periods, periods, demands.sum())
    for period, demand in enumerate(demands):
        stock = {periods + period: -1} | ({periods + period - 1: 1} if period else {})
        model.at_most({period: 1} | stock, demand, is_equation=True)
        model.at_most({period: 1}, 0, {2 * periods + period: -1})
    return model, np.r_[rng.integers(0, 5, 2 * periods), rng.integers(50, 300, periods)]


def either_or_schedule(rng):
    """Jobs share one machine. Some have a release time or a deadline, and some cost nothing."""
    jobs = int(rng.integers(2, 4))
    pairs, hours = list(combinations(range(jobs), 2)), rng.integers(1, 10, jobs)
    model = Model(jobs, len(pairs), hours.sum() + 20)
    for order, (a, b) in enumerate(pairs, jobs):
        model.at_most({a: 1, b: -1}, -hours[a], {order: 1}, 1)
        model.at_most({b: 1, a: -1}, -hours[b], {order: -1})
    for job in range(jobs):
        if rng.random() < 0.3:
            model.at_most({job: -1}, -rng.integers(1, 10))
        if rng.random() < 0.3:
            model.at_most({job: 1}, rng.integers(2, 15))
    return model, np.r_[rng.integers(0, 7, jobs), np.zeros(len(pairs))]


def production(rng):
    """Products earn money, within capacities. A line that runs has a setup and a least batch."""
    count = 3
    model = Model(count, count, 100)
    for _ in range(2):
        model.at_most(dict(enumerate(rng.integers(1, 6, count))), rng.integers(20, 100))
    for line in range(count):
        model.at_most({line: 1}, 0, {count + line: -1})
        if rng.random() < 0.3:
            model.at_most({line: -1, count + line: rng.integers(1, 5)}, 0)
    return model, np.r_[-rng.integers(5, 30, count), rng.integers(10, 200, count)]


def single_sourcing(rng):
    """A facility location of 0/1 variables alone."""
    demands = rng.integers(1, 10, 2)
    model = Model(0, 6, demands.sum())
    for customer in range(2):
        model.at_most({customer: -1, 2 + customer: -1}, -1)
    for site in range(2):
        model.at_most({2 * site: demands[0], 2 * site + 1: demands[1]}, 0, {4 + site: -1})
    return model, rng.integers(1, 60, 6)


FAMILIES = [facility_location, lot_sizing, either_or_schedule] * 3 + [production, single_sourcing]


class Case:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.family, self.kind = FAMILIES[seed % len(FAMILIES)], KINDS[seed % len(KINDS)]
        self.model, center = self.family(rng)
        model, count = self.model, len(self.model.rows)
        self.center = center.astype(float)
        self.spread = np.rint(rng.random(model.size) * np.abs(center))
        self.units = np.where(model.integer, 1.0, self._factors(model.size))
        self.row_factors = self._factors(count)
        self.big_m = max(model.enough, round(10 ** rng.uniform(0, 10)))
        self.solver = rng.choice(self._solvers())

    def _factors(self, count):
        """None, one for all, or one for each. Not all are powers of ten."""
        exponents = self.rng.uniform(-6, 10, self.rng.choice([1, count]))
        exponents = exponents.round() if self.rng.random() < 0.7 else exponents
        return np.ones(count) * 10.0 ** (exponents * (self.rng.random() < 0.8))

    def _solvers(self):
        names = ["auto", "scip", *["highs"] * (self.kind != "ellipsoid")]
        names += ["scenario-generation"] * (self.kind in ("cost", "regret", "cvar"))
        names += ["bb-sd", "bb-sd-plus"] * bool(self.model.integer.all())
        return names + ["gurobi"] * bool(find_spec("gurobipy"))

    def as_lp(self):
        """Variable k counts `units[k]` for each 1 of the first model."""
        matrix, sides, is_equation = self.model.matrix(self.big_m)
        matrix, sides = matrix * self.row_factors[:, None] / self.units, sides * self.row_factors
        lines = ["Minimize", " + ".join(f"0 x{k}" for k in range(self.model.size)), "Subject To"]
        for row, side, equals in zip(matrix, sides, is_equation, strict=True):
            terms = " ".join(f"{row[k]:+.17g} x{k}" for k in np.flatnonzero(row))
            lines.append(f"{terms} {'=' if equals else '<='} {side:.17g}")
        binaries = [f"x{k}" for k in np.flatnonzero(self.model.integer)]
        return "\n".join([*lines, "Binary", *binaries, "End", ""])

    def question(self):
        """The costs in the new units, the keywords for `solve`, and the optimum."""
        rng, n, kind, units = self.rng, self.model.size, self.kind, self.units
        center, spread, eye = self.center, self.spread, np.eye(n)
        if kind in ("cost", "regret", "cvar"):
            costs = center + np.rint(spread * rng.uniform(-1, 1, (rng.choice([1, 3, 8]), n)))
            count, options = len(costs), {"criterion": kind}
            best = np.array([self._least(row) if kind == "regret" else 0 for row in costs])
            if best.max() == INF:
                return costs / units, options, INF
            rows, objective = np.c_[costs, -np.ones(count)], np.r_[0 * center, 1]
            if kind == "cvar":
                options["tail"] = tail = rng.choice([0.25, 0.5, 1])
                excess = np.c_[np.zeros((count, n + 1)), -np.eye(count)]
                rows = np.r_[np.c_[rows, -np.eye(count)], excess]
                objective, best = np.r_[objective, [1 / count / tail] * count], np.zeros(2 * count)
            return costs / units, options, self._least(objective, rows, best)
        if kind == "intervals":
            given = rb.Intervals(center / units, (center + spread) / units)
            return given, {}, self._least(center + spread)
        if kind == "ellipsoid":
            given = rb.Ellipsoid(center / units, (spread / 2 / units) ** 2)
            norm = np.r_[[[0] * n + [-1]], np.c_[-np.diag(spread / 2), np.zeros(n)]]
            return given, {}, self._least(np.r_[center, 1], cone=norm)
        budget = rng.choice([1, 1.5, 3])
        rows = np.r_[np.c_[np.diag(spread), -np.ones(n), -eye], -np.eye(2 * n + 1)[n:]]
        optimum = self._least(np.r_[center, budget, np.ones(n)], rows, np.zeros(2 * n + 1))
        if kind == "budgeted":
            return rb.Budgeted(center / units, spread / units, budget), {}, optimum
        shares = np.divide(1, spread, out=np.zeros(n), where=spread > 0)
        sides = np.r_[(center + spread) / units, -center / units, budget + shares @ center]
        return rb.Polytope(np.r_[eye, -eye, [shares * units]], sides), {}, optimum

    def _least(self, objective, rows=None, sides=(), cone=None):
        """A linear or cone program for each setting of the 0/1 variables, by an interior method.

        The variables past the model's are free, and `rows @ v <= sides`.
        """
        model, width, best = self.model, len(objective), INF
        matrix, limits, is_equation = model.matrix(model.enough)
        matrix = np.pad(matrix, [(0, 0), (0, width - model.size)])
        empty = np.zeros((0, width))
        rows, cone = (empty if part is None else part for part in (rows, cone))
        blocks = matrix[is_equation], matrix[~is_equation], -np.eye(model.size, width), rows, cone
        A = np.vstack(blocks)
        b = np.r_[
            limits[is_equation], limits[~is_equation], [0] * model.size, sides, [0] * len(cone)
        ]
        cones = [
            clarabel.ZeroConeT(len(blocks[0])),
            clarabel.NonnegativeConeT(sum(map(len, blocks[1:4]))),
            *[clarabel.SecondOrderConeT(len(cone))] * bool(len(cone)),
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        is_whole = np.pad(model.integer, (0, width - model.size))
        # One idle variable keeps the program from being empty.
        free, costs = csc_matrix(np.c_[A[:, ~is_whole], 0 * b]), np.r_[objective[~is_whole], 0]
        linear = csc_matrix((len(costs), len(costs)))
        for whole in product((0, 1), repeat=int(is_whole.sum())):
            rest = b - A[:, is_whole] @ whole
            found = clarabel.DefaultSolver(linear, costs, free, rest, cones, settings).solve()
            assert "Solved" in str(found.status) or "PrimalInfeasible" in str(found.status)
            if "Solved" in str(found.status):
                best = min(best, found.obj_val + objective[is_whole] @ whole)
        return best

    def is_solution(self, x):
        matrix, sides, is_equation = self.model.matrix(self.big_m)
        excess = matrix @ (x / self.units) - sides
        return np.all(np.where(is_equation, np.abs(excess), excess) <= 1e-3) and x.min() >= 0

    def verdict(self, folder):
        """One of right, wrong, unproven and refused, and the reason."""
        path = Path(folder, "model.lp")
        path.write_text(self.as_lp())
        try:
            costs, options, optimum = self.question()
            with redirect_stderr(StringIO()):
                result = rb.solve(path, costs, solver=self.solver, time_limit=10, **options)
        except (rb.InputError, rb.OracleError) as error:
            return "wrong" if "--inexact" in str(error) else "refused", str(error)
        found = f"{result.status}, {result.bound} to {result.objective}, for {optimum}"
        # A big M times a row's factor is rounded, by up to 1e-6 of an hour or item.
        slack = 1e-3 + 1e-5 * abs(optimum) if optimum < INF else 0
        if result.bound > optimum + slack or result.objective < optimum - slack:
            return "wrong", found
        if result.x is not None and not self.is_solution(result.x):
            return "wrong", f"{result.x / self.units} is no solution"
        if result.status not in ("optimal", "infeasible"):
            return "unproven", f"{found}: {' '.join(result.notes)}"
        is_right = result.objective <= optimum + slack and result.bound >= optimum - slack
        return "right" if is_right else "wrong", found

    def __str__(self):
        return f"{self.family.__name__}, {self.kind}, {self.solver}, M = {self.big_m:.0e}"


def main(count, first_seed=0):
    verdicts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first_seed, first_seed + count):
            verdict, reason = (case := Case(seed)).verdict(folder)
            verdicts[verdict] += 1
            if verdict != "right":
                print(f"{seed} {verdict} ({case}): {reason}", flush=True)
    print(", ".join(f"{verdicts[key]} {key}" for key in ("right", "wrong", "unproven", "refused")))
    return 1 if verdicts["wrong"] else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
