"""Scenario uncertainty: the set and its MILP form."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, Parameter, texts
from robustbench.core.oracles import SimplexOracle
from robustbench.core.table import Table
from robustbench.core.text import listed
from robustbench.core.tolerance import EXACT_SUMS, RELATIVE_TOLERANCE, ROUNDING, cost_scale
from robustbench.core.validation import axis_labels, finite_array
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.formulation import (
    Formulation,
    Frame,
    Units,
    affordable,
    apart_from_certain,
    compress,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# --------------------------------------------------------------------------------------------------
# A finite set of cost scenarios.


class Scenarios(Uncertainty):
    """Scenario j charges a solution x with `costs[j] @ x + constants[j]`."""

    kind = "scenarios"
    parameters = (Parameter("constants", Path, "a table of what each scenario adds to every cost"),)
    shape = Parameter("scenarios", int, "how many scenarios")
    default_shape = 10

    def __init__(
        self,
        costs: ArrayLike,
        constants: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        self.costs = finite_array(costs, "the scenario costs", 2)
        self.variables = axis_labels(costs, 1)
        count = len(self.costs)
        self.constants = (
            np.zeros(count) if constants is None else finite_array(constants, "the constants", 1)
        )
        self.labels = None if labels is None else tuple(labels)
        for name, given in (("constants", self.constants), ("labels", self.labels)):
            if given is not None and len(given) != count:
                raise InputError(f"there are {len(given)} {name} for {count} scenarios")

    @classmethod
    def from_table(cls, table: Table, **parameters: Any) -> Self:
        constants = table.constants
        if "constants" in parameters:
            if constants is not None:
                raise table.error("it holds constants already, so --constants does not go with it")
            constants = parameters["constants"].by_name(table.columns, "scenario")
        return cls(table.values.T, constants, table.columns)

    @classmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        """Whole costs."""
        return cls(random.randint(least, least + 100, (int(shape), size)))

    def stored(self) -> Fields:
        return {"costs": self.costs, "constants": self.constants, "labels": texts(self.labels)}

    def summary(self) -> str:
        names = f": {listed(self.names())}" if self.labels else ""
        return f"{len(self.costs)} scenario(s){names}"

    def names(self) -> list[str]:
        return list(map(str, self.labels or range(1, len(self.costs) + 1)))

    def name(self, number: int) -> str:
        return str(self.labels[number] if self.labels else number + 1)

    @property
    def scenarios(self) -> "Scenarios":
        return self

    @property
    def size(self) -> int:
        return self.costs.shape[1]

    @property
    def first_costs(self) -> Floats:
        return self.costs[0]

    def scenario_rows(self) -> tuple[Floats, Floats]:
        return self.costs, self.constants

    @cached_property
    def center(self) -> Floats:
        return self.costs.sum(axis=0) / len(self.costs)

    @cached_property
    def scale(self) -> float:
        return cost_scale(self.costs)

    @cached_property
    def integer_step(self) -> float:
        """The greatest common divisor of costs and constants, or 0 unless all are integers."""
        for numbers in (self.costs[0], self.constants, self.costs):  # Most fail on the first.
            if np.count_nonzero(numbers != np.rint(numbers)):
                return 0.0
        if _gcd(self.costs[0]) == 1:
            return 1.0
        return _gcd(np.append(self.costs, self.constants))

    @cached_property
    def tolerance(self) -> float:
        """With integer costs it stays below one step, so that `optimal` is exact."""
        return min(RELATIVE_TOLERANCE * self.scale, self.integer_step / 4 or np.inf)

    def values(self, x: Floats | Binary) -> Floats:
        """The cost of `x` under each scenario."""
        amounts = np.asarray(x, dtype=np.float64)
        (support,) = amounts.nonzero()
        return self.costs[:, support] @ amounts[support] + self.constants

    def worst_case(self, x: Floats | Binary) -> float:
        return float(self.values(x).max())

    def worst_costs(self, x: Floats | Binary) -> Floats:
        return self.costs[self.values(x).argmax()]

    def least_costs(self) -> Floats:
        return self.costs.min(axis=0)

    def reordered(self, order: np.ndarray) -> "Scenarios":
        return Scenarios(self.costs[:, order], self.constants, self.labels)

    def extended(self, costs: Floats) -> "Scenarios":
        certain = np.tile(costs, (len(self.costs), 1))
        return Scenarios(np.hstack([self.costs, certain]), self.constants, self.labels)

    def negated(self) -> "Scenarios":
        return Scenarios(-self.costs, -self.constants, self.labels)

    def anchors(self) -> tuple[Floats, float]:
        return np.column_stack([self.costs, self.constants]), 0.0

    def moved(self, anchors: Floats) -> "Scenarios":
        return Scenarios(anchors[:, :-1], anchors[:, -1], self.labels)

    def reformulate(self, frame: Frame) -> Formulation:
        return reformulate(self, frame)

    def affordable(self, cardinality: int | None, budget: float) -> NDArray[np.bool_]:
        return affordable(self.costs, self.constants, cardinality, budget)

    def value_step(self, cardinality: int | None) -> tuple[float, float]:
        """A step that divides the difference of any two worst cases, or 0; and a rounding margin.

        If all solutions have as many ones, only the differences between the costs count.
        """
        step = self.integer_step
        if not step:
            return 0.0, 0.0
        if cardinality is not None:
            differences = self.costs - self.costs[0, 0]
            if _gcd(differences[0]) != step:
                step = _gcd(np.append(differences, self.constants - self.constants[0])) or step
        terms = np.abs(self.costs).max() * (cardinality or self.size) + np.abs(self.constants).max()
        margin = max(self.tolerance, 4 * ROUNDING * float(terms))
        return (step, margin) if margin < step / 2 else (0.0, 0.0)

    def cappable_costs(self) -> Floats:
        return self.costs

    def capped(self, upper_bound: float) -> "Scenarios":
        """With every cost lowered to a cap that alone puts a solution above `upper_bound`."""
        least = (np.minimum(self.costs, 0).sum(axis=1) + self.constants).min()
        cap = 2 * max(upper_bound - least, 0) + self.scale + 1e-6 * abs(least)
        if self.integer_step:
            cap = np.ceil(cap / self.integer_step) * self.integer_step
        capped = Scenarios(np.minimum(self.costs, cap), self.constants)
        capped.scale, capped.tolerance = self.scale, self.tolerance
        return capped

    def perturbed(self, share: float, seed: int) -> "Scenarios":
        """Theorem 3: every cost and constant moved at random by up to `share` of the scale."""
        noise = np.random.default_rng(seed).uniform(-1, 1, (len(self.costs), self.size + 1))
        noise *= share * self.scale
        return Scenarios(self.costs + noise[:, 1:], self.constants + noise[:, 0])

    def warm_up(self) -> None:
        from robustbench.uncertainty.scenarios.dense import operations

        operations()

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.scenarios.dense import DenseMaster

        return DenseMaster(self.costs, self.constants, self.scale, self.tolerance)

    def reference_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.scenarios.highs_master import HighsMaster

        return HighsMaster(self.costs, self.constants, self.scale)


def _gcd(integers: Floats) -> float:
    """Doubles beyond 2**53 are whole too, and count by their remainders, which are exact."""
    is_small = np.abs(integers) < EXACT_SUMS
    step = np.gcd.reduce(small := integers[is_small].astype(np.int64))
    if step and small.size < integers.size:
        step = np.gcd.reduce(np.fmod(integers, step).astype(np.int64), initial=step)
    return float(step)


# --------------------------------------------------------------------------------------------------
# The worst case over scenarios, as a model for a MILP solver.


def reformulate(scenarios: Scenarios, frame: Frame) -> Formulation:
    """min z subject to c_j @ x + c0_j <= z for every scenario j."""
    costs, shifts = frame.centre(scenarios.costs)
    constants = scenarios.constants + shifts
    offset = float(constants.max())
    costs, constants, level, hidden = compress(costs, constants - offset, frame)
    certain, costs = apart_from_certain(costs)
    count = len(costs)
    return Formulation(
        objective=np.append(certain / frame.unit, 1.0),
        lower=np.array([-np.inf]),
        matrix=_dense_rows(np.column_stack([costs / frame.unit, np.full(count, -1.0)])),
        row_lower=np.full(count, -np.inf),
        row_upper=-constants / frame.unit,
        units=Units(frame.unit, offset, level, hidden),
        epigraph=True,
        shares=np.ones(count),
    )


def _dense_rows(values: Floats) -> "csr_array":
    """Several times faster than `csr_array(values)`, which goes through coordinates."""
    from scipy.sparse import csr_array

    count, width = values.shape
    columns = np.tile(np.arange(width, dtype=np.int32), count)
    starts = np.arange(0, values.size + 1, width, dtype=np.int32)
    matrix = csr_array((values.ravel(), columns, starts), shape=values.shape)
    matrix.eliminate_zeros()
    return matrix
