"""One search's section of a proof: its scales, the dives in the order of arrival, and its claim."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.compiled.state import enlarged, operation, reserved
from robustbench.core.errors import InputError
from robustbench.core.node.bindings import Callbacks, Recording
from robustbench.core.oracles import STEEPNESS
from robustbench.core.result import Result
from robustbench.core.rules import FEW_RULES
from robustbench.core.search.assembly import Job
from robustbench.core.search.pool.subproblems import Part, whole_problem
from robustbench.core.search.state import Search
from robustbench.instances.instance import Instance
from robustbench.problems.tsp import Tour
from robustbench.proofs import trail as kernels
from robustbench.proofs.trail import (
    BOUND,
    CLOSE,
    FINISH,
    FIX,
    ONE,
    OPEN,
    RESUME,
    WEIGH,
    WEIGHT_BITS,
    Trail,
)
from robustbench.proofs.writer import entry_bits, exponent_for, rule_table, scenarios_of
from robustbench.uncertainty.cvar import CVaR

if TYPE_CHECKING:
    from robustbench.proofs.tours import TourProver

WORDS_PER_DIVE = 1 << 23
"""A dive is broken off at 64 MB, which is about as long as the dives of any other search."""
_MOST_ROUNDS = 16
"""The last node of a dive has room for this many rounds of fixings."""
_SPARE_WORDS = 100
_ROUNDINGS_PER_TERM = 4
"""By how many of its units the checker may round each cost of a solution down."""
_COARSEST_TOLERANCE = 1e-4
"""As a share of a cost that the solution pays. The checker grants no coarser claim."""


def operations() -> dict[str, int]:
    """The first call compiles the kernels, or loads them from the cache."""
    events = (kernels.proved, kernels.fixes, kernels.fixed, kernels.branches, kernels.closes)
    return {each.__name__: operation(each, Trail, Recording) for each in events}


class Section:
    """The search's `Recorder`. The first worker's costs set the scales for all."""

    def __init__(self, instance: Instance, write: Callable[[bytes], None]) -> None:
        self.problem = problem = instance.problem
        self.stated_rules, self._write = instance.rules, write
        self.rules, self.bits = rule_table(instance), entry_bits(problem)
        self.exponents: list[int] = []
        """For the costs, and then for each rule."""
        self.loss = self.loss_per_rule = 0.0
        """As in `Trail`."""
        self._trails: list[Trail] = []
        self._numbers = {whole_problem(problem.size).fixings: 1}
        """Of the open subproblems, as the checker counts them."""
        self._opened, self._costs = 1, np.zeros(0)

    def attach(self, job: Job, search: Search, callbacks: Callbacks) -> "Dives":
        if not self.exponents:
            self._begin(job)
        dives = Dives(self, job, search, callbacks)
        self._trails.append(dives.trail)
        return dives

    @property
    def most_lost(self) -> float:
        """How far rounding can have put the checker's bound below the search's."""
        return max([self.loss, *(trail.most_lost for trail in self._trails)])

    def greatest_worst_case(self, job: Job) -> float:
        scenarios = scenarios_of(job.uncertainty)
        return scenarios.simplex_oracle().greatest_worst_case(job.cardinality)

    def add(self, part: Part) -> None:
        self._put([RESUME | self._numbers.pop(part.start) << 4])
        self._write(part.words)
        for fixings in part.left_open:
            self._numbers[fixings] = self._opened = self._opened + 1

    def finish(self, result: Result, doubt: float, lost: float) -> None:
        """The claim is the result's, but for the search's `doubt` and what rounding has `lost`.

        That loss is seldom near its worst, so the tolerance allows only for the usual one.
        """
        chosen = None if result.x is None else np.flatnonzero(result.x).tolist()
        self._put([FINISH] if chosen is None else [FINISH | (len(chosen) + 1) << 4, *chosen])
        sizes = np.abs(self._costs)
        smallest = sizes[sizes > 0].min() if sizes.any() else 1.0
        paid = sizes[:, chosen or []].max(initial=smallest)
        usual_loss = self.loss + (self.loss_per_rule if len(self.rules) > FEW_RULES else 0.0)
        tolerance = min(2 * (doubt + usual_loss), _COARSEST_TOLERANCE * paid)
        claim = [result.objective + doubt + lost, result.bound - doubt - lost, tolerance]
        self._write(np.array(claim, "<f8").tobytes())
        # Reference cycles would keep these large buffers until Python next collects garbage.
        for trail in self._trails:
            trail.words = np.zeros(0, np.int64)

    def on_rule(self, rule: int, scenarios: int) -> list[int]:
        """The record of all weight on one rule."""
        return [WEIGH | 1 << 4, (scenarios + 1 + rule) << WEIGHT_BITS | ONE]

    def _begin(self, job: Job) -> None:
        scenarios, problem = scenarios_of(job.uncertainty), self.problem
        largest = max(np.abs(scenarios.costs).max(), np.ptp(scenarios.constants))
        self.exponents = [exponent_for(largest, self.bits)]
        self.exponents += [exponent_for(_size_that_matters(rule), self.bits) for rule in self.rules]
        terms = 1 + (problem.cardinality or problem.size)
        lost_by_costs = math.ldexp(_ROUNDINGS_PER_TERM * terms, -self.exponents[0])
        if lost_by_costs > scenarios.tolerance / 2:
            raise InputError(
                f"a proof has {self.bits} bits for each cost, and beside {largest:g} these do not "
                "show the differences that matter; take off a common offset, or the largest costs"
            )
        self._costs = scenarios.costs
        self.loss = lost_by_costs + _lost_by_weights(job.uncertainty, terms)
        self.loss_per_rule = math.ldexp(terms / ONE, self.bits - self.exponents[0])
        self._write(np.array(scenarios.costs.max(), "<f8").tobytes())
        self._put([*self.exponents, RESUME])
        for variable in np.flatnonzero(self.stated_rules.fixed != FREE).tolist():
            value = int(self.stated_rules.fixed[variable])
            rule = self._forbidding(variable, 1 - value)
            self._put(
                [*self.on_rule(rule, len(scenarios.costs)), FIX | (2 * variable + value) << 4]
            )
        self._put([OPEN])

    def _forbidding(self, variable: int, value: int) -> int:
        """The rule on this variable alone that its value breaks most clearly."""
        amounts, sides = self.rules[:, variable], self.rules[:, -1]
        candidates = np.flatnonzero(self._are_on_one_variable & (amounts != 0))
        excess = (value * amounts - sides)[candidates] / np.abs(amounts[candidates])
        return int(candidates[excess.argmax()])

    @cached_property
    def _are_on_one_variable(self) -> np.ndarray:
        return np.count_nonzero(self.rules[:, :-1], axis=1) == 1

    def _put(self, words: list[int]) -> None:
        self._write(np.array(words, "<i8").tobytes())


def _lost_by_weights(uncertainty: Any, terms: int) -> float:
    """What rounding takes from a scenario's weight goes to the row of least costs."""
    costs, constants = scenarios_of(uncertainty).costs, scenarios_of(uncertainty).constants
    count, size = costs.shape
    at_their_limits = count if isinstance(uncertainty, CVaR) else 1
    units = min(count, size + 1) + kernels.ROUNDING_OF_A_LIMIT * at_their_limits
    spread = np.sort(np.ptp(costs, axis=0))[-terms:].sum() + np.ptp(constants)
    return units / ONE * spread


def _size_that_matters(rule: Floats) -> float:
    """An amount far beyond the limit only says "never", and the checker lowers it."""
    amounts, sizes = rule[:-1], np.abs(rule[:-1])
    reach = abs(rule[-1]) - amounts.clip(max=0).sum()
    most = 4 * reach + sizes.min(where=sizes > 0, initial=math.inf)
    return max(reach, min(sizes.max(), most))


class Dives:
    """Records the dives of one worker."""

    def __init__(self, section: Section, job: Job, search: Search, callbacks: Callbacks) -> None:
        self._section, self._search = section, search
        self._problem = cast(Any, section.problem)
        self._scenarios = scenarios_of(job.uncertainty)
        self._is_tour = isinstance(section.problem, Tour)
        count, size = self._scenarios.costs.shape
        uncertainty, rows = job.uncertainty, self._rows_of_rules(job)
        is_cvar = isinstance(uncertainty, CVaR)
        per_bound = count + len(section.rules) + _SPARE_WORDS
        if self._is_tour:
            nodes = self._problem.graph.nodes
            per_bound += (4 * nodes + _SPARE_WORDS) * (2 + nodes // 64)
        # A node may hold a final bound, a draft, and the one that is about to replace the draft.
        round_room = size + 5 * per_bound
        self.trail = trail = Trail(
            search=search,
            words=reserved(WORDS_PER_DIVE + _MOST_ROUNDS * round_room, dtype=np.int64),
            round_room=round_room,
            enough=WORDS_PER_DIVE,
            greatest_shares=getattr(uncertainty, "greatest_shares", np.ones(count)),
            rule_rows=(count + 1 + rows).astype(np.int32),
            rule_factors=np.zeros(0),
            rules_hold_first_scenario=not is_cvar,
            loss=section.loss,
            loss_per_rule=section.loss_per_rule,
            last_weights=np.full(per_bound, WEIGH, np.int64),
            grid=2.0 ** section.exponents[0],
            settle=callbacks.address(self._settle),
        )
        self._limits = section.rules[:, -1].copy()
        """Of the rules, rounded down as both the search and the checker have them."""
        shifts = section.exponents[0] - np.array(section.exponents[1:], np.int64)[rows]
        if job.rules:
            self._limits[rows] = job.rules.limits.sides
            trail.sparse_factors = np.ldexp(1 / job.rules.scaled.divisors, shifts)
        if job.rule_rows:
            steepness = 1.0 if is_cvar else STEEPNESS
            trail.rule_factors = np.ldexp(steepness * job.rule_rows.factors, shifts)
        if self._is_tour and search.outer.state:
            relaxation: Any = callbacks.kept(search.outer.state)
            trail.lp, trail.offset = relaxation.lp, relaxation.offset
            trail.greatest_duals = 15.0 * trail.lp.nodes * 2.0**section.bits
        search.recording = Recording(
            state=callbacks.keep(trail), needs_outer=self._is_tour, **operations()
        )

    def start(self) -> None:
        trail = self.trail
        trail.count = trail.final = trail.depth = 0
        trail.bound, trail.has_latest = -math.inf, False

    def finish(self) -> bytes:
        """The dive's words. The current node keeps only as much of its bound as they prove."""
        trail, search = self.trail, self._search
        if trail.depth > search.open.count:  # The last branching has failed for lack of memory.
            trail.count, trail.depth = trail.count - 1, trail.depth - 1
        if trail.depth >= 0:
            search.bound = trail.bound
            self._append([CLOSE if trail.bound == math.inf else OPEN] + [OPEN] * trail.depth)
        return trail.words[: trail.count].astype("<i8", copy=False).tobytes()

    def closed_at_once(self) -> bytes:
        return np.array(CLOSE, "<i8").tobytes()

    def _rows_of_rules(self, job: Job) -> np.ndarray:
        """For each row of the search's rules, the tightest stated rule with its amounts."""
        rules = self._section.rules
        by_amounts = {rules[k, :-1].tobytes(): k for k in np.argsort(-rules[:, -1])}
        matrix: Any = job.rules.limits.dense(rules.shape[1] - 1) if job.rules else []
        return np.array([by_amounts[(row + 0.0).tobytes()] for row in matrix], dtype=np.int64)

    def _settle(self) -> None:
        trail, search = self.trail, self._search
        fixed = search.node.fixed
        if search.node.free_count == 0 and (rule := self._broken_rule(fixed)) is not None:
            weights = self._section.on_rule(rule, len(self._scenarios.costs))
            words, bound = [*weights, BOUND, CLOSE], math.inf
        elif trail.bound >= search.bound:
            words, bound = [CLOSE], trail.bound
        elif self._is_tour:
            words, bound = self._settle_tour()
        else:  # The oracle has found no solution at all, which needs no weights.
            words, bound = [WEIGH, BOUND, CLOSE], math.inf
        self._append(words)
        search.bound = trail.bound = max(trail.bound, bound)

    def _broken_rule(self, x: Binary) -> int | None:
        section = self._section
        if section.stated_rules.hold(x):
            return None
        excess = section.rules[:, :-1] @ x - section.rules[:, -1]
        return int(np.ldexp(excess, section.exponents[1:]).argmax())

    def _settle_tour(self) -> tuple[list[int], float]:
        """The draft holds the weights behind the node's bound, unless the node has no tour."""
        trail, search = self.trail, self._search
        if search.bound < math.inf:
            weights = trail.words[trail.final : trail.count].tolist()
        else:  # Any good weights close the node far sooner than a proof that it has no tour.
            weights = trail.last_weights[: 1 + (trail.last_weights[0] >> 4)].tolist()
        mixed, share = self._mixed(weights[1:])
        unit, offset = share * trail.grid, float(self._scenarios.constants.max())
        goal = -math.inf
        if trail.is_closing:
            goal = math.inf if not unit else (search.best.cutoff - offset) * unit - mixed[-1]
        fixed, deadline = search.node.fixed.copy(), search.node.watch.deadline
        words, least = self._tour_prover.words(weights, mixed[:-1], fixed, goal, deadline)
        if least == math.inf or not unit:
            return words, math.inf if least + mixed[-1] > 0 else -math.inf
        return words, (least + mixed[-1]) / unit + offset

    def _mixed(self, words: list[int]) -> tuple[Floats, float]:
        """The costs and the constant as the checker will mix them, and the scenarios' share."""
        section, costs = self._section, self._scenarios.costs
        constants = self._scenarios.constants - self._scenarios.constants.max()
        mixed, share, count = np.zeros(costs.shape[1] + 1), 0.0, len(costs)
        for word in words:
            row, weight = word >> WEIGHT_BITS, (word & ((1 << WEIGHT_BITS) - 1)) / ONE
            if row > count:
                rule = row - count - 1
                entries = np.append(section.rules[rule, :-1], -self._limits[rule])
                entries = np.ldexp(entries, section.exponents[1 + rule])
                mixed += weight * entries.clip(max=2.0**section.bits)
                continue
            # The row of least costs has only the weight that rounding left, so any row will do.
            row = min(row, count - 1)
            mixed += weight * self.trail.grid * np.append(costs[row], constants[row])
            share += weight
        return mixed, share

    @cached_property
    def _tour_prover(self) -> "TourProver":
        from robustbench.proofs.tours import TourProver

        return TourProver(self._problem.graph, 2.0**self._section.bits)

    def _append(self, words: list[int]) -> None:
        trail, end = self.trail, self.trail.count + len(words)
        trail.words = enlarged(trail.words, end + trail.round_room)
        trail.words[trail.count : end] = words
        trail.count = end
