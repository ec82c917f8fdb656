"""Side rules for compiled code: a sparse matrix by rows and by columns."""

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import padded
from robustbench.core.compiled.state import State, Variables
from robustbench.core.node.state import NONE, Multipliers, Node
from robustbench.core.rules import Inequalities

_MARGIN = 1e-7
"""As a share of a rule's size. It is far above the rounding of a sum, here and in a proof."""


class SparseRules(State):
    """The limits `amounts @ x <= sides`, whose typical amount is 1. They may be none at all."""

    count: int
    sides: Floats
    margins: Floats
    """A rule counts as broken only once it is broken by this much."""

    # The entries by rule
    starts: Variables
    variables: Variables
    amounts: Floats

    # The entries by variable
    column_starts: Variables
    column_rules: Variables
    column_amounts: Floats

    proposal: Multipliers
    """An outer relaxation writes these beside the node's, in the units of the costs."""
    greatest_multiplier: float
    reason: int
    """During propagation, the one rule from which the latest fixings follow. Else NONE."""
    queue: Variables
    is_queued: Binary


def no_rules() -> SparseRules:
    return SparseRules(proposal=Multipliers(), reason=NONE)


def make_rules(limits: Inequalities, size: int, greatest_multiplier: float) -> SparseRules:
    count, by_variable = len(limits.sides), np.argsort(limits.variables, kind="stable")
    column_starts = np.searchsorted(limits.variables[by_variable], np.arange(size + 1))
    sizes = 1 + np.abs(limits.sides) - limits.sums(limits.amounts.clip(max=0))
    return SparseRules(
        count=count,
        sides=limits.sides,
        margins=_MARGIN * sizes,
        starts=limits.starts().astype(np.uint32),
        variables=limits.variables.astype(np.uint32),
        amounts=limits.amounts,
        column_starts=column_starts.astype(np.uint32),
        column_rules=limits.rows[by_variable].astype(np.uint32),
        column_amounts=limits.amounts[by_variable],
        proposal=Multipliers(scenarios=np.zeros(count + 1, np.uint32), weights=np.zeros(count + 1)),
        greatest_multiplier=greatest_multiplier,
        reason=NONE,
        queue=np.zeros(count, np.uint32),
        is_queued=np.zeros(count, np.int8),
    )


def make_excesses(rules: SparseRules) -> Floats:
    """Room for how far each rule's sum lies above its side. The padding is never the largest."""
    return np.full(padded(rules.count), -np.inf)


@kernel
def add_column(rules: SparseRules, sums: Floats, variable: int, factor: float) -> None:
    """Add a multiple of the variable's amount to each rule's sum."""
    if rules.count == 0:
        return
    in_rules, amounts = rules.column_rules, rules.column_amounts
    for entry in range(rules.column_starts[variable], rules.column_starts[variable + 1]):
        sums[in_rules[entry]] += factor * amounts[entry]


@kernel
def measure(rules: SparseRules, excesses: Floats, node: Node, ones: Variables, count: int) -> None:
    """The excesses of the vector with these free ones, and with the node's fixings."""
    sides = rules.sides
    for rule in range(rules.count):
        excesses[rule] = -sides[rule]
    for variables in (node.ones[: node.one_count], ones[:count]):
        for variable in variables:
            add_column(rules, excesses, int64(variable), 1.0)
