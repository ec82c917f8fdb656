"""Small random 0/1 models with numbers from 1e-12 to 1e12, and their solutions by enumeration."""

import math
import random
from decimal import Decimal
from fractions import Fraction
from itertools import compress, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import robustbench as rb
from robustbench.problems.rows import Row


class Constraint(NamedTuple):
    coefficients: list[Decimal]
    sense: str
    side: Decimal

    def row(self):
        lower = -math.inf if self.sense == "<=" else float(self.side)
        upper = math.inf if self.sense == ">=" else float(self.side)
        indices = np.arange(len(self.coefficients), dtype=np.int32)
        return Row(indices, np.array(self.coefficients, dtype=float), lower, upper)

    def holding(self, points):
        """The documented rule in rational arithmetic. It admits all that the decimals admit."""
        numbers = [*self.coefficients, -self.side]
        doubles, written = _whole(map(float, numbers)), _whole(numbers)
        signs = {"<=": [1], ">=": [-1], "=": [1, -1]}[self.sense]
        for x in points:
            terms, exact = list(compress(doubles, [*x, 1])), sum(compress(written, [*x, 1]))
            holds = all(sign * sum(terms) * 2**51 <= sum(map(abs, terms)) for sign in signs)
            assert holds or any(sign * exact > 0 for sign in signs)
            if holds:
                yield x


def _whole(numbers):
    fractions = list(map(Fraction, numbers))
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    return [int(fraction * common) for fraction in fractions]


def _number(rng, digits, exponent):
    """A number of so many digits that is at least 10**exponent."""
    return Decimal(rng.randrange(10 ** (digits - 1), 10**digits)).scaleb(exponent - digits + 1)


def _coefficients(rng, size):
    digits, exponent = rng.randint(1, 12), rng.randint(-12, 11)
    kind = rng.choice(["integers", "cents", "decimals", "mixed", "close", "few large"])
    if kind == "integers":
        return [_number(rng, digits, digits - 1) for _ in range(size)]
    if kind == "cents":
        return [_number(rng, digits, digits - 3) for _ in range(size)]
    if kind == "decimals":
        return [_number(rng, digits, exponent) for _ in range(size)]
    if kind == "mixed":
        return [_number(rng, rng.randint(1, 6), rng.randint(-12, 11)) for _ in range(size)]
    small, large = (
        Decimal(1).scaleb(max(exponent - digits, -12)),
        _number(rng, 3, min(exponent, 10)),
    )
    multiples = [1, 1, 1, 2, 3] if kind == "close" else [0, 0, 0, 1]
    return [large * rng.choice(multiples) + small * rng.randint(1, 9) for _ in range(size)]


def constraint(rng, planted):
    """Its side is the sum at a point, mostly `planted`, or is off from that in the last digit."""
    signs = rng.choice([[1], [1], [1, 1, 0], [1, -1], [1, 1, -1, 0]])
    coefficients = [number * rng.choice(signs) for number in _coefficients(rng, len(planted))]
    point = planted if rng.random() < 0.85 else [rng.randint(0, 1) for _ in planted]
    last_digit = Decimal(1).scaleb(min(number.as_tuple().exponent for number in coefficients))
    side = sum(compress(coefficients, point)) + last_digit * rng.choice([0, 0, 0, 0, 1, -1])
    return Constraint(coefficients, rng.choice(["<=", ">=", "="]), side)


class WideModel:
    def __init__(self, seed):
        rng = random.Random(seed)
        self.size = rng.randint(3, 10)
        planted = [rng.randint(0, 1) for _ in range(self.size)]
        self.constraints = [constraint(rng, planted) for _ in range(rng.randint(1, 3))]
        self.costs = np.random.RandomState(seed).randint(-50, 51, (rng.randint(1, 3), self.size))
        self.solutions = list(product((0, 1), repeat=self.size))
        for row in self.constraints:
            self.solutions = list(row.holding(self.solutions))

    def as_lp(self):
        names = [f"x{number}" for number in range(self.size)]
        rows = [
            " ".join(f"{value:+} {name}" for value, name in zip(numbers, names, strict=True))
            + f" {sense} {side}"
            for numbers, sense, side in self.constraints
        ]
        return "\n".join(["Minimize", "Subject To", *rows, "Binary", *names, "End", ""])

    def fault(self, solver, folder):
        """What `solver` gets wrong on this model when it comes from a file, or None."""
        path = Path(folder, "wide.lp")
        path.write_text(self.as_lp())
        result = rb.solve(rb.read_model(path), self.costs, solver=solver, time_limit=60)
        optimum = min(((self.costs @ x).max() for x in self.solutions), default=math.inf)
        expected = "optimal" if self.solutions else "infeasible", optimum
        if (result.status, result.objective) != expected:
            return f"{result.status}, {result.objective} in place of {expected[0]}, {optimum}"
        if self.solutions and tuple(result.x) not in self.solutions:
            return f"the solution {result.x} breaks a row"
        return None
