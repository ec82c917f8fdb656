"""The budgeted uncertainty set of Bertsimas and Sim."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import SimplexOracle
from robustbench.core.tolerance import RELATIVE_TOLERANCE
from robustbench.uncertainty.scenarios import finite_array
from robustbench.uncertainty.validation import (
    axis_labels,
    common_labels,
    computed_cost_scale,
    non_negative_number,
    require_non_negative,
)


class Budgeted:
    """The costs `nominal + deviation * u` with `0 <= u <= 1` and `sum(u) <= budget`."""

    kind = "budgeted"

    def __init__(self, nominal: ArrayLike, deviation: ArrayLike, budget: float) -> None:
        self.nominal = finite_array(nominal, "the nominal costs", 1)
        self.deviation = finite_array(deviation, "the deviations", 1)
        self.budget = non_negative_number(budget, "the budget")
        if len(self.deviation) != self.size:
            raise InputError(
                f"there are {len(self.deviation)} deviations for {self.size} nominal costs"
            )
        require_non_negative(self.deviation, "the deviations")
        self.variables = common_labels(
            "the nominal costs and deviations", axis_labels(nominal, 0), axis_labels(deviation, 0)
        )
        self._shares_by_rank = np.clip(self.budget - np.arange(self.size), 0, 1)

    @property
    def size(self) -> int:
        return len(self.nominal)

    @cached_property
    def center(self) -> Floats:
        return self.nominal + self.deviation * min(0.5, self.budget / self.size)

    @cached_property
    def scale(self) -> float:
        highest = self.nominal + self.deviation * min(1.0, self.budget)
        return computed_cost_scale(np.r_[self.nominal, highest])

    @property
    def tolerance(self) -> float:
        return RELATIVE_TOLERANCE * self.scale

    def worst_case(self, x: Floats | Binary) -> float:
        rises = self.deviation * x
        rises = np.sort(rises[rises > 0])[::-1]
        return float(self.nominal @ x + rises @ self._shares_by_rank[: len(rises)])

    def worst_costs(self, x: Floats | Binary) -> Floats:
        """The cost vector of the set at which `x` costs most."""
        # Budget that x leaves unused goes to the cheapest variables, which raises the bound.
        order = np.lexsort((self.nominal, -self.deviation * x))
        shares = np.empty(self.size)
        shares[order] = self._shares_by_rank
        return self.nominal + self.deviation * shares

    def reordered(self, order: np.ndarray) -> "Budgeted":
        return Budgeted(self.nominal[order], self.deviation[order], self.budget)

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.budgeted.master import BudgetedMaster

        return BudgetedMaster(self)
