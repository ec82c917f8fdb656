"""Instances with awkward numbers, and their answers in exact arithmetic.

A case is a function of its number alone. To run 20,000 of them, or just case 17:

    python tests/hard_numbers.py 20000
    python tests/hard_numbers.py 1 --first 17
"""

import argparse
import contextlib
import io
import math
import re
import tempfile
from collections import Counter
from fractions import Fraction
from functools import cache

import numpy as np
from enumeration import listed_problem, problem_kinds
from internals import SETS, CVaR, saved_instance, solve_as_a_run

import robustbench as rb
from robustbench.campaign import checks

exact = np.frompyfunc(Fraction, 1, 1)


class Numbers:
    """Draws the costs of one case. `spread` is the size of the differences that matter in them."""

    def __init__(self, rng, signed):
        self.rng, self.signed = rng, signed
        self.style = rng.choice(["whole", "whole", "real", "noisy", "mixed"])
        self.spread = {"whole": 20, "real": 10, "noisy": 2, "mixed": 1e3}[self.style]
        self.offset = rng.choice([0, 10.0 ** rng.integers(6, 16), 1e15], p=[0.5, 0.4, 0.1])
        self.offset *= rng.choice([1, 1, 0.987654321]) if self.offset >= 1e9 else 1
        self.offset = np.rint(self.offset) * (rng.choice([1, 1, -1]) if signed else 1)
        self.never = rng.choice([0, 10.0 ** rng.integers(9, 31)], p=[0.6, 0.4])
        self.never *= self.never > 2 * abs(self.offset)
        self.shift = self.spread / 2 * (signed and self.style != "mixed" and rng.integers(2))

    def __repr__(self):
        return f"{self.style} costs, offset {self.offset:g}, prohibitive {self.never:g}"

    def plain(self, *shape):
        rng = self.rng
        if self.style == "whole":
            return rng.integers(0, 21, shape).astype(float)
        if self.style == "real":
            return rng.uniform(0, 10, shape)
        if self.style == "mixed":
            return 10.0 ** rng.uniform(-4, 7, shape)
        departure = rng.uniform(0, rng.choice([24, 1440]), shape).round(1)
        return (departure + rng.integers(0, 21, shape) / 10) - departure

    def costs(self, *shape):
        return self._closed(self.plain(*shape) - self.shift + self.offset, 0.12)

    def rises(self, *shape):
        return self._closed(self.plain(*shape), 0.06)

    def _closed(self, numbers, share):
        return np.where(
            (self.rng.random(numbers.shape) < share) & (self.never > 0), self.never, numbers
        )


def sums(solutions, costs):
    """Each solution's exact cost under each row. Integers add far faster than fractions."""
    costs = exact(np.atleast_2d(costs))
    unit = max(cost.denominator for cost in costs.flat)
    whole = np.frompyfunc(int, 1, 1)(costs * unit)
    return solutions.astype(object) @ whole.T, Fraction(1, unit)


def totals(solutions, costs):
    whole, unit = sums(solutions, costs)
    return whole * unit


# Each of these gives the set, the keywords of `solve`, and each solution's exact value.
def scenarios(numbers, solutions, criterion):
    rng = numbers.rng
    costs = numbers.costs(rng.integers(1, 6), solutions.shape[1])
    constants = numbers.plain(len(costs)) * (rng.random() < 0.2)
    values, keywords = totals(solutions, costs) + exact(constants), {}
    if criterion == "regret":
        values = values - values.min(axis=0)
    if criterion == "cvar":
        odds = np.r_[1, rng.integers(0, 4, len(costs) - 1)]
        keywords = {"tail": rng.choice([0.125, 0.5, 0.75, 1]), "probabilities": odds / odds.sum()}
        shares = exact(odds) / int(odds.sum()) / Fraction(keywords["tail"])
        values = [[min(t + shares @ np.maximum(row - t, 0) for t in row)] for row in values]
    return rb.Scenarios(costs, constants), keywords, np.max(values, axis=1)


def cvar(numbers, solutions, criterion):
    given, keywords, values = scenarios(numbers, solutions, "cvar")
    return CVaR(given, **keywords), {}, values


def budgeted(numbers, solutions, criterion):
    size, budget = solutions.shape[1], numbers.rng.choice([0, 0.5, 1, 2, 2.5, 20])
    nominal, deviation = numbers.costs(size), numbers.rises(size)
    shares = exact(np.clip(budget - np.arange(size), 0, 1))
    rises = [shares @ exact(np.sort(deviation * x)[::-1]) for x in solutions]
    return rb.Budgeted(nominal, deviation, budget), {}, totals(solutions, nominal)[:, 0] + rises


def intervals(numbers, solutions, criterion):
    lower = numbers.costs(solutions.shape[1])
    upper = lower + numbers.rises(len(lower))
    values = totals(solutions, upper)[:, 0]
    if criterion == "regret":
        rivals, unit = sums(solutions, np.where(solutions, upper, lower))
        values = values - rivals.min(axis=0) * unit
    return rb.Intervals(lower, upper), {}, values


def interval_regret(numbers, solutions, criterion):
    """A user gets this set by the criterion, and `run` gets it as it is stored."""
    given, _, values = intervals(numbers, solutions, "regret")
    return given, {"criterion": "regret"}, values


def ellipsoid(numbers, solutions, criterion):
    rng, size = numbers.rng, solutions.shape[1]
    center, radius = numbers.costs(size), rng.choice([0.5, 1, 3])
    if rng.random() < 0.5:
        covariance = numbers.rises(size) ** 2
        variances = totals(solutions, covariance)[:, 0]
    else:
        root = rng.integers(0, 4, (size + 2, size)) - 2 * numbers.signed
        covariance = root.T @ root
        variances = ((solutions @ root.T) ** 2).sum(axis=1).tolist()
    risks = [Fraction(math.isqrt(int(variance * 2**200)), 2**100) for variance in variances]
    values = totals(solutions, center)[:, 0] + Fraction(radius) * np.array(risks)
    return rb.Ellipsoid(center, covariance, radius), {}, values


def polytope(numbers, solutions, criterion):
    """A box, and two rows on different costs. Each row's multiplier is found among its kinks."""
    rng, size = numbers.rng, solutions.shape[1]
    lower, widths = numbers.costs(size), numbers.rises(size)
    widths *= np.where(rng.random(size) < 0.15, 10.0 ** -rng.integers(3, 13), 1)
    upper = lower + widths
    factors = rng.integers(1, 4, size).astype(float)
    if rng.random() < 0.6:
        factors /= np.where(widths > 0, widths, 1)
    factors[lower > 2 * abs(numbers.offset) + 1e8] = 0  # A row could not show the others beside it.
    rows = np.array([factors * (rng.integers(2, size=size) == 1)] * 2)
    rows[1] = factors - rows[0]
    floors = exact(rows) @ exact(lower)
    room = rng.uniform(0.1, 2, 2) * np.median(np.r_[1, (factors * widths)[factors > 0]])
    sides = np.nextafter((floors + exact(room)).astype(float), np.inf)
    values, ranges = totals(solutions, lower)[:, 0], exact(upper) - exact(lower)
    values = values + totals(solutions, ranges * (factors == 0))[:, 0]
    for row, slack in zip(exact(rows), exact(sides) - floors, strict=True):
        prices = [0, *(1 / factor for factor in row if factor)]
        duals = [
            price * slack + solutions @ (np.maximum(1 - price * row, 0) * ranges * (row > 0))
            for price in prices
        ]
        values = values + np.min(duals, axis=0)
    # An upper limit that a row implies need not be stated.
    stated = [
        not any(
            row[k] and row[k] * ranges[k] > 2 * slack
            for row, slack in zip(rows, sides - floors, strict=True)
        )
        for k in range(size)
    ]
    A = np.vstack([np.eye(size)[stated], -np.eye(size), rows])
    return rb.Polytope(A, np.r_[upper[stated], -lower, sides]), {}, values


def generated(kind, numbers, solutions):
    """For a kind without a function above: its own generator, and the check of `verify`."""
    random = np.random.RandomState(numbers.rng.integers(2**31))
    given = SETS[kind].generate(solutions.shape[1], 1, min(SETS[kind].default_shape, 5), random)
    if hasattr(given, "moved"):
        given = given.moved(given.anchors()[0] + abs(numbers.offset)) or given
    numbers.style, numbers.spread = "real", 100
    worst_terms = checks.WORST_TERMS[kind]
    terms = [worst_terms(given, np.flatnonzero(x).tolist(), x[x == 1] * 1.0) for x in solutions]
    return given, {}, np.array([sum(map(Fraction, each)) for each in terms])


BUILDERS = {
    build.__name__.replace("_", "-"): build
    for build in (scenarios, cvar, budgeted, intervals, interval_regret, ellipsoid, polytope)
}
CRITERIA = ("cost", "regret", "cvar")
EXACT_SOLVERS = [
    *("bb-sd", "bb-sd-plus", "bertsimas-sim", "path-sweep"),
    *("auto", "scip", "highs", "scenario-generation"),
]
"""All that need no licence. A case's number stands for the same case only in this order."""


@cache
def applies(problem_kind, set_kind, criterion, solver):
    """Whether ordinary costs are accepted in this combination."""
    (problem, _), kind = listed_problem(problem_kind), SETS[set_kind]
    given = kind.generate(problem.size, 1, min(kind.default_shape, 2), np.random.RandomState(0))
    try:
        rb.solve(problem, given, criterion=criterion, solver=solver)
    except rb.InputError:
        return False
    return True


def combination(number, rng):
    """Problems and sets take turns, so that a short run meets every pair of them."""
    problems, sets = problem_kinds(), list(SETS)
    turn, problem = divmod(number, len(problems))
    pair = problems[problem], sets[turn % len(sets)]
    while True:
        criterion, solver = rng.choice(CRITERIA), rng.choice(EXACT_SOLVERS)
        if applies(*pair, str(criterion), str(solver)):
            return *pair, str(criterion), str(solver)


REFUSALS = "vouched for|than it can resolve|bertsimas-sim needs.*under 1 rule"
WAYS = ("solve", "checkpoint", "run")
"""Only the first exchanges large costs for smaller ones. The others leave it to the solver."""


def answer(way, problem, given, solver, **keywords):
    if way == "checkpoint" and solver in ("auto", "bb-sd", "bb-sd-plus"):
        with tempfile.TemporaryDirectory() as folder:
            return rb.solve(problem, given, solver=solver, checkpoint=f"{folder}/saved", **keywords)
    if way != "run":
        return rb.solve(problem, given, solver=solver, **keywords)
    # As `solve --save-instance` and then `run` would.
    seconds = keywords.pop("time_limit")
    return solve_as_a_run(saved_instance(problem, given, **keywords), solver, seconds)


def judge(number):
    """`right`, or `refused: ...`. An AssertionError says what is wrong."""
    rng = np.random.default_rng([17, number])
    problem_kind, set_kind, criterion, solver = combination(number, rng)
    problem, solutions = listed_problem(problem_kind, int(rng.integers(3)))
    numbers, notes = Numbers(rng, signed=not problem.nonnegative), io.StringIO()
    way = rng.choice(WAYS, p=[0.7, 0.1, 0.2])
    case = f"case {number}: {problem_kind}, {set_kind}, {criterion}, {solver}, {way}, {numbers}"
    rules = []
    if number % 5 == 4:
        weights = np.random.default_rng(number).integers(0, 9, problem.size)
        most = np.quantile(solutions @ weights, 0.6)
        rules, case = [rb.Rule(weights, at_most=most)], f"{case}, with a rule"
        solutions = solutions[solutions @ weights <= most]
    try:
        if set_kind in BUILDERS:
            given, keywords, values = BUILDERS[set_kind](numbers, solutions, criterion)
        else:
            given, keywords, values = generated(set_kind, numbers, solutions)
        with contextlib.redirect_stderr(notes):
            keywords = {"criterion": criterion, "time_limit": 60, "constraints": rules, **keywords}
            result = answer(way, problem, given, solver, **keywords)
    except (rb.InputError, rb.OracleError) as error:
        assert re.search(REFUSALS, str(error)), f"{case}: no clear refusal: {error}"
        return f"refused: {case}: {error}"
    assert result.status == "optimal", f"{case}: the status is {result.status}"
    found = np.flatnonzero((solutions == result.x).all(axis=1))
    assert len(found), f"{case}: {result.x} is no solution"
    value, best = values[found[0]], values.min()
    size = max(abs(best), abs(numbers.offset) * int(result.x.sum()))
    is_noted = "rounding" in notes.getvalue() or way == "run"  # An experiment gets no notes.
    allowed, printed = _allowances(numbers, set_kind, criterion, size, is_noted)
    # With whole costs, a gap below 1 proves the optimum.
    for name, error, most in (
        ("solution", value - best, allowed),
        ("objective", abs(Fraction(result.objective) - value), printed),
        ("bound", Fraction(result.bound) - best, printed),
        ("gap", result.objective - result.bound, 2 * printed or 0.999),
    ):
        assert error <= most, f"{case}: the {name} is off by {float(error):g} at {float(best):g}"
    return "right"


def _allowances(numbers, set_kind, criterion, size, is_noted):
    """What docs/algorithm.md allows the solution to be off by, and the figures that describe it."""
    is_sum = set_kind in ("scenarios", "intervals", "interval-regret") and criterion != "cvar"
    if is_sum and numbers.style == "whole" and size < 2**53:
        return 0, 0
    tolerance, rounding = 1e-5 * numbers.spread, 1e-14 * float(size)
    unnoticed = rounding if is_noted else min(rounding, 0.05 * numbers.spread)
    return tolerance + unnoticed, tolerance + rounding


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int)
    parser.add_argument("--first", type=int, default=0)
    arguments, verdicts = parser.parse_args(), Counter()
    for number in range(arguments.first, arguments.first + arguments.cases):
        try:
            verdict = judge(number)
        except AssertionError as error:
            verdict = f"wrong: {error}"
        verdicts[verdict.split(":")[0]] += 1
        if verdict != "right" or verdicts.total() % 500 == 0:
            print(verdict[:250] if verdict != "right" else dict(verdicts), flush=True)
    print(dict(verdicts))
    raise SystemExit(verdicts["wrong"] > 0 or verdicts["refused"] > 0.05 * arguments.cases)


if __name__ == "__main__":
    main()
