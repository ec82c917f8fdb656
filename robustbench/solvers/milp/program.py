"""A model as a MILP solver or a file gets it, and the forms that a problem's rows take in it."""

from typing import NamedTuple

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.problems.domain import Domain
from robustbench.problems.rows import Row
from robustbench.uncertainty.milp.formulation import Formulation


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
