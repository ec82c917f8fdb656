"""Costs and rules as whole numbers. Every rounding is downwards, so it can only weaken a bound."""

import math
from fractions import Fraction

import numpy as np

from robustbench.checker.replay import INFINITE, ONE
from robustbench.checker.statement import ROW_ROUNDING, Statement, require

LARGEST_EXPONENT = 1100
"""The range of doubles."""


def entry_bits(statement: Statement) -> int:
    """No entry is larger than 2 to this power, so that no sum in replay.py passes 2**60."""
    for_duals = statement.nodes.bit_length() + 4 if statement.kind == "tsp" else 0
    return min(51, 58 - (statement.size + 1).bit_length() - for_duals)


class WholeTable:
    """The rows that a leaf's weights mix: the scenarios, their least entries, and the rules.

    Each row has an entry for each variable, and a constant at its end.
    """

    def __init__(
        self,
        statement: Statement,
        costs: np.ndarray,
        constants: list[Fraction],
        shares: list[Fraction],
        exponents: list[int],
    ) -> None:
        """The first exponent scales the costs by a power of two, and each further one a rule."""
        require(max(map(abs, exponents)) <= LARGEST_EXPONENT, "an exponent is out of range")
        self._statement, self._costs, self._constants = statement, costs, constants
        self._largest, self._is_a_maximum = 1 << entry_bits(statement), min(shares) == 1
        self._unit, self._offset = Fraction(2) ** -exponents[0], max(constants)
        scenarios = self._rounded_down(costs, [c - self._offset for c in constants], exponents[0])
        least = scenarios[[share > 0 for share in shares]].min(axis=0)
        *dearest, constant = scenarios.max(axis=0).tolist()
        ones = statement.ones_in_a_solution
        paid = [max(cost, 0) for cost in dearest] if ones is None else sorted(dearest)[::-1][:ones]
        self._dearest = sum(paid) + constant
        """No solution has a greater worst case in this table, so a bound above it rules all out."""
        rules = map(self._rule, statement.rules, exponents[1:])
        self.rows = np.vstack([scenarios, least, *rules])
        self.greatest_weights = np.array([*(int(share * ONE) for share in shares), ONE])
        """For the rows before the rules: the most that each may weigh, if they weigh ONE in all."""
        widest = math.frexp(np.abs(statement.capacity_row).max())[1]
        self.capacity_row = self._rule(statement.capacity_row, entry_bits(statement) - widest - 1)

    def bound(self, whole: int) -> Fraction | float:
        """What a bound from replay.py stands for, rounded up to a possible worst case."""
        if whole > self._dearest:
            return math.inf
        if whole == -INFINITE:
            return -math.inf
        bound, (start, step) = whole * self._unit + self._offset, self._possible_values()
        return start + math.ceil((bound - start) / step) * step if step else bound

    def _possible_values(self) -> tuple[Fraction, int]:
        """Each worst case is the first plus a multiple of the second, unless the second is 0."""
        costs, constants, ones = self._costs, self._constants, self._statement.ones_in_a_solution
        are_whole = _are_whole(costs) and all(c.denominator == 1 for c in constants)
        if not (self._is_a_maximum and are_whole):
            return Fraction(0), 0
        shared = 0 if ones is None else int(costs[0, 0])
        step = int(np.gcd.reduce(costs.astype(np.int64) - shared, axis=None))
        step = math.gcd(step, *(int(c - constants[0]) for c in constants))
        return constants[0] + shared * (ones or 0), step or 1

    def _rule(self, rule: np.ndarray, exponent: int) -> np.ndarray:
        """A row whose sum is at most 0 for each solution that obeys the rule."""
        amounts, side = rule[:-1], Fraction(rule[-1])
        # Where the rule holds, the positive terms are hardly more than the side and the negative.
        side += 4 * ROW_ROUNDING * (abs(side) - sum(map(Fraction, amounts[amounts < 0])))
        if _are_whole(amounts) and (step := int(np.gcd.reduce(amounts.astype(np.int64)))):
            side = Fraction(side // step * step)
        return self._rounded_down(amounts[None, :], [-side], exponent)[0]

    def _rounded_down(self, rows: np.ndarray, ends: list[Fraction], exponent: int) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            scaled = np.minimum(np.floor(np.ldexp(rows, exponent)), self._largest)
        scaled[(rows < 0) & (scaled == 0)] = -1  # Scaling is exact, except where it underflows.
        last = [math.floor(end * Fraction(2) ** exponent) for end in ends]
        fits = np.abs(scaled).max() <= self._largest and max(map(abs, last)) <= self._largest
        require(fits, "an exponent makes a number too large")
        return np.column_stack([scaled.astype(np.int64), np.array(last, np.int64)])


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.abs(values).max() < 2.0**61 and (values == np.floor(values)).all())
