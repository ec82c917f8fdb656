"""Checking a proof from its first line to its claim."""

import gzip
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import IO

import numpy as np

from robustbench.checker import replay as tree_check
from robustbench.checker.replay import (
    DEPTH,
    FINISH,
    FREE,
    HERE,
    INFINITE,
    LEAST,
    LEAVES,
    NONE,
    ONE,
    OPEN,
    PLACE,
    RESUME,
    Tree,
)
from robustbench.checker.statement import KINDS, ROW_ROUNDING, ProofError, Statement, require

# --------------------------------------------------------------------------------------------------
# Costs and rules as whole numbers. Every rounding is downwards, so it can only weaken a bound.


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


# --------------------------------------------------------------------------------------------------
# Reading a proof as a stream, and what it shows.


LONGEST_HEADER = 4096
LONGEST_RECORD = 1 << 24
OPEN_BYTES = 1 << 30
"""The most memory that the subproblems which wait for their turn may take."""
_WORDS_AT_ONCE = 1 << 17

Number = Fraction | float
"""A float only if it is infinite."""


@dataclass(frozen=True)
class Verdict:
    """There is a solution `chosen` of at most `value`, and none is below `bound`."""

    statement: Statement
    chosen: list[int] | None
    value: Number
    bound: Number
    tolerance: float
    """The gap within which a solution is optimal: the proof's, if the instance allows so much."""
    leaves: int

    @property
    def is_optimal(self) -> bool:
        return self.has_both_ends and self.value - self.bound <= self.tolerance

    @property
    def has_both_ends(self) -> bool:
        return self.chosen is not None and self.bound > -math.inf

    @property
    def is_infeasible(self) -> bool:
        return self.bound == math.inf


def check(file: IO[bytes], progress: Callable[[int], object] = lambda _: None) -> Verdict:
    """Raises ProofError unless all that the proof claims is true. `progress` gets the leaves."""
    with gzip.GzipFile(fileobj=file) as stream:
        proof = _Proof(stream, progress)
        try:
            return proof.verdict()
        except (gzip.BadGzipFile, zlib.error):
            raise ProofError(f"{proof.place()}: it is damaged") from None
        except EOFError:
            raise ProofError(f"{proof.place()}: it is cut off") from None
        except ValueError as error:
            raise ProofError(f"{proof.place()}: {error}") from None


class _Proof:
    def __init__(self, stream: gzip.GzipFile, progress: Callable[[int], object]) -> None:
        self._stream, self._progress = stream, progress
        self._words, self._words_before = np.zeros(0, np.int64), 0
        self._now = np.zeros(PLACE + 1, np.int64)
        self._part = "in the instance"

    def place(self) -> str:
        word = self._words_before + self._now[PLACE]
        return f"{self._part}, at word {word:,}" if word else self._part

    def verdict(self) -> Verdict:
        statement = Statement(self._stream.readline(LONGEST_HEADER), self._bytes)
        lowest: list[Fraction] = list(map(Fraction, statement.constants))
        highest = lowest.copy()
        if statement.criterion == "regret":
            # Each scenario's optimum lies between a bound and a solution, and is taken off.
            for s in range(len(lowest)):
                self._part = f"in the optimum of scenario {s + 1}"
                own = self._section(statement, [s], [Fraction(0)], [Fraction(0)])
                if own.is_infeasible:
                    return self._at_end(own)
                require(own.has_both_ends, "a regret needs a solution and a bound here")
                lowest[s], highest[s] = -Fraction(own.value), -Fraction(own.bound)
        self._part = "in the tree"
        return self._at_end(self._section(statement, None, lowest, highest))

    def _at_end(self, verdict: Verdict) -> Verdict:
        # Reading past the end also makes gzip compare its checksum.
        require(self._now[PLACE] == len(self._words) and not self._stream.read(1), "it goes on")
        return verdict

    def _section(
        self,
        statement: Statement,
        only: list[int] | None,
        lowest: list[Fraction],
        highest: list[Fraction],
    ) -> Verdict:
        """For all scenarios or `only` one, with constants between `lowest` and `highest`."""
        ceiling = float(self._take(1).view("<f8")[0])
        require(not math.isnan(ceiling), "its ceiling is no number")
        costs = np.minimum(statement.costs[only] if only else statement.costs, ceiling)
        shares = [Fraction(1)] if only else statement.greatest_shares
        exponents = self._take(1 + len(statement.rules)).tolist()
        table = WholeTable(statement, costs, lowest, shares, exponents)
        least, count = self._cover(_make_tree(statement, table, self._now))
        bound = table.bound(least)

        chosen = self._take(count - 1).tolist() if count else None
        value: Number = math.inf
        if chosen is not None:
            are_variables = all(0 <= j < statement.size for j in chosen)
            require(are_variables and len(set(chosen)) == len(chosen), "its solution is damaged")
            require(statement.is_solution(chosen), "its solution is none, or breaks a rule")
            value = statement.cost(chosen, *only) if only else statement.worst_case(chosen, highest)
        most, at_least, tolerance = self._take(3).view("<f8").tolist()
        require(value <= most, f"it claims a value of {most!r}, but has {_shown(value)}")
        require(bound >= at_least, f"it claims a bound of {at_least!r}, but shows {_shown(bound)}")
        require(tolerance >= 0, f"it claims a tolerance of {tolerance!r}")
        tolerance = min(tolerance, statement.greatest_tolerance(chosen or []))
        return Verdict(statement, chosen, value, bound, tolerance, int(self._now[LEAVES]))

    def _cover(self, tree: Tree) -> tuple[int, int]:
        """The least bound of leaves that cover all 0/1 vectors, and the operand of FINISH."""
        now, opened = self._now, 1
        waiting = {0: (tree.fixed.copy(), -INFINITE)}
        now[LEAST] = INFINITE
        while True:
            number, kind = divmod(int(self._take(1)[0]), 16)
            if kind == FINISH:
                return min([int(now[LEAST]), *(bound for _, bound in waiting.values())]), number
            require(kind == RESUME and number in waiting, "no open subproblem is resumed here")
            fixed, now[HERE] = waiting.pop(number)
            for variable in np.flatnonzero(fixed != FREE):
                tree_check.fix(tree, variable, int(fixed[variable]))
            now[DEPTH] = 0
            while needed := tree_check.replay(tree, self._words):
                if needed == tree_check.PAUSE:
                    self._progress(int(now[LEAVES]))
                elif now[PLACE] < len(self._words) and self._words[now[PLACE]] & 15 == OPEN:
                    waiting[opened], opened = (tree.fixed.copy(), int(now[HERE])), opened + 1
                    is_small = len(waiting) * (len(fixed) + 300) <= OPEN_BYTES
                    require(is_small, "it leaves too many subproblems open")
                    now[PLACE] += 1
                    tree_check.leave_node(tree)
                else:
                    self._read_ahead(needed)

    def _take(self, count: int) -> np.ndarray:
        self._read_ahead(count)
        self._now[PLACE] += count
        return self._words[self._now[PLACE] - count : self._now[PLACE]]

    def _read_ahead(self, count: int) -> None:
        """Have at least this many words at hand, from the current place on."""
        require(0 <= count <= LONGEST_RECORD, "a record is past the limit on its size")
        left = self._words[self._now[PLACE] :]
        if len(left) < count:
            content = self._stream.read(8 * max(count, _WORDS_AT_ONCE))
            if len(content) % 8 or len(left) + len(content) // 8 < count:
                raise EOFError
            self._words = np.concatenate([left, np.frombuffer(content, "<i8")])
            self._words_before, self._now[PLACE] = self._words_before + self._now[PLACE], 0

    def _bytes(self, count: int) -> bytes:
        if len(content := self._stream.read(count)) < count:
            raise EOFError
        return content


def _make_tree(statement: Statement, table: WholeTable, now: np.ndarray) -> Tree:
    size, nodes = statement.size, statement.nodes
    now[tree_check.FREE_COUNT], now[tree_check.ONE_COUNT], now[tree_check.SHARE] = size, 0, NONE
    return Tree(
        kind=KINDS.index(statement.kind),
        nodes=nodes,
        ends=statement.ends,
        ones_needed=statement.count or statement.left,
        source=statement.source,
        target=statement.target,
        directed=statement.directed,
        capacity_row=table.capacity_row,
        rows=table.rows,
        greatest_weights=table.greatest_weights,
        greatest_duals=(16 * nodes << entry_bits(statement)) if statement.kind == "tsp" else 0,
        now=now,
        fixed=np.full(size, FREE, np.int8),
        order=np.arange(size),
        position=np.arange(size),
        ones=np.zeros(size + 1, np.int64),
        waiting=np.zeros((size, 3), np.int64),
        mixed=np.zeros(size + 1, np.int64),
        by_cost=np.zeros(size + 1, np.int64),
        given=np.zeros(len(table.greatest_weights), np.int64),
        parent=np.zeros(nodes, np.int64),
    )


def _shown(number: Number) -> str:
    return repr(float(number)) if -1e308 < number < 1e308 else "no finite one"
