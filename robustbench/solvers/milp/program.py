"""A model as a MILP solver or a file gets it, and the forms that a problem's rows take in it."""

import math
from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.problems.base import Problem
from robustbench.problems.model.domain import Domain, HasAmounts
from robustbench.problems.model.mixed import NO_LIMIT
from robustbench.problems.rows import Row
from robustbench.uncertainty.milp.formulation import Formulation

_SMALLEST_ENTRY, _LARGEST_ENTRY = 1e-6, 1e15
"""Solvers drop the entries of a row that are much smaller, and refuse larger ones."""


class Program(NamedTuple):
    """Minimise `costs @ v` over the v in `domain` that satisfy all rows.

    v holds the problem's variables, then those of the set's formulation, then any flows.
    """

    costs: Floats
    domain: Domain
    problem_rows: list[Row]
    cost_rows: list[Row]
    """The rows of the set's formulation, in its order."""

    @classmethod
    def of(cls, formulation: Formulation, domain: Domain, rows: list[Row], flows: int) -> "Program":
        costs = np.append(formulation.objective, np.zeros(flows))
        columns = domain.with_continuous(np.append(formulation.lower, np.zeros(flows)))
        return cls(costs, columns, rows, formulation.rows())

    @property
    def rows(self) -> list[Row]:
        return [*self.problem_rows, *self.cost_rows]


def domain_of(problem: Problem) -> Domain:
    if offers(problem, HasAmounts):
        return problem.domain
    return Domain.binary(np.ones(problem.size, dtype=bool))


def within_range(row: Row) -> Row:
    """A row with amounts, times a power of two that makes a solver see each of its entries."""
    sizes = np.abs(row.coefficients[row.coefficients != 0])
    if not sizes.size:
        return row
    least, most = float(sizes.min()), float(sizes.max())
    factor = 2.0 ** math.ceil(math.log2(max(1.0, 1 / most, _SMALLEST_ENTRY / least)))
    lower = factor * row.lower if row.lower > -NO_LIMIT else -math.inf
    upper = factor * row.upper if row.upper < NO_LIMIT else math.inf
    if factor * most >= _LARGEST_ENTRY or lower >= NO_LIMIT or upper <= -NO_LIMIT:
        raise InputError(
            f"a row with coefficients from {least:g} to {most:g} and the sides {row.lower:g} and "
            f"{row.upper:g} is beyond what a MILP solver can be trusted with; change its units"
        )
    return Row(row.indices, factor * row.coefficients, lower, upper)
