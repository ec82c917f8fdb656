"""Reading a proof as a stream, and what it shows."""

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
    OPEN,
    PLACE,
    RESUME,
    Tree,
)
from robustbench.checker.statement import KINDS, ProofError, Statement, require
from robustbench.checker.table import WholeTable, entry_bits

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
