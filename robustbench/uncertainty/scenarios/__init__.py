"""A finite set of cost scenarios."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import SimplexOracle
from robustbench.core.tolerance import RELATIVE_TOLERANCE, ROUNDING, cost_scale
from robustbench.uncertainty.validation import axis_labels

LARGEST_COST = 1e100


def finite_array(values: ArrayLike, name: str, dimensions: int) -> Floats:
    """`values` as a contiguous array of doubles, or an InputError that says what is wrong."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"they are of type {array.dtype}")
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in rows of equal length: {error}") from None
    if array.ndim != dimensions or array.size == 0:
        raise InputError(
            f"{name} must be a non-empty array with {dimensions} dimension(s), "
            f"not of shape {array.shape}"
        )
    if not -LARGEST_COST <= array.min() <= array.max() <= LARGEST_COST:
        place = np.argwhere(~(np.abs(array) <= LARGEST_COST))[0]
        value = array[tuple(place)]
        raise InputError(
            f"{name} must be finite and at most {LARGEST_COST:g} in size, "
            f"but entry {place.tolist()} is {'NaN' if np.isnan(value) else value}"
        )
    return array


class Scenarios:
    """Scenario j charges a solution x with `costs[j] @ x + constants[j]`."""

    kind = "scenarios"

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

    @property
    def size(self) -> int:
        return self.costs.shape[1]

    @property
    def first_scenario(self) -> Floats:
        return self.costs[0]

    @cached_property
    def center(self) -> Floats:
        return self.costs.mean(axis=0)

    @cached_property
    def scale(self) -> float:
        return cost_scale(self.costs)

    @cached_property
    def integer_step(self) -> float:
        """The greatest common divisor of costs and constants, or 0 unless all are integers."""
        step = 0.0
        for row in (self.constants, *self.costs):
            if not np.array_equal(row, np.rint(row)) or np.abs(row).max() > 2.0**52:
                return 0.0
            if step != 1:
                step = _gcd(np.r_[step, row])
        return step

    @cached_property
    def tolerance(self) -> float:
        """With integer costs it stays below one step, so that `optimal` is exact."""
        return min(RELATIVE_TOLERANCE * self.scale, self.integer_step / 4 or np.inf)

    def values(self, x: Floats | Binary) -> Floats:
        """The cost of `x` under each scenario."""
        support = np.flatnonzero(x)
        return self.costs[:, support] @ np.asarray(x, dtype=np.float64)[support] + self.constants

    def worst_case(self, x: Floats | Binary) -> float:
        return float(self.values(x).max())

    def value_step(self, cardinality: int | None) -> tuple[float, float]:
        """A step that divides the difference of any two worst cases, or 0; and a rounding margin.

        If all solutions have as many ones, only the differences between the costs count.
        """
        step = self.integer_step
        if not step:
            return 0.0, 0.0
        if cardinality is not None:
            differences = [_gcd(row - self.costs[0, 0]) for row in self.costs]
            step = _gcd(np.r_[differences, self.constants - self.constants[0]]) or step
        terms = np.abs(self.costs).max() * (cardinality or self.size) + np.abs(self.constants).max()
        margin = max(self.tolerance, 4 * ROUNDING * float(terms))
        return (step, margin) if margin < step / 2 else (0.0, 0.0)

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
        from robustbench.uncertainty.scenarios.dense.oracle import operations

        operations()

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.scenarios.dense.oracle import DenseMaster

        return DenseMaster(self.costs, self.constants, self.scale, self.tolerance)

    def reference_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.scenarios.highs_master import HighsMaster

        return HighsMaster(self.costs, self.constants, self.scale)


def _gcd(integers: Floats) -> float:
    return float(np.gcd.reduce(integers.astype(np.int64)))
